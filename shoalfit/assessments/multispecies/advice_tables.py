"""What an assessor asks of a fit beyond its estimates, as tidy tables: the retrospective and the forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from assess.multispecies import forecast, retrospective
from assess.multispecies.estimate import Assessment
from assess.multispecies.retrospective import Peel
from assess.multispecies.uncertainty import Interval, LogLinear
from shoalfit.assessments.multispecies.case import Case
from shoalfit.assessments.multispecies.outputs import interval_columns, long_table, species_names, without_ssb
from shoalfit.assessments.multispecies.settings import ForecastScenario

_FORECAST_ORDER = ("ssb", "fbar", "recruitment", "biomass", "catch", "killed")


def retrospective_table(assessment: Assessment, peels: Sequence[Peel], years: range) -> pd.DataFrame:
    """The series of the full fit (peel 0) and of each peel."""
    full = Peel(len(years), retrospective.stock_series(assessment), assessment.fit.converged, usable=True)
    parts = [
        long_table(
            {
                "peel": [len(years) - peel.years],
                "year": years[: peel.years],
                "species": species_names(assessment.model),
            },
            **peel.series,
        ).assign(converged=peel.converged, usable=peel.usable)
        for peel in (full, *peels)
        if peel.series
    ]
    return without_ssb(pd.concat(parts, ignore_index=True), assessment)


def mohn_rho_table(assessment: Assessment, peels: Sequence[Peel]) -> pd.DataFrame:
    """Mohn's ρ of each species' series, and the number of peels that it rests on."""
    rho = retrospective.mohn_rho(assessment, peels)
    table = long_table({"species": species_names(assessment.model)}, **rho)
    return table.assign(peels=sum(peel.usable for peel in peels))


def _rates(scenario: ForecastScenario, names: list[str], years: int) -> forecast.Rates:
    rates = forecast.Rates(np.ones((years, len(names))), np.full((years, len(names)), np.nan))
    for cells, by_species in ((rates.multiplier, scenario.multiplier), (rates.fbar, scenario.fbar)):
        for name, value in by_species.items():
            cells[:, names.index(name)] = value
    return rates


def forecast_table(case: Case, assessment: Assessment, quantities: dict[str, LogLinear]) -> pd.DataFrame:
    """The median and the central 95% of the draws, for each scenario, year and species."""
    options, names = case.settings.forecast, species_names(case.model)
    assert options is not None
    rng = np.random.default_rng(options.seed)
    draws = forecast.draw(assessment, quantities, options.years, options.draws, rng)
    years = range(case.years.stop, case.years.stop + options.years)
    parts = []
    for name, scenario in options.scenarios.items():
        series = forecast.project(
            assessment, draws, _rates(scenario, names, len(years)), options.status_quo_years
        )
        intervals = {
            quantity: Interval(*np.quantile(series[quantity], [0.5, 0.025, 0.975], axis=0))
            for quantity in _FORECAST_ORDER
            if quantity in series
        }
        axes: dict[str, Sequence] = {"scenario": [name], "year": years, "species": names}
        parts.append(long_table(axes, **interval_columns(**intervals)))
    return without_ssb(pd.concat(parts, ignore_index=True), assessment)
