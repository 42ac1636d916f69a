"""The waves: run a design, emulate it, rule out, and draw the next design around the survivors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calibrate.jobs import Job, parallel
from calibrate.matching.box import DEAD, EDGE, Box, mean_errors
from calibrate.matching.emulator import Emulator
from calibrate.matching.settings import MatchingSection
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness

HELD_OUT = 5  # every fifth run checks the emulator, and is not fitted
PARENT_SHARE = 0.25
CANDIDATES = 12  # for each species of each new point
SCOUTS, LEAP = 5, 0.15  # while species still die, every fifth point leaps by about this many quantiles
NEARLY_ALL = 0.98
SMALLEST_SPREAD = 0.004  # in quantiles, so that the design cannot collapse to a point


@dataclass(frozen=True)
class Wave:
    design: Floats  # run by quantile
    errors: Floats  # run by source by species; shorter than the design while the wave is under way
    summary: dict[str, float] = field(default_factory=dict)  # empty until it is complete


@dataclass(frozen=True)
class Matcher:
    box: Box
    settings: MatchingSection
    randomness: Randomness

    def is_finished(self, waves: Sequence[Wave]) -> bool:
        if not waves or not waves[-1].summary:
            return False
        return len(waves) == self.settings.waves or (
            len(waves) > 1 and waves[-1].summary["matched_share"] >= 0.5
        )

    def advance(self, waves: list[Wave], batch: int) -> Job[list[Wave]]:
        """A little more work: a new design, or up to `batch` of its runs. The batch does not affect the
        result."""
        if not waves or waves[-1].summary:
            design = self._next_design(waves) if waves else self._first_design()
            return [*waves, Wave(design, np.empty((0, *self.box.observed.shape)))]
        wave = waves[-1]
        errors = yield from parallel(
            mean_errors, [(point,) for point in wave.design[len(wave.errors) :][:batch]]
        )
        wave = replace(wave, errors=np.concatenate([wave.errors, errors]))
        return [*waves[:-1], self._summarised(wave) if len(wave.errors) == len(wave.design) else wave]

    def implausibility(
        self, errors: Floats, emulator_variance: Floats | float = 0.0, species: int | slice = slice(None)
    ) -> Floats:
        """|observed - expected| / sqrt(observation + discrepancy + emulator variance)."""
        variance = (
            self.box.observation_variance()[:, species] + self.settings.discrepancy**2 + emulator_variance
        )
        return self.box.observed[:, species] * np.abs(errors) / np.sqrt(variance)

    def ranking(self, errors: Floats) -> np.ndarray:
        """Runs from best to worst: those that match, then by how many series have died out, then by
        misfit."""
        implausibility = self.implausibility(errors).reshape(len(errors), -1)
        ruled_out, dead = implausibility.max(axis=1) > self.settings.cutoff, (errors >= DEAD).sum(axis=(1, 2))
        return np.lexsort((np.log(np.maximum(implausibility, 1)).sum(axis=1), dead, ruled_out))

    def _first_design(self) -> Floats:
        """A Latin hypercube over the whole prior box."""
        rng, runs = self.randomness.at(0).generator(), self.settings.runs
        strata = rng.permuted(np.tile(np.arange(runs), (self.box.size, 1)), axis=1).T
        return np.clip((strata + rng.random(strata.shape)) / runs, EDGE, 1 - EDGE)

    def _next_design(self, waves: list[Wave]) -> Floats:
        rng, latest, runs = self.randomness.at(len(waves)).generator(), waves[-1], self.settings.runs
        parents = latest.design[self.ranking(latest.errors)[: round(PARENT_SHARE * runs)]]
        emulators = [self._emulators(wave) for wave in waves]

        middle = np.median(parents, axis=0)
        floor = SMALLEST_SPREAD * np.sqrt(
            4 * middle * (1 - middle)
        )  # finer near a bound, such as a tiny rate

        def scatter(count: int) -> Floats:
            """Differences between parents follow the shape of the surviving region."""
            differences = (
                parents[rng.integers(len(parents), size=count)]
                - parents[rng.integers(len(parents), size=count)]
            )
            return 0.5 * differences + floor * rng.standard_normal(differences.shape)

        design = _folded(np.resize(parents, (runs, self.box.size)) + scatter(runs))
        # First what all species share, then species by species: a whole point is almost never right by
        # chance.
        observed: list[int] = np.flatnonzero(self.box.observed.any(axis=0)).tolist()
        for owner, judges in [(-1, observed), *((species, [species]) for species in observed)]:
            candidates = np.repeat(design, CANDIDATES, axis=0)
            candidates = _folded(candidates + (self.box.owner == owner) * scatter(len(candidates)))
            inputs = self.box.emulator_inputs(candidates)
            cost = np.zeros(len(candidates))
            for species in judges:
                cost += self._cost([each[species] for each in emulators], inputs[:, species], species)
            design = candidates[
                np.arange(runs) * CANDIDATES + np.reshape(cost, (runs, CANDIDATES)).argmin(axis=1)
            ]
        if latest.summary["species_alive"] >= NEARLY_ALL * self.box.observed.shape[1]:
            return design
        # An emulator knows nothing beyond its runs, so some points leap in the shared parameters, unjudged.
        leaping = (np.arange(runs) % SCOUTS == 1)[:, None] & (self.box.owner < 0)
        return _folded(design + leaping * LEAP * rng.standard_normal(design.shape))

    def _cost(self, emulators: list[Emulator], inputs: Floats, species: int) -> Floats:
        """Infinite where a wave rules the point out. Early emulators rule out little, so among the rest it
        prefers points that the newest expects to live and to be near the data, and is indifferent once they
        are."""
        ruled_out = np.zeros(len(inputs))
        for emulator in emulators:
            mean, variance, death = emulator.predict(inputs)
            ruled_out += self.implausibility(mean, variance, species).max(axis=1) > self.settings.cutoff
        distance = np.maximum(self.implausibility(mean, 0.0, species), 1).mean(axis=1)
        return 1e6 * ruled_out + distance + DEAD * death

    def _emulators(self, wave: Wave) -> list[Emulator]:
        fitted = np.arange(len(wave.design)) % HELD_OUT > 0
        inputs, errors = self.box.emulator_inputs(wave.design[fitted]), wave.errors[fitted]
        return [Emulator(inputs[:, species], errors[:, :, species]) for species in range(errors.shape[2])]

    def _summarised(self, wave: Wave) -> Wave:
        inputs, alive = self.box.emulator_inputs(wave.design), wave.errors.max(axis=1) < DEAD
        held_out, emulated = np.arange(len(inputs)) % HELD_OUT == 0, []
        covered: list[bool] = []
        for species, emulator in enumerate(self._emulators(wave)):
            mean, variance, _ = emulator.predict(inputs[:, species])
            within = (wave.errors[:, :, species] - mean) ** 2 <= 9 * variance
            covered.extend(within[held_out & alive[:, species]][:, self.box.observed[:, species]].ravel())
            emulated.append(self.implausibility(mean, variance, species).max(axis=1))
        worst = self.implausibility(wave.errors).max(axis=(1, 2))
        summary = {
            "ruled_out_share": np.mean(np.max(emulated, axis=0) > self.settings.cutoff),
            "matched_share": np.mean(worst <= self.settings.cutoff),
            "least_implausibility": worst.min(),
            "species_alive": alive.sum(axis=1).mean(),
            "emulator_coverage": np.mean(
                covered or [False]
            ),  # held-out outputs within three standard deviations
        }
        return replace(wave, summary={name: float(value) for name, value in summary.items()})


def _folded(quantiles: Floats) -> Floats:
    """Reflected back into the box."""
    return np.clip(1 - np.abs(1 - np.abs(quantiles)), EDGE, 1 - EDGE)
