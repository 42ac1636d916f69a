"""SAM's model.cfg. A key that is left out takes its default, and an active option that we lack is refused."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.single.cells import classify_cells
from assess.single.configuration import UNUSED, Configuration, Correlation, Recruitment, default_configuration
from assess.single.stock import Integers, Stock
from calibrate.errors import InputError
from calibrate.names import quoted
from shoalfit.assessments.single.cfg_keys import Keys, fleets_described, read_entries
from shoalfit.assessments.single.cfg_options import with_further_options


class ModelFile(NamedTuple):
    configuration: Configuration
    warnings: list[str]  # of what the file holds that has no effect


def parse_configuration(path: Path, text: str, stock: Stock, *, tags_left_out: bool = False) -> ModelFile:
    """The model of a stock. With `tags_left_out`, the file may have a row for tags that the stock lacks."""
    entries = read_entries(path, text)
    described, fleets = fleets_described(entries), len(stock.fleets)
    if stock.tags is not None and described == fleets:
        problem = f"it describes {fleets} fleets, so it has no row for the tags of tag.dat"
        fix = 'Add a row of -1 to each matrix, or write ignore = ["tag.dat"] under [stock] in a run file'
        raise InputError(path, None, problem, fix)
    has_tag_row = stock.tags is not None or (tags_left_out and described == fleets + 1)
    keys = Keys(path, entries, stock, has_tag_row)
    keys.check_other_keys()
    _check_ages(keys)
    configuration = with_further_options(keys, _with_misreporting(keys, _basic_model(keys)))
    _check_parameters(keys, configuration)
    return ModelFile(configuration, keys.warnings)


def _check_ages(keys: Keys) -> None:
    for name, age in (("minAge", keys.stock.ages[0]), ("maxAge", keys.stock.ages[-1])):
        if (given := keys.integers(name, (1,), "one age", [age])[0]) != age:
            problem = f"it is {given}, but the catch and the surveys span {keys.age_range}"
            raise keys.error(name, problem, f"Set it to {age}, or correct the data files", 0)


def _basic_model(keys: Keys) -> Configuration:
    ages, default = keys.stock.ages, default_configuration(keys.stock)
    flags = 1 if len(keys.given("maxAgePlusGroup")) == 1 else keys.rows  # older files have one flag
    plus = keys.choices("maxAgePlusGroup", flags, {"0": False, "1": True}, list(default.plus_group))
    correlations, curves = ({str(code.value): code for code in kind} for kind in (Correlation, Recruitment))
    youngest, oldest = keys.integers("fbarRange", (2,), "the first and last age", default.fbar_ages).tolist()
    if not ages[0] <= youngest <= oldest <= ages[-1]:
        problem = f"{youngest} to {oldest} is not a range within {keys.age_range}"
        raise keys.error("fbarRange", problem, "Give the first and last age of Fbar", 0)
    structures = keys.choices(
        "obsCorStruct", keys.rows, {x: x for x in ("ID", "AR", "US")}, ["ID"] * keys.fleets
    )
    distance = default.age_distance
    if "AR" in structures:
        distance = keys.integers(
            "keyCorObs", (keys.rows, keys.ages - 1), "fleets by gaps between ages", distance
        )
    return Configuration(
        plus_group=(*plus, *[False] * (keys.fleets - len(plus))),
        f_state=keys.by_age("keyLogFsta", default.f_state),
        f_correlation=keys.choices("corFlag", 1, correlations, [default.f_correlation])[0],
        f_variance=keys.by_age("keyVarF", default.f_variance),
        n_variance=keys.integers("keyVarLogN", (keys.ages,), keys.age_range, default.n_variance),
        recruitment=keys.choices("stockRecruitmentModelCode", 1, curves, [default.recruitment])[0],
        catchability=keys.by_fleet("keyLogFpar", default.catchability),
        power=keys.by_fleet("keyQpow", default.power) if keys.has_keys("keyQpow") else default.power,
        observation_variance=keys.by_fleet("keyVarObs", default.observation_variance),
        correlated_ages=tuple(structure == "AR" for structure in structures),
        unstructured=tuple(fleet for fleet, structure in enumerate(structures) if structure == "US"),
        age_distance=distance[: keys.fleets],
        fbar_ages=(youngest, oldest),
    )


def _with_misreporting(keys: Keys, configuration: Configuration) -> Configuration:
    listed = len(keys.given("keyScaledYears"))
    count = max(int(keys.integers("noScaledYears", (1,), "one number", [listed])[0]), 0)
    if count == 0:
        for name in filter(keys.has_keys, ("keyScaledYears", "keyParScaledYA", "keyLogScale")):
            fix = "To estimate misreporting, give $noScaledYears and $keyScaledYears"
            keys.warn(name, "no years are scaled, so it has no effect", fix)
        return configuration
    if count != listed:
        problem = f"it is {count}, but $keyScaledYears lists {listed} years"
        raise keys.error("noScaledYears", problem, "Make the two agree", 0)
    years = keys.integers("keyScaledYears", (count,), "years", []).tolist()
    first, last = keys.stock.catch.years
    for position, year in enumerate(years):
        if not first <= year <= last or year in years[:position]:
            problem = f"{year} is repeated, or outside the years of the catch, {first} to {last}"
            raise keys.error("keyScaledYears", problem, "List each scaled year once", position)
    configuration = replace(configuration, scaled_years=tuple(years))
    if keys.has_keys("keyLogScale"):
        if keys.has_keys("keyParScaledYA"):
            raise keys.error("keyLogScale", "$keyParScaledYA is also in use", "Keep one form of misreporting")
        walks = keys.by_age("keyLogScale", None)
        variance = keys.by_age("keyVarLogScale", np.zeros(keys.ages, np.int64))
        keys.require("keyVarLogScale", variance, _youngest_of_each(walks))
        return replace(configuration, scale_walk=walks, scale_variance=variance)
    if not keys.given("keyParScaledYA"):
        fix = "Give a row for each scaled year, or use $keyLogScale"
        raise keys.error("keyParScaledYA", "the scaled years have no parameters", fix)
    if not keys.has_keys("keyParScaledYA"):
        return configuration
    what = f"scaled years by {keys.age_range}"
    return replace(configuration, scale=keys.integers("keyParScaledYA", (count, keys.ages), what, None))


def _youngest_of_each(keys: Integers) -> np.ndarray:
    return (keys != UNUSED) & np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])


def _check_parameters(keys: Keys, configuration: Configuration) -> None:
    """Every observation and process must have the parameters that it needs."""
    stock = keys.stock
    cells = classify_cells(stock, configuration)
    observed = cells.observed.sum(axis=1) > 0
    if not observed[0].any():
        raise keys.error("keyLogFsta", "no age with catches has an F state", "Give those ages keys from 0")
    if configuration.f_correlation != Correlation.SEPARABLE:
        keys.require("keyVarF", configuration.f_variance, _youngest_of_each(configuration.f_state))
    keys.require("keyVarLogN", configuration.n_variance, np.ones(keys.ages, bool))

    needs_sd = cells.observed.copy()
    for index, fleet in enumerate(stock.fleets):
        if configuration.index_of(index).is_total:
            needs_sd[index] = False
        elif index in configuration.weight_is_variance and fleet.weights is not None:
            needs_sd[index] &= np.isnan(fleet.weights)
    keys.require("keyVarObs", configuration.observation_variance, needs_sd.sum(axis=1) > 0)
    below = observed.cumsum(axis=1)
    spanned = ((below > 0) & (below < below[:, -1:]))[:, :-1]
    keys.require(
        "keyCorObs", configuration.age_distance, spanned & np.c_[list(configuration.correlated_ages)]
    )

    for name, row in (("keyLogFpar", configuration.catchability[0]), ("keyQpow", configuration.power[0])):
        if (active := np.flatnonzero(row != UNUSED)).size:
            problem = f"it is not implemented for {quoted(stock.catch.name)}, which is not a survey"
            raise keys.error(name, problem, "Set that row to -1", active[0])
    for index, fleet in enumerate(stock.fleets):
        if fleet.kind != "biomass":
            continue
        if configuration.power[index, 0] != cells.power[index, 0]:
            problem = f"it has no effect on {quoted(fleet.name)}"
            keys.warn("keyQpow", problem, "A power needs a $keyBiomassTreat of 0 or 2")
        if (dropped := stock.years[np.isfinite(fleet.values[:, 0]) & ~cells.observed[index, :, 0]]).size:
            years = ", ".join(map(str, dropped))
            problem = f"{quoted(fleet.name)} is not used in {years}, for lack of catch weights"
            keys.warn("keyBiomassTreat", problem, "Add them to cw.dat to use it")
