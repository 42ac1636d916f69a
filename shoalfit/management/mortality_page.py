"""Natural mortality as a page, a table and Lowestoft files."""

from pathlib import Path

from calibrate.posterior.model import Floats
from calibrate.store.result_files import file_stem, write_file
from shoalfit.management.basis import Outcome
from shoalfit.pages.figures import GREY, add_legend, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.biology import add_growth_verdict, best_state

_YOUNG_TO_OLD = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#d8c000")
_ANY_YEARS = (1900, 2100)  # for the file of a model that has no calendar


def lowestoft(title: str, years: list[int] | None, ages: list[int], values: Floats) -> str:
    """The text of an nm.dat, from values by year and age. Without `years`, one row holds for all years."""
    first, last = (years[0], years[-1]) if years else _ANY_YEARS
    sex_and_quantity = "1 5"
    layout = "1" if years else "2"
    header = [" ".join(title.split()), sex_and_quantity, f"{first} {last}", f"{ages[0]} {ages[-1]}", layout]
    return "\n".join([*header, *(" ".join(f"{value:.6f}" for value in row) for row in values), ""])


def write_mortality(outcome: Outcome, ages: list[int], out: Path) -> Page:
    """Write the page and the Lowestoft files into `out`."""
    sea, results = outcome.sea, outcome.results
    page = outcome.page("Natural mortality", out)
    add_growth_verdict(page, sea, *best_state(sea, outcome.sample))
    total = results["predation"] + results["background"]
    band = bands.quantiles(total)
    background = bands.quantiles(results["background"])[1]
    origin = "posterior median from shoalfit" + " (chains not converged)" * bool(outcome.sample.problems)
    if not sea.is_calibrated:
        origin = "one saved model in shoalfit, with no uncertainty"
    files = [f"{file_stem(name.replace(' ', '_'))}/nm.dat" for name in sea.species]
    for s, name in enumerate(sea.species):
        title = f"Natural mortality of {name}: {origin}"
        text = lowestoft(title, sea.years if sea.is_calibrated else None, ages, band[1, :, :, s])
        write_file(out / "lowestoft" / files[s], text.encode("ascii", "replace"))

    page.section(
        "By age", "Natural mortality is predation plus background mortality, at the model's sizes at age."
    )
    ylabel = "Natural mortality (per year)"
    mean = bands.quantiles(total.mean(axis=1))
    figure, panels = panel_grid(sea.species, "Age (years)", ylabel)
    for s, axes in enumerate(panels):
        bands.draw_band(axes, ages, mean[:, :, s], f"Total: {bands.BAND}")
        axes.plot(ages, background[0, :, s], color=GREY, linestyle="--", label="Background")
        axes.set(ylim=(0, None), xticks=ages[:: -(-len(ages) // 6)])
    add_legend(figure)
    caption = (
        f"The mean over {sea.years[0]} to {sea.years[-1]}." if sea.is_calibrated else "In the saved state."
    )
    page.figure("mortality_by_age", figure, caption)

    if sea.is_calibrated:
        page.section("By year")
        figure, panels = panel_grid(sea.species, "Year", ylabel)
        for s, axes in enumerate(panels):
            for a, age in enumerate(ages[: len(_YOUNG_TO_OLD)]):
                axes.plot(sea.years, band[1, :, a, s], color=_YOUNG_TO_OLD[a], label=f"Age {age}")
            axes.set_ylim(bottom=0)
        add_legend(figure)
        page.figure("mortality_by_year", figure, "Medians for the youngest ages.")
    table = bands.cells(year=sea.years, age=ages, species=sea.species).assign(
        **bands.columns("m", band),
        predation_median=bands.quantiles(results["predation"])[1].ravel(),
        background=background.ravel(),
        weight_g_median=bands.quantiles(results["weight"])[1].ravel(),
    )
    page.table("natural_mortality", table, "Rates per year, and weight at mid-age.", 0)
    index = bands.cells(species=sea.species).assign(file=[f"lowestoft/{file}" for file in files])
    page.table("lowestoft_files", index, "The medians, for single-species assessments.", len(index))
    page.write()
    return page
