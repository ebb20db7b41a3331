"""Fitting a model to measurements, and what the measurements can determine."""
