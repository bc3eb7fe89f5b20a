"""Running a model forward from its own parameters, and what to say about the runs."""
