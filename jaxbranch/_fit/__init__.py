"""Fits as users call and read them: the options, the checks and the reports."""
