"""The model that checks/slurm.py calibrates. It is slow, or stuck, while a file beside the run says so."""

import ctypes
import os
import time
from pathlib import Path

import numpy as np

from calibrate import Model

BALLAST = 6000  # numbers in a state, so that MPI's messages are as long as a real sea's


class Pond(Model):
    per_species = ("ln_size",)

    def spin_up(self, static, hint):
        if Path("slow").exists():
            time.sleep(0.2)
        if Path("stick").exists() and os.environ.get("SLURM_PROCID") == "1":
            Path("stick").rename("stuck")
            mutex = ctypes.create_string_buffer(128)
            for _ in range(2):  # waits for ever, in native code, where Python runs no signal handler
                ctypes.CDLL(None).pthread_mutex_lock(mutex)
        return np.concatenate([np.exp(static["ln_size"]), np.zeros(BALLAST)])

    def advance(self, state, static, rates, year):
        biomass = state[:-BALLAST]
        after = 0.5 * (biomass * np.exp(-rates) + np.exp(static["ln_size"]))
        return np.concatenate([after, state[-BALLAST:]]), np.array([biomass * -np.expm1(-rates)])
