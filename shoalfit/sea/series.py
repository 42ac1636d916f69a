"""Tables by year: observations, effort, known fishing rates and single-species assessments.

Each reader sorts its rows, so the order of a file's rows and columns does not change the result.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calibrate.errors import InputError
from calibrate.names import Names, listed, name_key, one_spelling, quoted
from shoalfit.sea.interaction_table import columns_by_name
from shoalfit.sea.measures import find_mass, missing_measure
from shoalfit.tables import limits
from shoalfit.tables.table import Column, Table, open_table, refuse_duplicates
from shoalfit.tables.units import TONNES, rescale, with_units

_YEAR = ("year", "time", "yr")
_SPIN_UP = -1  # stands for the spin-up among years, which are never negative
_QUANTITIES = {"catch": ("catch", "catches", "yield", "landings"), "biomass": ("biomass",), "ssb": ("ssb",)}
_UNIT_SUFFIX = re.compile(rf"(.+?)[\s_.(\[]+({'|'.join(TONNES)})[.)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class Schedule:
    """Effort by gear or fishing rates by species. Only what the file names is here; NaN is "not given"."""

    by_year: pd.DataFrame  # indexed by the file's years, ascending; columns in the model's order
    spin_up: pd.Series  # over the same columns


def read_effort(path: str | Path, gears: Iterable[str], within_years: bool = False) -> Schedule:
    """Long (year, gear, effort) or a column per gear. The year `spin_up` gives the spin-up's effort.

    `within_years` allows times such as 2000.5.
    """
    return _read_schedule(path, Names(gears, "gear"), ("effort",), within_years)


def read_rates(path: str | Path, species: Iterable[str]) -> Schedule:
    """Long (year, species, rate) or a column per species, per year. The year may be `spin_up`.

    A cell may be blank, and is then not given.
    """
    return _read_schedule(path, Names(species), ("rate", "fishing_rate", "f"), blanks=True)


def read_planned_catches(path: str | Path, species: Iterable[str]) -> Schedule:
    """Long (year, species, catch_t) or a column per species, in tonnes. A cell may be blank, or zero."""
    return _read_schedule(path, Names(species), ("catch_t",), blanks=True)


def _read_schedule(
    path: str | Path, names: Names, values: tuple[str, ...], within_years: bool = False, blanks: bool = False
) -> Schedule:
    table = open_table(path, (*_YEAR, names.kind, *values, *names.names))
    year_header = _year_header(table)
    years = _read_years(table, year_header, spin_up=True, within_years=within_years)
    if table.find(names.kind):
        long = table.select(
            Column(names.kind, "text", names=names), Column(values[0], aliases=values[1:], blanks=blanks)
        )
        long = long.rename(columns={values[0]: "value"}).assign(year=years)
    else:
        headers = table.other_headers([year_header], names)
        if not headers or (table.find(*values) and not any(map(names.find, headers))):
            raise table.missing(names.kind)
        long = pd.concat(
            table.frame({"year": years, "value": table.read(header, Column(name, blanks=blanks))}).assign(
                **{names.kind: name}
            )
            for name, header in columns_by_name(table, headers, names).items()
        )
    labelled = long.assign(year=long["year"].astype(object).replace(_SPIN_UP, "spin_up"))
    refuse_duplicates(labelled, ["year", names.kind], path)
    for line, name, value in long.loc[long["value"] < 0, [names.kind, "value"]].itertuples():
        raise table.error(line, f"the {values[0]} of {name} is negative ({value:g})", "Give zero or more")
    wide = long.pivot(index="year", columns=names.kind, values="value").sort_index()
    wide = wide[[name for name in names.names if name in wide]]
    spin_up = wide.reindex([_SPIN_UP]).iloc[0].rename("spin_up")
    return Schedule(wide.drop(index=_SPIN_UP, errors="ignore"), spin_up)


def read_observations(
    path: str | Path,
    species: Iterable[str],
    *,
    quantity: str = "catch",
    gears: Iterable[str] | None = None,
    gear: str | None = None,
    unit: str | None = None,
    per: str | None = None,
) -> pd.DataFrame:
    """Columns year, species, gear and value (tonnes), indexed by line. Blank cells are left out.

    `quantity` is catch, biomass or ssb. `gears` lists the gears that the file may name. `gear` names the
    gear of a file without a gear column, and picks that gear's rows from a file with one. `unit` is for
    a file whose headers state none. `per` is the area or volume that the model is of, if it is not of a sea.
    """
    names, spellings = Names(species), (*_QUANTITIES[quantity], "value")
    table = open_table(path, (*_YEAR, "species", "gear", *with_units(spellings, TONNES), *names.names))
    if unit is not None and unit not in TONNES:
        raise table.error(None, f"its unit is given as {quoted(unit)}", f"Use one of {listed(TONNES)}")
    year_header, gear_header = _year_header(table), table.find("gear", "fleet")
    keys = table.frame({"year": _read_years(table, year_header)})
    gear_names = None if gears is None else list(gears)
    keys["gear"] = _read_gear(table, gear_header, gear_names, gear, quantity)
    if table.find("species"):
        found = find_mass(table, spellings, per)
        if found is None:
            raise missing_measure(table, f"{quantity}_t", "tonnes", table.headers)
        observed = table.select(Column("species", "text", names=names))
        frame = keys.assign(species=observed["species"], value=_read_tonnes(table, *found, unit))
    else:
        frame = _read_species_columns(
            table, keys, table.other_headers([year_header, gear_header], names), names, unit
        )
    if gear is not None:
        frame = frame[frame["gear"] == (Names(keys["gear"]).find(gear) or gear)].assign(gear=gear)
    frame = frame.dropna(subset="value")
    if frame.empty:
        what = f"the gear {quoted(gear)}" if gear else quantity
        raise table.error(None, f"there are no values for {what}", "Add them, or check the name")
    refuse_duplicates(frame, ["year", "species", "gear"], path)
    for line, year, name, value in frame.loc[frame["value"] <= 0, ["year", "species", "value"]].itertuples():
        raise table.error(
            line,
            f"the {quantity} of {name} in {year} is {'negative' if value else 'zero'}, so has no logarithm",
            "Leave the cell blank to treat it as not observed, or give a value above zero",
        )
    frame = _sorted(frame[["year", "species", "gear", "value"]], ["gear", "year"], names, table)
    frame.attrs["gears"] = list(keys["gear"].unique())  # all in the file, picked or not
    return frame


def _read_gear(
    table: Table, header: str | None, gears: list[str] | None, gear: str | None, quantity: str
) -> pd.Series | str:
    if header is not None:
        # Rows of other gears are no concern of a caller that picks one.
        allowed = Names(gears, "gear") if gears is not None and gear is None else None
        written = table.read(header, Column("gear", "text", names=allowed))
        return pd.Series(one_spelling(written), index=written.index)
    if gear is not None or quantity != "catch":
        return gear or quantity
    if gears is not None and len(gears) == 1:
        return gears[0]
    problem = "there is no column 'gear', and nothing else says which gear took these catches"
    raise table.error(table.header_line, problem, "Add the column, or name the gear in the run file")


def _read_species_columns(
    table: Table, keys: pd.DataFrame, headers: list[str], species: Names, unit: str | None
) -> pd.DataFrame:
    stated: dict[str, tuple[str, str | None]] = {}  # by the header less its unit
    for header in headers:
        suffix = None if species.find(header) else _UNIT_SUFFIX.fullmatch(header)
        name = suffix[1] if suffix and suffix[1] not in stated else header
        stated[name] = header, suffix[2].lower() if suffix else None
    if not any(map(species.find, stated)):
        raise table.missing("species", headers)
    return pd.concat(
        keys.assign(species=name, value=_read_tonnes(table, *stated[bare], unit))
        for name, bare in columns_by_name(table, list(stated), species).items()
    )


def _read_tonnes(table: Table, header: str, stated: str | None, given: str | None) -> pd.Series:
    unit = stated or given
    if unit is None:
        fix = f"Add it to the header ('{header}_t' or '{header}_kg'), or state the unit in the run file"
        raise table.error(table.header_line, "the unit is not stated", fix, header)
    if given is not None and TONNES[given] != TONNES[unit]:
        problem = f"the header says {unit}, but the run file says {given}"
        raise table.error(table.header_line, problem, "Correct the one that is wrong", header)
    return rescale(table.read(header, Column(header, blanks=True)), TONNES[unit])


def read_assessments(path: str | Path, species: Iterable[str]) -> pd.DataFrame:
    """Columns year, species, stock, ssb_t and f (per year), and same_area. NaN marks what is not given.

    If the file has a column recruitment, in any unit, so does the result, with recruitment_age in years.
    """
    names = Names(species)
    table = open_table(path, (*_YEAR, "species", "stock", "f", "recruitment", *with_units(("ssb",), TONNES)))
    frame = table.select(
        Column("species", "text", names=names),
        Column("stock", "text", required=False, blanks=True),
        Column("f", required=False, blanks=True, aliases=("fbar", "fishing_rate")),
        Column("same_area", "text", required=False, blanks=True),
        Column("recruitment", required=False, blanks=True, aliases=("recruits", "rec")),
        Column("recruitment_age", "integer", required=False, blanks=True),
    )
    frame["year"] = _read_years(table, _year_header(table))
    if found := find_mass(table, ("ssb",), None):
        frame["ssb_t"] = _read_tonnes(table, *found, None)
    elif "f" not in frame and "recruitment" not in frame:
        raise missing_measure(table, "ssb_t", "tonnes", table.headers)
    recruits = ["recruitment", "recruitment_age"] if "recruitment" in frame else []
    frame = frame.reindex(columns=["year", "species", "stock", "ssb_t", "f", "same_area", *recruits])
    frame["stock"] = frame["stock"].astype(object).fillna(frame["species"])
    answers = dict.fromkeys(("true", "t", "yes", "1"), True) | dict.fromkeys(("false", "f", "no", "0"), False)
    written = frame["same_area"].astype(object).fillna("yes")
    for line in written.index[~written.map(name_key).isin(answers)]:
        raise table.error(line, f"{quoted(written[line])} is not yes or no", "Write yes or no", "same_area")
    frame["same_area"] = written.map(name_key).map(answers).astype(bool)
    refuse_duplicates(frame, ["year", "species", "stock"], path)
    for column in ("ssb_t", "f", *recruits):
        for line in frame.index[frame[column] < 0]:
            raise table.error(line, f"{column} is negative", "Give zero or more, or leave the cell blank")
    return _sorted(frame, ["stock", "year"], names, table)


def _sorted(frame: pd.DataFrame, within_species: list[str], species: Names, table: Table) -> pd.DataFrame:
    frame = frame.sort_values(within_species).astype({"species": object, within_species[0]: object})
    frame = frame.sort_values("species", key=lambda names: names.map(species.names.index), kind="stable")
    frame.attrs["source"] = table.path.name
    return frame


def _year_header(table: Table) -> str:
    """A matrix from R has its years as row names."""
    header = table.find(*_YEAR)
    if header is None and table.row_names and not table.find("species", "gear"):
        header = table.row_names
    if header is None:
        raise table.missing("year", table.headers)
    return header


def _read_years(table: Table, header: str, spin_up: bool = False, within_years: bool = False) -> pd.Series:
    column = Column(
        "year", "number" if within_years else "integer", words=(("spin_up", _SPIN_UP),) if spin_up else ()
    )
    years = table.read(header, column)
    written = table.read(header, Column("year", "text"))
    dated = years[written.map(name_key) != "spinup"]
    for line in dated.index[(dated < 0) | (dated > 9999)]:
        raise table.error(line, f"{dated[line]:.10g} is not a year", "Give a year from 0 to 9999", header)
    if len(dated) and dated.max() - dated.min() >= limits.YEARS:
        raise InputError(
            table.path,
            None,
            f"its years run from {dated.min():g} to {dated.max():g}, "
            f"over the limit of {limits.YEARS:,} years",
            "Look for a mistyped year",
        )
    return years.astype(int) if (years % 1 == 0).all() else years
