"""Running a size-spectrum model under known effort, and showing what it does."""
