"""The parts of the model that have the form that `kernels` differentiates, written out as equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from assess.engine import Array
from assess.single import kernels
from assess.single.cells import fleet_columns
from assess.single.configuration import NEARLY_ONE_RHO, UNUSED, Correlation, Index, Recruitment
from assess.single.effects import FIELD_FAMILIES, recruitment_periods, unstructured_keys
from assess.single.fields import field_observations
from assess.single.layout import scale_keys
from assess.single.noise import (
    Blocks,
    HalvingWithDistance,
    KnownCorrelation,
    Noise,
    PowersOfRho,
    Unstructured,
)
from assess.single.parts import PROCESS, Plan
from assess.single.stock import Integers


@dataclass(frozen=True)
class Equations:
    """The arrays that `kernels` works on."""

    # By equation:
    fleet: Integers  # or PROCESS
    year: Integers
    column: Integers
    constant: Array
    offset_effect: Integers  # the fixed effect added to the residual, with the sign below; or UNUSED
    offset_sign: Array
    link: Integers
    link_effect: Integers
    slot_start: Integers
    term_start: Integers
    # By slot:
    slot_row: Integers
    slot_state: Integers
    slot_sign: Array
    slot_level: Array  # a term's level, then its exposure
    noise: Noise


class _Sum(NamedTuple):
    """Σ N·h(F) over some ages of one year, for each equation. The last three are equation by age."""

    year: Integers
    included: Any
    level: Any
    exposure: Any


class _Writer:
    def __init__(self, plan: Plan) -> None:
        self.stock = plan.stock
        self.configuration = plan.configuration
        self.states = plan.states
        self.effects = plan.effects
        self.cells = plan.cells
        self.observed = plan.cells.observed
        self.m = plan.stock.biology.natural_mortality
        self.columns = np.arange(len(plan.stock.ages))
        self.parts: list[dict[str, np.ndarray]] = []
        self.blocks: list[Blocks] = []
        self.count = 0

    def add(
        self,
        year: Integers,
        linear: Sequence[tuple[Integers, float]],
        total: _Sum | None = None,
        **given: Any,
    ) -> Integers:
        """Append an equation for each entry of `year`, and return their rows."""
        count = len(year)
        state = [np.array([index for index, _ in linear], np.int64).reshape(len(linear), count).T]
        sign = [np.tile([value for _, value in linear], (count, 1))]
        level = [np.zeros(state[0].shape)]
        if total is not None:
            n, f = self.states.n[total.year], self.states.f_at_age[total.year]
            # An unfished age has no F state: its own log N fills the slot, with no effect.
            both = np.stack([n, np.where(f == UNUSED, n, f)], axis=-1)
            levels = np.stack(np.broadcast_arrays(total.level, np.where(f == UNUSED, 0, total.exposure)), -1)
            width = 2 * len(self.columns)
            state.append(np.where(total.included[..., None], both, UNUSED).reshape(count, width))
            level.append(levels.reshape(count, width))
            sign.append(np.zeros((count, width)))
        used = np.hstack(state) != UNUSED
        by_row = {
            "year": year,
            "fleet": PROCESS,
            "column": UNUSED,
            "constant": 0.0,
            "offset_effect": UNUSED,
            "offset_sign": -1.0,
            "link": kernels.IDENTITY,
            "link_effect": UNUSED,
            "log_sd": 0.0,
            "extra_effect": UNUSED,
            "slots": used.sum(axis=1),
            "linear_slots": used[:, : len(linear)].sum(axis=1),
        }
        part = {name: np.full(count, value) for name, value in (by_row | given).items()}
        by_slot = {"slot_state": state, "slot_sign": sign, "slot_level": level}
        self.parts.append(part | {name: np.hstack(pieces)[used] for name, pieces in by_slot.items()})
        self.count += count
        return np.arange(self.count - count, self.count)

    def random_walks(self, states: Integers, years: Integers, sd_effects: Integers) -> Integers:
        steps = states[1:]
        linear = [(steps.ravel(), 1.0), (states[:-1].ravel(), -1.0)]
        rows = self.add(years[1:].repeat(steps.shape[1]), linear, sd_effect=np.tile(sd_effects, len(steps)))
        return rows.reshape(steps.shape)

    def fishing(self) -> None:
        sd = self.effects.index("logSdLogFsta", self.configuration.f_variance[self.states.f_ages])
        rows = self.random_walks(self.states.f, np.arange(len(self.stock.years)), sd)
        apart = np.abs(np.subtract.outer(np.arange(len(sd)), np.arange(len(sd)))).astype(float)
        if self.configuration.f_correlation == Correlation.NEARLY_ONE:
            self.blocks.append(
                KnownCorrelation(rows, np.zeros(0, np.int64), NEARLY_ONE_RHO ** np.sign(apart))
            )
        elif len(self.effects.keys["itrans_rho"]):
            exponent = np.sign(apart) if self.configuration.f_correlation == Correlation.EQUAL else apart
            self.blocks.append(PowersOfRho(rows, self.effects.index("itrans_rho", 0)[None], exponent))

    def misreporting(self) -> None:
        if self.configuration.scale_variance is not None and self.states.walks.size:
            sd = self.effects.index("logSdLogScale", self.configuration.scale_variance[self.states.walk_ages])
            years = np.flatnonzero((self.states.scale_at_age != UNUSED).any(axis=1))
            self.random_walks(self.states.walks, years, sd)

    def spawners(self, year: Integers) -> _Sum:
        biology = self.stock.biology.rows(year)
        weight = biology.maturity * biology.stock_weight
        return self.weighed(year, weight, biology.m_before_spawning, biology.f_before_spawning)

    def weighed(self, year: Integers, weight: Array, m_gone: Array | float, f_gone: Array | float) -> _Sum:
        """The weight of the fish that are left when those fractions of M and F have acted."""
        level = np.log(np.where(weight > 0, weight, 1)) - m_gone * self.m[year]
        return _Sum(year, weight > 0, level, f_gone)

    def recruitment(self) -> None:
        recruits, years = self.states.n[:, :1], np.arange(len(self.stock.years))
        sd = self.effects.index("logSdLogN", self.configuration.n_variance[:1])
        curve = self.configuration.recruitment
        if curve == Recruitment.RANDOM_WALK:
            self.random_walks(recruits, years, sd)
            return
        if curve == Recruitment.CONSTANT:
            mean = self.effects.index(
                "rec_pars", recruitment_periods(self.configuration, self.stock.years[1:])
            )
            self.add(years[1:], [(recruits[1:, 0], 1.0)], sd_effect=sd[0], offset_effect=mean)
            return
        self.add(
            years[1:],
            [(recruits[1:, 0], 1.0)],
            self.spawners(np.maximum(years[1:] - self.stock.ages[0], 0)),
            sd_effect=sd[0],
            offset_effect=self.effects.index("rec_pars", 0),
            link=kernels.RICKER if curve == Recruitment.RICKER else kernels.BEVERTON_HOLT,
            link_effect=self.effects.index("rec_pars", 1),
        )

    def survival(self) -> None:
        year, age = (index.ravel() + 1 for index in np.indices(self.states.n[1:, 1:].shape))
        sources = self.columns == age[:, None] - 1
        sources[:, -1] = self.configuration.plus_group[0] & (age == self.columns[-1])
        self.add(
            year,
            [(self.states.n[year, age], 1.0)],
            _Sum(year - 1, sources, -self.m[year - 1], 1.0),
            sd_effect=self.effects.index("logSdLogN", self.configuration.n_variance[age]),
        )

    def biology_table(self, table: str) -> None:
        """The values of a table of weights or M, each lognormal about its field."""
        values = field_observations(self.stock, table)
        year, age = np.nonzero(np.isfinite(values))
        keys = self.configuration.processes[table].variance[age]
        self.add(
            year,
            [(self.states.fields[table][year, age], -1.0)],
            constant=np.log(values[year, age]),
            sd_effect=self.effects.index(FIELD_FAMILIES[table].noise, keys),
        )

    def fleet(self, index: int) -> None:
        fleet, configuration, effects = self.stock.fleets[index], self.configuration, self.effects
        year, age = np.nonzero(self.observed[index])
        own_age = self.columns == age[:, None]
        power = effects.index("logQpow", self.cells.power[index, age])
        given = {
            "fleet": index,
            "column": age,
            "constant": np.log(fleet.values[year, age]),
            "log_sd": self.cells.log_sd[index, year, age],
            "sd_effect": effects.index("logSdLogObs", self.cells.variance[index, year, age]),
            "extra_effect": effects.index("logXtraSd", self.cells.extra[index, year, age]),
            "offset_effect": effects.index("logFpar", self.cells.catchability[index, age]),
            "link": np.where(power == UNUSED, kernels.IDENTITY, kernels.POWER),
            "link_effect": power,
        }
        if fleet.kind == "catch":
            given["offset_effect"] = effects.index(
                "logScale", scale_keys(self.stock, configuration)[year, age]
            )
            caught = _Sum(year, own_age, self.m[year], kernels.CAUGHT)
            rows = self.add(
                year, [(self.states.scale_at_age[year, age], 1.0)], caught, offset_sign=1.0, **given
            )
        elif fleet.kind == "biomass":
            rows = self.add(year, [], self.indexed(index, year), **given)
        else:
            if configuration.plus_group[index]:
                oldest = self.stock.columns(fleet)[-1]
                own_age |= (age[:, None] == oldest) & (self.columns > oldest)
            alive = _Sum(year, own_age, -fleet.timing * self.m[year], fleet.timing)
            rows = self.add(year, [], alive, **given)
        if configuration.correlated_ages[index] or index in configuration.unstructured:
            self.correlate_ages(index, rows, year)

    def indexed(self, fleet: int, year: Integers) -> _Sum:
        """What a survey without ages measures."""
        measured = self.configuration.index_of(fleet)
        if measured == Index.SSB:
            return self.spawners(year)
        weight = self.stock.biology.stock_weight[year]
        timing = self.stock.fleets[fleet].timing
        return self.weighed(
            year, weight if measured == Index.BIOMASS else np.ones_like(weight), timing, timing
        )

    def correlate_ages(self, fleet: int, rows: Integers, year: Integers) -> None:
        """One set of blocks for each pattern of missing ages."""
        block = self.unstructured if fleet in self.configuration.unstructured else self.by_distance
        patterns, pattern_of_year = np.unique(self.observed[fleet], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            ages = np.flatnonzero(pattern)
            if len(ages) > 1:
                members = rows[pattern_of_year.ravel()[year] == number].reshape(-1, len(ages))
                self.blocks.append(block(fleet, members, ages))

    def by_distance(self, fleet: int, members: Integers, ages: Integers) -> Blocks:
        gap_effects = self.effects.index("transfIRARdist", self.configuration.age_distance[fleet])
        effects = np.unique(gap_effects[ages[0] : ages[-1]])
        passed = np.pad((gap_effects == effects[:, None]).cumsum(axis=1), ((0, 0), (1, 0)))[:, ages]
        gaps = np.abs(passed[:, :, None] - passed[:, None, :]).astype(float)
        return HalvingWithDistance(members, effects, gaps)

    def unstructured(self, fleet: int, members: Integers, ages: Integers) -> Blocks:
        effects = self.effects.index(
            "sigmaObsParUS", unstructured_keys(self.stock, self.configuration)[fleet]
        )
        row, column = np.nonzero(effects != UNUSED)
        among = np.searchsorted(fleet_columns(self.stock, self.configuration, fleet), ages)
        return Unstructured(members, effects[row, column], (row, column), len(effects), among)


def write_equations(plan: Plan) -> Equations | None:
    """The equations of every part of the model that has the common form, or None if none has."""
    writer = _Writer(plan)
    if not plan.general.fishing:
        writer.fishing()
    writer.misreporting()
    if not plan.general.recruitment:
        writer.recruitment()
    if not plan.general.survival:
        writer.survival()
    for index in range(len(plan.stock.fleets)):
        if index not in plan.general.fleets:
            writer.fleet(index)
    for table in plan.configuration.processes:
        if table != "maturity":
            writer.biology_table(table)
    if not writer.count:
        return None

    joined = {name: np.concatenate([part[name] for part in writer.parts]) for name in writer.parts[0]}
    noise = Noise(joined.pop("log_sd"), [joined.pop("sd_effect"), joined.pop("extra_effect")], writer.blocks)
    slots, linear_slots = joined.pop("slots"), joined.pop("linear_slots")
    slot_start = np.append(0, slots.cumsum())
    return Equations(
        **joined,
        slot_start=slot_start,
        term_start=slot_start[:-1] + linear_slots,
        slot_row=np.arange(len(slots)).repeat(slots),
        noise=noise,
    )
