"""The rate arrays that follow from a completed species table."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spectrum.feeding_kernels import feeding_kernel
from spectrum.physiology import Floats, Integers, Physiology
from spectrum.settings import Grid, Settings
from spectrum.species import PARAMETERS

# The column that holds each form's one constant in recruits per year, and whether it holds the reciprocal.
RECRUITMENT_COLUMNS = {
    "beverton_holt": ("R_max", False),
    "ricker": ("ricker_b", True),
    "shepherd": ("sheperd_b", True),
    "constant": ("constant_reproduction", False),
}


def r_max_of(table: pd.DataFrame, recruitment: str) -> Floats:
    """The constant that `Physiology.recruitment` calls R_max, from mizer's column for that form."""
    column, reciprocal = RECRUITMENT_COLUMNS[recruitment]
    with np.errstate(divide="ignore"):
        return 1 / table[column].to_numpy(float) if reciprocal else table[column].to_numpy(float)


def with_r_max(table: pd.DataFrame, recruitment: str, r_max: Floats) -> pd.DataFrame:
    """A copy of the species table for which `r_max_of` gives these values."""
    column, reciprocal = RECRUITMENT_COLUMNS[recruitment]
    with np.errstate(divide="ignore"):
        return table.assign(**{column: 1 / r_max if reciprocal else r_max})


def end_of_life(w: Floats, w_max: Floats) -> Integers:
    """By species: `Physiology.end` for fish that can grow one bin past the last with w <= w_max."""
    return np.minimum((w <= w_max[:, None]).sum(axis=1) + 1, w.size).astype(np.int64)


def build_physiology(
    table: pd.DataFrame,
    gamma_is_given: NDArray[np.bool_],
    interaction: Floats,
    grid: Grid,
    settings: Settings,
) -> Physiology:
    """The arrays for a species table in which every default is filled in."""
    w, w_full = grid.w, grid.w_full
    by_species = {name: table[name].to_numpy(float) for name in PARAMETERS}
    each = {name: values[:, None] for name, values in by_species.items()}

    def power_law(coefficient: str, exponent: Floats) -> Floats | None:
        """None where no species has that optional coefficient."""
        if coefficient not in table or not table[coefficient].fillna(0).any():
            return None
        return table[coefficient].fillna(0).to_numpy(float)[:, None] * w**exponent

    steepness = np.log(3) / np.log(each["w_mat"] / each["w_mat25"])
    with np.errstate(over="ignore"):
        maturity = 1 / (1 + (w / each["w_mat"]) ** -steepness)
    maturity[maturity < 1e-8] = 0.0
    stops_growing = table.get("w_repro_max", table["w_inf"]).fillna(table["w_inf"]).to_numpy(float)[:, None]
    investment = np.minimum(1, (w / stops_growing) ** (each["m"] - each["n"]))
    initial_n = (
        settings.kappa / 1000 * each["w_max"] ** (2 * each["n"] - each["q"] - 1.65) * w ** (-each["n"] - 0.35)
    )
    capacity = np.where(w_full < settings.w_pp_cutoff, settings.kappa * w_full**-settings.lambda_, 0.0)
    mortality_exponent = table["d"].fillna(table["n"] - 1) if "d" in table else table["n"] - 1
    mortality_by_size = power_law("z_ext", mortality_exponent.to_numpy(float)[:, None])
    return Physiology(
        settings=settings,
        grid=grid,
        first=np.maximum((w <= each["w_min"]).sum(axis=1) - 1, 0).astype(np.int64),
        end=end_of_life(w, by_species["w_max"]),
        kernel=feeding_kernel(table, grid),
        interaction=interaction,
        interaction_resource=by_species["interaction_resource"],
        alpha=by_species["alpha"],
        erepro=by_species["erepro"],
        gamma_is_given=gamma_is_given,
        background_mortality=each["z0"] + (0 * w if mortality_by_size is None else mortality_by_size),
        search=each["gamma"] * w ** each["q"],
        max_intake=each["h"] * w ** each["n"],
        metabolism=each["ks"] * w ** each["p"] + each["k"] * w,
        maturity=maturity,
        psi=np.where(w > stops_growing, 1.0, maturity * investment),
        initial_n=np.where((w >= each["w_min"]) & (w <= each["w_max"]), initial_n, 0.0),
        initial_resource=capacity,
        resource_renewal=settings.r_pp * w_full ** (settings.n - 1),
        resource_capacity=capacity,
        external_encounter=power_law("E_ext", each["n"]),
        external_diffusion=power_law("D_ext", each["n"] + 1),
        predation_diffusion=settings.use_predation_diffusion,
        recruitment=settings.recruitment,
        shepherd_exponent=table["sheperd_c"].to_numpy(float) if settings.recruitment == "shepherd" else None,
        resource_dynamics=settings.resource_dynamics,
    )
