"""Where the comparisons with mizer are. Our own cases are committed; the others are reference results."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from shoalfit.tables.r_parsing import read_r_objects

DATA = Path(__file__).parent.parent / "data"
OBJECTS = DATA / "mizer_objects"
BIOMASS_T = json.loads((OBJECTS / "right_biomass_t_years_0_to_3.json").read_text())
# mizer's Fourier transform wraps wide feeding kernels round the grid. Models from tables do not copy that,
# and so differ from it by 6e-6 in the Celtic Sea and 9.4e-5 in the North Sea.
TABLE_CASES = {"mixed_gears": 1e-8, "celtic_sea": 1e-5, "north_sea": 1.2e-4}
REAL_MODELS = (
    *("PrydzBay", "blanchard_NorthSea", "course_Celtic", "course_Curonian_single", "course_toothfish"),
    *("ecopath_Celtic", "ecopath_NorthSea3", "examples_Baltic", "examples_Benguela", "examples_NorthSea"),
    *("mizer_NS_params", "mizer_NS_sim", "seasonal_Datta", "shiny_Celtic", "trait_temperature"),
)


def table_case(name, request):
    """The folder of one of TABLE_CASES."""
    committed = DATA / "mizer" / name
    return committed if committed.is_dir() else request.getfixturevalue("reference") / "mizer" / name


def real_model(name, reference):
    """The file of one of REAL_MODELS, and mizer's results for it."""
    folder = reference / "saved_models" / name
    return next(folder.glob("*.[rR]*")), json.loads((folder / "expected.json").read_text())


def largest_error(ours, expected):
    """Over biomass, SSB and catch, by year and species, where they are above 1e-9 of the year's total."""
    errors = [0.0]
    for name, values in ours.items():
        theirs = np.array(expected[name])[: len(values)]
        matters = theirs > 1e-9 * theirs.sum(axis=1, keepdims=True)
        errors += list(np.abs(values[matters] / theirs[matters] - 1))
    return np.max(errors)


def run_r(code, folder):
    """The output of R code that is run in `folder`. Without R the test skips, except under CI."""
    if shutil.which("Rscript") is None:
        if os.environ.get("CI") == "true":
            pytest.fail("CI needs R (Debian's r-base-core)")
        pytest.skip("R is not installed")
    command = ["Rscript", "--vanilla", "--default-packages=methods", "-e", code]
    process = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, env=os.environ | {"LC_ALL": "C.UTF-8"}
    )
    assert process.returncode == 0, process.stderr
    return process.stdout


def r_object(path):
    """The one object of an .rds file."""
    return read_r_objects(path.read_bytes(), path)[""]
