"""The species and interaction tables: checks, and mizer's defaults for what they leave out."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spectrum.errors import TableError, named, numbers, refuse_rows, require_columns
from spectrum.feeding_kernels import check_kernels, feeding_kernel
from spectrum.settings import Grid, Settings

_CONSTANT_DEFAULTS = {
    "w_min": 0.001,  # egg weight
    "beta": 30.0,  # preferred ratio of predator to prey weight
    "sigma": 2.0,  # width of that preference, in ln weight
    "alpha": 0.6,  # assimilation efficiency
    "erepro": 1.0,  # reproductive efficiency
    "R_max": np.inf,  # most recruits in a year
    "interaction_resource": 1.0,
    "f0": 0.6,  # feeding level on the resource alone
    "fc": 0.2,  # feeding level that just covers metabolism
    "a": 0.01,  # weight = a length^b, in g and cm
    "b": 3.0,
    "t0": 0.0,  # von Bertalanffy age at length 0
    "k": 0.0,  # cost of activity, per gram
    "m": 1.0,  # exponent of investment in reproduction
}
_DERIVED = ("w_inf", "w_max", "w_mat", "w_mat25", "n", "p", "q", "k_vb", "age_mat", "h", "ks", "z0", "gamma")
PARAMETERS = (*_DERIVED, *_CONSTANT_DEFAULTS)
# Coefficients of external mortality (with its exponent d), food and diffusion, which most models lack.
EXTERNAL = ("z_ext", "d", "E_ext", "D_ext")
NEEDED_BY_RECRUITMENT = {
    "beverton_holt": (),
    "ricker": ("ricker_b",),
    "shepherd": ("sheperd_b", "sheperd_c"),  # mizer's spelling
    "constant": ("constant_reproduction",),
}
_MAY_BE_ZERO = (
    *("erepro", "interaction_resource", "fc", "k", "ks", "z0"),
    *("z_ext", "D_ext", "ricker_b", "sheperd_b", "constant_reproduction"),
)
_ANY_SIGN = ("t0", "q", "d", "E_ext")


def complete_species(given: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame, Grid]:
    """The table with every parameter filled in, a mask of the cells that were filled, and the grid."""
    table = _checked_numbers(named(given, "species table"), settings)
    blank = table[list(PARAMETERS)].isna()

    def default(column: str, value: object) -> None:
        table[column] = table[column].where(table[column].notna(), value)

    for column, value in _CONSTANT_DEFAULTS.items():
        default(column, value)
    default("w_max", 1.5 * table.w_inf)
    default("w_inf", table.w_max)
    default("w_mat", table.w_inf / 4)
    default("w_mat25", table.w_mat / 3**0.1)
    default("n", settings.n)
    default("p", settings.p)
    default("q", settings.lambda_ - 2 + table.n)
    _check_order(table)
    check_kernels(table)

    default("age_mat", table.t0 - np.log(1 - (table.w_mat / table.w_inf) ** (1 / table.b)) / table.k_vb)
    problem = "t0 and k_vb give an age at maturity of {age_mat:g}"
    refuse_rows(table, table.h.isna() & (table.age_mat <= 0), problem, "Correct t0, or give age_mat or h")
    gain = (table.w_mat ** (1 - table.n) - table.w_min ** (1 - table.n)) / (1 - table.n)
    default("h", gain / (table.age_mat * table.alpha * (table.f0 - table.fc)))
    default("h", 30.0)
    default("ks", table.fc * table.alpha * table.h * table.w_mat ** (table.n - table.p))
    default("z0", 0.6 * table.w_inf ** (table.n - 1))

    grid = _grid(table, settings)
    default("gamma", table.h * table.f0 / (1 - table.f0) / _food_from_resource(table, grid, settings))
    problem = "no prey on the size grid suits beta = {beta:g} and sigma = {sigma:g}"
    if "pred_kernel_type" in table:
        problem = "no prey on the size grid suits the columns of its feeding kernel"
    refuse_rows(table, ~np.isfinite(table.gamma), problem, "Correct them, or raise no_w")
    return table, blank & table[list(PARAMETERS)].notna(), grid


def _grid(table: pd.DataFrame, settings: Settings) -> Grid:
    lightest = settings.min_w or table.w_min.min()
    heaviest = settings.max_w or table.w_max.max()
    refuse_rows(table, table.w_min < lightest, "w_min ({w_min:g}) is below the setting min_w", "Lower min_w")
    refuse_rows(table, table.w_max > heaviest, "w_max ({w_max:g}) is above the setting max_w", "Raise max_w")
    return Grid.spanning(lightest, heaviest, settings.no_w, settings.min_w_pp)


def _food_from_resource(table: pd.DataFrame, grid: Grid, settings: Settings) -> NDArray[np.float64]:
    """What the heaviest fish would find, for a unit of search, in an uncut resource at capacity."""
    kernel = feeding_kernel(table, grid)
    resource = settings.kappa * grid.w_full ** (1 - settings.lambda_) * grid.dw_full
    return grid.w[-1] ** (settings.lambda_ - 2) * (kernel * resource[::-1]).sum(axis=1)


def _checked_numbers(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    require_columns(table, "species")
    if table.empty:
        raise TableError(str(table.attrs["source"]), None, "it lists no species", "Add a row for each")
    refuse_rows(table, table.species.isna(), "the species has no name", "Name it")
    table["species"] = table.species.astype(str)
    refuse_rows(table, table.species.duplicated(), "the species is listed twice", "Keep one row")
    needed = NEEDED_BY_RECRUITMENT[settings.recruitment]
    for column in needed:
        problem = f"{settings.recruitment} recruitment needs {column}"
        refuse_rows(table, numbers(table, column).isna(), problem, "Give a number in that column")
    for column in (
        *PARAMETERS,
        *needed,
        *(column for column in (*EXTERNAL, "w_repro_max") if column in table),
    ):
        values = table[column] = numbers(table, column)
        problem = f"{column} is {{{column}:g}}"
        if column != "R_max":
            refuse_rows(table, values.abs() == np.inf, problem, "Give a finite number")
        if column in _MAY_BE_ZERO:
            refuse_rows(table, values < 0, problem, "Give zero or more, or leave it blank")
        elif column not in _ANY_SIGN:
            refuse_rows(table, values <= 0, problem, "Give a positive number, or leave it blank")
    problem = "it has neither w_inf nor w_max"
    refuse_rows(
        table, table.w_inf.isna() & table.w_max.isna(), problem, "Give its asymptotic weight w_inf, in g"
    )
    return table


def _check_order(table: pd.DataFrame) -> None:
    for low, high in [
        ("w_mat", "w_inf"),
        ("w_mat", "w_max"),
        ("w_min", "w_mat"),
        ("w_mat25", "w_mat"),
        ("fc", "f0"),
    ]:
        problem = f"{low} ({{{low}:g}}) is not below {high} ({{{high}:g}})"
        refuse_rows(table, table[low] >= table[high], problem, f"Lower {low} or raise {high}")
    for column in ("f0", "n"):
        refuse_rows(table, table[column] >= 1, f"{column} is {{{column}:g}}", "Give a number below 1")
    refuse_rows(table, table.alpha > 1, "alpha is {alpha:g}", "Give a share of at most 1")


def interaction_matrix(given: pd.DataFrame | None, species: tuple[str, ...]) -> NDArray[np.float64]:
    """Predator by prey, in the order of `species`; all ones if there is no table."""
    if given is None:
        return np.ones((len(species), len(species)))
    source = str(given.attrs.get("source", "interaction table"))
    if given.shape[1] == len(given) + 1 and set(given.iloc[:, 0]) & set(species):
        given = given.set_index(given.columns[0])  # a plain read_csv leaves the predators in the first column
    for kind, labels in (("row", given.index), ("column", given.columns)):
        for name in species:
            if list(labels).count(name) != 1:
                problem = f"{name} has {list(labels).count(name)} {kind}s"
                raise TableError(source, None, problem, f"Give each species exactly one {kind}")
        for name in labels.difference(list(species)):
            fix = "Add it to the species table, or remove it here"
            raise TableError(source, f"{kind} {name}", "it is not in the species table", fix)
    cells = given.loc[list(species), list(species)]
    matrix = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    for row, column in np.argwhere(~(np.isfinite(matrix) & (matrix >= 0))):
        place = f"row {species[row]}, column {species[column]}"
        raise TableError(source, place, f"it is {cells.iat[row, column]!s}", "Give a number of zero or more")
    return matrix
