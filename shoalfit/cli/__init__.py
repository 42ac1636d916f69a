"""The `shoalfit` command. Nothing else prints, exits or keeps signal handlers."""
