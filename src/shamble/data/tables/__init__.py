"""Counts over time, from tables as people save them."""
