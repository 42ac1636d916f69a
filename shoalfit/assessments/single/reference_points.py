"""The reference points of a fitted stock, as tables."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.averages import RECENT_YEARS, mean_biology, recent_biology
from assess.single.dynamics import baranov_catch, expected_log_recruits
from assess.single.per_recruit import Equilibrium, PerRecruit
from assess.single.process import Process
from assess.single.projection import Assumptions
from shoalfit.assessments.single.advice_settings import ReferenceSection


@dataclass(frozen=True)
class F40:
    """The fishing that leaves 40% of the unfished spawners per recruit. NaN if there is none."""

    multiplier: float  # of the selectivity
    f: Array  # at age
    fbar: float
    spawner_share: float
    catch: float  # weight, from the final year's numbers


@dataclass(frozen=True)
class ReferencePoints:
    points: pd.DataFrame  # a row for each
    curves: pd.DataFrame  # the same columns, over a range of Fbar
    f40: F40


def reference_points(
    assessment: Assessment, assumptions: Assumptions, section: ReferenceSection
) -> ReferencePoints:
    """The points per recruit, and F_MSY in equilibrium if the model has a stock–recruit curve."""
    per_recruit = _per_recruit(assessment, assumptions, section)
    in_fbar = assessment.configuration.in_fbar(assessment.stock.ages)
    fbar_per_multiplier = float(per_recruit.selectivity[in_fbar].mean())
    multipliers = {"F0.1": per_recruit.at_tenth_of_slope(), "Fmax": per_recruit.at_most_yield()}
    multipliers |= {f"F{100 * share:g}%": per_recruit.at_spawner_share(share) for share in section.spr}
    equilibrium = None
    if (model := assessment.configuration.recruitment).is_curve:
        rec_pars = Process(assessment.configuration, assessment.effects).values("rec_pars", np.arange(3))
        curve = partial(expected_log_recruits, model, rec_pars)
        equilibrium = Equilibrium(per_recruit, curve, float(assessment.ssb.value.mean()))
        multipliers["F_MSY"] = equilibrium.at_most_yield()

    def table(multiplier: Array) -> pd.DataFrame:
        columns = {
            "fbar": multiplier * fbar_per_multiplier,
            "yield_per_recruit": per_recruit.yields(multiplier),
            "ssb_per_recruit": per_recruit.spawners(multiplier),
            "spawner_share": per_recruit.spawner_share(multiplier),
        }
        if equilibrium is not None:
            recruits = equilibrium.recruits(multiplier)
            columns["equilibrium_yield"] = recruits * columns["yield_per_recruit"]
            columns["equilibrium_ssb"] = recruits * columns["ssb_per_recruit"]
        return pd.DataFrame(columns)

    points = table(np.array(list(multipliers.values())))
    points.insert(0, "point", list(multipliers))
    highest = 1.5 * np.nanmax([*multipliers.values(), assessment.f.value[-1].max()])

    multiplier = per_recruit.at_spawner_share(0.4)
    f, recent = multiplier * per_recruit.selectivity, recent_biology(assessment.biology)
    catch = baranov_catch(assessment.numbers.value[-1], f, recent.natural_mortality) @ recent.catch_weight
    share = float(per_recruit.spawner_share(multiplier))
    f40 = F40(multiplier, f, multiplier * fbar_per_multiplier, share, float(catch))
    return ReferencePoints(points, table(np.linspace(0, highest, 201)), f40)


def _per_recruit(assessment: Assessment, assumptions: Assumptions, section: ReferenceSection) -> PerRecruit:
    years = assessment.stock.years

    def rows(span: tuple[int, int]) -> np.ndarray:
        return np.flatnonzero((years >= span[0]) & (years <= span[1]))

    biology = mean_biology(assessment.biology, rows(assumptions.biology_years))
    selectivity_years = assumptions.selectivity_years or (years[-1] - RECENT_YEARS + 1, years[-1])
    mean_f = assessment.f.value[rows(selectivity_years)].mean(axis=0)  # as the catch options average it
    landed = biology.landed_fraction * biology.landing_weight
    return PerRecruit(
        mean_f / mean_f.max(),
        biology,
        assessment.configuration.plus_group[0],
        yield_weight=landed if section.yield_of == "landings" else biology.catch_weight,
    )
