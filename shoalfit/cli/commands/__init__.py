"""One module for each `shoalfit` command, named after it, with a function `command`."""
