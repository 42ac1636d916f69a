"""What `import shoalfit` does, and all that it leaves alone."""

import inspect
import os
import subprocess
import sys
from importlib import metadata

import pytest

import calibrate
import shoalfit as package
import spectrum

NOTHING_CHANGES = """
import importlib, logging, os, pkgutil, signal, warnings
import jax, matplotlib, numba, numpy, pandas, scipy.stats, threadpoolctl, xarray

def settings():
    return {
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "jax": dict(jax.config.values),
        "numpy": (numpy.geterr(), numpy.get_printoptions()),
        "threads": threadpoolctl.threadpool_info(),
        "logging": (list(logging.root.handlers), logging.root.level, logging.getLogger("shoalfit").level),
    }

before = settings()
import shoalfit
for name in shoalfit.__all__:
    getattr(shoalfit, name)
for module in pkgutil.walk_packages(shoalfit.__path__, "shoalfit."):
    # The modules that compute with JAX are loaded by a fit, which needs its 64-bit numbers.
    if not module.name.startswith("shoalfit.assessments."):
        importlib.import_module(module.name)
after = settings()
print([name for name in before if before[name] != after[name]])
"""


def python(code, folder=None):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)


def test_no_import_changes_a_setting():
    finished = python(NOTHING_CHANGES)
    assert finished.stdout.strip() == "[]", finished.stdout + finished.stderr


def test_the_command_is_loaded_without_numpy_so_that_it_can_limit_its_threads():
    finished = python("import sys, shoalfit.cli.main; print('numpy' in sys.modules)")
    assert finished.stdout.strip() == "False", finished.stderr


@pytest.mark.parametrize("name", ["spectrum", "assess", "calibrate"])
def test_someone_elses_package_is_named_and_never_run(name, tmp_path):
    (tmp_path / name).mkdir()
    (tmp_path / name / "__init__.py").write_text("raise SystemExit('the foreign package ran')")
    last_line = python("import shoalfit", tmp_path).stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: shoalfit needs its own package '{name}'")
    assert f"{name}{os.sep}__init__.py, which is not part of shoalfit" in last_line


def test_the_libraries_are_offered_under_shoalfits_name():
    from shoalfit.spectrum import Settings

    assert package.Model is calibrate.Model
    assert package.spectrum.Model is spectrum.Model
    assert Settings is spectrum.Settings


def test_every_public_name_is_documented():
    assert [name for name in package.__all__ if not inspect.getdoc(getattr(package, name))] == []


def test_the_version(shoalfit):
    assert shoalfit("--version").stdout == f"shoalfit {metadata.version('shoalfit')}\n"
