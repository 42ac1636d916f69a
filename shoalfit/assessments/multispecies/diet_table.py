"""The diet table: stomach contents by weight."""

import numpy as np
import pandas as pd

from assess.multispecies.data import DietSamples
from assess.multispecies.model import Model
from calibrate.names import Names, listed
from shoalfit.assessments.multispecies import tidy
from shoalfit.assessments.multispecies.settings import Settings
from shoalfit.assessments.multispecies.tidy import ANY_YEAR, Folder
from shoalfit.tables.table import Column

OTHER = "other"
SHARE = "proportion_by_weight"
_SAMPLE_KEYS = ("year", "predator", "predator_age", "stomach")


def _read(folder: Folder, model: Model) -> pd.DataFrame:
    frame = folder.read(
        "diet",
        ANY_YEAR,
        Column("predator", "text", names=Names([predator.name for predator in model.predators], "predator")),
        Column("predator_age", "integer"),
        Column("stomach", "text", required=False),
        Column("prey", "text"),
        Column("prey_age", "integer", required=model.diet.by_prey_age, blanks=True),
        Column(SHARE, blanks=model.diet.likelihood == "root_normal", aliases=("proportion",)),
    )
    names = Names([*(species.name for species in model.species), OTHER])
    prey = frame["prey"].map({name: names.find(name) for name in frame["prey"].unique()})
    choices = listed(names.names).replace("{", "{{").replace("}", "}}")
    fix = f"Use one of {choices}; food that is not in the model counts as '{OTHER}'"
    tidy.refuse(frame, prey.isna(), "the prey '{prey}' is unknown", fix)
    frame["prey"] = prey
    tidy.require_fraction(frame, SHARE)
    if "prey_age" in frame:
        blank = frame["prey_age"].isna() & (frame["prey"] != OTHER)
        tidy.refuse(frame, blank & model.diet.by_prey_age, "prey_age is missing", "Fill it in")
        frame["prey_age"] = frame["prey_age"].fillna(0).astype(int)
    tidy.require_unique(frame, *_SAMPLE_KEYS, "prey", "prey_age")
    return frame


def _categories(frame: pd.DataFrame, model: Model, predator: np.ndarray) -> np.ndarray:
    prey = tidy.positions(frame["prey"], [species.name for species in model.species])
    modelled = prey >= 0
    tidy.refuse(
        frame,
        modelled & ~model.eats[predator, prey] & (frame[SHARE] > 0),
        "{prey} is not among the prey of {predator}",
        f"Add it to the predator's prey in the run file, or count it as '{OTHER}'",
    )
    if model.diet.by_prey_age:
        tidy.require_ages(frame[modelled], "prey_age", model.ages[prey[modelled]])
        prey = prey * model.max_age + frame["prey_age"].to_numpy() - 1
    return np.where(modelled, prey, model.diet_categories - 1)


def _check_sums(frame: pd.DataFrame, sample: np.ndarray, shares: np.ndarray) -> None:
    total, partial = np.nansum(shares, axis=1)[sample], np.isnan(shares).any(axis=1)[sample]
    which = ", ".join(f"{key} {{{key}}}" for key in _SAMPLE_KEYS if key in frame)
    tidy.refuse(
        frame.assign(total=total),
        (total > 1 + tidy.SUM_TOLERANCE) | ((total < 1 - tidy.SUM_TOLERANCE) & ~partial),
        f"the shares of {which} sum to {{total:.4g}}, not 1",
        f"Correct them, with a row for the prey '{OTHER}' for all food that is not in the model",
    )


def read_diet(folder: Folder, model: Model, settings: Settings, years: range) -> DietSamples:
    if not model.has_stomachs.any():
        return DietSamples(np.zeros(0, int), np.zeros(0, int), np.zeros((0, model.diet_categories)))
    frame = _read(folder, model)
    if "year" in frame:
        frame = tidy.within(frame, years, settings.years is not None)
    elif model.diet.aggregation != "series":
        fix = (
            'Add it or, if this is one mean over the years, set aggregation = "series" in [multispecies.diet]'
        )
        raise tidy.table_error(frame, None, "there is no year column", fix)
    predator = tidy.positions(frame["predator"], [p.name for p in model.predators])
    ages = np.array([p.ages for p in model.predators])
    tidy.require_ages(frame, "predator_age", ages[predator])
    row = (np.cumsum(ages) - ages)[predator] + frame["predator_age"].to_numpy() - 1
    fix = "Remove these rows, or its literature_diet in the run file"
    tidy.refuse(frame, ~model.has_stomachs[row], "{predator} has both stomachs and a literature diet", fix)

    sample = frame.groupby([key for key in _SAMPLE_KEYS if key in frame], sort=False).ngroup().to_numpy()
    first = np.unique(sample, return_index=True)[1]
    shares = np.zeros((len(first), model.diet_categories))
    np.add.at(shares, (sample, _categories(frame, model, predator)), frame[SHARE].to_numpy())
    _check_sums(frame, sample, shares)
    if "year" in frame:
        return DietSamples(frame["year"].to_numpy()[first] - years[0], row[first], shares)
    start, end = settings.diet.years or (years[0], years[-1])
    covered = np.arange(max(start, years[0]), min(end, years[-1]) + 1) - years[0]
    if not len(covered):
        raise tidy.table_error(
            frame, None, "its years are outside the model's", "Correct years in [multispecies.diet]"
        )
    return DietSamples(
        np.repeat(covered, len(first)), np.tile(row[first], len(covered)), np.tile(shares, (len(covered), 1))
    )
