"""A predator's preference for prey, by the ratio of their weights: the forms of `pred_kernel_type`."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_expit

from spectrum.errors import numbers, refuse_rows
from spectrum.settings import Grid

KERNEL_COLUMNS = {
    "lognormal": ("beta", "sigma"),
    "truncated_lognormal": ("beta", "sigma"),
    "box": ("ppmr_min", "ppmr_max"),
    "power_law": ("kernel_exp", "kernel_l_l", "kernel_u_l", "kernel_l_r", "kernel_u_r"),
}


def kernel_forms(table: pd.DataFrame) -> pd.Series:
    """Each species' `pred_kernel_type`, which is lognormal where the table gives none."""
    if "pred_kernel_type" not in table:
        return pd.Series("lognormal", index=table.index)
    return table["pred_kernel_type"].astype(object).fillna("lognormal")


def check_kernels(table: pd.DataFrame) -> None:
    """Refuse a form that is unknown, or that lacks one of its columns."""
    forms = kernel_forms(table)
    problem = "pred_kernel_type '{pred_kernel_type}' is unknown"
    refuse_rows(table, ~forms.isin(list(KERNEL_COLUMNS)), problem, f"Use one of {', '.join(KERNEL_COLUMNS)}")
    for form, columns in KERNEL_COLUMNS.items():
        for column in columns:
            lacking = (forms == form) & ~np.isfinite(numbers(table, column))
            refuse_rows(table, lacking, f"a {form} kernel needs {column}", "Give a number in that column")
    empty_box = (forms == "box") & (numbers(table, "ppmr_min") >= numbers(table, "ppmr_max"))
    problem = "ppmr_min ({ppmr_min:g}) is not below ppmr_max ({ppmr_max:g})"
    refuse_rows(table, empty_box, problem, "Lower ppmr_min or raise ppmr_max")


def feeding_kernel(table: pd.DataFrame, grid: Grid) -> NDArray[np.float64]:
    """Species by d: the preference for prey d bins lighter. Nothing eats its own size."""
    log_ratio = np.arange(grid.w_full.size) * math.log(grid.ratio)
    forms = kernel_forms(table).to_numpy()
    kernel = np.zeros((len(table), log_ratio.size))
    for form in set(forms):
        rows = forms == form
        each = {name: numbers(table, name).to_numpy()[rows, None] for name in KERNEL_COLUMNS[form]}
        if form == "box":
            ratio = grid.w_full / grid.w_full[0]
            kernel[rows] = (ratio >= each["ppmr_min"]) & (ratio <= each["ppmr_max"])
        elif form == "power_law":
            left_edge = log_expit(each["kernel_u_l"] * (log_ratio - each["kernel_l_l"]))
            right_edge = log_expit(each["kernel_u_r"] * (each["kernel_l_r"] - log_ratio))
            kernel[rows] = np.exp(each["kernel_exp"] * log_ratio + left_edge + right_edge)
        else:
            distance = log_ratio - np.log(each["beta"])
            within = (distance <= 3 * each["sigma"]) | (form == "lognormal")
            kernel[rows] = np.exp(-(distance**2) / (2 * each["sigma"] ** 2)) * within
    kernel[:, 0] = 0.0
    return kernel
