"""The size spectrum as a model that the samplers can calibrate."""

import copy
from collections.abc import Sequence
from typing import Literal

import numpy as np

from calibrate.posterior.model import Floats, Model, Parameters, Pullback
from spectrum.engine import FALLBACK_YEARS, Engine
from spectrum.kernels.steady import BIOMASS, R_MAX, RECRUITMENT

GRAMS_PER_TONNE = 1e6
APPROXIMATE_STEPS_PER_YEAR = 2
WALL_WIDTH = 0.1
ANCHORS = {"ln_r_max": R_MAX, "ln_recruitment": RECRUITMENT, "ln_biomass": BIOMASS}


class SeaModel(Model):
    """Outputs are in tonnes. A state is the engine's, then each species' 1/R_max, then the fall-back flag."""

    shared = ("ln_kappa",)
    spin_up_rate = "spin_up_rate"
    recorded = ("ssb",)

    def __init__(
        self,
        species: Sequence[str],
        years: Sequence[int],
        engine: Engine,
        gears: Sequence[str],
        fisheries: tuple[np.ndarray, np.ndarray],
        effort: Floats,
        spin_up: int | Literal["steady"],
        abundance: str = "ln_r_max",
    ) -> None:
        """`fisheries` is the gear and the species of each fishery. `effort` is year by gear, with the spin-up
        first, and NaN for a gear whose effort on each species is that species' fishing rate."""
        super().__init__(species, years)
        self.per_species, self.outputs = (abundance, "spin_up_rate"), (*gears, "biomass", "ssb")
        self.driven = tuple(gear for gear, first in zip(gears, effort[0], strict=True) if np.isnan(first))
        self._engine, self._spin_up, self._steps = engine, spin_up, engine.steps_per_year
        self._abundance, self._anchor = abundance, ANCHORS[abundance]
        gear, self._target = fisheries
        self._known, self._estimated = np.nan_to_num(effort[:, gear]), np.isnan(effort[0, gear])
        count = len(species)
        self._cells = np.append(gear * count + self._target, len(gears) * count + np.arange(2 * count))
        self._size = engine.packing.size

    def spin_up(self, static: Parameters, hint: Floats | None) -> Floats:
        return self._spun_up(static, hint, None)

    def advance(self, state: Floats, static: Parameters, rates: Floats, year: int) -> tuple[Floats, Floats]:
        final, outputs = self._run(state, static, self._effort(rates[None], year + 1))
        return np.concatenate([final, state[self._size :]]), outputs[0]

    def project(self, start: Floats, static: Parameters, rates: Floats) -> Floats:
        return self._run(start, static, self._effort(rates, 1))[1]

    def approximation(self) -> "SeaModel":
        """Longer steps. The steady state does not depend on them."""
        coarse = copy.copy(self)
        coarse._steps = min(self._steps, APPROXIMATE_STEPS_PER_YEAR)
        return coarse

    def fell_back(self, start: Floats) -> bool:
        return bool(start[-1] == 1)

    def warm_up(self, with_gradients: bool) -> None:
        static = {"ln_kappa": np.log(self._engine.packing.physiology.settings.kappa)}
        static |= {
            self._abundance: np.full(len(self.species), 10.0),
            "spin_up_rate": np.zeros(len(self.species)),
        }
        rates = np.zeros((len(self.years), len(self.species)))
        with np.errstate(all="ignore"):
            if with_gradients:
                _, outputs, pullback = self.differentiate(static, rates, None)
                pullback(outputs)
            else:
                self.project(self.spin_up(static, None), static, rates)

    def derived(self, static: Parameters, start: Floats) -> Parameters:
        if self._anchor == R_MAX:
            return {}
        return {"ln_r_max": np.log(self._scale(static) / start[self._size : -2])}

    def emulator_inputs(self, shared: Floats, own: Floats) -> Floats:
        """Only abundance relative to the resource shapes the community, and its most crowded species can starve
        all the others."""
        relative = own[..., -3:-2] - shared
        crowding = np.broadcast_to(relative.max(axis=1, keepdims=True), relative.shape)
        return np.concatenate(
            [shared, relative, crowding, own[..., :-3], own[..., -2:-1], np.log(own[..., -1:] + 0.01)], axis=2
        )

    def never_predicts(self, output: str, species: int, year: int) -> str | None:
        [fisheries] = np.nonzero(
            self._cells[: self._target.size] == self.outputs.index(output) * len(self.species) + species
        )
        if output in ("biomass", "ssb"):
            return None
        if not fisheries.size or not self._engine.selection[fisheries].any():
            return f"{output} catches none of it at any size"
        return (
            None
            if self._effort(np.ones((1, len(self.species))), year + 1)[0, fisheries].any()
            else f"{output} has no effort in that year"
        )

    def penalty(self, start: Floats) -> float:
        return float(start[-2])

    def _shortfall(self) -> Floats:
        return np.maximum(-np.log(self._engine.balance.lifetime_eggs), 0.0) / WALL_WIDTH

    def differentiate(
        self, static: Parameters, rates: Floats, hint: Floats | None
    ) -> tuple[Floats, Floats, Pullback]:
        engine, effort = self._engine, self._effort(rates, 1)
        start = self._spun_up(static, hint, "spin_up")
        outputs = self._run(start, static, effort, "years")[1]
        per_r_max, scale = start[self._size : -2], self._scale(static)

        def pullback(by_outputs: Floats) -> tuple[Parameters, Floats]:
            bars = engine.new_derivatives()
            packed = np.take(by_outputs.reshape(len(rates), -1), self._cells, axis=1) * (
                scale / GRAMS_PER_TONNE
            )
            by_effort = engine.reverse("years", effort, per_r_max, packed, bars)
            if self._spin_up != "steady" or self.fell_back(start):
                constant = self._literal_effort(static)
                unseen = np.zeros((len(constant), self._cells.size))
                by_spin_up = engine.reverse("spin_up", constant, per_r_max, unseen, bars).sum(axis=0)
                by_abundance = -bars.per_r_max * per_r_max
            elif self._anchor == R_MAX:
                by_spin_up, by_abundance = engine.reverse_steady(self._held(static), bars)
                by_abundance -= bars.per_r_max * per_r_max
            else:  # 1/R_max = (1 - 1/L) / recruits
                recruits, eggs = engine.balance.recruits, engine.balance.lifetime_eggs
                seeds = bars.per_r_max * np.array([-per_r_max / recruits, (eggs > 1) / (eggs**2 * recruits)])
                seeds[1] += self._shortfall() / (WALL_WIDTH * eggs)
                by_spin_up, by_abundance = engine.reverse_steady(
                    self._held(static), bars, self._anchor, seeds
                )
            by_boost = bars.log_boost[engine.packing.physiology.gamma_is_given].sum()
            by_static = {
                "ln_kappa": (by_outputs * outputs).sum() - by_abundance.sum() + by_boost,
                self._abundance: by_abundance,
                "spin_up_rate": self._by_rates(by_spin_up),
            }
            return by_static, self._by_rates(by_effort)

        return start, outputs, pullback

    def _spun_up(self, static: Parameters, hint: Floats | None, tape: str | None) -> Floats:
        engine, held, boost = self._engine, self._held(static), self._boost(static)
        state, per_r_max, penalty = None, 1 / held, 0.0
        effort, warm = (
            self._effort(static["spin_up_rate"][None], 0)[0],
            None if hint is None else hint[: self._size],
        )
        if self._anchor != R_MAX:
            state = engine.solve_steady(
                effort, held, boost, engine.start if warm is None else warm, self._anchor
            )
            if state is None:
                return np.full(self._size + len(held) + 2, np.nan)
            penalty = (self._shortfall() ** 2).sum() / 2
            per_r_max = np.maximum(1 - 1 / engine.balance.lifetime_eggs, 0.0) / engine.balance.recruits
        elif self._spin_up == "steady":
            state = engine.steady_state(effort, held, boost, warm)
        fell_back = state is None and self._spin_up == "steady"
        if state is None:
            state, _ = engine.run(
                engine.start, self._literal_effort(static), per_r_max, boost, tape, self._steps
            )
        return np.concatenate([state, per_r_max, [penalty, fell_back]])

    def _run(
        self, state: Floats, static: Parameters, effort: Floats, tape: str | None = None
    ) -> tuple[Floats, Floats]:
        packed, per_r_max = state[: self._size], state[self._size : -2]
        final, by_fishery = self._engine.run(
            packed, effort, per_r_max, self._boost(static), tape, self._steps
        )
        outputs = np.zeros((len(effort), len(self.outputs) * len(self.species)))
        outputs[:, self._cells] = by_fishery * (self._scale(static) / GRAMS_PER_TONNE)
        return final, outputs.reshape(len(effort), len(self.outputs), -1)

    def _effort(self, rates: Floats, first_row: int) -> Floats:
        return self._known[first_row : first_row + len(rates)] + self._estimated * np.take(
            rates, self._target, axis=1
        )

    def _literal_effort(self, static: Parameters) -> Floats:
        years = FALLBACK_YEARS if self._spin_up == "steady" else self._spin_up
        return np.repeat(self._effort(static["spin_up_rate"][None], 0), years, axis=0)

    def _by_rates(self, by_effort: Floats) -> Floats:
        return by_effort @ (
            self._estimated[:, None] & (self._target[:, None] == np.arange(len(self.species)))
        )

    def _scale(self, static: Parameters) -> float:
        """From the engine's units to grams."""
        return float(np.exp(static["ln_kappa"])) / self._engine.packing.physiology.settings.kappa

    def _held(self, static: Parameters) -> Floats:
        return np.exp(static[self._abundance]) / self._scale(static)

    def _boost(self, static: Parameters) -> Floats:
        return np.where(self._engine.packing.physiology.gamma_is_given, self._scale(static), 1.0)
