"""Differential equations, for a well-mixed population."""
