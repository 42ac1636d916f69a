"""Refits without the last years of data ("peels"), and Mohn's ρ.

A peel keeps the model's years, and so its compiled code, which takes far longer to make than a fit. The
peeled years lose their observations, and their fixed effects are held. Their states then add nothing to the
marginal likelihood, so the estimates are those of a model that ends earlier.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from assess.multispecies import likelihood
from assess.multispecies.data import Biology, Observations
from assess.multispecies.estimate import Assessment, bind_data, fixed_effects, search
from assess.multispecies.faults import faults_of
from assess.multispecies.model import Model
from assess.multispecies.parameters import layout_of

# On the log scale, an M or a standard deviation that ran to zero in the full fit could never come back.
_RESTART = np.log(0.05)


class Peel(NamedTuple):
    """A fit to the first `years` years."""

    years: int
    series: dict[str, np.ndarray]  # as `stock_series`; empty if the fit could not start
    converged: bool
    usable: bool  # whether it reached a minimum with nothing wrong but variances, M or year classes at zero


def stock_series(assessment: Assessment) -> dict[str, np.ndarray]:
    """SSB, Fbar, recruitment and biomass, each [T, S]."""
    history = assessment.history
    return {
        "ssb": history.ssb,
        "fbar": np.sum(history.fishing * assessment.model.fbar_weights, axis=-1),
        "recruitment": history.numbers[..., 0],
        "biomass": history.biomass,
    }


def first_years(
    model: Model, biology: Biology, observed: Observations, years: int
) -> tuple[Model, Biology, Observations]:
    """The model and its data as they were when only the first `years` years were known."""
    annual = {name: field[:years] for name, field in observed._asdict().items() if name != "diet"}
    return (
        replace(model, years=years),
        Biology(*(field[:years] for field in biology)),
        Observations(**annual, diet=observed.diet.where(observed.diet.year < years)),
    )


def peeled_data(model: Model, biology: Biology, observed: Observations, years: int) -> likelihood.Data:
    """The data of the first `years` years, padded with unobserved ones to the shapes of the whole."""
    whole = likelihood.prepare(model, biology, observed)
    short = likelihood.prepare(*first_years(model, biology, observed, years))

    def padded(part: np.ndarray, full: np.ndarray) -> np.ndarray:
        return np.pad(
            part, [(0, max(want - has, 0)) for has, want in zip(part.shape, full.shape, strict=True)]
        )

    return jax.tree.map(padded, short, whole)._replace(biology=whole.biology, log_sd=whole.log_sd)


def fit_peel(full: Assessment, peel: int) -> Peel:
    """Refit without the last `peel` years, starting from the full fit."""
    model, years = full.model, full.model.years - peel
    effects = fixed_effects(model, full.values, first_year=1)
    lower, upper = effects.bounds()
    start = np.where(full.fit.theta <= lower, _RESTART, full.fit.theta)
    held = np.array([p.year is not None and p.year >= years for p in layout_of(model).parameters])
    effects = replace(
        effects, start=start, lower=np.where(held, start, lower), upper=np.where(held, start, upper)
    )
    joint = bind_data(model, full.values, peeled_data(model, full.biology, full.observed, years))
    refit = replace(full, joint=joint, fit=search(model, joint, effects, full.fit.states))
    if refit.fit.point is None:
        return Peel(years, {}, converged=False, usable=False)
    series = {name: values[:years] for name, values in stock_series(refit).items()}
    # A peel that ends between two surveys may well have several year classes that no sample contains yet.
    usable = refit.fit.verdict.stationary and faults_of(refit).other_faults == 0
    return Peel(years, series, refit.fit.converged, usable)


def mohn_rho(full: Assessment, peels: Sequence[Peel]) -> dict[str, np.ndarray]:
    """For each series, [S]: the mean of peel / full − 1 in the last year of each usable peel.

    A year in which the full fit has exactly 0, as for a closed fishery, is left out.
    """
    usable = [peel for peel in peels if peel.usable]
    rho = {}
    for name, series in stock_series(full).items():
        reference = series[[peel.years - 1 for peel in usable]]
        peeled = np.reshape([peel.series[name][-1] for peel in usable], reference.shape)
        counted = reference > 0
        errors = np.where(counted, peeled / np.where(counted, reference, 1.0) - 1, 0.0)
        rho[name] = errors.sum(axis=0) / np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)
    return rho
