"""Models from tables, against the results of mizer 3.2.1."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import spectrum
from tests.support.mizer_cases import TABLE_CASES, table_case


@pytest.fixture(params=TABLE_CASES)
def case(request):
    folder = table_case(request.param, request)
    section = tomllib.loads((folder / "model.toml").read_text())["model"]
    keys = ("no_w", "kappa", "n", "p", "r_pp", "w_pp_cutoff", "dt")
    model = spectrum.Model(
        pd.read_csv(folder / "species.csv"),
        pd.read_csv(folder / "interaction.csv"),
        pd.read_csv(folder / "gears.csv"),
        settings=spectrum.Settings(lambda_=section["lambda"], **{key: section[key] for key in keys}),
    )
    effort = pd.read_csv(folder / "effort.csv", index_col=0)[list(model.gears)].to_numpy()
    return (
        model,
        effort,
        section["spin_up"],
        json.loads((folder / "expected.json").read_text()),
        TABLE_CASES[request.param],
    )


def test_biomass_ssb_and_catch(case):
    model, effort, years, expected, tolerance = case
    run = model.project(model.spin_up(effort[0], years), effort[1:])
    for name in ("biomass", "ssb", "catch"):
        theirs = np.array(expected[name])
        np.testing.assert_allclose(getattr(run, name)[theirs > 1], theirs[theirs > 1], rtol=tolerance)


def test_grid_defaults_and_start(case):
    model, _, _, expected, tolerance = case
    np.testing.assert_allclose(model.w_full, expected["w_full"], rtol=1e-11)
    for name, theirs in expected["derived"].items():
        np.testing.assert_allclose(
            model.species_table[name], theirs, rtol=tolerance if name == "gamma" else 1e-11
        )
    np.testing.assert_allclose(model.initial_state().n, expected["initial"]["n"], rtol=1e-11)


def test_rates_by_size(case):
    model, effort, _, expected, tolerance = case
    rates = model.rates(model.initial_state(), effort[0])
    names = {"rdi": "eggs", "rdd": "recruits"}
    for name in ("encounter", "growth", "fishing_mortality", "predation_mortality", *names):
        theirs = np.array(expected["initial"][name])
        # An FFT's error is a share of the largest value.
        np.testing.assert_allclose(
            getattr(rates, names.get(name, name)), theirs, atol=tolerance * theirs.max(), rtol=tolerance
        )
    np.testing.assert_allclose(rates.diet.sum(axis=2), 1)
