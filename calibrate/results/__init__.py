"""Reading a calibration back, finished or not: its draws, its diagnostics, and posterior.nc."""
