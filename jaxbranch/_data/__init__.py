"""Measurements, and their binding to a model."""
