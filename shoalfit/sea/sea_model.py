"""The size spectrum as a model that the samplers can calibrate."""

import copy
from collections.abc import Sequence
from typing import Literal

import numpy as np

from calibrate.posterior.model import Floats, Model, Parameters, Pullback
from shoalfit.sea import viability
from spectrum.approximate_engine import ApproximateEngine
from spectrum.engine import FALLBACK_YEARS, Derivatives, Engine, Scales
from spectrum.gears import Gears

GRAMS_PER_TONNE = 1e6
_LOG_PRIOR, _GUIDE, _FELL_BACK = -3, -2, -1  # the end of a state


class SeaModel(Model):
    """Outputs are in tonnes. A state is the engine's, then each species' 1/R_max, then the three numbers
    above."""

    shared = ("ln_kappa",)
    spin_up_rate = "spin_up_rate"
    recorded = ("ssb",)

    def __init__(
        self,
        species: Sequence[str],
        years: Sequence[int],
        engine: Engine,
        gears: Gears,
        effort: Floats,
        spin_up: int | Literal["steady"],
        abundance: str = "ln_r_max",
    ) -> None:
        """`effort` is year by gear, with the spin-up first, and NaN for a gear whose effort on each species
        is that species' fishing rate. If `abundance` is ln_recruitment, that of the steady state, R_max
        follows."""
        super().__init__(species, years)
        self._abundance, self._holds_recruitment = abundance, abundance == "ln_recruitment"
        self.per_species, self.outputs = (self._abundance, "spin_up_rate"), (*gears.names, "biomass", "ssb")
        self.driven = tuple(
            gear for gear, first in zip(gears.names, effort[0], strict=True) if np.isnan(first)
        )
        self._engine, self._spin_up, self._slack = engine, spin_up, 0.0
        self._size, count = engine.packing.size, len(species)
        self._per_r_max = slice(_LOG_PRIOR - count, _LOG_PRIOR)
        # By fishery, which is one gear catching one species.
        self._target, self._catches = gears.species, gears.selection.sum(axis=1) > 0
        self._known = np.nan_to_num(effort[:, gears.gear])
        # Fishery by species: 1 where the fishery's effort is that species' rate.
        self._follows = np.isnan(effort[0, gears.gear])[:, None] * np.eye(count)[self._target]
        # Where each of the engine's outputs goes among ours.
        self._cells = np.append(
            gears.gear * count + self._target, len(gears.names) * count + np.arange(2 * count)
        )

    def spin_up(self, static: Parameters, hint: Floats | None) -> Floats:
        return self._spun_up(static, hint, None)

    def advance(self, state: Floats, static: Parameters, rates: Floats, year: int) -> tuple[Floats, Floats]:
        final, outputs = self._run(state, static, self._effort(rates[None], year + 1))
        return np.concatenate([final, state[self._per_r_max.start :]]), outputs[0]

    def project(self, start: Floats, static: Parameters, rates: Floats) -> Floats:
        return self._run(start, static, self._effort(rates, 1))[1]

    def differentiate(
        self, static: Parameters, rates: Floats, hint: Floats | None
    ) -> tuple[Floats, Floats, Pullback]:
        engine, effort = self._engine, self._effort(rates, 1)
        start = self._spun_up(static, hint, "spin_up")
        outputs = self._run(start, static, effort, "years")[1]

        def pullback(by_outputs: Floats) -> tuple[Parameters, Floats]:
            wanted = frozenset(["search"] * bool(engine.packing.physiology.gamma_is_given.any()))
            bars, to_tonnes = engine.zero_derivatives(wanted), self._scale(static) / GRAMS_PER_TONNE
            packed = np.take(by_outputs.reshape(len(rates), -1), self._cells, axis=1) * to_tonnes
            records = engine.new_records(len(rates))
            records.catch[:], records.biomass[:], records.ssb[:] = np.split(
                packed, [self._target.size, -len(self.species)], axis=1
            )
            scales = Scales(start[self._per_r_max], self._boost(static))
            by_effort, _ = engine.reverse("years", engine.forcing(effort), scales, records, bars)
            by_spin_up, by_abundance = self._reverse_spin_up(static, start, bars)
            # kappa scales the outputs, shrinks every abundance in the engine's units, and boosts a given
            # gamma.
            by_boost = (
                engine.by_rates(bars)["search"][engine.packing.physiology.gamma_is_given].sum()
                if wanted
                else 0.0
            )
            by_kappa = (by_outputs * outputs).sum() - by_abundance.sum() + by_boost
            by_static = {
                "ln_kappa": by_kappa,
                self._abundance: by_abundance,
                "spin_up_rate": by_spin_up @ self._follows,
            }
            return by_static, by_effort @ self._follows

        return start, outputs, pullback

    def approximation(self) -> "SeaModel":
        rough = copy.copy(self)
        rough._engine, rough._slack = ApproximateEngine(*self._engine.source), viability.APPROXIMATION_SLACK
        return rough

    def state_prior(self, start: Floats) -> tuple[float, float]:
        return float(start[_LOG_PRIOR]), float(start[_GUIDE])

    def fell_back(self, start: Floats) -> bool:
        return bool(start[_FELL_BACK] == 1)

    def derived(self, static: Parameters, start: Floats) -> Parameters:
        return (
            {"ln_r_max": np.log(self._scale(static) / start[self._per_r_max])}
            if self._holds_recruitment
            else {}
        )

    def warm_up(self, with_gradients: bool) -> None:
        self._engine.compile(with_gradients)
        self.approximation()._engine.compile(with_gradients)

    def feasible(self, static: Parameters) -> Parameters:
        """Reads a recruitment as R_max, and gives the recruitment that follows, which every living species
        can sustain."""
        effort = self._effort(static["spin_up_rate"][None], 0)[0]
        if (
            not self._holds_recruitment
            or self._engine.steady_state(effort, self._held(static), self._boost(static), None) is None
        ):
            return {}
        return {
            self._abundance: np.log(np.maximum(self._engine.balance.recruits * self._scale(static), 1e-300))
        }

    def emulator_inputs(self, shared: Floats, own: Floats) -> Floats:
        """Only abundance relative to the resource shapes the community, and its most crowded species can
        starve all the others."""
        relative = own[..., -3:-2] - shared
        crowding = np.broadcast_to(relative.max(axis=1, keepdims=True), relative.shape)
        rates = own[..., -2:-1], np.log(own[..., -1:] + 0.01)
        return np.concatenate([shared, relative, crowding, own[..., :-3], *rates], axis=2)

    def never_predicts(self, output: str, species: int, year: int) -> str | None:
        if output in ("biomass", "ssb"):
            return None
        cell = self.outputs.index(output) * len(self.species) + species
        fishery = np.flatnonzero(self._cells == cell)
        if not self._catches[fishery].any():
            return f"{output} catches none of it at any size"
        has_effort = self._effort(np.ones((1, len(self.species))), year + 1)[0].take(fishery).any()
        return None if has_effort else f"{output} has no effort in that year"

    def _spun_up(self, static: Parameters, hint: Floats | None, tape: str | None) -> Floats:
        engine, held, boost = self._engine, self._held(static), self._boost(static)
        effort = self._effort(static["spin_up_rate"][None], 0)[0]
        warm, state = None if hint is None else hint[: self._size], None
        if self._spin_up == "steady":
            state = engine.steady_state(
                effort, held, boost, warm, self._holds_recruitment, to_differentiate=tape is not None
            )
        if self._holds_recruitment:
            if state is None:
                return np.full(self._size + len(held) + 3, np.nan)
            eggs = engine.balance.lifetime_eggs
            return np.concatenate(
                [state, np.maximum(1 - 1 / eggs, 0) / held, viability.log_prior(eggs, self._slack), [0]]
            )
        fell_back = state is None and self._spin_up == "steady"
        if state is None:
            state, _ = engine.run(
                engine.start, engine.forcing(self._literal_effort(static)), Scales(1 / held, boost), tape
            )
        return np.concatenate([state[: self._size], 1 / held, [0, 0, fell_back]])

    def _reverse_spin_up(self, static: Parameters, start: Floats, bars: Derivatives) -> tuple[Floats, Floats]:
        """The derivatives by the spin-up's effort, and by ln R_max or ln recruitment."""
        engine, held, per_r_max = self._engine, self._held(static), start[self._per_r_max]
        if self._spin_up != "steady" or self.fell_back(start):
            effort = self._literal_effort(static)
            unseen = engine.new_records(len(effort))
            scales = Scales(per_r_max, self._boost(static))
            by_effort = engine.reverse("spin_up", engine.forcing(effort), scales, unseen, bars)[0].sum(axis=0)
            return by_effort, -bars.rates.per_r_max * per_r_max
        by_eggs = None
        if self._holds_recruitment:  # 1/R_max = (1 - 1/eggs) / recruitment
            eggs = engine.balance.lifetime_eggs
            by_eggs = (eggs > 1) * bars.rates.per_r_max / (eggs**2 * held) + viability.guide_gradient(eggs)
        by_effort, by_held = engine.reverse_steady(bars, by_eggs)
        return by_effort, by_held - bars.rates.per_r_max * per_r_max

    def _run(
        self, state: Floats, static: Parameters, effort: Floats, tape: str | None = None
    ) -> tuple[Floats, Floats]:
        packed, per_r_max = state[: self._per_r_max.start], state[self._per_r_max]
        final, records = self._engine.run(
            packed, self._engine.forcing(effort), Scales(per_r_max, self._boost(static)), tape
        )
        by_fishery = np.hstack([records.catch, records.biomass, records.ssb])
        outputs = np.zeros((len(effort), len(self.outputs) * len(self.species)))
        outputs[:, self._cells] = by_fishery * (self._scale(static) / GRAMS_PER_TONNE)
        return final, outputs.reshape(len(effort), len(self.outputs), -1)

    def _effort(self, rates: Floats, first_row: int) -> Floats:
        return self._known[first_row : first_row + len(rates)] + rates @ self._follows.T

    def _literal_effort(self, static: Parameters) -> Floats:
        years = FALLBACK_YEARS if self._spin_up == "steady" else self._spin_up
        return np.repeat(self._effort(static["spin_up_rate"][None], 0), years, axis=0)

    def _scale(self, static: Parameters) -> float:
        """From the engine's units to grams."""
        return np.exp(static["ln_kappa"]) / self._engine.packing.physiology.settings.kappa  # type: ignore[return-value]

    def _held(self, static: Parameters) -> Floats:
        return np.exp(static[self._abundance]) / self._scale(static)

    def _boost(self, static: Parameters) -> Floats:
        return np.where(self._engine.packing.physiology.gamma_is_given, self._scale(static), 1.0)
