"""Where a batch is run: on threads, on a cluster, or from a checkpoint."""
