"""Files, reports and simulation studies for the multispecies assessment model."""

from calibrate.errors import import_extra

# Without JAX, say how to install it before any module here fails on its own import.
import_extra("jax", "assess")
