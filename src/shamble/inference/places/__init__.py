"""A copy of a model for each place in a file."""
