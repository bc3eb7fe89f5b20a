"""What methods work on: a likelihood, an estimate of it, or a simulator."""
