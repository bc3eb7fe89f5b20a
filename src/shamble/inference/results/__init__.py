"""The Fit, its checks and its file."""
