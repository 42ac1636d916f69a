"""The variances as violins, and the static parameters against their priors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.posterior.model import Floats
from calibrate.results.sample import Sample
from calibrate.results.stored_run import StoredRun
from shoalfit.pages.figures import BLUE, ORANGE, Axes, add_legend, label, panel_grid, single_panel
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.fit import colour_of

_LABELS = {
    "ln_kappa": "ln kappa (kappa in g^(λ−1))",
    "ln_r_max": "ln R_max (R_max in recruits per year)",
    "ln_recruitment": "ln recruitment in the spin-up (recruits per year)",
    "spin_up_rate": "Fishing rate in the spin-up (per year)",
}
_NARROW = 0.15  # a posterior that spans less of its prior than this gets a panel zoomed in on it


class _Panel(NamedTuple):
    title: str
    draws: Floats
    prior: dict[str, Any] | None  # None for a quantity that follows from the parameters


def add_variances(page: Page, run: StoredRun, sample: Sample) -> None:
    page.section("Variances")
    species, sources = run.inputs["species"], list(run.inputs["observations"])
    variance = sample.values["variance"]
    caption = "The variance of each series' log errors. A bar is a median, and a cross is a fixed value."
    _add_violins(page, "variances", variance, sources, species, "Variance of log errors", caption)
    table = bands.cells(source=sources, species=species)
    page.table(
        "variances", table.assign(**bands.columns("variance", bands.quantiles(variance))).dropna(), caption, 0
    )
    if (walks := sample.values.get("random_walk_variance")) is not None:
        caption = (
            "The variance of the yearly steps in each species' rate, on the scale on which it is sampled."
        )
        _add_violins(
            page, "random_walk_variances", walks[:, None], [""], species, "Variance of steps", caption
        )
        table = bands.cells(species=species).assign(**bands.columns("variance", bands.quantiles(walks)))
        page.table("random_walk_variances", table.dropna(), "The variances of the steps.", 0)


def _add_violins(
    page: Page, name: str, draws: Floats, sources: list[str], species: list[str], ylabel: str, caption: str
) -> None:
    figure, axes = single_panel("", ylabel, logy=True)
    figure.set_figwidth(max(figure.get_figwidth(), 0.2 * len(species)))
    width = 0.85 / len(sources)
    for g, s in np.argwhere(~np.isnan(draws[0])):
        logs, x, colour = np.log(draws[:, g, s]), s + width * (g + 0.5) - 0.425, colour_of(g)
        if np.ptp(logs) == 0:
            axes.plot(x, np.exp(logs[0]), "x", color=colour)
            continue
        # The density is that of the log, to match the axis.
        grid = np.linspace(logs.min(), logs.max(), 60)
        half = stats.gaussian_kde(logs)(grid)
        half *= 0.48 * width / half.max()
        source = label(sources[g]) or None
        axes.fill_betweenx(
            np.exp(grid), x - half, x + half, color=colour, alpha=0.6, linewidth=0, label=source
        )
        axes.hlines(np.exp(np.median(logs)), x - 0.4 * width, x + 0.4 * width, color="black", linewidth=1)
    axes.set_xticks(range(len(species)), map(label, species), rotation=40, ha="right", rotation_mode="anchor")
    add_legend(figure)
    page.figure(name, figure, caption)


def add_parameters(page: Page, run: StoredRun, sample: Sample) -> None:
    page.section(
        "Parameters and their priors",
        "A posterior that looks like its prior has learnt little from the data. One that piles up at "
        "an end of its prior is held there by the prior.",
    )
    species, priors, dims = run.inputs["species"], run.inputs["priors"], run.layout["dims"]
    groups: dict[str, list[_Panel]] = {}
    for name, draws in sample.values.items():
        if not dims[name] and name in priors:
            groups[name] = [_Panel("All species", draws, priors[name])]
        elif dims[name] == ["species"] and name != "random_walk_variance":
            groups[name] = [
                _Panel(each, draws[:, s], priors.get(name, {}).get(each)) for s, each in enumerate(species)
            ]
    for g, (name, source) in enumerate(run.inputs["observations"].items()):
        if source["catchability"]:
            groups[f"catchability of {name}"] = [
                _Panel(each, sample.values["catchability"][:, g, species.index(each)], prior)
                for each, prior in source["catchability"].items()
            ]
    rows = []
    for name, panels in groups.items():
        figure, all_axes = panel_grid(
            [each.title for each in panels], _LABELS.get(name, label(name)), "Density"
        )
        for axes, panel in zip(all_axes, panels, strict=True):
            _against_prior(axes, panel)
            prior = _distribution(panel.prior)
            rows.append(
                {"parameter": name, "species": panel.title, "prior": _in_words(panel.prior)}
                | dict(zip(bands.SHARES, bands.quantiles(panel.draws), strict=True))
                | {"sd_over_prior_sd": panel.draws.std() / prior.std() if prior else np.nan}
            )
        add_legend(figure)
        caption = f"{name}. Where a panel shows only part of a prior, the whole is stated in its corner."
        page.figure(f"prior_{name.replace(' ', '_')}", figure, caption)
    if rows:
        page.table("parameters", pd.DataFrame(rows), "The static parameters.", 100)


def _distribution(prior: dict[str, Any] | None) -> Any:
    match prior:
        case {"uniform": [low, high]}:
            return stats.uniform(low, high - low)
        case {"normal": [mean, sd]}:
            return stats.norm(mean, sd)
        case {"log_normal": [median, sd]}:
            return stats.lognorm(sd, scale=median)
    return None


def _in_words(prior: dict[str, Any] | None) -> str:
    if not prior:
        return "derived"
    [(kind, numbers)] = prior.items()
    return f"{kind}({', '.join(f'{number:g}' for number in np.atleast_1d(numbers))})"


def _against_prior(axes: Axes, panel: _Panel) -> None:
    draws, prior = panel.draws[np.isfinite(panel.draws)], _distribution(panel.prior)
    axes.set_yticks([])
    if not draws.size or np.ptp(draws) <= 1e-9 * np.abs(draws).max():
        words = f"always {panel.draws[0]:.4g}" if prior or not panel.prior else _in_words(panel.prior)
        axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center")
        axes.set_xticks([])
        return
    density, edges = np.histogram(draws, bins=int(np.clip(np.sqrt(draws.size), 4, 25)), density=True)
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.7, label="Posterior")
    if prior:
        low, high = prior.support() if "uniform" in (panel.prior or {}) else prior.ppf([0.005, 0.995])
        span = np.ptp(draws)
        if span < _NARROW * (high - low):
            low, high = np.clip([draws.min() - span / 2, draws.max() + span / 2], *prior.support())
            axes.text(
                1, 1, _in_words(panel.prior), transform=axes.transAxes, ha="right", va="top", fontsize=8
            )
        grid = np.linspace(min(low, draws.min()), max(high, draws.max()), 200)
        axes.plot(grid, prior.pdf(grid), color=ORANGE, linewidth=2, label="Prior", clip_on=False)
    axes.set_ylim(0, 1.2 * axes.dataLim.ymax)
