"""Measurements, and how the cells of a table become them. Nothing here opens a file."""
