"""Models, measurements, fits and sweeps as files."""
