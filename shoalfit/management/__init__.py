"""What managers ask of a calibration: forecasts, equilibrium yields, natural mortality and hindcasts."""
