"""Files, reports and simulation studies for the multispecies assessment model."""

from calibrate.assessment.jax_setup import prepare_jax

# Here, because a study's workers reach these modules by unpickling and not through a command.
prepare_jax()
