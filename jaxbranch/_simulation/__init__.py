"""Stochastic simulation. Nothing here uses a computed probability."""
