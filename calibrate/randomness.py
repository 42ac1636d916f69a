"""Random numbers that do not depend on which worker draws them, or when."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Randomness:
    """Random numbers named by what they are for, such as (chain, iteration, move, step), never by who draws
    them."""

    seed: int
    key: tuple[int, ...] = ()

    def at(self, *more: int) -> "Randomness":
        return Randomness(self.seed, self.key + more)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=self.key))
