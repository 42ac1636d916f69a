"""A study that release 0.1.0 stored, and which fits a study can use."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_study import small_study

import shoalfit
from shoalfit.assessments.multispecies import study_tables
from shoalfit.assessments.multispecies.usable import is_usable
from shoalfit.studies.checkpoints import Checkpoints
from shoalfit.studies.protocol import Key, Outcome, Results
from shoalfit.studies.runner import run_fit

# Made by release 0.1.0 from the files of `small_study`, with --replicates 2 --scenario noisy.
STORED = Path(__file__).with_name("stored_study_0.1.0")


def test_a_stored_study_keeps_its_meaning_and_resumes(tmp_path):
    study, out = small_study(tmp_path), shutil.copytree(STORED, tmp_path / "out")
    stored = Checkpoints(out, study.inputs, study.seed).open()
    assert len(stored) == 2
    for key, then in stored.items():
        now = run_fit((study, study.seed), key)
        assert now.converged == then.converged
        for name, values in then.values.items():
            np.testing.assert_allclose(now.values[name], values, atol=1e-5, err_msg=name)

    shoalfit.study(tmp_path / "study.toml", out=out, replicates=3, scenario="noisy", backend="serial")
    assert pd.read_csv(out / "tables" / "usable.csv")[["fits", "usable"]].to_numpy().tolist() == [[3, 3]]
    assert len(list(out.glob("fits/*.h5"))) == len(list(STORED.glob("fits/*.h5"))) + 1


def test_an_unsampled_year_class_is_usable_and_an_unidentified_scale_is_not(tmp_path):
    study, rng = small_study(tmp_path), np.random.default_rng(1)
    simulated = study.simulate("noisy", rng)
    observed = simulated.observed

    # The last hake recruits are in no sample, and no predator has eaten any.
    composition, shares = observed.composition.copy(), observed.diet.shares.copy()
    composition[-1, study.scenarios["noisy"].operating.model.fleet_species == 0, 0] = 0
    shares[observed.diet.year == 7, 0] = 0
    composition /= composition.sum(axis=-1, keepdims=True)
    unsampled = observed._replace(composition=composition, diet=observed.diet._replace(shares=shares))
    # Without catches or indices, nothing says how large the stocks are.
    no_scale = observed._replace(totals=np.full_like(observed.totals, np.nan))
    outcomes = {
        Key(replicate, "noisy", "same"): study.estimate(
            "noisy", "same", simulated._replace(observed=data), rng
        )
        for replicate, data in enumerate((observed, unsampled, no_scale))
    }
    assert [bool(outcome.values["stationary"]) for outcome in outcomes.values()] == [True, True, True]
    cells = study_tables.cells(study, Results(outcomes))
    assert [(cell.fits, cell.replicates) for cell in cells] == [
        ("converged", [0]),
        ("with boundary fits", [0, 1]),
    ]


def test_a_scale_that_only_vague_totals_fix_is_left_out_although_the_fit_converges(tmp_path):
    study, rng = small_study(tmp_path), np.random.default_rng(1)
    simulated = study.simulate("noisy", rng)
    observed = simulated.observed
    outcomes = {}
    for replicate, log_sd in enumerate((observed.log_sd, np.full_like(observed.log_sd, 10.0))):
        data = simulated._replace(observed=observed._replace(log_sd=log_sd))
        outcomes[Key(replicate, "noisy", "same")] = study.estimate("noisy", "same", data, rng)
    precise, vague = outcomes.values()
    assert precise.converged and vague.converged
    assert [cell.replicates for cell in study_tables.cells(study, Results(outcomes))] == [[0]]


VARIANCE = "sigma_N[cod] = -6.908 is on its lower bound. The survival variance has collapsed."
RECRUITS = "recruits[cod, year 42] = -10.58 is unidentified: the likelihood has no peak in it."
NO_M = "M[cod, age 3] = -9.21 is on its lower bound. Hold M fixed, or give it a Lorenzen prior."


@pytest.mark.parametrize(
    ("messages", "recruitment_error", "biomass_error", "usable"),
    [
        ([], 0.1, 0.1, True),
        ([VARIANCE, RECRUITS], -1, 0.1, True),
        ([RECRUITS], 1e6, 0.1, False),
        ([RECRUITS, RECRUITS.replace("42", "41")], -1, 0.1, False),
        (["M[cod] = 2.996 is on its upper bound."], 0.1, 0.1, False),
        (["q[cod survey] = -20 is unidentified: the likelihood has no peak in it."], 0.1, 0.1, False),
        ([NO_M] * 3, 0.1, 0.1, True),
        ([NO_M] * 3, 7e7, 7e7, False),
    ],
)
def test_a_fit_stored_without_counts_is_judged_by_its_message(
    messages, recruitment_error, biomass_error, usable
):
    errors = {"recruitment": np.array([[0.1, recruitment_error]]), "biomass": np.full((3, 2), biomass_error)}
    assert is_usable(Outcome(not messages, " ".join(messages), {"stationary": 1.0, **errors})) == usable
