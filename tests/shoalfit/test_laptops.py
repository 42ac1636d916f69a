"""All but MPI and Dask works without the names that Windows lacks, and without a writable home."""

import os
import socket
import sys
import time

from tiny_runs import SHOALFIT, SUPPORT, advance, assert_same_draws, ended, iterations_saved, pond, started

from calibrate.caches import cache_folder

WITHOUT_UNIX = {"PYTHONPATH": f"{SUPPORT / 'without_unix'}{os.pathsep}{os.environ.get('PYTHONPATH', '')}"}

EVERY_MODULE = """
import importlib, os, pkgutil, signal
assert not hasattr(signal, "SIGUSR1")
for name in ("assess", "calibrate", "shoalfit", "spectrum"):
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
        if "dask" not in module.name and not module.name.endswith("__main__"):
            importlib.import_module(module.name)

from spectrum.kernels.compile import entry_point
from worker_tasks import doubled
assert entry_point(doubled)(2) == 4
"""


def test_every_module_loads_and_a_kernel_compiles(tmp_path):
    code = f"import sys; sys.path.append({str(SUPPORT)!r})\n{EVERY_MODULE}"
    with started(sys.executable, "-c", code, NUMBA_CACHE_DIR=tmp_path, **WITHOUT_UNIX) as process:
        ended(process, 0)


def test_a_calibration_takes_over_from_a_killed_one_stops_and_finishes(tmp_path):
    run_file = pond(tmp_path / "case", burn_in=2)
    out = tmp_path / "out"
    advance(run_file, out, 1)
    (out / "lock").write_text(f"{socket.gethostname()} 999999 {time.time()}")
    command = SHOALFIT, "calibrate", run_file, "--out", out, "--workers", 2
    with started(*command, "--iterations", 10**7, "--max-time", 1, **WITHOUT_UNIX) as process:
        assert "Stopped by --max-time" in ended(process, 75)
    iterations = iterations_saved(out) + 10
    with started(*command, "--iterations", iterations, **WITHOUT_UNIX) as process:
        assert "on 2 workers (processes)" in ended(process, 0)
    advance(run_file, tmp_path / "unbroken", iterations)
    assert_same_draws(out, tmp_path / "unbroken")
    for folder in ("checkpoints", "draws"):
        (out / folder).rename(tmp_path / folder)
    assert_same_draws(out, tmp_path / "unbroken")  # now from posterior.nc


def test_without_a_home_matplotlib_loads_quietly_and_no_import_sets_a_variable(tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # nobody, not even root, can make a folder inside a file
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        monkeypatch.delenv(name, raising=False)
    code = """
import os
before = dict(os.environ)
import calibrate.caches, shoalfit.pages
assert dict(os.environ) == before
calibrate.caches.give_matplotlib_a_folder()
import matplotlib
print(matplotlib.get_cachedir())
"""
    with started(sys.executable, "-c", code, HOME=tmp_path / "file" / "home", TMPDIR=tmp_path) as process:
        assert ended(process, 0) == f"{tmp_path}/shoalfit-{os.getuid()}/matplotlib\n"


def test_a_cache_that_another_user_made_is_not_taken(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cache_folder("jax") == tmp_path / "shoalfit" / "jax"
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert cache_folder("jax") is None
