"""The page that shows whether a calibration can be believed."""
