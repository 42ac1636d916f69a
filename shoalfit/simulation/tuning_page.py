"""The report of `shoalfit steady`."""

import numpy as np

import spectrum
from calibrate.names import listed
from shoalfit.pages.page import Page
from shoalfit.sea.plots import add_spectrum_figures
from shoalfit.simulation.tuning import Tuning

_RETURN_YEARS = 200
_NUDGE = 0.01


def build_page(tuning: Tuning) -> Page:
    """Whether the steady state is stable, what tuning changed, and the biology of that state."""
    model, plan = tuning.model, tuning.plan
    page = Page(f"Steady state of {plan.source.name}", subtitle="One tuned model, with no uncertainty")
    if warnings := plan.warnings + tuning.warnings:
        page.verdict("warning", "The model is at an exact steady state, with warnings", warnings)
    else:
        page.verdict("good", "The model is at an exact steady state")
    if straying := _straying(model, plan.effort.to_numpy()):
        points = [
            f"{_RETURN_YEARS} years after {_NUDGE:.0%} more fish were added, these are further off: "
            f"{listed(straying)}.",
            "Higher reproduction levels usually make a model more stable.",
        ]
        page.verdict("warning", "The steady state is not stable", points)

    page.section("What was matched")
    if tuning.rescaled_by != 1:
        page.text(f"The model was first rescaled by {tuning.rescaled_by:.4g}, to the observed total.")
    caption = (
        f"Biomass above the cut-off, in {tuning.scale.label}, and age at maturity in years. Yield is "
        "shown for comparison, and is not matched."
    )
    page.table("tuning", tuning.summary, caption, 200)
    page.table("effort", plan.effort.rename_axis("gear").reset_index(name="effort"), "The steady effort.")
    page.section("Size structure, growth and feeding")
    add_spectrum_figures(page, model, model.initial_state(), "at the steady state", plan.sea.per)
    return page


def _straying(model: spectrum.Model, effort: np.ndarray) -> list[str]:
    """The species for which a small disturbance grows. The last years are all used, in case they cycle."""
    steady = model.initial_state()
    nudged = spectrum.State((1 + _NUDGE) * steady.n, steady.resource)
    biomass = model.project(nudged, [effort] * _RETURN_YEARS).biomass
    distance = np.abs(biomass[-20:] * (1 + _NUDGE) / biomass[0] - 1).max(axis=0)
    return [name for name, off in zip(model.species, distance, strict=True) if not off < 2 * _NUDGE]
