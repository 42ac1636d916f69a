"""How often a multispecies fit's 95% intervals hold the truth: python checks/multispecies_intervals.py [FITS]

Fits EM2 to data sets from OM1 of the diet data study, 100 by default. Exits with 1 if the intervals of any
quantity hold the truth in under 88% of the usable fits, which is three standard errors below 95% at 100 fits.
"""

import sys
from pathlib import Path

import numpy as np

from assess.multispecies import projection, uncertainty
from assess.multispecies.estimate import fit_model
from assess.multispecies.faults import faults_of
from shoalfit.assessments.multispecies.study import load

STUDY = load(Path(__file__).parent.parent / "runs" / "diet_data" / "study.toml")
LEAST_COVERAGE = 0.88


def covered(seed: int) -> dict[str, np.ndarray] | None:
    """For each quantity and species, the share of its intervals that hold the truth. None if unusable."""
    scenario, horizon = STUDY.scenarios["OM1"], projection.Horizon()
    model, biology = scenario.estimators["EM2"].model, scenario.operating.biology
    values, truth, observed = STUDY.simulate("OM1", np.random.default_rng(seed))
    assessment = fit_model(model, values | {"kappa": 50 * values["kappa"]}, biology, observed)
    if not (assessment.fit.verdict.stationary and faults_of(assessment).usable):
        return None
    quantities = uncertainty.linearise(assessment)
    b0 = uncertainty.linearise_unfished_biomass(assessment, quantities, horizon)
    true_b0 = projection.unfished_biomass(model, values, biology, truth.numbers, horizon)
    total = truth.fishing + truth.residual + truth.predation
    killed = (
        np.sum(truth.predation / total * -np.expm1(-total) * truth.numbers * biology.weight, axis=-1) / 1000
    )

    def holds(quantity: uncertainty.LogLinear, true: np.ndarray) -> np.ndarray:
        interval = quantity.interval(assessment.fit)
        return (interval.low <= true) & (true <= interval.high)

    return {
        "SSB": holds(quantities["ssb"], truth.ssb).mean(axis=0),
        "Predation mortality at age 1": holds(quantities["predation"], truth.predation)[..., 0].mean(axis=0),
        "Biomass killed": holds(quantities["killed"], killed[:, None]).mean(axis=(0, 1)),
        "B0": holds(b0, true_b0),
        "Last SSB/B0": holds(uncertainty.last_depletion(quantities["ssb"], b0), truth.ssb[-1] / true_b0),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    fits = [fit for seed in range(count) if (fit := covered(seed))]
    coverage = {name: np.mean([fit[name] for fit in fits], axis=0) for name in fits[0]}
    print(f"{len(fits)} of {count} fits are usable.")
    for name, (cod, herring) in coverage.items():
        print(f"{name}: cod {cod:.0%}, herring {herring:.0%}")
    sys.exit(0 if np.min(list(coverage.values())) >= LEAST_COVERAGE else 1)
