"""DataFrames in place of a stock's files. Each is written out as the file, and then read like any other."""

from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import quoted
from shoalfit.assessments.single.lowestoft import OLDEST_AGE


def as_file_text(key: str, path: Path, frame: pd.DataFrame) -> str:
    """The text of the file with that key, such as "cn", that would hold the same values."""
    if key == "tag":
        return frame.to_csv(sep=" ", index=False, na_rep="NA", lineterminator="\n")
    frame = frame.rename(columns=lambda name: str(name).strip().lower())
    if frame.empty or frame.columns.has_duplicates:
        raise InputError(path, None, "it is empty, or has two columns of one name", "Give years by ages")
    if key != "survey":
        years, ages, values = _years_by_ages(path, frame)
        return "\n".join([str(path), "1 2", years, ages, "1", *_rows(values), ""])
    for column in ("survey", "year", "timing"):
        if column not in frame or frame[column].isna().any():
            fix = "Give the columns survey, year and timing, and one for each age (-1 for no ages)"
            raise InputError(path, f"column {column}", "it is absent or has gaps", fix)
    lines = [str(path), "101"]
    for name, rows in frame.groupby("survey", sort=False):
        if rows["timing"].nunique() > 1:
            raise InputError(path, f"survey {quoted(name)}", "it has several timings", "Give each survey one")
        own = rows.drop(columns=["survey", "timing"]).dropna(axis="columns", how="all")
        years, ages, values = _years_by_ages(path, own)
        title = " ".join(str(name).split())
        timing = rows["timing"].iloc[0]
        lines += [title if title[:1].isalpha() else f"Survey {title}", years, f"1 1 {timing} {timing}", ages]
        lines += [f"1 {row}" for row in _rows(values)]
    return "\n".join([*lines, ""])


def _years_by_ages(path: Path, frame: pd.DataFrame) -> tuple[str, str, pd.DataFrame]:
    """The range of years and of ages, and the values in their order, with NaN for any that are left out."""
    year_column = "year" if "year" in frame else frame.columns[0]
    values = frame.drop(columns=year_column)
    years = pd.to_numeric(frame[year_column], errors="coerce")
    if not (years.between(1000, 9999) & (years % 1 == 0)).all() or years.duplicated().any():
        fix = "Put the years in the index, or in a column named year, each of them once"
        raise InputError(path, None, "its rows are not years", fix)
    labels = pd.Series(values.columns).str.replace(r"^(age)?[ _]?|\+$", "", regex=True)
    ages = pd.Index(pd.to_numeric(labels, errors="coerce"))
    if (
        not len(ages)
        or not ((ages >= -1) & (ages <= OLDEST_AGE) & (ages % 1 == 0)).all()
        or ages.has_duplicates
    ):
        raise InputError(
            path, None, "its columns are not ages", "Name each column by its age, such as 1, 2, 3"
        )
    values = values.set_axis(years.astype(int), axis="index").set_axis(ages.astype(int), axis="columns")
    all_years, all_ages = (np.arange(axis.min(), axis.max() + 1) for axis in values.axes)
    spans = [f"{axis[0]} {axis[-1]}" for axis in (all_years, all_ages)]
    return spans[0], spans[1], values.reindex(index=all_years, columns=all_ages)


def _rows(values: pd.DataFrame) -> list[str]:
    def cell(value: object) -> str:
        text = "_".join(str(value).split())
        return "NA" if text.lower() in ("", "nan", "none", "<na>") else text

    return [" ".join(map(cell, row)) for row in values.itertuples(index=False)]
