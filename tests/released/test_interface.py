"""Every name, argument, flag, TOML key and default of a release is still there. Additions are free."""

import json
from pathlib import Path

import pandas as pd
import pytest
from public_interface import REQUIRED, describe

import calibrate
import shoalfit
import spectrum
from calibrate.options import WorkerOptions
from calibrate.workers import open_workers
from shoalfit.assessments.multispecies import case, study_file
from shoalfit.assessments.single import run_file as stock_run_file
from shoalfit.assessments.single import study_file as stock_study_file
from shoalfit.calibration.run_file import RunFile
from shoalfit.cli.main import build_app
from shoalfit.management.scenarios import ScenarioFile
from shoalfit.observations.series import Series
from shoalfit.simulation.model_file import ModelFile

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface-0.1.0.json").read_text())
SCHEMAS = {
    "run": RunFile,
    "run.observations": Series,  # which kind a source is depends on its quantity
    "model": ModelFile,
    "scenarios": ScenarioFile,
    "stock": stock_run_file.RunFile,
    "multispecies": case.RunFile,
    "stock study": stock_study_file.StudyFile,
    "multispecies study": study_file.StudyFile,
}


@pytest.fixture(scope="module")
def today():
    return describe(build_app(), SCHEMAS)


def signature_breaks(released, current):
    """What a call that worked with the `released` parameters could now trip over."""
    breaks = []
    by_name = {each["name"]: (position, each) for position, each in enumerate(current)}
    for position, old in enumerate(released):
        new_position, new = by_name.pop(old["name"], (None, None))
        if new is None:
            breaks.append(f"{old['name']} is gone")
        elif old["kind"] != "KEYWORD_ONLY" and (new_position, new["kind"]) != (position, old["kind"]):
            breaks.append(f"{old['name']} has moved")
        elif old["default"] not in (REQUIRED, new["default"]):
            breaks.append(f"{old['name']} has another default")
    added = [each for _, each in by_name.values() if not each["kind"].startswith("VAR_")]
    return breaks + [f"{each['name']} is new and required" for each in added if each["default"] == REQUIRED]


def test_names_and_signatures(today):
    assert RELEASED["names"].keys() - today["names"].keys() == set()
    breaks = {
        name: signature_breaks(parameters, today["names"][name])
        for name, parameters in RELEASED["names"].items()
        if parameters is not None
    }
    assert {name: found for name, found in breaks.items() if found} == {}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_and_their_options(today, command):
    released, current = RELEASED["commands"][command], today["commands"][command]
    assert {flag: current.get(flag) for flag in released} == released
    assert [flag for flag in current.keys() - released if current[flag]["default"] == REQUIRED] == []


def test_toml_keys_and_their_defaults(today):
    released, current = RELEASED["keys"], today["keys"]
    assert released.keys() - current.keys() == set()
    assert {key: current[key] for key, default in released.items() if default not in (REQUIRED, None)} == {
        key: default for key, default in released.items() if default not in (REQUIRED, None)
    }
    old_sections = {key.rpartition(".")[0] for key in released}
    required = [key for key in current if current[key] == REQUIRED and key.rpartition(".")[0] in old_sections]
    assert [key for key in required if released.get(key) != REQUIRED] == []


def test_the_keys_of_each_move():
    moves = [
        {"kind": "mda", "parameters": ["ln_r_max"], "approximate": True},
        {"kind": "pda", "steps": 2, "approximate": True},
        {"kind": "calderhead", "parameters": ["ln_kappa"], "proposals": 4},
        {"kind": "gibbs"},
        {"kind": "nuts", "max_depth": 3, "target_acceptance": 0.9, "approximate": True},
    ]
    run_file = HERE / "examples/three_species/run.toml"
    assert "Moves: mda, pda, calderhead, gibbs, nuts" in shoalfit.check(run_file, moves=moves).lines
    assert "Moves: mda, pda, calderhead, gibbs" in shoalfit.check(run_file, moves=None).lines


def test_attributes_that_are_set_on_instances():
    model = spectrum.Model(pd.read_csv(HERE / "examples/three_species/species.csv"))
    wanted = "species gears w dw w_full settings species_table gear_table defaulted"
    assert [name for name in wanted.split() if not hasattr(model, name)] == []

    error = spectrum.TableError("source", "place", "problem", "fix")
    assert isinstance(error, ValueError)
    assert [error.source, error.place, error.problem, error.fix] == ["source", "place", "problem", "fix"]

    with open_workers(WorkerOptions("serial")) as workers:
        assert (workers.size, workers.backend) == (1, "serial")
        workers.stop.check()


def test_the_defaults_of_a_users_model():
    class Smallest(calibrate.Model):
        def spin_up(self, static, hint):
            raise NotImplementedError

        def advance(self, state, static, rates, year):
            raise NotImplementedError

    model = Smallest(["Cod"], [2000, 2001])
    assert (model.species, model.years) == (("Cod",), (2000, 2001))
    assert (model.shared, model.per_species, model.recorded) == ((), (), ())
    assert (model.outputs, model.driven) == (("catch",), ("catch",))
    assert (model.yearly, model.spin_up_rate) == ("fishing_rate", None)
    assert (model.approximation(), model.never_predicts("catch", 0, 0)) == (None, None)
    assert (model.derived({}, None), model.feasible({})) == ({}, {})
    assert model.state_prior(None) == (0.0, 0.0)
    assert model.fell_back(None) is False
