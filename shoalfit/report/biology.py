"""The parts of the report that run the size spectrum again: its biology, and the check of its spin-up."""

from collections.abc import Collection

import numpy as np

import spectrum
from calibrate.names import listed
from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from calibrate.results.sample import Sample
from shoalfit.calibration.fitted_sea import RETURN_YEARS, Draw, FittedSea, is_stable
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.sea.plots import add_spectrum_figures
from shoalfit.sea.scale import scale_of

LITERAL_YEARS, SPIN_UP_DRAWS, AGREEMENT = 300, 40, 0.01
GROWTH_FACTOR = 2.0


def add_biology(page: Page, inputs: Inputs, sea: FittedSea, sample: Sample) -> None:
    """Its section of the report."""
    page.section(
        "Size spectra, growth, feeding and diet", "These are for the draw of highest posterior density."
    )
    model, state = best_state(sea, sample)
    add_spectrum_figures(
        page, model, state, f"at the start of {sea.years[-1]}", per=inputs["model"].get("per")
    )
    add_growth_verdict(page, sea, model, state)


def best_state(sea: FittedSea, sample: Sample) -> tuple[spectrum.Model, spectrum.State]:
    """The draw of highest density, at the start of the last year."""
    draw = sample.draw(int(sample.values["lp"].argmax()))
    model = sea.model(draw)
    return model, sea.history(model, draw).states[-2]


def add_growth_verdict(page: Page, sea: FittedSea, model: spectrum.Model, state: spectrum.State) -> None:
    """A warning if species grow far from their von Bertalanffy curves.

    Those with sizes at age are left to the verdict on the fit, since k_vb may contradict the user's own ages.
    """
    if misgrown := growth_mismatches(model, state, sea.aged_species):
        headline = f"Growth is far from k_vb's curve for {len(misgrown)} of the {len(model.species)} species."
        advice = (
            "Catches cannot reveal this. Before using results by age or size, check h, ks and gamma, or give "
            '`growth` a prior and add observations with quantity = "size_at_age".'
        )
        lead = "Weight at the age when the von Bertalanffy curve reaches half of w_inf, as a share of that"
        page.verdict("warning", headline, [f"{lead}: {listed(misgrown, 40)}.", advice])


def growth_mismatches(model: spectrum.Model, state: spectrum.State, exempt: Collection[str]) -> list[str]:
    """Each such species, with its weight as a share of its curve's."""
    table = model.species_table.reindex(columns=["t0", "b", "k_vb", "w_inf"]).astype(float)
    age = (table["t0"] - np.log(1 - 0.5 ** (1 / table["b"])) / table["k_vb"]).to_numpy()
    share = np.diag(model.weight_at_age(state, np.nan_to_num(age))) / (table["w_inf"].to_numpy() / 2)
    is_off = ~np.isnan(age) & (np.abs(np.log(share)) > np.log(GROWTH_FACTOR))
    return [
        f"{model.species[s]} {share[s]:.0%}" for s in np.flatnonzero(is_off) if model.species[s] not in exempt
    ]


def spin_up_differences(sea: FittedSea, draw: Draw) -> Floats:
    """By species: the largest relative difference in biomass or SSB, in any year, between the spin-ups."""
    model = sea.model(draw)
    runs = [sea.history(model, draw, spin_up) for spin_up in (None, LITERAL_YEARS)]
    used, literal = (np.vstack([run.biomass, run.ssb]) for run in runs)
    # A species that is exactly zero in a steady state still dwindles after 300 years, hence the floor.
    floor = scale_of(sea.base).negligible
    return (np.abs(used - literal) / np.maximum(np.maximum(used, literal), floor)).max(axis=0)


def _cause(sea: FittedSea, draws: list[Draw]) -> str:
    unstable = 0
    for draw in draws:
        model = sea.model(draw)
        unstable += not is_stable(model, sea.spun_up(model, draw), sea.spin_up_effort(draw))
    if unstable:
        return (
            f"In {unstable} of these draws a small disturbance has not died away after {RETURN_YEARS} years, "
            "so the steady state is unstable or very slow to return to. "
            f"Calibrate with spin_up = {LITERAL_YEARS} and a prior on ln_r_max, and compare."
        )
    return "Their steady states are stable: the literal spin-up has not reached them from its thin start."


def add_spin_up_check(page: Page, sea: FittedSea, sample: Sample) -> None:
    """Compare the calibration's start with a long literal spin-up, in each draw of the sample."""
    used = {"steady": "steady state", "saved": "saved state"}.get(
        str(sea.spin_up), f"{sea.spin_up}-year spin-up"
    )
    if sea.spin_up == LITERAL_YEARS:
        page.section("Spin-up", f"The calibration used a literal {used}, so there is nothing to compare.")
        return
    differences = np.array([spin_up_differences(sea, sample.draw(each)) for each in range(len(sample))])
    apart = ~(differences <= AGREEMENT)
    finding = (
        f"The largest difference in any species' biomass or SSB, in any year of {len(sample)} draws, is "
        f"{100 * differences.max():.3g}%."
    )
    if apart.any():
        share = f"{apart.any(axis=1).sum()} of {len(sample)} draws"
        headline = f"The {used} differs by over 1% from a {LITERAL_YEARS}-year spin-up in {share}."
        worst = np.unique(differences[apart.any(axis=1)].argmax(axis=1))
        points = [finding, f"It is largest for {listed(np.array(sea.species)[worst])}."]
        if sea.spin_up == "steady":
            points.append(
                _cause(sea, [sample.draw(each) for each in np.flatnonzero(apart.any(axis=1)).tolist()])
            )
        page.verdict("warning", headline, points)
    else:
        page.verdict("good", f"The {used} agrees with a {LITERAL_YEARS}-year spin-up.", [finding])
    page.section(
        "Spin-up", f"Draws were run again, from the {used} and from {LITERAL_YEARS} literal years. {finding}"
    )
    table = bands.cells(species=sea.species).assign(
        median_relative_difference=np.median(differences, axis=0),
        largest_relative_difference=differences.max(axis=0),
        draws_over_1_percent=apart.sum(axis=0),
    )
    page.table("spin_up_check", table, "The differences by species.", len(table))
