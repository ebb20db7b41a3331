"""Stochastic simulation, which uses no computed probability, and its check of the exact values."""
