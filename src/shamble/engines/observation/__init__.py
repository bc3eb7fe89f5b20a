"""The observation model: from a run's events and states to counts."""
