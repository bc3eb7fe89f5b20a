"""Splitting any model into groups."""
