"""Natural mortality as a page, a table and Lowestoft files."""

from pathlib import Path

from calibrate.posterior.model import Floats
from calibrate.store.result_files import file_stem, write_file
from shoalfit.management.over_draws import Outcome
from shoalfit.pages.figures import GREY, add_legend, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.biology import add_growth_verdict, best_state

_YOUNG_TO_OLD = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#d8c000")


def lowestoft(title: str, years: list[int], ages: list[int], values: Floats) -> str:
    """Line 2 is the sex and the code of natural mortality. Line 5 says that there is a row a year."""
    header = [" ".join(title.split()), "1 5", f"{years[0]} {years[-1]}", f"{ages[0]} {ages[-1]}", "1"]
    return "\n".join([*header, *(" ".join(f"{value:.6f}" for value in row) for row in values), ""])


def write_mortality(outcome: Outcome, ages: list[int], out: Path) -> Page:
    sea, results = outcome.sea, outcome.results
    page = outcome.page("Natural mortality", out)
    add_growth_verdict(page, *best_state(sea, outcome.sample))
    total = results["predation"] + results["background"]
    band, background = bands.quantiles(total), bands.quantiles(results["background"])[1]
    caveat = " (chains not converged)" * bool(outcome.sample.problems)
    files = [f"{file_stem(name.replace(' ', '_'))}/nm.dat" for name in sea.species]
    for s, name in enumerate(sea.species):
        title = f"Natural mortality of {name}: posterior median from shoalfit{caveat}"
        text = lowestoft(title, sea.years, ages, band[1, :, :, s])
        write_file(out / "lowestoft" / files[s], text.encode("ascii", "replace"))

    page.section(
        "By age", "Natural mortality is predation plus background mortality, at the model's sizes at age."
    )
    ylabel, mean = "Natural mortality (per year)", bands.quantiles(total.mean(axis=1))
    figure, panels = panel_grid(sea.species, "Age (years)", ylabel)
    for s, axes in enumerate(panels):
        bands.draw_band(axes, ages, mean[:, :, s], f"Total: {bands.BAND}")
        axes.plot(ages, background[0, :, s], color=GREY, linestyle="--", label="Background")
        axes.set(ylim=(0, None), xticks=ages[:: -(-len(ages) // 6)])
    add_legend(figure)
    page.figure("mortality_by_age", figure, f"The mean over {sea.years[0]} to {sea.years[-1]}.")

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
