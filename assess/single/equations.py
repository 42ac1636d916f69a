"""The model, written out as equations in the form that `kernels` differentiates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from assess.engine import Array
from assess.single import kernels
from assess.single.configuration import UNUSED, Configuration, Correlation, Recruitment
from assess.single.layout import Effects, States, observed_cells, scale_keys
from assess.single.noise import Blocks, HalvingWithDistance, Noise, PowersOfRho
from assess.single.stock import Integers, Stock

PROCESS = -1


@dataclass(frozen=True)
class Equations:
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
    def __init__(self, stock: Stock, configuration: Configuration, states: States, effects: Effects) -> None:
        self.stock, self.configuration, self.states, self.effects = stock, configuration, states, effects
        self.m = stock.biology.natural_mortality
        self.columns = np.arange(len(stock.ages))
        self.observed = observed_cells(stock, configuration)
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
        if len(self.effects.keys["itrans_rho"]):
            apart = np.abs(np.subtract.outer(np.arange(len(sd)), np.arange(len(sd)))).astype(float)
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
        level = (
            np.log(np.where(weight > 0, weight, 1)) - biology.m_before_spawning * biology.natural_mortality
        )
        return _Sum(year, weight > 0, level, biology.f_before_spawning)

    def recruitment(self) -> None:
        recruits, years = self.states.n[:, :1], np.arange(len(self.stock.years))
        sd = self.effects.index("logSdLogN", self.configuration.n_variance[:1])
        curve = self.configuration.recruitment
        if curve == Recruitment.RANDOM_WALK:
            self.random_walks(recruits, years, sd)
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

    def fleet(self, index: int) -> None:
        fleet, configuration, effects = self.stock.fleets[index], self.configuration, self.effects
        year, age = np.nonzero(self.observed[index])
        own_age = self.columns == age[:, None]
        given = {
            "fleet": index,
            "column": age,
            "constant": np.log(fleet.values[year, age]),
            "sd_effect": effects.index("logSdLogObs", configuration.observation_variance[index, age]),
            "offset_effect": effects.index("logFpar", configuration.catchability[index, age]),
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
            rows = self.add(year, [], self.spawners(year), **given)
        else:
            if configuration.plus_group[index]:
                oldest = self.stock.columns(fleet)[-1]
                own_age |= (age[:, None] == oldest) & (self.columns > oldest)
            power = effects.index("logQpow", configuration.power[index, age])
            link = np.where(power == UNUSED, kernels.IDENTITY, kernels.POWER)
            alive = _Sum(year, own_age, -fleet.timing * self.m[year], fleet.timing)
            rows = self.add(year, [], alive, link=link, link_effect=power, **given)
        if configuration.correlated_ages[index]:
            self.correlate_ages(index, rows, year)

    def correlate_ages(self, fleet: int, rows: Integers, year: Integers) -> None:
        """One set of blocks for each pattern of missing ages."""
        gap_effects = self.effects.index("transfIRARdist", self.configuration.age_distance[fleet])
        patterns, pattern_of_year = np.unique(self.observed[fleet], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            ages = np.flatnonzero(pattern)
            if len(ages) > 1:
                effects = np.unique(gap_effects[ages[0] : ages[-1]])
                passed = np.pad((gap_effects == effects[:, None]).cumsum(axis=1), ((0, 0), (1, 0)))[:, ages]
                gaps = np.abs(passed[:, :, None] - passed[:, None, :]).astype(float)
                members = rows[pattern_of_year.ravel()[year] == number].reshape(-1, len(ages))
                self.blocks.append(HalvingWithDistance(members, effects, gaps))


def write_equations(
    stock: Stock, configuration: Configuration, states: States, effects: Effects
) -> Equations:
    writer = _Writer(stock, configuration, states, effects)
    writer.fishing()
    writer.misreporting()
    writer.recruitment()
    writer.survival()
    for index in range(len(stock.fleets)):
        writer.fleet(index)

    joined = {name: np.concatenate([part[name] for part in writer.parts]) for name in writer.parts[0]}
    slots, linear_slots, sd_effect = (joined.pop(name) for name in ("slots", "linear_slots", "sd_effect"))
    slot_start = np.append(0, slots.cumsum())
    return Equations(
        **joined,
        slot_start=slot_start,
        term_start=slot_start[:-1] + linear_slots,
        slot_row=np.arange(len(slots)).repeat(slots),
        noise=Noise(sd_effect, writer.blocks),
    )
