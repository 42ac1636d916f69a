"""The constants by species and size that follow from the tables."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spectrum.settings import Grid, Settings

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Physiology:
    """Species by size unless marked; plain arrays, so that a worker needs no tables."""

    settings: Settings
    grid: Grid
    first: NDArray[np.int64]  # by species: the bin that its eggs enter
    end: NDArray[np.int64]  # by species: one past the last bin that it can reach
    kernel: Floats  # species by the number of bins that the prey is lighter
    interaction: Floats  # predator by prey
    interaction_resource: Floats  # by species, as are the next four
    alpha: Floats
    erepro: Floats
    z0: Floats
    gamma_is_given: NDArray[np.bool_]
    search: Floats  # gamma w^q
    max_intake: Floats  # h w^n, g/year
    metabolism: Floats  # ks w^p + k w, g/year
    maturity: Floats
    psi: Floats  # the share of surplus energy that goes to eggs
    initial_n: Floats
    resource_renewal: Floats  # on the full grid, per year
    resource_capacity: Floats  # on the full grid, a density

    @property
    def alive(self) -> NDArray[np.bool_]:
        bins = np.arange(self.grid.no_w)
        return (bins >= self.first[:, None]) & (bins < self.end[:, None])


def build_physiology(
    parameters: dict[str, Floats],
    gamma_is_given: NDArray[np.bool_],
    interaction: Floats,
    grid: Grid,
    settings: Settings,
) -> Physiology:
    w, w_full = grid.w, grid.w_full
    each = {name: values[:, None] for name, values in parameters.items()}
    steepness = np.log(3) / np.log(each["w_mat"] / each["w_mat25"])
    with np.errstate(over="ignore"):
        maturity = 1 / (1 + (w / each["w_mat"]) ** -steepness)
    maturity[maturity < 1e-8] = 0.0
    investment = np.minimum(1, (w / each["w_inf"]) ** (each["m"] - each["n"]))
    initial_n = (
        settings.kappa / 1000 * each["w_max"] ** (2 * each["n"] - each["q"] - 1.65) * w ** (-each["n"] - 0.35)
    )
    return Physiology(
        settings=settings,
        grid=grid,
        first=np.maximum((w <= each["w_min"]).sum(axis=1) - 1, 0).astype(np.int64),
        end=np.minimum((w <= each["w_max"]).sum(axis=1) + 1, w.size).astype(np.int64),
        kernel=grid.feeding_kernel(parameters["beta"], parameters["sigma"]),
        interaction=interaction,
        interaction_resource=parameters["interaction_resource"],
        alpha=parameters["alpha"],
        erepro=parameters["erepro"],
        z0=parameters["z0"],
        gamma_is_given=gamma_is_given,
        search=each["gamma"] * w ** each["q"],
        max_intake=each["h"] * w ** each["n"],
        metabolism=each["ks"] * w ** each["p"] + each["k"] * w,
        maturity=maturity,
        psi=np.where(w > each["w_inf"], 1.0, maturity * investment),
        initial_n=np.where((w >= each["w_min"]) & (w <= each["w_max"]), initial_n, 0.0),
        resource_renewal=settings.r_pp * w_full ** (settings.n - 1),
        resource_capacity=np.where(
            w_full < settings.w_pp_cutoff, settings.kappa * w_full**-settings.lambda_, 0.0
        ),
    )
