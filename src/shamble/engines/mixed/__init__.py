"""Engines for a population in which everyone meets everyone."""
