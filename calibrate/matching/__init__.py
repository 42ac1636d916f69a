"""History matching (Vernon et al. 2014): narrows the prior box to where the chains should start."""
