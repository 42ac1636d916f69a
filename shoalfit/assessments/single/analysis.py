"""Everything that `shoalfit assess` works out from a fit."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.configuration import ROUNDED_KINK
from assess.single.forecast import forecast
from assess.single.peaks import outliers
from assess.single.residuals import Residuals, one_step_ahead
from assess.single.retrospective import fit_peels, leave_one_out
from shoalfit.assessments.single.catch_options import CatchOptions, catch_options
from shoalfit.assessments.single.reference_points import ReferencePoints, reference_points
from shoalfit.assessments.single.run_file import ForecastSettings, Run
from shoalfit.assessments.single.tables import QUANTITIES


@dataclass(frozen=True)
class Advice:
    reference: ReferencePoints
    options: CatchOptions
    forecast: pd.DataFrame | None


@dataclass(frozen=True)
class Analysis:
    """Diagnostics and advice are empty unless the fit converged, or its only fault is a variance at zero."""

    run: Run
    assessment: Assessment
    peels: list[Assessment] = field(default_factory=list)
    without_survey: dict[str, Assessment] = field(default_factory=dict)
    residuals: Residuals | None = None
    advice: Advice | None = None

    @property
    def usable_peels(self) -> list[Assessment]:
        return [peel for peel in self.peels if peel.is_sound]

    @property
    def peak_warnings(self) -> list[str]:
        """What a reader must know if the likelihood has several peaks, or a kink where its peak should be."""
        assessment, warnings = self.assessment, []
        chosen = assessment.configuration.outliers
        if (assessment.has_other_peaks or chosen) and assessment.fit.point is not None:
            found = outliers(assessment.model, assessment.fit.point)
            cells = f"{[[cell.fleet + 1, cell.year, cell.age] for cell in found]}, as fleet, year and age"
            if not chosen:
                warnings.append(
                    "Heavy tails give this likelihood several peaks, which differ in which values are "
                    f"outliers, and SAM may stop at another. The highest found has the outliers {cells}. "
                    "To choose another, list its outliers under [stock] in a run file."
                )
            elif not set(chosen) <= set(found):
                warnings.append(f"No peak was found with the listed outliers. This fit has {cells}.")
        if assessment.configuration.kink_width == ROUNDED_KINK:
            warnings.append(
                "The sharp hockey stick has no peak, because the SSB of some year lies on its break. "
                "This fit rounds the curve where the SSB is within 10% of the break."
            )
        return warnings

    @property
    def unmet_options(self) -> list[str]:
        """A sentence for each year of a catch option whose constraint no F can meet."""
        if self.advice is None:
            return []
        by_year = self.advice.options.by_year
        return [
            f"No F meets the constraint of the option '{row.option}' in {row.year}. "
            f"The table gives the nearest, an Fbar of {row.fbar:.3g}."
            for row in by_year[~by_year["met"]].itertuples()
        ]


def analyse(run: Run, assessment: Assessment) -> Analysis:
    """Work out the diagnostics and the advice that the run asks for."""
    if not assessment.is_sound:
        return Analysis(run, assessment)
    settings, wanted = run.settings, run.settings.diagnostics
    reference = reference_points(assessment, run.advice_years.assumptions, settings.reference_points)
    f40 = reference.f40
    advice = Advice(
        reference,
        catch_options(assessment, run.advice_years, settings.advice, settings.reference_points, f40.fbar),
        _forecast_table(assessment, f40.f, settings.forecast) if settings.forecast.years else None,
    )
    return Analysis(
        run,
        assessment,
        peels=fit_peels(assessment, min(wanted.peels, assessment.stock.most_peels)),
        without_survey=leave_one_out(assessment) if wanted.leave_one_out else {},
        residuals=one_step_ahead(assessment) if wanted.residuals else None,
        advice=advice,
    )


def _forecast_table(assessment: Assessment, f40: Array, settings: ForecastSettings) -> pd.DataFrame:
    options = {"Final-year F": None, "F40%": f40, "No fishing": np.zeros_like(f40)}
    parts = []
    for option, f in options.items():
        if f is None or np.isfinite(f).all():
            # The same random numbers for each option, so that they differ by the fishing alone.
            draws = forecast(
                assessment, f, settings.years, settings.draws, np.random.default_rng(settings.seed)
            )
            columns: dict[str, object] = {"option": option, "year": draws.years}
            for name in QUANTITIES:
                quantiles = np.quantile(getattr(draws, name), [0.5, 0.025, 0.975], axis=0)
                columns |= dict(zip((name, f"{name}_low", f"{name}_high"), quantiles, strict=True))
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
