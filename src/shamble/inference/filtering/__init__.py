"""The particle filter: the likelihood of counts under a random engine."""
