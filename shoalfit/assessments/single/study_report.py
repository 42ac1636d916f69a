"""The tables and figures of a single-species study."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.engine import Array
from assess.single.stock import Integers
from shoalfit.assessments.single.study_file import StudyFile
from shoalfit.pages.page import Page
from shoalfit.studies.figures import interval_figure, series_figure
from shoalfit.studies.protocol import Results
from shoalfit.studies.statistics import Interval, mean_interval, median_interval, proportion_interval

# A fit whose numbers are on average this many times the truth has run away.
_RUNAWAY = 1000
_SUMMARY = {"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment"}
_ABSOLUTE = {"catch": "Catch", "f": "F", "n": "N", "ssb": "SSB", "scale": "Misreporting factor"}
_RETROSPECTIVE = ("SSB", "Recruitment", "F at the oldest three ages")
_FIGURES = "The values in the figure above."
_COLUMNS = ["scenario", "model", "quantity", "estimate", "low", "high", "replicates"]

Getter = Callable[[str], Array]  # a value of one scenario and model, with replicates as its first axis


class StudyOutline(NamedTuple):
    """What the report needs to know of a study."""

    settings: StudyFile
    design: Mapping[str, list[str]]  # the models of each scenario
    years: Integers
    misreported: np.ndarray  # by year
    true_effects: Mapping[str, float]


class _Summary:
    """Compares the models of a scenario on the same data sets: those that all of them could fit."""

    def __init__(self, study: StudyOutline, results: Results) -> None:
        self.study, self.results = study, results
        self.kept: dict[str, list[int]] = {}
        for scenario, models in study.design.items():
            usable = [
                {r for r, o in results.outcomes(scenario, model).items() if _is_kept(o.values)}
                for model in models
            ]
            self.kept[scenario] = sorted(set.intersection(*usable))

    def cells(self) -> Iterator[tuple[str, str, Getter]]:
        def getter(scenario: str, model: str) -> Getter:
            return lambda name: self.results.stack(scenario, model, name, self.kept[scenario])

        for scenario, models in self.study.design.items():
            for model in models if self.kept[scenario] else ():
                yield scenario, model, getter(scenario, model)

    def table(
        self,
        samples: Callable[[Getter], dict[str, Array]],
        interval: Callable[[Array], Interval],
        unit: float = 100,
    ) -> pd.DataFrame:
        rows = [
            (
                scenario,
                model,
                quantity,
                *(unit * float(x) for x in interval(sample)),
                int(np.isfinite(sample).sum()),
            )
            for scenario, model, get in self.cells()
            for quantity, sample in samples(get).items()
        ]
        return pd.DataFrame(rows, columns=_COLUMNS)


def _is_kept(values: Any) -> bool:
    return "inflation" in values and bool(values["inflation"] < _RUNAWAY)


def _share(sample: Array) -> Interval:
    known = sample[np.isfinite(sample)]
    if np.isin(known, (0, 1)).all():
        return proportion_interval(int(known.sum()), len(known))
    mean, low, high = mean_interval(known)
    return mean, np.maximum(low, 0), np.minimum(high, 1)


def add_results(study: StudyOutline, results: Results, page: Page) -> None:
    """Add the errors, biases, retrospectives and parameters to the page."""
    summary = _Summary(study, results)
    page.section(
        "Data sets",
        "A data set counts only if every model could be fitted to it, and none put the numbers at "
        "a thousand times the truth. "
        "Errors are estimate/truth − 1, and intervals are 95% intervals over the data sets.",
    )
    if study.settings.keep_collapsed_variances:
        page.text("A fit whose only fault is a variance at zero is counted as not converged, but is kept.")
    counts = [
        (scenario, simulated, len(summary.kept[scenario]))
        for scenario, models in study.design.items()
        if (simulated := len(results.outcomes(scenario, models[0])))
    ]
    page.table("data_sets", pd.DataFrame(counts, columns=["scenario", "simulated", "kept"]), "Data sets.")
    if any(summary.kept.values()):
        _errors(summary, page)
        _bias(summary, page)
        if study.settings.peels:
            _retrospectives(summary, page)
        _parameters(summary, page)


def _errors(summary: _Summary, page: Page) -> None:
    page.section("Error")
    periods = {"error": ("all years", np.ones(len(summary.study.misreported), bool))}
    if summary.study.misreported.any():
        periods["error_misreported_years"] = ("the years of misreporting", summary.study.misreported)
    for name, (period, years) in periods.items():

        def samples(get: Getter, years: np.ndarray = years) -> dict[str, Array]:
            means = {title: get(f"absolute_{key}")[:, years].mean(axis=1) for key, title in _ABSOLUTE.items()}
            return means | {"Mean of the five": np.mean(list(means.values()), axis=0)}

        table, caption = (
            summary.table(samples, mean_interval),
            f"Mean absolute percentage error over {period}.",
        )
        page.figure(name, interval_figure(table, "Mean absolute error (%)"), caption)
        page.table(name, table, _FIGURES, 0)
    page.section("Catch advice")
    table = summary.table(lambda get: {"Catch at F40%": get("advice")}, median_interval)
    caption = "Median percentage error of the catch advice at F40%, by Perretti's convention."
    page.figure("advice_error", interval_figure(table, "Median error (%)"), caption)
    page.table("advice_error", table, caption)


def _bias(summary: _Summary, page: Page) -> None:
    page.section("Bias")
    parts = []
    for scenario, model, get in summary.cells():
        for key, title in _SUMMARY.items():
            estimate, low, high = (100 * part for part in median_interval(get(key)))
            names = {"scenario": scenario, "model": model, "quantity": title}
            years = summary.study.years
            parts.append(
                pd.DataFrame({**names, "year": years, "estimate": estimate, "low": low, "high": high})
            )
    table, caption = pd.concat(parts), "Median percentage error in each year."
    page.figure("bias", series_figure(table, "Median error (%)"), caption)
    page.table("bias", table, _FIGURES, 0)
    table = summary.table(
        lambda get: {t: get(f"covered_{key}").mean(axis=1) for key, t in _SUMMARY.items()}, _share
    )
    page.table(
        "coverage", table, "Percentage of years in which ± 2 standard errors hold the truth (ideally 95).", 12
    )


def _retrospectives(summary: _Summary, page: Page) -> None:
    peels = summary.study.settings.peels
    page.section(
        "Retrospective patterns", f"From {peels} peels. A fit with a failed peel is left out of this part."
    )
    table = summary.table(lambda get: dict(zip(_RETROSPECTIVE, get("rho").T, strict=True)), mean_interval, 1)
    page.figure("mohn_rho", interval_figure(table, "Mean of Mohn's ρ"), "Mohn's ρ.")
    page.table("mohn_rho", table, _FIGURES, 0)

    def samples(get: Getter) -> dict[str, Array]:
        needed = get("adjust")
        return dict(zip(_RETROSPECTIVE, needed.T, strict=True)) | {"Mean of the three": needed.mean(axis=1)}

    table = summary.table(samples, _share)
    caption = "Percentage of fits in which x/(1 + ρ) is outside the 90% interval of the final year's x."
    page.figure("adjustment", interval_figure(table, "Needing adjustment (%)", columns=2), caption)
    page.table("adjustment", table, _FIGURES, 0)


def _parameters(summary: _Summary, page: Page) -> None:
    rows = []
    for scenario, model, get in summary.cells():
        stored = summary.results.outcomes(scenario, model)[summary.kept[scenario][0]].values
        for name in (key.removeprefix("effect ") for key in stored if key.startswith("effect ")):
            # Keys mean the same as the operating model's only if the estimation model is built on it.
            settings = summary.study.settings
            own = (
                settings.models[model].misreporting
                == settings.scenarios[scenario].misreporting
                == "as_fitted"
            )
            comparable = settings.models[model].model is None and (own or "Scale" not in name)
            truth = summary.study.true_effects.get(name, np.nan) if comparable else np.nan
            rows.append((scenario, model, name, truth, *map(float, median_interval(get(f"effect {name}")))))
    table = pd.DataFrame(rows, columns=["scenario", "model", "parameter", "truth", "median", "low", "high"])
    page.section("Parameters")
    page.table("parameters", table, "The median estimate of each parameter.", 20)
