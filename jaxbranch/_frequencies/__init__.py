"""Exact answers: races averaged over the counter chain."""
