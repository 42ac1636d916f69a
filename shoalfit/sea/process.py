"""The size spectrum as a process that the samplers can calibrate."""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

import spectrum
from calibrate.errors import InputError
from calibrate.posterior.process import Floats, Process, Pullback, Values
from shoalfit.sea import viability
from shoalfit.sea.outputs import SIZE, Conditions
from shoalfit.sea.parameters import EREPRO, LN_R_MAX, PARAMETERS, SpinUp, require_compatible
from shoalfit.sea.running import Plan, Runner
from shoalfit.sea.states import StateFormat
from spectrum.adjustments import ADJUSTMENTS
from spectrum.approximate_engine import ApproximateEngine, SinglePrecisionEngine, can_approximate
from spectrum.engine import Engine
from spectrum.from_tables import with_r_max
from spectrum.model import Parts, model_from, parts_of
from spectrum.timing import season_weights

_RATES = ("fishing_rate", "spin_up_rate")
_SMALLEST_RECRUITMENT = 1e-300
# Grams of a species, in the engine's units. Single precision ends at 1e±38, and its derivatives need room.
_RANGE_OF_SINGLE_PRECISION = 1e-18, 1e24


class SeaProcess(Process):
    """A size spectrum over some years.

    `effort` is year by gear, with a row for the spin-up first, and NaN for a gear whose effort on each
    species is that species' fishing rate. `estimated` names the parameters that have priors, from
    `PARAMETERS`; the model's own value stands for any other. `wanted` names outputs beyond each gear's catch,
    biomass, ssb and recruitment: "fishing_mortality", or any `outputs.BySize`.

    The spin-up has the same recruitment all year. `early_years` follow it, at its effort, and from then on
    recruits are confined to any `recruitment_season`, which is a start and an end as shares of the year.
    """

    recorded: tuple[str, ...] = ("ssb", "recruitment")

    def __init__(
        self,
        model: spectrum.Model,
        years: Sequence[int],
        effort: Floats,
        spin_up: SpinUp,
        estimated: Collection[str] = (),
        wanted: Collection[str] = (),
        early_years: int = 0,
        recruitment_season: Sequence[float] | None = None,
    ) -> None:
        super().__init__(model.species, years)
        parts = parts_of(model)
        require_compatible(estimated, parts, spin_up, early_years)
        follows_rate = np.isnan(effort[-1])
        self.driven = tuple(gear for gear, follows in zip(model.gears, follows_rate, strict=True) if follows)
        self.rate = "fishing_rate" if self.driven else None
        names = frozenset({*estimated, "fishing_rate"} - (set() if self.driven else set(_RATES)))
        self.parameters = tuple(
            replace(each, earlier=each.earlier if each.earlier in names else None)
            for each in PARAMETERS.values()
            if each.name in names
        )
        self.derived_variables = (LN_R_MAX,) * bool(names & {"ln_recruitment", "r_max"})
        self.derived_variables += (EREPRO,) * ("reproduction_level" in names)
        self.coords[SIZE] = tuple(model.w.tolist())
        self.coords["early_year"] = tuple(range(self.years[0] - early_years, self.years[0]))
        self.why_no_gradients = "growth with diffusion has none" if parts.physiology.diffuses else None

        known = np.nan_to_num(effort)
        if self.driven and "spin_up_rate" not in names and (spin_up not in ("saved", 0) or early_years):
            known[0, follows_rate] = _saved_effort(parts)[follows_rate]
        season = None if recruitment_season is None else (recruitment_season[0], recruitment_season[1])
        season_weights(season, model.settings.steps_per_year)  # refuses a bad season now, not in a worker
        self.plan = Plan(
            parts=parts,
            names=names,
            spin_up=spin_up,
            early_years=early_years,
            season=season,
            spin_up_effort=known[0, parts.gears.gear],
            known_effort=np.ascontiguousarray(known[1:, parts.gears.gear]),
            follows=follows_rate[parts.gears.gear, None] * np.eye(len(self.species))[parts.gears.species],
        )
        self._wanted = tuple(wanted)
        self._runner = Runner(self.plan, Engine, self._wanted, slack=0.0)
        self._single_runner: Runner | None = None  # an approximation tries this first for a gradient
        self.outputs = self._runner.outputs.variables

    def spin_up(self, values: Values, hint: Floats | None) -> Floats:
        start = self._runner.start(self._runner.setting(values), self._warm(hint))
        return self._format.failed() if start is None else self._format.flatten(start)

    def advance(self, state: Floats, values: Values, year: int) -> tuple[Floats, Values]:
        before, setting = self._format.unflatten(state), self._runner.setting(values)
        after, outputs = self._runner.years(before, setting, values, slice(year, year + 1))
        return self._format.flatten(after), {name: output[0] for name, output in outputs.items()}

    def project(self, start: Floats, values: Values) -> Values:
        if np.isnan(start).any():
            return self._failed_outputs()
        return self._runner.years(
            self._format.unflatten(start), self._runner.setting(values), values, slice(None)
        )[1]

    def differentiate(self, values: Values, hint: Floats | None) -> tuple[Floats, Values, Pullback]:
        if self.why_no_gradients:
            raise NotImplementedError(self.why_no_gradients)
        if (runner := self._single_runner) is not None:
            found = self._differentiate(runner, values, hint)
            if _suits_single_precision(runner.outputs.records(len(self.years)).biomass, found[0]):
                return found
        return self._differentiate(self._runner, values, hint)

    def _differentiate(
        self, runner: Runner, values: Values, hint: Floats | None
    ) -> tuple[Floats, Values, Pullback]:
        setting = runner.setting(values)
        start = runner.start(setting, self._warm(hint), taped=True)
        if start is None:
            return self._format.failed(), self._failed_outputs(), lambda by_outputs: {}
        _, outputs = runner.years(start, setting, values, slice(None), taped=True)
        return self._format.flatten(start), outputs, lambda bars: runner.reverse(start, setting, bars)

    def approximation(self) -> "SeaProcess | None":
        if not can_approximate(self.plan.parts.physiology):
            return None
        other = copy.copy(self)
        other._runner = Runner(self.plan, ApproximateEngine, self._wanted, viability.APPROXIMATION_SLACK)
        other._single_runner = other._runner.with_engine(SinglePrecisionEngine)
        return other

    def state_prior(self, start: Floats) -> tuple[float, float]:
        return self._format.field(start, "log_prior").item(), self._format.field(start, "guide").item()

    def margins(self, values: Values, hint: Floats | None) -> Floats:
        """ln L of each species, if the limit of `viability` applies."""
        if "ln_recruitment" not in self.plan.names or "reproduction_level" in self.plan.names:
            return super().margins(values, hint)
        if self._runner.start(self._runner.setting(values), self._warm(hint)) is None:
            return np.full(len(self.species), np.nan)
        return np.log(self._runner.engine.balance.lifetime_eggs)

    def fell_back(self, start: Floats) -> bool:
        return self._format.field(start, "fell_back").item() == 1

    def upgraded_state(self, state: Floats) -> Floats:
        return self._format.upgraded(state)

    def derived(self, values: Values, start: Floats) -> Values:
        with np.errstate(divide="ignore"):
            found = {
                LN_R_MAX.name: np.log(self._runner.scale(values) / self._format.field(start, "per_r_max")),
                EREPRO.name: self.plan.parts.physiology.erepro * self._format.field(start, "egg_scale"),
            }
        return {each.name: found[each.name] for each in self.derived_variables}

    def own_values(self) -> Values:
        parts = self.plan.parts
        own = {name: each.neutral for name, each in ADJUSTMENTS.items() if each.neutral is not None}
        found: dict[str, Floats | float] = {**own, "ln_kappa": np.log(parts.physiology.settings.kappa)}
        with np.errstate(divide="ignore"):
            found["ln_r_max"] = np.log(parts.r_max)
            if parts.gears.saved_effort is not None:  # so the model's start is a state that its author chose
                model = model_from(parts)
                recruits = model.rates(model.initial_state(), parts.gears.saved_effort).recruits
                found |= {"ln_recruitment": np.log(recruits), "reproduction_level": recruits / parts.r_max}
                efforts = self.plan.follows * parts.gears.saved_effort[parts.gears.gear, None]
                found["spin_up_rate"] = efforts.sum(axis=0) / np.maximum(self.plan.follows.sum(axis=0), 1)
        return {
            each.name: np.full(self.shape(each), found[each.name])
            for each in self.parameters
            if not each.is_yearly and np.isfinite(found.get(each.name, np.nan)).all()
        }

    def feasible(self, values: Values) -> Values:
        """Reads a recruitment as R_max, and gives the recruitment that follows, which every living species
        can sustain."""
        if "ln_recruitment" not in self.plan.names:
            return {}
        setting, engine = self._runner.setting(values), self._runner.engine
        if engine.steady_state(setting.spin_up_effort, setting.abundance, setting.gamma_scale, None) is None:
            return {}
        recruits = np.maximum(engine.balance.recruits * setting.scale, _SMALLEST_RECRUITMENT)
        return {"ln_recruitment": np.log(recruits)}

    def emulator_inputs(self, design: Values) -> Floats:
        """Only abundance relative to the resource shapes the community, and its most crowded species can
        starve all the others."""
        rest, first = dict(design), []
        if "ln_kappa" in rest:
            first.append(rest.pop("ln_kappa"))
        for name in {"ln_r_max", "ln_recruitment"}.intersection(design):
            relative = rest.pop(name) - design.get("ln_kappa", 0.0)
            first += [relative, np.broadcast_to(relative.max(axis=1, keepdims=True), relative.shape)]
        if "fishing_rate" in rest:
            rest["fishing_rate"] = np.log(rest["fishing_rate"] + 0.01)
        return np.concatenate([*first, *rest.values()], axis=2)

    def never_predicts(self, output: str, species: int, year: int) -> str | None:
        plan, gears, by_size = self.plan, self.plan.parts.gears, self._runner.outputs.by_size
        gear = by_size[output].gear if output in by_size else output
        if gear not in gears.names:
            return None
        fishery = (gears.gear == gears.names.index(gear)) & (gears.species == species)
        if not gears.selection[fishery].any():
            return f"{gear} catches none of it at any size"
        has_effort = plan.follows[fishery].any() or plan.known_effort[year, fishery].any()
        return None if has_effort else f"{gear} has no effort in that year"

    def warm_up(self, with_gradients: bool) -> None:
        with_gradients = with_gradients and not self.why_no_gradients
        self._runner.engine.compile(with_gradients)
        if approximation := self.approximation():
            # Its reverse pass in double precision is seldom needed, and is compiled then.
            approximation._runner.engine.compile(with_reverse=False)
            if with_gradients and approximation._single_runner:
                approximation._single_runner.engine.compile(with_reverse=True)
        outputs, records = self._runner.outputs, self._runner.outputs.records(1)
        conditions = Conditions(1.0, self.plan.known_effort[:1], self.plan.parts.gears.selection)
        outputs.reverse(records, conditions, outputs.of(records, conditions))

    def model_at(self, values: Values) -> spectrum.Model:
        """The model that these values make. They must include the `derived_variables`."""
        scale = float(self._runner.scale(values))
        parts = self._runner.static.adjusted_parts(values)
        body, table = parts.physiology, parts.species_table
        if EREPRO in self.derived_variables:
            body = replace(body, erepro=values[EREPRO.name])
            table = table.assign(erepro=body.erepro)
        has_r_max = LN_R_MAX in self.derived_variables or LN_R_MAX.name in self.plan.names
        r_max = np.exp(values[LN_R_MAX.name]) if has_r_max else parts.r_max
        table = with_r_max(table, body.recruitment, r_max)
        model = model_from(parts._replace(physiology=body, r_max=r_max, species_table=table))
        return model.with_abundance(kappa=scale * body.settings.kappa)

    def densities(self, values: Values, state: Floats, before_early_years: bool = False) -> spectrum.State:
        """A state as `model_at` takes it, or the state that its spin-up ended with."""
        packed = self._format.hint(state) if before_early_years else self._format.unflatten(state).spectrum
        fish, resource = self._runner.engine.packing.unpack_state(packed * self._runner.scale(values))
        return spectrum.State(fish, resource, self.fell_back(state))

    @property
    def _format(self) -> StateFormat:
        return self._runner.format

    def _warm(self, hint: Floats | None) -> Floats | None:
        return None if hint is None or self.plan.spin_up != "steady" else self._format.hint(hint)

    def _failed_outputs(self) -> Values:
        return {each.name: np.full(self.shape(each), np.nan) for each in self.outputs}


def _suits_single_precision(grams: Floats, start: Floats) -> bool:
    """False for a run that failed, too. A species that has died out altogether is no obstacle."""
    least, most = _RANGE_OF_SINGLE_PRECISION
    if math.isnan(start[0]) or not grams.max() < most:
        return False
    return bool(grams.min() > least or not grams[grams <= least].any())


def _saved_effort(parts: Parts) -> Floats:
    if parts.gears.saved_effort is None:
        problem = "there is no prior on spin_up_rate, and the model has no saved effort to stand for it"
        raise InputError("priors", None, problem, "Give it a prior, such as { uniform = [0, 1.5] }")
    return parts.gears.saved_effort
