"""A well-mixed model's equations and counts on a tape, which gives their gradient."""
