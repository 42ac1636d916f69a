"""From a saved model to the rate arrays that spectrum runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import spectrum
from shoalfit.sea.saved.model import BY_SPECIES_AND_SIZE, ON_THE_FULL_GRID, ZERO_IF_ABSENT, SavedModel
from spectrum.feeding_kernels import check_kernels, feeding_kernel
from spectrum.from_tables import end_of_life, r_max_of
from spectrum.gears import DEFAULT_GEAR, Gears
from spectrum.model import Parts
from spectrum.physiology import Floats, Integers, Physiology
from spectrum.settings import Grid
from spectrum.species import PARAMETERS

PREDATION_FLOOR = 1e-18  # mizer's, per year
LETHAL = 1e30  # a mortality that leaves nothing after one step
_HUGE_INTERACTION = 1e6  # below it, the floor changes no mortality by more than 1e-12 a year
_ROUNDING = 1e-15  # of a kernel's peak: what is smaller is the noise of the Fourier transform


def parts_from(saved: SavedModel, dt: float = spectrum.Settings.dt) -> Parts:
    """The arrays, gears and tables of the model that mizer would run."""
    arrays = saved.arrays
    w_full = arrays["w_full"]
    sizes = arrays["psi"].shape[1]
    grid = Grid(w_full, sizes, float(w_full[-1] / w_full[0]) ** (1 / (w_full.size - 1)))
    table = _described_species(saved, grid)
    column: dict[str, Any] = {
        name: table[name].to_numpy(float) for name in ("alpha", "erepro", "interaction_resource")
    }
    fields: dict[str, Any] = {
        field: arrays.get(slot)
        for slot, field in (BY_SPECIES_AND_SIZE | ZERO_IF_ABSENT | ON_THE_FULL_GRID).items()
    }
    body = Physiology(
        settings=_settings(saved, table, grid, dt),
        grid=grid,
        first=arrays["w_min_idx"].astype(np.int64) - 1,
        end=_end(saved, grid),
        kernel=np.zeros((len(table), w_full.size)),
        interaction=arrays["interaction"],
        gamma_is_given=np.ones(len(table), bool),
        predation_diffusion=saved.predation_diffusion,
        recruitment=saved.recruitment,
        shepherd_exponent=table["sheperd_c"].to_numpy(float) if saved.recruitment == "shepherd" else None,
        resource_dynamics=saved.resource_dynamics,
        **column,
        **fields,
    )
    body = _with_oversized_fish(body)
    body = (
        _with_kernel_array(body, arrays["pred_kernel"])
        if "pred_kernel" in arrays
        else _with_kernel(body, saved)
    )
    return Parts(body, _gears(saved), r_max_of(table, saved.recruitment), table)


def _end(saved: SavedModel, grid: Grid) -> Integers:
    if saved.predation_diffusion or "ext_diffusion" in saved.arrays:
        return np.maximum(
            end_of_life(grid.w, saved.species["w_max"].to_numpy()), saved.arrays["w_min_idx"].astype(np.int64)
        )
    # mizer follows fish to the grid's end. But none passes a bin in which all surplus goes to eggs.
    bins = np.arange(grid.no_w)
    last_filled = np.maximum(
        ((saved.arrays["initial_n"] > 0) * bins).max(axis=1), saved.arrays["w_min_idx"] - 1
    )
    stops = (saved.arrays["psi"] == 1) & (bins >= last_filled[:, None])
    return np.where(stops.any(axis=1), stops.argmax(axis=1) + 1, grid.no_w).astype(np.int64)


def _with_oversized_fish(body: Physiology) -> Physiology:
    """A model with diffusion can be saved with fish beyond their `end`. mizer counts them, feeds them and
    catches them in the first step, and then drops them. A lethal mortality in those bins does the same."""
    grams = body.initial_n * body.grid.w * body.grid.dw
    beyond = np.arange(body.grid.no_w) >= body.end[:, None]
    has_oversized = (grams * beyond).sum(axis=1) > 1e-12 * grams.sum(axis=1)
    return replace(
        body,
        end=np.where(has_oversized, body.grid.no_w, body.end),
        background_mortality=np.where(beyond & has_oversized[:, None], LETHAL, body.background_mortality),
    )


def _with_kernel(body: Physiology, saved: SavedModel) -> Physiology:
    """A kernel that depends only on the ratio of weights, with mizer's two rules for predation by it."""
    grid = body.grid
    if "ft_pred_kernel_e" in saved.arrays:
        real, imaginary = saved.arrays["ft_pred_kernel_e"]
        kernel = np.fft.irfft(real + 1j * imaginary, grid.w_full.size)
        kernel[kernel < _ROUNDING * kernel.max(axis=1, keepdims=True)] = 0.0
    else:
        check_kernels(saved.species)
        kernel = feeding_kernel(saved.species, grid)
    prey_end = np.searchsorted(grid.w_full, saved.species["w_max"].to_numpy()).astype(np.int64)
    largest_predator = grid.w_full.size - grid.no_w + body.end - 1
    limits_prey = saved.kernel_wraps or (prey_end < largest_predator + (kernel[:, 0] > 0)).any()
    strongest = max(body.interaction.max(), body.interaction_resource.max())
    return replace(
        body,
        kernel=kernel,
        kernel_wraps=saved.kernel_wraps,
        prey_end=prey_end if limits_prey else None,
        predation_floor=PREDATION_FLOOR if strongest > _HUGE_INTERACTION else 0.0,
    )


def _with_kernel_array(body: Physiology, array: Floats) -> Physiology:
    """Many arrays depend only on the ratio of weights, and can run as fast as any other kernel."""
    by_ratio = replace(body, kernel=np.array(array[:, -1, ::-1]))
    for candidate in (by_ratio, replace(by_ratio, kernel_wraps=True)):
        if np.allclose(candidate.preference, array, rtol=1e-12, atol=0):
            return candidate
    return replace(by_ratio, kernel_array=array)


def _described_species(saved: SavedModel, grid: Grid) -> pd.DataFrame:
    """The table, with a column for every parameter, and with what plots and indicators need filled in."""
    table = saved.species.copy()
    for name in PARAMETERS:
        table[name] = pd.to_numeric(table[name], errors="coerce").astype(float) if name in table else np.nan
    defaults = {
        "w_inf": table["w_max"],
        "w_min": grid.w[saved.arrays["w_min_idx"].astype(int) - 1],
        "w_mat": grid.w[(saved.arrays["maturity"] >= 0.5).argmax(axis=1)],
        "a": 0.01,
        "b": 3.0,
        "t0": 0.0,
    }
    for name, default in defaults.items():
        table[name] = table[name].where(table[name].notna(), default)
    return table


def _settings(saved: SavedModel, table: pd.DataFrame, grid: Grid, dt: float) -> spectrum.Settings:
    """Only `dt` acts on a run, and `kappa` on a calibration. What is missing is read off the arrays."""
    usual = spectrum.Settings()
    given = {name: value for name, value in saved.resource_params.items() if value > 0}
    density = saved.arrays["cc_pp"] if saved.arrays["cc_pp"].any() else saved.arrays["initial_n_pp"]
    filled = np.flatnonzero(density)
    log_w, log_density = np.log(grid.w_full[filled]), np.log(density[filled])
    slope = _rounded(-np.median(np.diff(log_density) / np.diff(log_w))) if filled.size > 1 else 0.0
    lambda_ = given.get("lambda", slope if slope > 0 else usual.lambda_)
    kappa = _rounded(np.exp(np.median(log_density + lambda_ * log_w))) if filled.size else usual.kappa
    n = given["n"] if given.get("n", 1) < 1 else usual.n
    renewal = _rounded(np.median(saved.arrays["rr_pp"] * grid.w_full ** (1 - n)))
    largest = grid.w_full[filled[-1] if filled.size else 0]
    return spectrum.Settings(
        no_w=grid.no_w,
        kappa=given.get("kappa", kappa),
        lambda_=lambda_,
        n=n,
        p=float(table["p"].iloc[0]) if 0 < table["p"].iloc[0] < np.inf else usual.p,
        r_pp=given.get("r_pp", renewal or usual.r_pp),
        w_pp_cutoff=given.get("w_pp_cutoff", _rounded(largest * grid.ratio**0.5)),
        dt=dt,
        recruitment=saved.recruitment,
        resource_dynamics=saved.resource_dynamics,
        use_predation_diffusion=saved.predation_diffusion,
    )


def _rounded(value: Any) -> float:
    """To ten digits, which hides the last bits in which two processors' logarithms differ."""
    return float(f"{value:.10g}")


def _gears(saved: SavedModel) -> Gears:
    """A fishery for each pair that `gear_params` lists, and for any other whose arrays catch something."""
    names, species = saved.gear_names, list(saved.species["species"])
    catchability, selectivity = saved.arrays["catchability"], saved.arrays["selectivity"]
    effort = saved.arrays["initial_effort"]
    if not names:  # tables of effort and catch need a column
        names, effort = (DEFAULT_GEAR,), np.zeros(1)
        catchability, selectivity = np.zeros((1, len(species))), np.zeros((1, *selectivity.shape[1:]))
    described = (
        saved.gears if {"species", "gear"} <= set(saved.gears) else pd.DataFrame(columns=["species", "gear"])
    )
    described = described.astype({"species": object, "gear": object}).drop_duplicates(["species", "gear"])
    listed_pairs = set(zip(described["gear"], described["species"], strict=True))
    selection = catchability[..., None] * selectivity
    is_fishery = np.array([[(gear, name) in listed_pairs for name in species] for gear in names])
    is_fishery |= selection.any(axis=2)
    is_fishery[0, 0] |= not is_fishery.any()
    gear, target = np.nonzero(is_fishery)
    pairs = pd.DataFrame({"species": np.array(species)[target], "gear": np.array(names)[gear]}, dtype=object)
    table = pairs.merge(described, how="left").assign(catchability=catchability[gear, target])
    return Gears(
        names, table, gear.astype(np.int64), target.astype(np.int64), selection[gear, target], effort
    )
