"""A sea: its tables, its plots, and the process that the sampler runs."""
