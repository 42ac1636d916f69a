"""Simulation studies: operating scenarios by estimation models by replicates."""
