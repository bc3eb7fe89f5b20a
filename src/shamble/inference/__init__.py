"""From a model and counts to a Fit."""
