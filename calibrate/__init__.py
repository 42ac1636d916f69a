"""The calibration service and the command line."""
