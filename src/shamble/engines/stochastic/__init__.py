"""Random events, for a well-mixed population."""
