"""A multispecies assessment from Python: one call, and the result that it returns."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.store.result_files import make_folder, write_csv
from shoalfit.assessments.fit_json import SUMMARY_COLUMNS, write_fit_json
from shoalfit.assessments.multispecies.analysis import Analysis, analyse
from shoalfit.assessments.multispecies.case import read_case
from shoalfit.assessments.multispecies.tidy import input_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from shoalfit.pages.page import Page

# What a fit can leave in its folder. A later fit that lacks one must not seem to own it.
_TABLES = (
    *("at_age", "parameters", "consumption", "unfished_biomass", "fishing_grid"),
    *("retrospective", "mohn_rho", "forecast"),
)
_REPORT_PARTS = (
    *("summary", "last_year", "mortality_by_age", "mortality_by_year", "predation", "consumption"),
    *("catch", "index", "totals", "composition", "composition_residuals"),
    *("diet", "diet_by_age", "diet_by_year", "literature_diet", "unfished_biomass", "fishing_grid"),
    *("retrospective", "mohn_rho", "forecast", "parameters", "likelihood"),
)


class MultispeciesAssessment:
    """A fitted multispecies model. Look at `converged` first.

    Each table is a DataFrame with the columns of the result file of the same name. One that the run file did
    not ask for, or that the fit could not give, is None.
    """

    def __init__(self, analysis: Analysis, inputs: Mapping[str, str]) -> None:
        self._analysis = analysis
        self._inputs = inputs
        tables, fit = analysis.tables, analysis.assessment.fit
        self.converged: bool = fit.converged
        self.messages: tuple[str, ...] = fit.verdict.messages  # why it has not converged
        self.nll: float = fit.nll  # the marginal negative log-likelihood
        self.summary: pd.DataFrame = tables.get("summary", pd.DataFrame(columns=SUMMARY_COLUMNS))
        self.at_age: pd.DataFrame | None = tables.get("at_age")
        self.parameters: pd.DataFrame | None = tables.get("parameters")
        self.consumption: pd.DataFrame | None = tables.get("consumption")
        self.unfished_biomass: pd.DataFrame | None = tables.get("unfished_biomass")
        self.fishing_grid: pd.DataFrame | None = tables.get("fishing_grid")
        self.retrospective: pd.DataFrame | None = tables.get("retrospective")
        self.mohn_rho: pd.DataFrame | None = tables.get("mohn_rho")
        self.forecast: pd.DataFrame | None = tables.get("forecast")

    def page(self) -> "Page":
        """The report, with its `figures` and `tables` by name. Nothing is written."""
        from shoalfit.assessments.multispecies.report import build_page

        with np.errstate(all="ignore"):  # a fit that failed has NaN and infinity in it
            return build_page(self._analysis)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables, under the names of their files in tables/."""
        return self.page().tables

    def figure(self, name: str = "summary") -> "Figure":
        """One figure of the report, by the name of its file in figures/."""
        from shoalfit.assessments.multispecies.report import figure_makers

        makers = figure_makers(self._analysis)
        if name not in makers:
            fix = f"Use one of {listed(makers, 20)}" if makers else "See `messages` for why the fit failed"
            raise InputError(f"figure '{name}'", None, "this fit has none of that name", fix)
        return makers[name]()

    def report(self, out: str | Path) -> Path:
        """Write the result files and report.html into the folder `out`, and return the page's path."""
        out = Path(out)
        make_folder(out)
        _remove_earlier_results(out)
        for name, table in ({"summary": self.summary} | self._analysis.tables).items():
            write_csv(table, out / f"{name}.csv")
        write_fit_json(out, self._analysis.assessment.fit, self._inputs, _details(self._analysis))
        return self.page().save(out)

    def __str__(self) -> str:
        lines = [f"{'Converged' if self.converged else 'NOT CONVERGED'}: nll {self.nll:.4f}."]
        lines += [f"  - {message}" for message in self.messages[:12]]
        if len(self.messages) > 12:
            lines.append(f"  - There are {len(self.messages) - 12} more messages.")
        last = self.summary[self.summary["year"] == self.summary["year"].max()]
        for row in last.to_dict("records"):
            name, words = ("ssb", "SSB") if row["ssb"] > 0 else ("biomass", "biomass")
            lines.append(
                f"{row['species']} in {row['year']}: {words} {row[name]:,.0f} t "
                f"({row[f'{name}_low']:,.0f} to {row[f'{name}_high']:,.0f}), "
                f"mean F {row['fbar']:.3f} ({row['fbar_low']:.3f} to {row['fbar_high']:.3f})"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<MultispeciesAssessment: {self._analysis.case.settings.title}>\n{self}"


def assess_community(
    source: str | Path, out: str | Path | None = None, data: str | Path | None = None
) -> MultispeciesAssessment:
    """Fit the model of the run file `source`, with the tables in the folder `data` if that is given.

    The result files are written only if there is a folder `out`. Bad input raises `InputError`. A fit that
    does not converge raises nothing: the result says so.
    """
    case = read_case(Path(source), None if data is None else Path(data))
    inputs = input_texts(case.files)
    if out is not None:
        make_folder(Path(out))  # now, so that a wrong folder costs no fit
    result = MultispeciesAssessment(analyse(case), inputs)
    if out is not None:
        result.report(out)
    return result


def _details(analysis: Analysis) -> dict[str, Any]:
    """The entries of fit.json that only a multispecies fit has."""
    assessment, tables = analysis.assessment, analysis.tables
    if not tables:
        return {}
    details: dict[str, Any] = {
        "species": [species.name for species in assessment.model.species],
        "nll_components": assessment.components,
        "collapsed": assessment.collapsed,
    }
    if "unfished_biomass" in tables:
        details["b0_t"] = tables["unfished_biomass"].set_index("species")["b0_t"].to_dict()
    if "mohn_rho" in tables:
        details["mohn_rho"] = tables["mohn_rho"].drop(columns="peels").set_index("species").to_dict("index")
    return details


def _remove_earlier_results(out: Path) -> None:
    if (out / "fit.json").exists():
        parts = [
            name
            for part in _REPORT_PARTS
            for name in (f"tables/{part}.csv", f"figures/{part}.png", f"figures/{part}.pdf")
        ]
        for name in [*parts, *(f"{table}.csv" for table in _TABLES)]:
            (out / name).unlink(missing_ok=True)
