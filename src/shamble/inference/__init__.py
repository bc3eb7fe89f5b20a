"""From a model and counts to a Fit, with one file for each method."""
