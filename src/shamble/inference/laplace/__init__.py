"""A Gaussian at the mode, corrected by Metropolis's rule, for many places at once."""
