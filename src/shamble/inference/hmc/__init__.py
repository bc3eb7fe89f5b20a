"""Hamiltonian Monte Carlo, on gradients from a tape."""
