"""Which states, fixed effects and data each general density is given."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from assess.engine import Array
from assess.single.cells import fleet_columns
from assess.single.configuration import UNUSED, Correlation, Index, Recruitment
from assess.single.effects import FIELD_FAMILIES, recruitment_periods, unstructured_keys
from assess.single.fields import field_observations
from assess.single.general import densities
from assess.single.layout import scale_keys
from assess.single.parts import PROCESS, TAGS, Plan
from assess.single.stock import Integers

_IN_SSB = ("stock_weight", "maturity", "natural_mortality", "f_before_spawning", "m_before_spawning")
_IN_CATCH = ("natural_mortality", "catch_weight")
_TABLES_OF_INDEX = {
    Index.SSB: _IN_SSB,
    Index.CATCH: _IN_CATCH,
    Index.EXPLOITABLE_BIOMASS: _IN_CATCH,
    Index.TOTAL_CATCH: _IN_CATCH,
    Index.TOTAL_LANDINGS: ("natural_mortality",),
    Index.BIOMASS: ("natural_mortality", "stock_weight"),
    Index.NUMBERS: ("natural_mortality",),
    Index.FBAR: (),
}


@dataclass
class Term:
    """A density, and its named values for each of many rows, which are the first axis of every array.

    A value is the sum of the state, the fixed effect and the datum of its name. UNUSED counts as 0.
    """

    density: densities.Density
    year: Integers
    fleet: int = PROCESS
    column: Integers | int = UNUSED  # of each error, row by error
    states: dict[str, Integers] = field(default_factory=dict)
    effects: dict[str, Integers] = field(default_factory=dict)
    data: dict[str, Array] = field(default_factory=dict)

    def in_every_row(self, value: ArrayLike) -> np.ndarray:
        return np.broadcast_to(value, (len(self.year), *np.shape(value)))

    def add_tails(self, share: Array | float) -> None:
        if np.any(share):
            # Both logs of the mixture must be finite to have derivatives.
            self.data["tails"] = np.clip(np.broadcast_to(share, len(self.year)), 1e-300, 1 - 1e-16)

    def add_population(self, plan: Plan, year: Integers, ages: Integers, tables: tuple[str, ...]) -> None:
        """N, F and some biology in each row's `year`, at `ages` that are the same in each row or its own."""
        cells = (year[:, None], ages)
        self.states["log_n"] = plan.states.n[cells]
        self.states["log_f"] = plan.states.f_at_age[cells]
        self.data["fished"] = (self.states["log_f"] != UNUSED).astype(float)
        for table in tables:
            if table in plan.states.fields:
                self.states[f"{table}_field"] = plan.states.fields[table][cells]
            else:
                self.data[table] = np.nan_to_num(getattr(plan.stock.biology, table)[cells])


def write_terms(plan: Plan) -> Iterator[Term]:
    """A term for each part that `plan.general` lists."""
    if plan.general.fishing:
        yield _fishing(plan)
    if plan.general.recruitment:
        yield _recruitment(plan)
    if plan.general.survival:
        yield _survival(plan)
    for fleet in plan.general.fleets:
        if plan.stock.fleets[fleet].kind == "biomass":
            yield _without_ages(plan, fleet)
        else:
            yield from _fleet_at_age(plan, fleet)
    if plan.general.maturity:
        yield _maturity(plan)
    if plan.general.tags:
        yield _tags(plan)


def _fishing(plan: Plan) -> Term:
    configuration, effects = plan.configuration, plan.effects
    years, f_states = plan.states.f.shape
    if configuration.f_correlation == Correlation.SEPARABLE:
        term = Term(densities.SeparableFishing(), np.arange(1, years))
        keys = (np.arange(f_states) == f_states - 1).astype(np.int64)  # the pattern's, then the level's
        term.effects["alpha"] = term.in_every_row(effects.all_of("sepFalpha"))
        term.effects["itrans_rho"] = term.in_every_row(effects.index("sepFlogitRho", keys))
        term.effects["log_sd"] = term.in_every_row(effects.index("sepFlogSd", keys))
        # The change from log F to level and pattern has a Jacobian in each year, the first included.
        term.data["log_jacobian"] = term.in_every_row(np.log(f_states) * years / (years - 1))
    else:
        term = Term(densities.FishingSteps(configuration.f_correlation), np.arange(1, years))
        keys = configuration.f_variance[plan.states.f_ages]
        term.effects["itrans_rho"] = term.in_every_row(effects.index("itrans_rho", 0))
        term.effects["log_sd"] = term.in_every_row(effects.index("logSdLogFsta", keys))
        term.add_tails(configuration.f_tails)
    term.states = {"log_f": plan.states.f[1:], "previous": plan.states.f[:-1]}
    return term


def _recruitment(plan: Plan) -> Term:
    configuration, stock = plan.configuration, plan.stock
    term = Term(densities.Recruits(configuration.recruitment), np.arange(1, len(stock.years)))
    term.states["recruits"] = plan.states.n[1:, 0]
    if configuration.recruitment.is_curve:
        term.add_population(
            plan, np.maximum(term.year - stock.ages[0], 0), np.arange(len(stock.ages)), _IN_SSB
        )
    else:
        term.states["previous"] = plan.states.n[:-1, 0]
    if configuration.recruitment == Recruitment.CONSTANT:
        periods = recruitment_periods(configuration, stock.years[1:])
        term.effects["rec_pars"] = plan.effects.index("rec_pars", periods[:, None])
    else:
        term.effects["rec_pars"] = term.in_every_row(plan.effects.all_of("rec_pars"))
    term.effects["log_sd"] = term.in_every_row(plan.effects.index("logSdLogN", configuration.n_variance[0]))
    term.data["kink_width"] = term.in_every_row(configuration.kink_width)
    term.add_tails(configuration.n_tails[0] if configuration.n_tails else 0.0)
    return term


def _survival(plan: Plan) -> Term:
    configuration = plan.configuration
    year, age = (index.ravel() + 1 for index in np.indices(plan.states.n[1:, 1:].shape))
    term = Term(densities.Survivors(), year)
    term.add_population(plan, year - 1, np.c_[age - 1, age], ("natural_mortality",))
    in_plus_group = configuration.plus_group[0] & (age == age.max())
    term.data["included"] = np.c_[np.ones(len(age)), in_plus_group]
    term.states["survivors"] = plan.states.n[year, age]
    term.effects["log_sd"] = plan.effects.index("logSdLogN", configuration.n_variance[age])
    term.add_tails(np.array(configuration.n_tails)[age] if configuration.n_tails else 0.0)
    return term


def _fleet_at_age(plan: Plan, fleet: int) -> Iterator[Term]:
    """A row for each year if the ages are correlated. Otherwise a row for each value, which is cheaper."""
    configuration = plan.configuration
    columns = fleet_columns(plan.stock, configuration, fleet)
    present = plan.cells.observed[fleet] | plan.cells.imputed[fleet]
    has_plus_group = fleet > 0 and configuration.plus_group[fleet]
    older = np.arange(columns[-1] + 1, len(plan.stock.ages) if has_plus_group else 0)
    if len(columns) > 1 and (configuration.correlated_ages[fleet] or fleet in configuration.unstructured):
        year = np.flatnonzero(present.any(axis=1))
        correlation: Literal["distance", "unstructured"]
        correlation = "unstructured" if fleet in configuration.unstructured else "distance"
        density = densities.AtAge(fleet == 0, correlation)
        term = _at_age(plan, Term(density, year, fleet), np.tile(columns, (len(year), 1)), older)
        _correlate(plan, term, columns)
        yield term
        return
    year, age = np.nonzero(present)
    is_summed = (age == columns[-1]) & (len(older) > 0)
    for rows, summed in ((~is_summed, older[:0]), (is_summed, older)):
        term = Term(densities.AtAge(fleet == 0, "none"), year[rows], fleet)
        yield _at_age(plan, term, age[rows, None], summed)


def _add_values(plan: Plan, term: Term, ages: Integers) -> None:
    """The log observations at `ages`, which are row by error, with the states of those that are missing."""
    cells = (term.year[:, None], ages)
    observed = plan.cells.observed[term.fleet][cells]
    term.column = ages
    term.data["value"] = np.log(np.where(observed, plan.stock.fleets[term.fleet].values[cells], 1.0))
    term.states["value"] = plan.states.missing[term.fleet][cells]


def _add_catchability(plan: Plan, term: Term, ages: Integers) -> None:
    term.effects["log_q"] = plan.effects.index("logFpar", plan.cells.catchability[term.fleet, ages])
    term.effects["log_power"] = plan.effects.index("logQpow", plan.cells.power[term.fleet, ages])
    term.data["timing"] = term.in_every_row(plan.stock.fleets[term.fleet].timing)


def _add_sd(plan: Plan, term: Term, ages: Integers) -> None:
    cells = (term.fleet, term.year[:, None], ages)
    term.data["log_sd"] = plan.cells.log_sd[cells]
    term.effects["log_sd"] = plan.effects.index("logSdLogObs", plan.cells.variance[cells])


def _at_age(plan: Plan, term: Term, ages: Integers, older: Integers) -> Term:
    configuration, effects = plan.configuration, plan.effects
    cells = (term.year[:, None], ages)
    term.add_population(plan, term.year, np.hstack([ages, term.in_every_row(older)]), ("natural_mortality",))
    _add_values(plan, term, ages)
    _add_sd(plan, term, ages)
    if term.fleet:
        _add_catchability(plan, term, ages)
    elif configuration.scale_walk is not None:
        term.states["log_scale"] = plan.states.scale_at_age[cells]
    else:
        term.effects["log_scale"] = effects.index("logScale", scale_keys(plan.stock, configuration)[cells])
    term.effects["log_extra_sd"] = effects.index("logXtraSd", plan.cells.extra[term.fleet][cells])
    if configuration.is_linked(term.fleet):
        link = plan.cells.link[term.fleet][cells]
        term.effects["log_beta"] = effects.index("predVarObs", link)
        term.data["linked"] = (link != UNUSED).astype(float)
    term.add_tails(configuration.fleet_tails.get(term.fleet, 0.0))
    return term


def _correlate(plan: Plan, term: Term, columns: Integers) -> None:
    if term.fleet in plan.configuration.unstructured:
        keys = unstructured_keys(plan.stock, plan.configuration)[term.fleet][
            np.tril_indices(len(columns), -1)
        ]
        term.effects["below_diagonal"] = term.in_every_row(plan.effects.index("sigmaObsParUS", keys))
        return
    gaps = np.arange(columns[0], columns[-1])
    keys = plan.configuration.age_distance[term.fleet, gaps]
    term.effects["log_gaps"] = term.in_every_row(plan.effects.index("transfIRARdist", keys))
    # Which gaps lie between each two neighbours. There are several where an age between them is not fished.
    term.data["spans"] = term.in_every_row(((columns[:-1, None] <= gaps) & (gaps < columns[1:, None])) * 1.0)


def _without_ages(plan: Plan, fleet: int) -> Term:
    configuration, biology = plan.configuration, plan.stock.biology
    measured = configuration.index_of(fleet)
    year = np.flatnonzero((plan.cells.observed[fleet] | plan.cells.imputed[fleet]).any(axis=1))
    first_column = np.zeros((len(year), 1), np.int64)
    term = Term(densities.WithoutAges(measured), year, fleet)
    term.add_population(plan, year, np.arange(len(plan.stock.ages)), _TABLES_OF_INDEX[measured])
    _add_values(plan, term, first_column)
    if measured.is_total:
        of_catch = plan.effects.index("logSdLogObs", configuration.observation_variance[0])
        term.effects["log_sd"] = term.in_every_row(of_catch)
        landed = np.maximum(biology.landed_fraction, 0) * np.maximum(biology.landing_weight, 0)
        term.data["landed_weight"] = np.nan_to_num(landed[year])
    else:
        _add_sd(plan, term, first_column)
        _add_catchability(plan, term, first_column)
        term.data["in_fbar"] = term.in_every_row(configuration.in_fbar(plan.stock.ages) * 1.0)
    return term


def _maturity(plan: Plan) -> Term:
    values = field_observations(plan.stock, "maturity")
    year, age = np.nonzero(np.isfinite(values))
    term = Term(densities.Maturity(), year)
    term.states["field"] = plan.states.fields["maturity"][year, age]
    term.effects["logit_precision"] = term.in_every_row(
        plan.effects.index(FIELD_FAMILIES["maturity"].noise, 0)
    )
    term.data["value"] = values[year, age]
    return term


def _tags(plan: Plan) -> Term:
    stock, tags = plan.stock, plan.stock.tags
    assert tags is not None
    year, age = tags.cells(stock)
    term = Term(densities.Recaptures(), year, TAGS, np.arange(len(year))[:, None])
    term.states["log_n"] = plan.states.n[year, age]
    term.effects["logit_survival"] = plan.effects.index("logitReleaseSurvival", tags.kind)
    term.effects["eta"] = plan.effects.index("logitRecapturePhi", tags.kind)
    term.data["effort"] = tags.effort
    term.data["count"] = tags.recaptured
    return term
