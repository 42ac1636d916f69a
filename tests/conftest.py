import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from tutorial_run import tutorial, undrawn  # noqa: F401

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference():
    """The folder of reference results, which is not part of the project."""
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI needs the reference results in {folder}")
        pytest.skip("the reference results (../shared/reference) are not on this machine")
    return folder


@pytest.fixture(scope="session")
def runs():
    return ROOT / "runs"


@pytest.fixture(scope="session")
def shoalfit():
    """Run the installed command, check its exit status, and return the finished process."""

    def run(*arguments, status=0, launcher=(), **options):
        command = [*map(str, launcher), str(Path(sys.executable).with_name("shoalfit")), *map(str, arguments)]
        options.setdefault("timeout", 600)
        process = subprocess.run(command, capture_output=True, text=True, **options)
        assert process.returncode == status, process.stdout + process.stderr
        return process

    return run


@pytest.fixture
def precise_approximation(monkeypatch):
    """The size spectrum's approximation runs in double precision and solves tightly, as differences need."""
    monkeypatch.setattr("shoalfit.sea.running.Runner.with_engine", lambda *_: None)
    monkeypatch.setattr("spectrum.approximate_engine.ApproximateEngine.least_tolerance", 0.0)
    monkeypatch.setattr("spectrum.approximate_engine.ApproximateEngine.reverse_tolerance", 1e-8)
