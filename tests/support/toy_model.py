"""A very cheap custom model. A test watches and upsets it through the folder in TOY_SIGNALS."""

import ctypes
import os
import time
from pathlib import Path

import numpy as np

from calibrate import Model


class Pond(Model):
    per_species = ("ln_size",)
    outputs = ("catch", "ssb")
    recorded = ("ssb",)

    def __setstate__(self, state):
        vars(self).update(state)
        self._note("received")

    def spin_up(self, static, hint):
        self._note("ran")
        if self._is_told("dawdle"):
            time.sleep(0.002)
        if self._is_told("fail"):
            raise ZeroDivisionError("the pond froze")
        if self._is_told("stall"):  # in native code, where Python runs no signal handler
            self._note("stalled")
            mutex = ctypes.create_string_buffer(128)
            for _ in range(2):
                ctypes.CDLL(None).pthread_mutex_lock(mutex)
        return np.exp(static["ln_size"])

    def advance(self, state, static, rates, year):
        after = 0.5 * (state * np.exp(-rates) + np.exp(static["ln_size"]))
        return after, np.array([state * -np.expm1(-rates), state])

    def _is_told(self, name):
        return "TOY_SIGNALS" in os.environ and Path(os.environ["TOY_SIGNALS"], name).exists()

    def _note(self, event):
        if "TOY_SIGNALS" in os.environ:
            with Path(os.environ["TOY_SIGNALS"], f"{event}-{os.getpid()}").open("a") as file:
                file.write(".")
