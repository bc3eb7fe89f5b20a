"""Engines on a contact network."""
