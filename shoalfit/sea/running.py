"""Runs a sea for one set of parameter values: its spin-up, early years and years, and their reverse."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.posterior.process import YEAR, Values
from shoalfit.sea import viability
from shoalfit.sea.outputs import Conditions, Outputs
from shoalfit.sea.parameters import SpinUp
from shoalfit.sea.states import SeaState, StateFormat
from spectrum.adjustments import ADJUSTMENTS, Adjuster, AdjustmentPullback
from spectrum.curves import Arrays
from spectrum.engine import FALLBACK_YEARS, Derivatives, Engine, Scales
from spectrum.kernels.layout import Forcing
from spectrum.model import Parts
from spectrum.physiology import Floats
from spectrum.timing import Season


@dataclass(frozen=True)
class Plan:
    """All that is known of a sea's history before any parameter has a value."""

    parts: Parts
    names: frozenset[str]  # of the parameters
    spin_up: SpinUp
    early_years: int
    season: Season | None
    spin_up_effort: Floats  # by fishery, besides any that comes from `spin_up_rate`
    known_effort: Floats  # year by fishery
    follows: Floats  # fishery by species: 1 where the fishery's effort is that species' rate


class Setting(NamedTuple):
    """What the static parameters say."""

    scale: float  # from the engine's units to grams
    gamma_scale: Floats | float
    abundance: Floats  # in the engine's units: the steady recruitment if it is a parameter, or else R_max
    spin_up_effort: Floats
    arrays: Arrays  # those that the adjustments change
    pullback: AdjustmentPullback


def adjuster(parts: Parts, names: Collection[str], follows: Floats, yearly: bool) -> Adjuster:
    """For the yearly adjustments among these parameters, or for the static ones."""
    chosen = [name for name, each in ADJUSTMENTS.items() if name in names and (YEAR in each.axes) == yearly]
    return Adjuster(parts, chosen, np.asarray(follows.any(axis=1)))


class Runner:
    """Owns one engine, and keeps the latest values' rate arrays in it.

    `slack` moves the limit of viability; see `viability`.
    """

    def __init__(self, plan: Plan, engine_type: type[Engine], wanted: tuple[str, ...], slack: float) -> None:
        self._source = plan, engine_type, wanted, slack
        self._plan = plan
        self._slack = slack
        self.static = adjuster(plan.parts, plan.names, plan.follows, yearly=False)
        self._yearly = adjuster(plan.parts, plan.names, plan.follows, yearly=True)
        body, gears = self.static.parts.physiology, plan.parts.gears
        self.engine = engine_type(body, gears.species, gears.selection)
        self.outputs = Outputs(self.engine.packing, gears, wanted)
        self.format = StateFormat(self.engine.packing, has_settled=plan.early_years > 0)
        self._ones = np.ones(self.engine.packing.species)
        self._holds_recruitment = "ln_recruitment" in plan.names
        self._kappa_scales_search = "ln_kappa" in plan.names and bool(body.gamma_is_given.any())
        self._wanted_rates = self.static.rates | ({"search"} if self._kappa_scales_search else set())
        self._adjusted: dict[bytes, tuple[Arrays, AdjustmentPullback]] = {}  # of the latest values only

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), self._source

    def with_engine(self, engine_type: type[Engine]) -> "Runner":
        """A new runner of the same plan."""
        plan, _, wanted, slack = self._source
        return Runner(plan, engine_type, wanted, slack)

    def scale(self, values: Values) -> float:
        """From the engine's units to grams. It is a NumPy number, which overflows without raising."""
        if "ln_kappa" not in self._plan.names:
            return np.float64(1.0)
        return np.exp(np.float64(values["ln_kappa"])) / self._plan.parts.physiology.settings.kappa

    def setting(self, values: Values) -> Setting:
        """Also puts the values' rate arrays in the engine, unless they are there already."""
        plan, body = self._plan, self._plan.parts.physiology
        key = b"".join([values[each.name].tobytes() for each in self.static.adjustments])
        if key not in self._adjusted:
            self._adjusted = {key: self.static.apply(values)}
            self.engine.set_rates(self._adjusted[key][0])
        arrays, pullback = self._adjusted[key]
        scale = self.scale(values)
        if self._holds_recruitment or "ln_r_max" in plan.names:
            abundance = np.exp(values["ln_recruitment" if self._holds_recruitment else "ln_r_max"])
        else:
            abundance = plan.parts.r_max * arrays.get("r_max", 1.0)
        effort = plan.spin_up_effort
        if "spin_up_rate" in plan.names:
            effort = effort + plan.follows.dot(values["spin_up_rate"])
        gamma_scale = np.where(body.gamma_is_given, scale, 1.0) if self._kappa_scales_search else 1.0
        return Setting(scale, gamma_scale, abundance / scale, effort, arrays, pullback)

    def start(self, setting: Setting, warm: Floats | None, taped: bool = False) -> SeaState | None:
        """The state at the start of the first year, or None if there is none."""
        state = self._spun_up(setting, warm, taped)
        if state is None or not self._plan.early_years:
            return state
        tape = "early years" if taped else None
        final, _ = self.engine.run(state.spectrum, self._early(setting), self._scales(setting, state), tape)
        return state._replace(spectrum=final[: state.spectrum.size], settled=state.spectrum)

    def years(
        self, state: SeaState, setting: Setting, values: Values, years: slice, taped: bool = False
    ) -> tuple[SeaState, dict[str, Floats]]:
        """The state after these years, and their outputs."""
        forcing, conditions, _ = self._latest = self._forcing(setting, values, years)
        size = state.spectrum.size
        packed = state.spectrum if state.middle is None else np.concatenate([state.spectrum, state.middle])
        records = self.outputs.records(len(forcing.effort))
        final, _ = self.engine.run(
            packed, forcing, self._scales(setting, state), "years" if taped else None, records
        )
        following = state._replace(spectrum=final[:size], middle=final[size:] if final.size > size else None)
        return following, self.outputs.of(records, conditions)

    def reverse(self, start: SeaState, setting: Setting, by_outputs: Values) -> Arrays:
        """The derivatives by the parameters, straight after a taped `start` and run of all `years`."""
        plan, engine, scales = self._plan, self.engine, self._scales(setting, start)
        forcing, conditions, yearly_pullback = self._latest
        records = self.outputs.records(len(forcing.effort))
        direct = self.outputs.reverse(records, conditions, by_outputs, "selection" in self._wanted_rates)
        bars = engine.zero_derivatives(self._wanted_rates)
        by_effort, by_factor = engine.reverse("years", forcing, scales, direct.records, bars)
        found = yearly_pullback({"recruits": by_factor * forcing.recruit_factor})
        found["fishing_rate"] = (by_effort + direct.effort).dot(plan.follows)

        by_arrays: Arrays = {}
        by_spin_up_effort = np.zeros(len(plan.follows))
        if plan.early_years:
            early, unseen = self._early(setting), engine.new_records(plan.early_years)
            by_effort, by_factor = engine.reverse("early years", early, scales, unseen, bars)
            by_spin_up_effort += by_effort.sum(axis=0)
            by_arrays["early_recruits"] = by_factor * early.recruit_factor
        by_effort, by_abundance = self._reverse_spin_up(start, setting, bars, by_arrays)
        found["spin_up_rate"] = (by_spin_up_effort + by_effort).dot(plan.follows)
        found["ln_r_max"] = found["ln_recruitment"] = by_arrays["r_max"] = by_abundance

        by_arrays |= engine.by_rates(bars)
        if "selection" in by_arrays:
            by_arrays["selection"] = by_arrays["selection"] + direct.selection
        found |= setting.pullback(by_arrays)
        # kappa scales the outputs, shrinks every abundance in the engine's units, and scales a given gamma.
        found["ln_kappa"] = direct.log_scale - by_abundance.sum()
        if self._kappa_scales_search:
            found["ln_kappa"] += by_arrays["search"][plan.parts.physiology.gamma_is_given].sum()
        return {name: found[name] for name in plan.names}

    def _spun_up(self, setting: Setting, warm: Floats | None, taped: bool) -> SeaState | None:
        engine, abundance = self.engine, setting.abundance
        ones = self._ones
        steady = None
        if self._plan.spin_up == "steady":
            problem = setting.spin_up_effort, abundance, setting.gamma_scale
            steady = engine.steady_state(*problem, warm, self._holds_recruitment, to_differentiate=taped)
        if self._holds_recruitment:
            if steady is None:
                return None
            eggs = engine.balance.lifetime_eggs
            if (level := setting.arrays.get("reproduction_level")) is not None:
                # At that level, R recruits need R / (1 - level) eggs, and they lay R x their lifetime eggs.
                return SeaState(steady, level / abundance, 1 / (eggs * (1 - level)))
            per_r_max = np.maximum(1 - 1 / eggs, 0) / abundance
            return SeaState(steady, per_r_max, ones, *viability.log_prior(eggs, self._slack))
        if steady is not None:
            return SeaState(steady, 1 / abundance, ones)
        scales = Scales(1 / abundance, setting.gamma_scale)
        final, _ = engine.run(engine.start, self._literal(setting), scales, "spin-up" if taped else None)
        return SeaState(
            final[: engine.start.size], 1 / abundance, ones, fell_back=self._plan.spin_up == "steady"
        )

    def _reverse_spin_up(
        self, start: SeaState, setting: Setting, bars: Derivatives, by_arrays: Arrays
    ) -> tuple[Floats, Floats]:
        """The derivatives by the spin-up's effort and by the log of the abundance."""
        engine, by_per_r_max = self.engine, bars.rates.per_r_max
        if self._plan.spin_up != "steady" or start.fell_back:
            literal = self._literal(setting)
            unseen = engine.new_records(len(literal.effort))
            by_effort, _ = engine.reverse("spin-up", literal, self._scales(setting, start), unseen, bars)
            return by_effort.sum(axis=0), -by_per_r_max * start.per_r_max
        eggs, by_eggs = engine.balance.lifetime_eggs, None
        if (level := setting.arrays.get("reproduction_level")) is not None:
            by_eggs = -bars.rates.log_egg_scale / eggs
            by_level = bars.rates.log_egg_scale / (1 - level) + by_per_r_max / setting.abundance
            by_arrays["reproduction_level"] = level * by_level
        elif self._holds_recruitment:  # 1 / R_max = (1 - 1 / eggs) / recruitment
            by_eggs = by_per_r_max / (eggs * eggs * setting.abundance)
            if start.guide:  # some species is past the limit
                by_eggs = (eggs > 1) * by_eggs + viability.guide_gradient(eggs)
        by_effort, by_abundance = engine.reverse_steady(bars, by_eggs)
        return by_effort, by_abundance - by_per_r_max * start.per_r_max

    def _scales(self, setting: Setting, state: SeaState) -> Scales:
        return Scales(state.per_r_max, setting.gamma_scale, state.egg_scale)

    def _literal(self, setting: Setting) -> Forcing:
        spin_up = self._plan.spin_up
        years = {"steady": FALLBACK_YEARS, "saved": 0}[spin_up] if isinstance(spin_up, str) else spin_up
        return self.engine.forcing(np.repeat(setting.spin_up_effort[None], years, axis=0))

    def _early(self, setting: Setting) -> Forcing:
        effort = np.repeat(setting.spin_up_effort[None], self._plan.early_years, axis=0)
        return self.engine.forcing(effort, setting.arrays.get("early_recruits"), self._plan.season)

    def _forcing(
        self, setting: Setting, values: Values, years: slice
    ) -> tuple[Forcing, Conditions, AdjustmentPullback]:
        plan = self._plan
        effort = plan.known_effort[years]
        if "fishing_rate" in plan.names:
            effort = effort + values["fishing_rate"][years].dot(plan.follows.T)
        arrays, pullback = self._yearly.apply(
            {each.name: values[each.name][years] for each in self._yearly.adjustments}
        )
        forcing = self.engine.forcing(effort, arrays.get("recruits"), plan.season, self.outputs.times)
        selection = setting.arrays.get("selection", plan.parts.gears.selection)
        return forcing, Conditions(setting.scale, effort, selection), pullback
