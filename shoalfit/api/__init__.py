"""One function for each command, and the results that they return. `shoalfit` offers them by name.

The functions import what they compute with only once they are called, and after the workers have been
started, so that the workers load their libraries at the same time.
"""
