"""How far a fit to simulated data is from the truth. Errors are estimate/truth − 1."""

from dataclasses import dataclass

import numpy as np

from assess.engine import Array, Verdict
from assess.single.assessment import Assessment, Estimate
from assess.single.dynamics import baranov_catch, spawning_biomass_at_age
from assess.single.perretti import perretti_advice
from assess.single.retrospective import adjustment, fit_peels
from assess.single.simulation import Population


@dataclass(frozen=True)
class Truth:
    population: Population
    scale: Array


def is_usable(verdict: Verdict, with_collapsed_variances: bool) -> bool:
    """A variance that runs to zero has no standard error, but the fit is still the most likely one."""
    only_variances = all(name.startswith("logSd") for name in verdict.on_bound + verdict.unidentified)
    return verdict.converged or (with_collapsed_variances and verdict.stationary and only_variances)


def scores(assessment: Assessment, truth: Truth) -> dict[str, Array]:
    """Series by year, but for `advice`, `inflation` and `effects`. `absolute_` ones are means over ages."""
    stock, configuration = assessment.stock, assessment.configuration
    numbers, f, biology = truth.population.numbers, truth.population.f, stock.biology
    catch = baranov_catch(numbers, f, biology.natural_mortality)
    in_fbar = configuration.in_fbar(stock.ages)
    true = {
        "ssb": spawning_biomass_at_age(numbers, f, biology).sum(axis=1),
        "fbar": f[:, in_fbar].mean(axis=1),
        "recruitment": numbers[:, 0],
    }
    values = {}
    for name, estimate in assessment.summary.items():
        low, high = estimate.bounds()
        values[name] = estimate.value / true[name] - 1
        values[f"covered_{name}"] = ((low <= true[name]) & (true[name] <= high)).astype(float)
    fished = f[0] > 0
    for name, ratio in {
        "catch": assessment.catch_numbers[:, fished] / catch[:, fished],
        "f": assessment.f.value[:, fished] / f[:, fished],
        "n": assessment.numbers.value / numbers,
        "scale": (assessment.scale.value / truth.scale)[:, fished],
    }.items():
        values[f"absolute_{name}"] = np.abs(ratio - 1).mean(axis=1)
    values["absolute_ssb"] = np.abs(values["ssb"])

    plus_group = configuration.plus_group[0]
    advised = perretti_advice(assessment.numbers.value, assessment.f.value, biology, plus_group).catch
    values["advice"] = np.divide(advised, perretti_advice(numbers, f, biology, plus_group).catch) - 1
    values["inflation"] = np.mean(assessment.numbers.value / numbers)
    return values | {f"effect {name}": np.array(value) for name, value in assessment.effects.items()}


def _oldest_f(assessment: Assessment) -> Estimate:
    ages = assessment.stock.ages
    return assessment.mean_f((ages[-3:][0], ages[-1]))


def retrospective_scores(
    assessment: Assessment, count: int, with_collapsed_variances: bool
) -> dict[str, Array]:
    """Mohn's ρ and the adjustment test for SSB, recruitment and the oldest ages' F; NaN if a peel fails."""
    peels = fit_peels(assessment, count)
    if not peels or not all(is_usable(peel.fit.verdict, with_collapsed_variances) for peel in peels):
        return {"rho": np.full(3, np.nan), "adjust": np.full(3, np.nan)}
    tests = [adjustment(assessment, peels, q) for q in (lambda a: a.ssb, lambda a: a.recruitment, _oldest_f)]
    return {"rho": np.array([t.rho for t in tests]), "adjust": np.array([t.needed for t in tests], float)}
