"""A hindcast's predictions and scores."""

from pathlib import Path

import pandas as pd

from calibrate.errors import InputError
from calibrate.results.sample import choose_sample, diagnosis_of
from calibrate.results.stored_run import StoredRun
from shoalfit.management.basis import add_convergence_verdict
from shoalfit.management.hindcast import predictions, summarise
from shoalfit.pages.figures import BLUE, RED, add_legend, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.series_labels import series_label, with_size_range

MOST_DRAWS = 2000
FEWEST_IN_BAND = 0.5  # well below 0.8, since a few correlated values can miss by chance


def write_hindcast(run: StoredRun, out: Path) -> Page:
    if (diagnosis := diagnosis_of(run)) is None:
        raise InputError(run.folder.path, None, "it holds no draws to score", "Raise --iterations")
    inputs, sample = run.inputs, choose_sample(diagnosis, MOST_DRAWS)
    rows, page = predictions(inputs, sample.values), Page("Hindcast", out, f"From {sample.origin}")
    add_convergence_verdict(page, sample)
    overall = summarise(rows)
    is_better = overall["error_over_naive"] < 1
    is_overconfident = bool(overall["share_in_band"] < FEWEST_IN_BAND)
    page.verdict(
        "good" if is_better and not is_overconfident else "warning",
        f"The model predicts {'better' if is_better else 'no better'} than repeating the last observation."
        + " Its bands are too narrow." * is_overconfident,
        [
            f"Its mean absolute log error is {overall['mean_absolute_error']:.2f}, which is "
            f"{overall['error_over_naive']:.2f} times that of the repeat.",
            f"{overall['share_in_band']:.0%} of the {len(rows)} withheld values lie in their 10-90% band, "
            "against an expected 80%.",
        ],
    )
    page.section("Predictions", "The model was fitted to everything but the withheld values.")
    fitted = bands.quantiles(sample.values["fitted"])
    fitted[fitted <= 0] = float("nan")
    for name, by_species in inputs["withheld"].items():
        g, kept = list(inputs["observations"]).index(name), inputs["observations"][name]["values"]
        axis_label, unit = series_label(inputs, name)
        titles = [with_size_range(inputs["observations"][name], species) for species in by_species]
        figure, panels = panel_grid(titles, "Year", label(axis_label), logy=True)
        for axes, species in zip(panels, by_species, strict=True):
            bands.draw_band(axes, inputs["years"], fitted[:, :, g, inputs["species"].index(species)], "Model")
            own = rows[(rows["source"] == name) & (rows["species"] == species)]
            span = own[f"predicted_{unit}_q10"], own[f"predicted_{unit}_q90"]
            axes.vlines(own["year"], *span, color=BLUE, linewidth=1, label="Prediction: 10-90%")
            years = list(map(int, kept[species]))
            axes.plot(years, list(kept[species].values()), "ko", markersize=3, label="Fitted to")
            axes.plot(own["year"], own[f"observed_{unit}"], "D", color=RED, markersize=3.5, label="Withheld")
        add_legend(figure)
        page.figure(f"hindcast_{name}", figure, f"The withheld values of {name}, on a log scale.")
    page.table("predictions", rows, "Each withheld value.", 0)
    page.section(
        "Scores",
        "All are of natural logs. A lower CRPS and a higher log score are better. An error_over_naive "
        "below 1 beats repeating the last observation that was kept.",
    )
    for name, keys in (("series", ["source", "species"]), ("horizon", ["years_ahead"])):
        groups = rows.groupby(keys, sort=name == "horizon")
        table = pd.DataFrame([dict(zip(keys, key, strict=True)) | summarise(each) for key, each in groups])
        page.table(f"scores_by_{name}", table, f"By {name}.", 100)
    page.table("scores", pd.DataFrame([overall]), "Overall.")
    page.write()
    return page
