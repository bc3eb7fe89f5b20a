"""From a model and a batch of parameters to trajectories."""
