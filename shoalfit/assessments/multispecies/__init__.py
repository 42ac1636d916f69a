"""Files, reports and simulation studies for the multispecies assessment model."""

import os

from shoalfit.assessments.jax_setup import prepare_jax

# The arrays are small, so more threads only add overhead, and a study has one worker for each core.
os.environ.setdefault("PJRT_NPROC", "1")
# Here, because a study's workers reach these modules by unpickling and not through a command.
prepare_jax()
