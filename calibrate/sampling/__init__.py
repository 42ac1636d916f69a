"""Chains, and the coordinator that advances and checkpoints them."""
