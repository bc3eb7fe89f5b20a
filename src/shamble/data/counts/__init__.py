"""Counts over time, from tables as agencies publish them."""
