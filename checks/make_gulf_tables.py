"""Make runs/gulf_of_alaska/simulated_data: python checks/make_gulf_tables.py SOURCE_FOLDER

The real inputs in SOURCE_FOLDER are not ours to distribute. So this fits them, and then simulates from the
estimates, with the biology averaged over the years. The fleets are sampled in the years that the real ones
were, each with its average precision.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_tables import fleet_tables, write_tables

from assess.multispecies.data import Biology
from assess.multispecies.estimate import fit_from_scratch
from assess.multispecies.model import Model
from assess.multispecies.simulate import Sampling, simulate
from shoalfit.assessments.multispecies.case import Case, read_case
from shoalfit.assessments.multispecies.startup import start_jax

FOLDER = Path(__file__).parent.parent / "runs" / "gulf_of_alaska"
# The noise of diet shares and of proportions at age is lognormal. Root-normal noise would make many tiny
# shares negative. Multinomial noise would leave some year classes unsampled, which the real tables do not, as
# they rest on far more fish than their effective sample sizes.
SHARE_LOG_SD = 0.2


def averaged_tables(prepared: Path) -> dict[str, pd.DataFrame]:
    """The tables of biology, averaged over the years."""
    tables = {}
    for name in ("biology", "ration", "external_predators", "fleet_weights"):
        table = pd.read_csv(prepared / f"{name}.csv").drop(columns="year")
        keys = [key for key in ("species", "fleet", "age") if key in table]
        tables[name] = table.groupby(keys, as_index=False).mean()
    return tables


def average_sampling(case: Case) -> Sampling:
    """Each fleet's mean log_sd and sample size, in the years in which it has any."""
    observed = case.observed
    has_total, has_ages = observed.totals > 0, observed.sample_size > 0
    log_sd = np.mean(observed.log_sd, axis=0, where=has_total).round(2)
    sample_size = np.rint(observed.sample_size.sum(axis=0) / np.maximum(has_ages.sum(axis=0), 1))
    return Sampling(
        log_sd=np.where(has_total, log_sd, np.nan),
        timing=np.broadcast_to(observed.timing.mean(axis=0).round(2), has_total.shape),
        sample_size=has_ages * sample_size,
        diet_sampled=np.zeros((case.model.years, len(case.model.row_predator)), dtype=bool),
        noisy=frozenset({"totals"}),
    )


def diet_table(model: Model, expected: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """One mean diet for all the years, from the `expected` shares [T, R, categories]."""
    shares = expected.mean(axis=0)[:, :-1].reshape(-1, *model.alive.shape)
    shares = shares * rng.lognormal(-(SHARE_LOG_SD**2) / 2, SHARE_LOG_SD, shares.shape)
    rows: list[tuple] = []
    for row, by_prey in enumerate(shares):
        eater = model.predators[model.row_predator[row]].name, model.row_age[row]
        rows += [
            (*eater, model.species[s].name, a + 1, by_prey[s, a]) for s, a in np.argwhere(by_prey > 1e-9)
        ]
        rows.append((*eater, "other", None, 1 - by_prey.sum()))
    columns = ["predator", "predator_age", "prey", "prey_age", "proportion_by_weight"]
    return pd.DataFrame(rows, columns=columns).astype({"prey_age": "Int64"})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as prepared:
        subprocess.run([sys.executable, FOLDER / "prepare.py", sys.argv[1], prepared], check=True)
        case = read_case(FOLDER / "assessment.toml", Path(prepared))
        tables = averaged_tables(Path(prepared))
    start_jax()
    model, rng = case.model, np.random.default_rng(1)
    assessment = fit_from_scratch(model, case.given, case.biology, case.observed)
    if not assessment.fit.converged:
        sys.exit("The fit to the real data did not converge.")
    biology = Biology(*(np.repeat(field, model.years, axis=0) for field in case.biology.averaged()))
    truth, observed = simulate(model, assessment.values, biology, average_sampling(case), rng)
    at_age = observed.composition * rng.lognormal(0, SHARE_LOG_SD, observed.composition.shape)
    observed = observed._replace(composition=at_age / at_age.sum(axis=-1, keepdims=True))
    tables |= fleet_tables(model, observed, case.years) | {"diet": diet_table(model, truth.diet, rng)}
    write_tables(tables, FOLDER / "simulated_data")
