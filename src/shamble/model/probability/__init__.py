"""The distributions that a model file can name: of priors, counts and delays."""
