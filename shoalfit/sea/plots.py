"""The plots that show whether one state of a size-spectrum model is biologically sensible."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import spectrum
from shoalfit.pages.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Figure,
    add_legend,
    distinct_colours,
    label,
    panel_grid,
)
from shoalfit.pages.page import Page
from shoalfit.sea.scale import Scale, scale_of
from spectrum.model import parts_of

_WEIGHT = "Body weight (g)"
_MOST_PREY = 19  # as many as can be told apart by colour


def add_spectrum_figures(
    page: Page, model: spectrum.Model, state: spectrum.State, when: str, per: str | None = None
) -> None:
    """Add the four figures and their table. `when` ends a sentence, as in "at the start of 2014", and `per`
    is that key of [model]."""
    rates = model.rates(state)
    page.figure(
        "size_spectra",
        size_spectra(model, state, scale_of(model, per)),
        f"Biomass in each unit of ln weight {when}. The first panel sums all species.",
    )
    page.figure(
        "growth_curves",
        growth_curves(model, state),
        f"Weight at age on the food available {when}, and the von Bertalanffy curve where k_vb is given.",
    )
    page.figure(
        "feeding_level",
        feeding_levels(model, rates),
        f"Intake as a share of the maximum {when}. Below the critical level, food does not cover metabolism.",
    )
    page.figure("diet", diets(model, rates), f"Each prey's share of a predator's food, by weight, {when}.")
    page.table("rates_by_size", rates_by_size(model, state, rates), f"Densities and rates by size {when}.", 0)


def _sizes(model: spectrum.Model) -> NDArray[np.bool_]:
    """Species by size: from the bin that eggs enter, to the last below w_inf, where growth ends."""
    table = model.species_table
    largest = np.minimum(table["w_inf"].to_numpy(), table["w_max"].to_numpy())
    return (model.w + model.dw > table["w_min"].to_numpy()[:, None]) & (model.w <= largest[:, None])


def size_spectra(model: spectrum.Model, state: spectrum.State, scale: Scale) -> Figure:
    """Biomass by size: of the community and the resource, and then of each species."""
    titles = ["Community", *model.species]
    figure, panels = panel_grid(
        titles, _WEIGHT, f"Biomass per unit of ln weight ({scale.label})", logx=True, logy=True
    )

    def visible(mass: NDArray[np.float64]) -> NDArray[np.float64]:
        # The thin tail of the largest fish would otherwise take up most of the axis.
        return np.where(mass > max(mass.max() * 1e-6, 1e-6 * scale.negligible / scale.grams), mass, np.nan)

    fish = state.n * model.w**2 / scale.grams
    shown = model.w_full >= model.w[0] / 100
    resource = (state.resource * model.w_full**2 / scale.grams)[shown]
    panels[0].plot(model.w, visible(fish.sum(axis=0)), color=BLUE, label="Fish")
    panels[0].plot(model.w_full[shown], visible(resource), color=GREEN, label="Resource")
    for axes, mass, w_mat in zip(panels[1:], fish, model.species_table["w_mat"], strict=True):
        axes.plot(model.w, visible(mass), color=BLUE)
        axes.axvline(w_mat, color=GREY, linestyle=":", label="Weight at maturity")
        if np.isnan(visible(mass)).all():
            axes.set(xlim=(model.w[0], model.w[-1]), ylim=(1, 10), yticks=[])
            axes.text(0.5, 0.5, "died out", transform=axes.transAxes, ha="center", color=GREY)
    add_legend(figure)
    return figure


def growth_curves(model: spectrum.Model, state: spectrum.State) -> Figure:
    """Each species' weight at age, beside its von Bertalanffy curve."""
    figure, panels = panel_grid(model.species, "Age (years)", _WEIGHT)
    ages = np.linspace(0, 40, 401)
    table = model.species_table.to_dict("records")
    for axes, weights, fish in zip(panels, model.weight_at_age(state, ages), table, strict=True):
        # Until the observed curve has levelled off, or the model's if there is none.
        levelled = ages[np.argmax(weights >= 0.9 * weights[-1])]
        shown = ages <= max(2.0, 1.3 * levelled if not fish["k_vb"] > 0 else 5 / fish["k_vb"])
        axes.plot(ages[shown], weights[shown], color=BLUE, label="Model")
        if fish["k_vb"] > 0:
            length = np.maximum(0, 1 - np.exp(-fish["k_vb"] * (ages[shown] - fish["t0"])))
            expected = fish["w_inf"] * length ** fish["b"]
            axes.plot(ages[shown], expected, color=ORANGE, linestyle="--", label="von Bertalanffy")
        axes.axhline(fish["w_mat"], color=GREY, linestyle=":", label="Weight at maturity")
        axes.set(xlim=(0, None), ylim=(0, None))
    add_legend(figure)
    return figure


def feeding_levels(model: spectrum.Model, rates: spectrum.Rates) -> Figure:
    """Each species' feeding level by size, beside the level that just covers its metabolism."""
    figure, panels = panel_grid(model.species, _WEIGHT, "Feeding level (share of maximum intake)", logx=True)
    body = parts_of(model).physiology
    critical_levels = body.metabolism / (body.alpha[:, None] * body.max_intake)
    for axes, level, critical, sizes in zip(
        panels, rates.feeding_level, critical_levels, _sizes(model), strict=True
    ):
        axes.plot(model.w[sizes], level[sizes], color=BLUE, label="Feeding level")
        axes.plot(model.w[sizes], critical[sizes], color=ORANGE, linestyle="--", label="Critical level")
        axes.set_ylim(0, 1.02)
    add_legend(figure)
    return figure


def diets(model: spectrum.Model, rates: spectrum.Rates) -> Figure:
    """Each prey's share of each predator's food, by the predator's size."""
    sizes = _sizes(model)
    eaten = rates.diet[sizes].sum(axis=0)[:-1]
    named = np.sort(np.argsort(-eaten)[:_MOST_PREY])
    others = np.setdiff1d(np.arange(len(model.species)), named)
    labels = ["Resource", *(label(model.species[prey]) for prey in named), *["Other fish"][: len(others)]]
    colours = ["#e3e6e8", *distinct_colours(len(named)), "black"]
    rows = math.ceil(len(labels) / 6)
    figure, panels = panel_grid(
        model.species, "Predator weight (g)", "Share of diet", logx=True, legend_rows=rows
    )
    for axes, diet, alive in zip(panels, rates.diet, sizes, strict=True):
        layers = [diet[alive, -1], *diet[alive][:, named].T, diet[alive][:, others].sum(axis=1)]
        axes.stackplot(model.w[alive], layers[: len(labels)], labels=labels, colors=colours, linewidth=0)
        axes.set_ylim(0, 1)
        axes.margins(x=0)
    add_legend(figure)
    return figure


def rates_by_size(model: spectrum.Model, state: spectrum.State, rates: spectrum.Rates) -> pd.DataFrame:
    """The numbers behind the figures, with a row for each species and size."""
    species, size = np.nonzero(_sizes(model) | (state.n > 0))
    return pd.DataFrame(
        {
            "species": np.array(model.species, dtype=object)[species],
            "weight_g": model.w[size],
            "number_per_g": state.n[species, size],
            "feeding_level": rates.feeding_level[species, size],
            "growth_g_per_year": rates.growth[species, size],
            "predation_per_year": rates.predation_mortality[species, size],
            "resource_share_of_diet": rates.diet[species, size, -1],
        }
    )
