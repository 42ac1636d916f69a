"""Each parameter's posterior against its prior, and plain lists of what the data did not settle."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibrate.names import listed
from calibrate.results.sample import Sample
from calibrate.results.stored_run import StoredRun
from shoalfit.pages.figures import BLUE, ORANGE, Axes, add_legend, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands, priors
from shoalfit.report.priors import Estimate, distribution, in_words

TOO_EFFICIENT_SHARE = 0.05  # of draws with erepro above 1, from which the report warns
# For variables that were stored without a label.
_LABELS = {
    "ln_kappa": "ln kappa (kappa in g^(λ−1))",
    "ln_r_max": "ln R_max (R_max in recruits per year)",
    "ln_recruitment": "ln recruitment in the spin-up (recruits per year)",
    "spin_up_rate": "Fishing rate in the spin-up (per year)",
    "fishing_rate": "Fishing rate (per year)",
    "recruitment_deviation_variance": "Variance of the new part of each recruitment deviation",
    "ssb": "SSB (t)",
    "biomass": "Biomass (t)",
}
_NARROW = 0.15  # a posterior that spans less of its prior than this gets a panel zoomed in on it
_PERCENTILES = (np.arange(2000) + 0.5) / 2000


def axis_label(layout: dict[str, Any], name: str) -> str:
    """A variable's label and unit, as the model declared them."""
    words, unit = layout.get("labels", {}).get(name), layout.get("units", {}).get(name)
    if words is None:
        return _LABELS.get(name, label(name))
    return f"{words} ({unit})" if unit else words


def add_parameters(page: Page, run: StoredRun, sample: Sample) -> None:
    """Their section of the report, and its verdicts."""
    page.section(
        "Parameters and their priors",
        "A posterior that looks like its prior has learnt little from the data. One that piles up at "
        "an end of its prior is held there by the prior.",
    )
    groups = priors.static_estimates(run.inputs, run.layout, sample)
    _add_uninformed(page, run, sample, groups)
    _add_prior_verdict(page, run, sample, groups)
    if "model" in run.inputs and "erepro" in groups:
        _add_erepro_verdict(page, groups["erepro"])
    for name, estimates in groups.items():
        if name != priors.WALK_VARIANCE:  # which has its violins
            _add_figure(page, name, axis_label(run.layout, name), estimates)
    rows = [_row(name, each) for name, estimates in groups.items() for each in estimates]
    if rows:
        page.table("parameters", pd.DataFrame(rows), "The static parameters.", 300)


def _row(name: str, estimate: Estimate) -> dict[str, Any]:
    prior = distribution(estimate.prior)
    prior_sd = np.nan
    if prior:  # SciPy would integrate numerically for a logit-normal's moments
        prior_sd = prior.ppf(_PERCENTILES).std() if "logit_normal" in (estimate.prior or {}) else prior.std()
    return {
        "parameter": name,
        "species": estimate.species,
        "prior": in_words(estimate.prior),
        **dict(zip(bands.SHARES, bands.quantiles(estimate.draws), strict=True)),
        "sd_over_prior_sd": estimate.draws.std() / prior_sd if np.isfinite(prior_sd) else np.nan,
        "informed": not estimate.is_uninformed if prior else None,
    }


def _yearly_parameters(run: StoredRun, sample: Sample) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """For each and each species: the two names, the years in which it is free, and its draws in those."""
    for name in run.inputs["priors"]:
        if name in sample.values and len(run.layout["dims"][name]) == 2:
            years = np.array(run.layout["coords"][run.layout["dims"][name][0]])
            is_free = np.array(run.layout["judged"][name], bool)
            for column, species in enumerate(run.inputs["species"]):
                free = is_free[:, column]
                yield name, species, years[free], sample.values[name][:, free, column]


def _in_runs(years: np.ndarray) -> str:
    """Such as "1991-1993, 2014"."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _points(names: dict[str, list[str]]) -> list[str]:
    return [
        f"{name}." if species == [priors.ALL_SPECIES] else f"{name}: {listed(species, 60)}."
        for name, species in names.items()
        if species
    ]


def _add_uninformed(page: Page, run: StoredRun, sample: Sample, groups: dict[str, list[Estimate]]) -> None:
    names = {name: [each.species for each in group if each.is_uninformed] for name, group in groups.items()}
    for name, species, years, draws in _yearly_parameters(run, sample):
        prior = priors.prior_without_data(run.inputs, sample, name, species)
        is_uninformed = np.array([Estimate(species, each, prior).is_uninformed for each in draws.T], bool)
        if is_uninformed.any():
            names.setdefault(name, []).append(f"{species} ({_in_runs(years[is_uninformed])})")
    doubt = " Chains that have not converged make a parameter look better known than it is."
    doubt *= bool(sample.problems)
    if points := _points(names):
        page.text(
            f"The data did little to inform these, so results that depend on them rest on the priors.{doubt}"
        )
        page.bullets(points)
    else:
        page.text(f"Every posterior is narrower than its prior, or has moved away from it.{doubt}")


def _add_prior_verdict(page: Page, run: StoredRun, sample: Sample, groups: dict[str, list[Estimate]]) -> None:
    leaning = {
        name: [each.species for each in group if priors.leans_on_bound(each.draws, each.prior)]
        for name, group in groups.items()
    }
    for name, species, years, draws in _yearly_parameters(run, sample):
        leans = priors.leans_on_bound(draws, priors.yearly_prior(run.inputs, name, species))
        if leans.any():
            leaning.setdefault(name, []).append(f"{species} ({_in_runs(years[leans])})")
    if points := _points(leaning):
        advice = (
            "The bound sets these values, and not the data. Widen it or use log_normal. If a fishing rate "
            "then becomes implausible, the stock is too small for its catches: check its catchability."
        )
        page.verdict("warning", "Some parameters lean on a bound of their prior.", [*points, advice])
    conflicting = {name: [each.species for each in group if each.conflicts] for name, group in groups.items()}
    if points := _points(conflicting):
        advice = "Either that prior is wrong, or the parameter makes up for something that the model lacks."
        page.verdict("warning", "The data pull some parameters far outside their prior.", [*points, advice])


def _add_erepro_verdict(page: Page, estimates: list[Estimate]) -> None:
    names = [
        f"{each.species} (median {np.median(each.draws):.3g}, above 1 in {share:.0%} of draws)"
        for each in estimates
        if (share := np.mean(each.draws > 1)) >= TOO_EFFICIENT_SHARE
    ]
    if names:
        advice = (
            "Their recruitment needs more eggs than their energy for reproduction can make. Lower their "
            "reproduction_level, or check their growth, mortality and w_mat."
        )
        headline = f"The reproductive efficiency, erepro, passes 1 for {len(names)} species."
        page.verdict("warning", headline, [f"{listed(names, 60)}.", advice])


def _add_figure(page: Page, name: str, xlabel: str, estimates: list[Estimate]) -> None:
    # Where only some species have it estimated, the others would be empty panels.
    shown = [each for each in estimates if "fixed" not in (each.prior or {})] or estimates
    figure, panels = panel_grid([each.species for each in shown], xlabel, "Density")
    for axes, estimate in zip(panels, shown, strict=True):
        _against_prior(axes, estimate)
    add_legend(figure)
    caption = f"{name}. Where a panel shows only part of a prior, the whole is stated in its corner."
    if not any(each.prior for each in shown):
        caption = f"{name}, which follows from the parameters and has no prior of its own."
    page.figure(f"prior_{name.replace(' ', '_')}", figure, caption)


def _against_prior(axes: Axes, estimate: Estimate) -> None:
    draws, prior = estimate.draws[np.isfinite(estimate.draws)], distribution(estimate.prior)
    axes.set_yticks([])
    if not draws.size or np.ptp(draws) <= 1e-9 * np.abs(draws).max():
        words = f"always {estimate.draws[0]:.4g}" if prior or not estimate.prior else in_words(estimate.prior)
        axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center")
        axes.set_xticks([])
        return
    density, edges = np.histogram(draws, bins=int(np.clip(np.sqrt(draws.size), 4, 25)), density=True)
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.7, label="Posterior")
    if prior:
        low, high = prior.support() if "uniform" in (estimate.prior or {}) else prior.ppf([0.005, 0.995])
        span = np.ptp(draws)
        if span < _NARROW * (high - low):
            low, high = np.clip([draws.min() - span / 2, draws.max() + span / 2], *prior.support())
            words = in_words(estimate.prior)
            axes.text(1, 1, words, transform=axes.transAxes, ha="right", va="top", fontsize=8)
        grid = np.linspace(min(low, draws.min()), max(high, draws.max()), 200)
        axes.plot(grid, prior.pdf(grid), color=ORANGE, linewidth=2, label="Prior", clip_on=False)
    axes.set_ylim(0, 1.2 * axes.dataLim.ymax)
