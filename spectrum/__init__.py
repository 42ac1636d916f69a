"""The size-spectrum model."""
