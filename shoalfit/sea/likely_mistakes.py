"""Warnings about inputs that are valid but implausible. Most are a wrong unit."""

import numpy as np
import pandas as pd

import spectrum
from calibrate.names import Names, listed, nearest
from shoalfit.sea.scale import scale_of
from shoalfit.sea.sea_tables import SeaTables
from spectrum.feeding_kernels import kernel_forms

# Few fisheries in history have taken more of one species in a year.
_LARGEST_CATCH_T = 3e6
_HIGHEST_FISHING_RATE = 5.0


def _warning(where: object, names: pd.Series, problem: str) -> list[str]:
    return [f"{where}: {listed(names.unique(), 6)}: {problem}"] if len(names) else []


def model_warnings(sea: SeaTables, model: spectrum.Model, uses_observed: bool = False) -> list[str]:
    """What reading the tables ignored or assumed, and then what looks wrong in them."""
    if sea.saved is not None:  # its tables only describe it, and may be stale
        return list(sea.notes)
    table, source = model.species_table, sea.species.attrs.get("source", "species table")
    step = np.log(model.w[1] / model.w[0])
    doubts = {
        "w_inf is under 1 g. Are the weights in kilograms? They should be in grams.": table["w_inf"] < 1,
        "w_inf is over 5 tonnes. Weights should be in grams.": table["w_inf"] > 5e6,
        "a is outside 0.0001 to 0.2. It should be for grams and centimetres.": ~table["a"].between(1e-4, 0.2),
        "b is outside 2 to 4. Are a and b swapped?": ~table["b"].between(2, 4),
        "beta is at most 1. It is the predator's weight over the prey's, not the reverse.": table["beta"]
        <= 1,
        "erepro is above 1, so eggs would weigh more than the energy put into them.": table["erepro"] > 1,
        "the age at maturity is over 50 years. Check k_vb, which is per year.": table["age_mat"] > 50,
        "the feeding kernel is narrower than a size bin. Raise no_w, or check sigma.": (table["sigma"] < step)
        & kernel_forms(table).str.endswith("lognormal"),
    }
    warnings = [*sea.notes, *_r_max_warnings(sea, model)]
    unused = listed(sea.observed.dropna(axis="columns", how="all"))
    if unused and not uses_observed and not sea.saved_effort:
        warnings.append(
            f"{source}: {unused}: a run does not use these columns. `shoalfit steady` tunes a model to "
            "biomass_observed, and a calibration reads its observations from tables by year."
        )
    for problem, rows in doubts.items():
        warnings += _warning(source, table["species"][rows], problem)
    if sea.interaction is not None:
        strong = sea.interaction.index[(sea.interaction > 1).any(axis="columns")].to_series()
        problem = "an interaction is above 1. Overlaps run from 0 to 1; are these percentages?"
        warnings += _warning(sea.interaction.attrs.get("source", "interaction table"), strong, problem)
    return warnings + _gear_warnings(model)


def _r_max_warnings(sea: SeaTables, model: spectrum.Model) -> list[str]:
    """The logarithm of any R_max is below 100, which in a whole sea suits only animals with large young."""
    if model.settings.recruitment != "beverton_holt" or not scale_of(model).is_whole_sea:
        return []
    table = model.species_table
    few = (table["R_max"] < 100) & (table["w_min"] < 1)
    header = sea.species.attrs.get("r_max_header") or "R_max"
    return _warning(
        sea.species.attrs.get("source", "species table"),
        table["species"][few],
        f"column '{header}' is read as R_max, the most recruits in a year, and allows only "
        f"{table['R_max'][few].max():g} or fewer in a whole sea (kappa = {model.settings.kappa:g}), so the "
        "stock will vanish. Are these logarithms, or per square metre? Convert them, or rename the column.",
    )


def _gear_warnings(model: spectrum.Model) -> list[str]:
    gears = model.gear_table.reset_index(drop=True)
    fish = model.species_table.set_index("species").loc[gears["species"]].reset_index()
    by_length = gears["sel_func"].isin(["sigmoid_length", "double_sigmoid_length"])
    half_selected = (fish["a"] * gears["l50"] ** fish["b"]).where(by_length)
    half_selected = half_selected.fillna(gears["knife_edge_size"].where(gears["sel_func"] == "knife_edge"))
    half_selected = half_selected.fillna(
        gears["sigmoidal_weight"].where(gears["sel_func"] == "sigmoid_weight")
    )
    return _warning(
        model.gear_table.attrs.get("source", "gear table"),
        (gears["species"] + " in " + gears["gear"])[half_selected > fish["w_max"]],
        "the gear selects sizes above w_max, so takes almost nothing. Sizes should be in cm and grams.",
    )


def effort_warnings(model: spectrum.Model, effort: pd.DataFrame, source: str) -> list[str]:
    """`effort` has a column for each gear."""
    gears = model.gear_table
    rate = gears["gear"].map(effort.max()) * gears["catchability"]
    return _warning(
        source,
        gears["gear"][(rate > _HIGHEST_FISHING_RATE) & (gears["sel_func"] != "length_table")],
        f"effort times catchability is a fishing rate above {_HIGHEST_FISHING_RATE:g} a year. "
        "Is the effort in hours or days? Scale it, or the catchability.",
    )


def catch_warnings(catches: pd.DataFrame) -> list[str]:
    """`catches` is as `read_observations` returns it."""
    source = catches.attrs.get("source", "catches")
    catches = catches.reset_index(drop=True)
    warnings = _warning(
        source,
        catches["species"][catches["value"] > _LARGEST_CATCH_T],
        f"a year's catch is over {_LARGEST_CATCH_T:,.0f} tonnes. Are the catches in kilograms? "
        "If so, state that unit, as in the header catch_kg.",
    )
    picked = Names(catches["gear"])
    for gear in catches.attrs.get("gears", ()):
        if not picked.find(gear) and (close := nearest(gear, picked.names, cutoff=0.85)):
            warnings.append(f"{source}: the rows of '{gear}' do not count as '{close}'. Is it a misspelling?")
    # A value about a thousand times off, in a series that is otherwise steady.
    series = [catches["species"], catches["gear"]]
    logs = catches["value"].map(np.log10)
    distance = (logs - logs.groupby(series).transform("median")).abs()
    odd = (distance > 2.5) & (distance.groupby(series).transform("median") < 0.3)
    return warnings + _warning(
        source,
        (catches["species"] + " " + catches["year"].astype(str))[odd],
        "the catch is hundreds of times off the rest of its series. Is it in another unit?",
    )
