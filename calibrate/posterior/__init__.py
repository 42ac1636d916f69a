"""The distribution to sample: a model, priors and observations. Nothing here is specific to size spectra."""
