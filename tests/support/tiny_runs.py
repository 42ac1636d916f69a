"""Calibrations small enough to run many times, and ways to start, watch and compare them."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from calibrate.results.stored_run import StoredRun
from calibrate.sampling.coordinator import calibration
from calibrate.store.checkpoints import RunFolder
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions
from shoalfit.calibration.reading import read_run

SUPPORT, TOOLS = Path(__file__).parent, Path(sys.executable).parent
THREE_SPECIES = SUPPORT.parent.parent / "runs" / "three_species"
SHOALFIT = TOOLS / "shoalfit"
SERIAL = WorkerOptions(Backend.serial)

_POND = """
[custom_model]
file = "toy_model.py"
class = "Pond"
species = ["Roach", "Tench"]

[observations.catch]
file = "catches.csv"
variance.inverse_gamma = [3, 0.1]

[priors]
ln_size = { uniform = [3, 8] }
fishing_rate = { uniform = [0, 1] }
"""
_CATCHES = "year,species,catch_t\n2001,Roach,50\n2002,Roach,61\n2003,Roach,44\n2001,Tench,20\n2003,Tench,26\n"
_PUBLISHED_MOVES = [
    'kind = "mda"',
    'kind = "pda"\nsteps = 4',
    'kind = "calderhead"\nproposals = 4',
    'kind = "gibbs"',
]


def _write(folder, start, moves, sampling):
    sampling = {"iterations": 20, "burn_in": 10, "chains": 2} | sampling
    lines = [start, "[history_matching]\nwaves = 2\nruns = 20\n\n[sampling]"]
    lines += [f"{key} = {value}" for key, value in sampling.items() if value is not None]
    (folder / "run.toml").write_text("\n".join([*lines, *(f"\n[[moves]]\n{move}" for move in moves), ""]))
    return folder / "run.toml"


def pond(folder, **sampling):
    """The run file of a toy model with the four published moves."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(SUPPORT / "toy_model.py", folder)
    (folder / "catches.csv").write_text(_CATCHES)
    return _write(folder, _POND, _PUBLISHED_MOVES, sampling)


def three_species(folder, **sampling):
    """The run file of a real size spectrum with all five moves."""
    shutil.copytree(THREE_SPECIES, folder, ignore=shutil.ignore_patterns("README.md", "truth.csv"))
    start = "[model]" + (folder / "run.toml").read_text().split("[model]")[1].split("[history_matching]")[0]
    return _write(
        folder, start, [*_PUBLISHED_MOVES, 'kind = "nuts"\nmax_depth = 2\napproximate = true'], sampling
    )


def advance(run_file, out, iterations=None, options=SERIAL, workers=None):
    """Calibrate in this process, short of the export and the diagnostics."""
    description = read_run(run_file)
    description = replace(description, iterations=iterations or description.iterations)
    with (
        contextlib.nullcontext(workers) if workers else open_workers(options) as workers,
        calibration(description, out, workers) as run,
    ):
        run.prepare()
        run.match_history()
        run.sample()


def all_draws(out):
    run = StoredRun(out)
    return {
        (warm_up, name): values
        for warm_up in (True, False)
        for draws in [run.draws(warm_up)]
        for name, values in (draws.posterior | draws.sample_stats).items()
    }


def assert_same_draws(out, reference):
    found, expected = all_draws(out), all_draws(reference)
    assert found.keys() == expected.keys()
    assert np.ptp(expected[True, "lp"]) > 0
    assert [key for key in expected if found[key].tobytes() != expected[key].tobytes()] == []


def iterations_saved(out):
    checkpoint = RunFolder(out).latest()
    return min((chain["iteration"] for chain in (checkpoint or {}).get("chains", {}).values()), default=0)


def wait_until(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


@contextlib.contextmanager
def started(*command, **environment):
    """A process in a group of its own, which does not outlive the test."""
    path = os.pathsep.join(filter(None, [str(SUPPORT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path} | {k: str(v) for k, v in environment.items()}
    with subprocess.Popen(
        list(map(str, command)),
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def ended(process, status, seconds=300):
    """Its output."""
    output = process.communicate(timeout=seconds)[0]
    assert process.returncode == status, output
    return output


def launcher(name, ranks, library=None):
    """The start of a command under MPICH's or Open MPI's mpirun, on loopback only."""
    library = library or name
    if "openmpi" in (name, library) and not shutil.which("mpirun.openmpi"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "Debian's openmpi-bin is not installed"
        )
    settings = ["FI_TCP_IFACE=lo", "UCX_NET_DEVICES=lo", "OMPI_MCA_btl=self,vader", "OMPI_MCA_pml=ob1"]
    settings += ["OMPI_MCA_oob_tcp_if_include=lo", *["MPI4PY_LIBMPI=libmpi.so.40"] * (library == "openmpi")]
    if name == "mpich":
        return ["env", *settings, TOOLS / "mpirun", "-hosts", "127.0.0.1", "-n", ranks]
    options = ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
    return ["env", *settings, "mpirun.openmpi", *options, "-n", ranks]
