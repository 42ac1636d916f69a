"""The part of the page on equilibrium yield that shows how far F_MSY rests on recruitment."""

import numpy as np

from calibrate.names import listed
from calibrate.posterior.process import Floats
from shoalfit.management.basis import Outcome
from shoalfit.management.equilibrium import RATE_TOLERANCE, Search
from shoalfit.management.reproduction import LEVELS
from shoalfit.pages.figures import ORANGE, add_legend, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands
from spectrum import Model
from spectrum.model import parts_of

NEARLY_CONSTANT = 0.95  # at this level, half the eggs still give 95% of the recruits
_CONSEQUENCE = (
    "Fishing then costs almost no recruits, so F_MSY guards only against catching fish too young, and is "
    "likely to be too high."
)


def add_other_recruitment(page: Page, model: Model) -> None:
    """For a model whose recruitment is not Beverton-Holt's, and so has no reproduction level."""
    form = parts_of(model).physiology.recruitment
    if form == "constant":
        page.verdict("warning", "Recruitment does not depend on SSB in this model.", [_CONSEQUENCE])
    page.section(
        "Recruitment", f"This model has {form} recruitment, so it has no reproduction level to vary."
    )


def add_reproduction(page: Page, outcome: Outcome, own_msy: Floats, search: Search) -> None:
    """`outcome` is that of `msy_by_reproduction_level`. `own_msy` is the median F_MSY, by species."""
    species = outcome.sea.species
    own_level = bands.quantiles(outcome.results["own_level"])
    band = bands.quantiles(outcome.results["rate"])
    _, median_level, _ = own_level
    is_flat = (median_level > NEARLY_CONSTANT) & ~np.isnan(own_msy)  # an unfished species has no F_MSY
    if flat := [f"{species[s]} {median_level[s]:.3f}" for s in np.flatnonzero(is_flat)]:
        points = [
            f"Recruitment as a share of R_max: {listed(flat, 40)}.",
            _CONSEQUENCE,
            "See how F_MSY moves with the reproduction level, below. Set that level, or give "
            "reproduction_level a prior, from what is known of such stocks.",
        ]
        headline = f"Recruitment hardly depends on SSB for {len(flat)} of the {len(species)} species."
        page.verdict("warning", headline, points)

    page.section(
        "Recruitment",
        "The reproduction level is recruitment as a share of its maximum, R_max. The nearer it is to 1, the "
        "less recruitment falls with SSB. Data seldom tell it, so here each species in turn is given other "
        "levels, with the same recruitment in the model's starting state. The model is not fitted again. "
        f"This part is from {outcome.sample.origin}",
    )
    figure, panels = panel_grid(species, "Reproduction level", "F_MSY (per year)")
    for s, axes in enumerate(panels):
        bands.draw_band(axes, LEVELS, band[:, :, s], "At other levels")
        axes.plot(median_level[s], own_msy[s], "o", color=ORANGE, clip_on=False, label="The model's own")
        axes.set(xlim=(0, 1), ylim=(0, 1.05 * search.highest_rate))
    add_legend(figure)
    caption = f"F_MSY at each level: {bands.BAND}. The search ends at {search.highest_rate:g} a year."
    page.figure("msy_by_reproduction_level", figure, caption)
    at_end = outcome.results["rate"] >= search.highest_rate - RATE_TOLERANCE
    table = bands.cells(reproduction_level=LEVELS, species=species).assign(
        **bands.columns("rate", band), share_at_highest_rate=at_end.mean(axis=0).ravel()
    )
    page.table("msy_by_reproduction_level", table, "F_MSY at each level.", 0)
    levels = bands.cells(species=species).assign(**bands.columns("reproduction_level", own_level))
    page.table("reproduction_level", levels, "The model's own levels.", len(levels))
