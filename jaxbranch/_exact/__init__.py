"""Exact answers: races, averaged over the chain, and then over the batch."""
