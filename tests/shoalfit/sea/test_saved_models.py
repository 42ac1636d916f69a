"""Saved mizer models against mizer's own results: first read and run in plain NumPy, then on the kernels."""

import dataclasses
import json

import numpy as np
import pytest

from shoalfit.sea.model_source import read_saved_sea
from shoalfit.sea.saved.to_arrays import parts_from
from shoalfit.sea.sea_tables import SeaTables
from spectrum.model import parts_of
from tests.support.mizer_cases import BIOMASS_T, OBJECTS, REAL_MODELS, largest_error, real_model
from tests.support.plain_arrays import PlainArrays


def stored_and_restored(sea):
    return SeaTables.from_dict(json.loads(json.dumps(sea.to_dict(), allow_nan=False)))


def on_the_kernels(model, effort, years):
    run = model.project(model.initial_state(), [effort] * (years + 1))
    return {"biomass": run.biomass, "ssb": run.ssb, "catch": run.catch.sum(axis=1)[:years]}


@pytest.mark.parametrize("name", BIOMASS_T)
def test_invented_models(name):
    model = stored_and_restored(read_saved_sea(OBJECTS / f"{name}.rds")).model()
    parts = parts_of(model)
    plain = PlainArrays(parts).project(parts.gears.saved_effort, 3)
    np.testing.assert_allclose(plain["biomass"] / 1e6, BIOMASS_T[name], rtol=1e-9)
    tuned = on_the_kernels(model, parts.gears.saved_effort, 3)
    np.testing.assert_allclose(tuned["biomass"] / 1e6, BIOMASS_T[name], rtol=1e-6)


@pytest.mark.parametrize("name", REAL_MODELS)
def test_real_models(name, reference):
    file, expected = real_model(name, reference)
    sea = read_saved_sea(file)
    assert sea.saved_effort == pytest.approx(expected["effort"])
    assert sea.saved.kernel_wraps == any("heavier than themselves" in note for note in sea.notes)

    as_in_mizer = parts_from(dataclasses.replace(sea.saved, kernel_wraps=True))
    assert largest_error(PlainArrays(as_in_mizer).project(as_in_mizer.gears.saved_effort, 2), expected) < 1e-9

    model = stored_and_restored(sea).model()
    for case in (expected, expected["more_effort"]):
        effort = [case["effort"][gear] for gear in model.gears]
        assert largest_error(on_the_kernels(model, effort, 20), case) < 2e-5
