"""Speed, as ratios to peers doing the same work on the same cores in one run."""
