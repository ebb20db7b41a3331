"""Model files, fit.json and sweep folders."""
