"""Checking a model's tables, one by one, to make its Parts."""
