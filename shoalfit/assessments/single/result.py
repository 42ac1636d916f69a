"""Assessing one stock, from its files to its results."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from assess.single.fitting import fit_stock, with_variances_nearer_zero
from calibrate.store.result_files import make_folder, write_csv
from shoalfit.assessments.fit_json import write_fit_json
from shoalfit.assessments.jax_setup import prepare_for
from shoalfit.assessments.single import tables
from shoalfit.assessments.single.analysis import Analysis, analyse
from shoalfit.assessments.single.run_file import read_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from shoalfit.pages.page import Page

# What a fit can leave in its folder. A later fit that lacks one must not seem to own it.
_OPTIONAL_FILES = (
    *("misreporting_at_age", "biology_at_age", "reference_points"),
    *("catch_options", "catch_options_by_year", "catch_options_at_age"),
)
_REPORT_PARTS = (
    *("summary", "at_age", "forecast", "fit", "residuals", "observations", "tags", "biology"),
    *("retrospective", "mohn_rho", "leave_one_out", "parameters", "latest_years", "forecast_in_brief"),
    *(
        "catch_options",
        "catch_options_risk",
        "interim",
        "catch_options_at_age",
        "reference_points",
        "per_recruit",
    ),
)


def assess_stock(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    data: str | os.PathLike[str] | None = None,
) -> "StockAssessment":
    """Fit a folder of SAM's files, or a run file, and work out the diagnostics and the advice.

    The result files are written only if `out` names a folder. `data` replaces the folder of the data files.
    """
    run = read_run(Path(source), None if data is None else Path(data))
    prepare_for(run.files.stock, run.files.configuration)
    if out is not None:
        make_folder(Path(out))
    with np.errstate(all="ignore"):  # a fit that failed has NaN and infinity in it
        assessment = with_variances_nearer_zero(fit_stock(run.files.stock, run.files.configuration))
        result = StockAssessment(analyse(run, assessment))
    if out is not None:
        result.report(out)
    return result


class StockAssessment:
    """A fitted stock. Its tables are DataFrames, with the columns of the CSV files of the same names.

    The advice is None unless the fit converged, or its only fault is a variance at zero.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._assessment = analysis.assessment
        self._name = analysis.run.name

    @property
    def converged(self) -> bool:
        """Whether the search found a peak at which every parameter can be estimated."""
        return self._assessment.fit.converged

    @property
    def nll(self) -> float:
        """The negative log-likelihood, as SAM defines it."""
        return float(self._assessment.fit.nll)

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the files."""
        return list(self._analysis.run.files.notes)

    @property
    def warnings(self) -> list[str]:
        """Input that had no effect, faults of the fit, and catch options that cannot be met."""
        analysis = self._analysis
        return [
            *analysis.run.files.warnings,
            *self._assessment.fit.verdict.messages,
            *analysis.peak_warnings,
            *analysis.unmet_options,
        ]

    @cached_property
    def _files(self) -> dict[str, pd.DataFrame]:
        """The result tables that this fit has, by the name of their file."""
        name, assessment = self._name, self._assessment
        with np.errstate(all="ignore"):
            files = {
                "summary": tables.summary_table(name, assessment),
                "numbers_at_age": tables.at_age_table(name, assessment, "numbers", assessment.numbers),
                "f_at_age": tables.at_age_table(name, assessment, "f", assessment.f),
            }
            if assessment.configuration.scaled_years:
                files["misreporting_at_age"] = tables.at_age_table(
                    name, assessment, "misreporting", assessment.scale
                )
            if assessment.fields:
                files["biology_at_age"] = tables.biology_table(name, assessment)
        if advice := self._analysis.advice:
            files["reference_points"] = advice.reference.points
            files["catch_options"] = advice.options.table
            files["catch_options_by_year"] = advice.options.by_year
            files["catch_options_at_age"] = advice.options.at_age
        return files

    def _table(self, name: str) -> pd.DataFrame | None:
        return self._files[name].copy() if name in self._files else None

    @property
    def summary(self) -> pd.DataFrame:
        """SSB, Fbar, recruitment and catch by year, with their bounds; landings and discards."""
        return self._files["summary"].copy()

    @property
    def numbers_at_age(self) -> pd.DataFrame:
        """N by year and age, with its bounds."""
        return self._files["numbers_at_age"].copy()

    @property
    def f_at_age(self) -> pd.DataFrame:
        """F by year and age, with its bounds."""
        return self._files["f_at_age"].copy()

    @property
    def misreporting_at_age(self) -> pd.DataFrame | None:
        """True catch over reported catch, if the model estimates it."""
        return self._table("misreporting_at_age")

    @property
    def biology_at_age(self) -> pd.DataFrame | None:
        """The estimated weights, maturity and M, if any of them is a process."""
        return self._table("biology_at_age")

    @property
    def parameters(self) -> pd.DataFrame:
        """The fixed effects, with their standard errors."""
        return tables.parameter_table(self._assessment)

    @property
    def reference_points(self) -> pd.DataFrame | None:
        """F0.1, Fmax, the chosen shares of spawners per recruit, and F_MSY if a curve was fitted."""
        return self._table("reference_points")

    @property
    def catch_options(self) -> pd.DataFrame | None:
        """A row for each option of the advice year."""
        return self._table("catch_options")

    @property
    def catch_options_by_year(self) -> pd.DataFrame | None:
        """Each option's totals, from the base year to the year after the advice."""
        return self._table("catch_options_by_year")

    @property
    def catch_options_at_age(self) -> pd.DataFrame | None:
        """Each option's numbers, F, catch in numbers and biology, by year and age."""
        return self._table("catch_options_at_age")

    @cached_property
    def _page(self) -> "Page":
        from shoalfit.assessments.single.report import build_page  # matplotlib is slow to import

        with np.errstate(all="ignore"):
            return build_page(self._analysis)

    def page(self) -> "Page":
        """The report, built but not saved."""
        return self._page

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables by name, such as "mohn_rho", "retrospective" and "observations"."""
        return dict(self._page.tables)

    def figure(self, name: str = "summary") -> "Figure":
        """One of the report's figures, such as "summary", "residuals" or "retrospective"."""
        if name not in self._page.figures:
            raise KeyError(f"There is no figure {name!r}. This fit has: {', '.join(self._page.figures)}.")
        return self._page.figures[name]

    def report(self, out: str | os.PathLike[str]) -> Path:
        """Write fit.json, the CSV files and report.html into a folder. Returns the path of the page."""
        folder = Path(out)
        make_folder(folder)
        _remove_earlier_results(folder)
        for name, table in self._files.items():
            write_csv(table, folder / f"{name}.csv")
        write_fit_json(
            folder, self._assessment.fit, self._analysis.run.files.inputs, self._fit_json_entries()
        )
        return self._page.save(folder)

    def _fit_json_entries(self) -> dict[str, Any]:
        analysis, configuration = self._analysis, self._assessment.configuration
        entries: dict[str, Any] = {"species": self._name, "fbar_ages": configuration.fbar_ages}
        entries |= {
            "fixed": configuration.fixed,
            "notes": self.notes,
            "warnings": self.warnings,
        }
        if analysis.usable_peels:
            table = tables.mohn_table(self._assessment, analysis.usable_peels).set_index("quantity")
            entries["mohn_rho"] = {"peels": len(analysis.usable_peels), **dict(table["rho"])}
            entries["needs_adjustment"] = dict(table["needs_adjustment"])
        if analysis.advice:
            f40 = analysis.advice.reference.f40
            entries["f40"] = {
                key: getattr(f40, key) for key in ("fbar", "multiplier", "spawner_share", "catch")
            }
        return entries

    def __str__(self) -> str:
        verdict = f"{'Converged' if self.converged else 'NOT CONVERGED'}: nll {self.nll:.4f}."
        if not self.converged and self._analysis.advice:
            verdict += " Its only fault is a variance at zero, so it has its diagnostics and advice."
        return "\n".join([*self.notes, verdict])

    def __repr__(self) -> str:
        years = self._assessment.stock.years
        return f"<StockAssessment of {self._name}, {years[0]} to {years[-1]}, converged={self.converged}>"


def _remove_earlier_results(out: Path) -> None:
    if (out / "fit.json").exists():
        names = [f"{name}.csv" for name in _OPTIONAL_FILES]
        for part in _REPORT_PARTS:
            names += [f"tables/{part}.csv", f"figures/{part}.png", f"figures/{part}.pdf"]
        for name in names:
            (out / name).unlink(missing_ok=True)
