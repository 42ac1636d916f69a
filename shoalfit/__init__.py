"""Size-spectrum simulation and calibration, and age-structured stock assessment."""
