"""The variances of the errors and of the rates' random walks, as violins beside their priors."""

from typing import Any

import numpy as np
from scipy import stats

from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from calibrate.results.sample import Sample
from shoalfit.calibration.building import Form
from shoalfit.pages.figures import GREY, add_legend, label, single_panel
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.fit import colour_of
from shoalfit.report.priors import WALK_VARIANCE, distribution

_KEY = "A bar is a median, a cross is a fixed value, and a grey line is the 10-90% range of the prior."


def add_variances(page: Page, inputs: Inputs, sample: Sample) -> None:
    """Their section of the report."""
    page.section("Variances")
    species, variance = inputs["species"], sample.values["variance"]
    priors = {name: source["variance"] for name, source in inputs["observations"].items()}
    caption = f"The variance of each series' log errors. {_KEY}"
    _add_violins(page, "variances", variance, priors, species, "Variance of log errors", caption)
    table = bands.cells(source=list(priors), species=species)
    table = table.assign(**bands.columns("variance", bands.quantiles(variance)))
    page.table("variances", table.dropna(), "The variances of the errors.", 0)
    if (walks := sample.values.get(WALK_VARIANCE)) is not None:
        caption = (
            "The variance of the yearly steps in each species' rate, on the scale on which it is sampled."
        )
        priors = {"": inputs["random_walk"]["variance"]}
        _add_violins(
            page, "random_walk_variances", walks[:, None], priors, species, "Variance of steps", caption
        )
        table = bands.cells(species=species).assign(**bands.columns("variance", bands.quantiles(walks)))
        page.table("random_walk_variances", table.dropna(), "The variances of the steps.", 0)


def _add_violins(
    page: Page,
    name: str,
    draws: Floats,
    priors: dict[str, dict[str, Form]],
    species: list[str],
    ylabel: str,
    caption: str,
) -> None:
    """`draws` is draw by source by species, and `priors` is by source and then by species."""
    figure, axes = single_panel("", ylabel, logy=True)
    figure.set_figwidth(max(figure.get_figwidth(), 0.2 * len(species)))
    sources, width = list(priors), 0.85 / len(priors)
    for source, column in np.argwhere(~np.isnan(draws[0])):
        logs = np.log(draws[:, source, column])
        x = column + width * (source + 0.5) - 0.425
        style: dict[str, Any] = {"color": colour_of(source), "label": label(sources[source]) or None}
        if prior := distribution(priors[sources[source]].get(species[column])):
            axes.vlines(x, *prior.ppf([0.1, 0.9]), color=GREY, linewidth=0.8, zorder=0)
        if np.ptp(logs) == 0:
            axes.plot(x, np.exp(logs[0]), "x", **style)
            continue
        # The density is that of the log, to match the axis.
        grid = np.linspace(logs.min(), logs.max(), 60)
        half = stats.gaussian_kde(logs)(grid)
        half *= 0.48 * width / half.max()
        axes.fill_betweenx(np.exp(grid), x - half, x + half, alpha=0.6, linewidth=0, **style)
        axes.hlines(np.exp(np.median(logs)), x - 0.4 * width, x + 0.4 * width, color="black", linewidth=1)
    axes.set_xticks(range(len(species)), map(label, species), rotation=40, ha="right", rotation_mode="anchor")
    add_legend(figure)
    page.figure(name, figure, caption)
