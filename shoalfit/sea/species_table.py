"""The species table, from any of its spellings to mizer's current column names."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import Names, name_key, nearest, quoted
from shoalfit.sea.gear_tables import GEAR_COLUMNS, gear_columns
from shoalfit.sea.measures import missing_measure
from shoalfit.tables import limits
from shoalfit.tables.table import Column, Table, open_table, refuse_duplicates
from shoalfit.tables.units import CENTIMETRES, GRAMS, find_with_unit, rescale, with_units
from spectrum.feeding_kernels import KERNEL_COLUMNS
from spectrum.species import EXTERNAL, NEEDED_BY_RECRUITMENT

SIZES = ("inf", "max", "min", "mat", "mat25")  # each a weight (w_inf) or a length (l_inf)
PARAMETERS = (
    *("beta", "sigma", "alpha", "erepro", "R_max", "interaction_resource", "f0", "fc", "a", "b"),
    *("k_vb", "t0", "age_mat", "h", "ks", "gamma", "z0", "k", "m", "n", "p", "q"),
)
SPECIES_COLUMNS = ("species", *(f"w_{size}" for size in SIZES), *PARAMETERS)
_OLDER_NAMES = {
    "interaction_resource": ("interaction_p",),
    "constant_reproduction": ("constant_recruitment",),
}
_KERNEL_FORMS = Names(KERNEL_COLUMNS, "feeding kernel")
_DEFAULT_LENGTH_WEIGHT = {"a": 0.01, "b": 3.0}

# What `shoalfit steady` tunes a model to, and what mizer users keep beside it. No run reads them.
OBSERVED = ("biomass_observed", "biomass_cutoff", "yield_observed")
# In fisheries tables these capitals usually mean something other than mizer's k and m.
_CONFUSABLE = {
    "K": ("von Bertalanffy's K", "k_vb", "mizer's cost of activity"),
    "M": ("natural mortality", "z0", "mizer's exponent of reproductive investment"),
}
_HEADER_HINTS = (
    *SPECIES_COLUMNS,
    *(name for size in SIZES for name in with_units((f"w_{size}",), GRAMS)),
    *(name for size in SIZES for name in with_units((f"l_{size}",), CENTIMETRES)),
)


def open_species_table(path: Path) -> Table:
    """The cells of a species table."""
    return open_table(path, _HEADER_HINTS)


def read_species(
    table: Table, notes: list[str], recruitment: str | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The species, and the gears if the table holds them as older mizer's did. Appends to `notes`."""
    limits.check_limit(table.path, len(table.lines), limits.SPECIES, "species")
    _refuse_confusable_capitals(table)
    name_header = table.find("species") or table.row_names
    if name_header is None or (name_header == table.row_names and table.holds_numbers(name_header)):
        raise table.missing("species", table.headers)
    data = {"species": table.read(name_header, Column("species", "text"))}
    used: set[str | None] = {name_header, table.row_names}
    for name in PARAMETERS:
        if header := table.find(name, *_OLDER_NAMES.get(name, ())):
            data[name] = table.read(header, Column(name, blanks=True, infinite=name == "R_max"))
            used.add(header)
    for size in SIZES:
        data[f"w_{size}"] = _read_size(table, size, data, used, notes)
    if data["w_inf"].isna().all() and data["w_max"].isna().all():
        raise missing_measure(
            table, "w_inf", "grams", [header for header in table.headers if header not in used]
        )
    species = table.frame({name: data[name] for name in SPECIES_COLUMNS if name in data})
    species.attrs["r_max_header"] = table.find("R_max")
    _check_names(table, species)
    optional = _read_optional(table, species, recruitment)
    species = species.assign(**{str(name): cells for name, cells in optional.items()})
    used |= {table.find(name) for name in (*EXTERNAL, "w_repro_max", "pred_kernel_type", *optional)}
    gears = table.select(*gear_columns())
    used |= {table.find(name) for name in GEAR_COLUMNS}
    notes += misspelt_columns(table, used, (*SPECIES_COLUMNS, *GEAR_COLUMNS))
    gears.insert(0, "species", species["species"])
    species = species.dropna(axis="columns", how="all")
    notes += _doubtful_headers(table, species)
    return species, gears if gears.shape[1] > 1 else None


def misspelt_columns(table: Table, used: Iterable[str | None], known: Iterable[str]) -> list[str]:
    """Tables carry columns for other purposes, so only one that is nearly a parameter earns a warning."""
    used = set(used)
    absent = [name for name in known if len(name) > 2 and table.find(name) not in used - {None}]
    notes = []
    for header in table.headers:
        if header in used:
            continue
        prefixed = (name for name in absent if name_key(header).startswith(name_key(name)))
        if close := nearest(header, absent, cutoff=0.8) or next(prefixed, None):
            notes.append(f"{table.path.name}: column {quoted(header)} is ignored. Is it meant as '{close}'?")
    return notes


def _refuse_confusable_capitals(table: Table) -> None:
    all_capitalised = all(header[0].isupper() for header in table.headers if header != table.row_names)
    for capital, (usual, its_name, in_mizer) in _CONFUSABLE.items():
        if capital in table.headers and not (all_capitalised and table.find(its_name)):
            raise table.error(
                table.header_line,
                f"this could be {usual} or {in_mizer}",
                f"Call it '{its_name}' or '{capital.lower()}', or give it another name to have it ignored",
                capital,
            )


def _read_size(
    table: Table, size: str, data: dict[str, pd.Series], used: set[str | None], notes: list[str]
) -> pd.Series:
    """Grams. Where a row has no weight but has a length, w = a l^b."""

    def read(name: str, units: dict[str, int]) -> pd.Series:
        found = find_with_unit(table, (name,), units)
        if found is None:
            return pd.Series(np.nan, index=data["species"].index)
        header, unit = found
        used.add(header)
        values = table.read(header, Column(name, blanks=True))
        for line in values.index[values <= 0]:
            raise table.error(line, f"{values[line]:g} is not a size", "Give a size above zero", header)
        return rescale(values, units[unit] if unit else 0)

    weights, lengths = read(f"w_{size}", GRAMS), read(f"l_{size}", CENTIMETRES)
    given = pd.DataFrame(data).reindex(columns=["a", "b"])
    a, b = (given[name].fillna(default) for name, default in _DEFAULT_LENGTH_WEIGHT.items())
    converted = a * lengths**b
    if (weights.isna() & lengths.notna() & given.isna().any(axis="columns")).any():
        notes.append(f"{table.path.name}: l_{size} is turned into a weight with the default a = 0.01, b = 3.")
    for line in weights.index[(converted / weights - 1).abs() > 0.1]:
        notes.append(
            f"{table.path.name}, {table.place(line)}: l_{size} gives {converted[line]:.4g} g, "
            f"but w_{size} is {weights[line]:.4g} g. The weight is used."
        )
    return weights.fillna(converted)


def _check_names(table: Table, species: pd.DataFrame) -> None:
    for line, name in zip(table.lines, species["species"], strict=True):
        if len(name) > limits.NAME_LENGTH:
            problem = f"the name {quoted(name)} has more than {limits.NAME_LENGTH} characters"
            raise table.error(line, problem, "Shorten it")
    refuse_duplicates(species.assign(species=species["species"].map(str.lower)), ["species"], table.path)


def _read_optional(table: Table, species: pd.DataFrame, recruitment: str | None) -> pd.DataFrame:
    """The columns of features that most models lack. A column that has no effect is left out, so that it is
    not stored with a run."""

    def numbers(*names: str) -> pd.DataFrame:
        spelt = (
            Column(name, required=False, blanks=True, aliases=_OLDER_NAMES.get(name, ())) for name in names
        )
        return table.select(*spelt)

    external = numbers("z_ext", "E_ext", "D_ext")
    found = [
        external.loc[:, external.fillna(0).any()],
        numbers(*NEEDED_BY_RECRUITMENT[recruitment or "beverton_holt"]),
    ]
    if "z_ext" in found[0]:
        found.append(numbers("d"))
    for form, columns in NEEDED_BY_RECRUITMENT.items():
        if recruitment is None and columns and numbers(columns[0]).fillna(0).any(axis=None):
            problem = f"the column '{columns[0]}' is for {form} recruitment, but [model] names no recruitment"
            fix = f'Write recruitment = "{form}" there to use it, or recruitment = "beverton_holt" not to'
            raise table.error(table.header_line, problem, fix)
    largest = numbers("w_repro_max")
    usual = species["w_inf"].fillna(species["w_max"])
    if (largest.div(usual, axis="index").sub(1).abs() > 1e-9).any(axis=None):
        found.append(largest)
    forms = table.select(Column("pred_kernel_type", "text", required=False, blanks=True, names=_KERNEL_FORMS))
    if others := set(forms.get("pred_kernel_type", pd.Series()).dropna()) - {"lognormal"}:
        needed = [name for form in KERNEL_COLUMNS if form in others for name in KERNEL_COLUMNS[form]]
        found += [forms, numbers(*(name for name in needed if name not in PARAMETERS))]
    return pd.concat(found, axis="columns")


def read_observed(table: Table) -> pd.DataFrame:
    """Those of the `OBSERVED` columns that the table has, in grams.

    Only `shoalfit steady` needs them. So an error in one is not raised, but kept in `attrs["error"]`.
    """
    frame = table.frame({})
    for name in OBSERVED:
        try:
            if header := table.find(name):
                frame[name] = table.read(header, Column(name, blanks=True))
        except InputError as error:
            frame.attrs["error"] = error
    return frame


def _doubtful_headers(table: Table, species: pd.DataFrame) -> list[str]:
    """Columns that bear one of mizer's names, but whose values suggest that they mean something else."""
    notes = []
    if "k" in species and not {"k_vb", "h", "age_mat"} & set(species) and species["k"].max() > 0:
        notes.append(
            f"{table.path.name}: column {quoted(table.find('k'))} is read as mizer's cost of activity, and "
            "no column gives the rate of growth. If it is von Bertalanffy's K, call it 'k_vb'."
        )
    if "m" in species and "z0" not in species and (species["m"] < species.get("n", 2 / 3)).any():
        notes.append(
            f"{table.path.name}: column {quoted(table.find('m'))} is read as mizer's exponent of "
            "reproductive investment, which is usually 1. If it is natural mortality, call it 'z0'."
        )
    return notes
