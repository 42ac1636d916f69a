import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from stock_folders import SIMULATED

BIN = Path(sys.executable).parent
STUDY = ("study", SIMULATED / "self_test.toml", "--replicates", 60)


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("tables/*.csv")}


@pytest.fixture(scope="module")
def serial(shoalfit, tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    shoalfit(*STUDY, "--out", out, "--backend", "serial")
    return out


def test_a_self_test_is_unbiased_and_its_intervals_cover(serial):
    assert pd.read_csv(serial / "tables/convergence.csv")["converged"].item() >= 55
    assert pd.read_csv(serial / "tables/bias.csv").groupby("quantity")["estimate"].mean().abs().max() < 3
    assert pd.read_csv(serial / "tables/coverage.csv")["estimate"].between(90, 98).all()


@pytest.mark.parametrize("backend", ["mpi", "dask"])
def test_a_back_end_gives_the_same_tables(shoalfit, serial, tmp_path, backend):
    if backend == "mpi":
        shoalfit(*STUDY, "--out", tmp_path, launcher=(BIN / "mpirun", "-n", 2))
    else:
        shoalfit(*STUDY, "--out", tmp_path, "--backend", "dask", "--workers", 1)
    assert tables(tmp_path) == tables(serial)


def test_a_study_survives_a_kill_and_a_signal_and_finishes_on_processes(shoalfit, serial, tmp_path):
    for stop, status in ((subprocess.Popen.kill, -9), (subprocess.Popen.terminate, 75)):
        saved = len(list(tmp_path.glob("fits/*.h5")))
        command = [BIN / "shoalfit", *map(str, STUDY), "--out", tmp_path, "--backend", "serial"]
        with subprocess.Popen(command) as process:
            while process.poll() is None and len(list(tmp_path.glob("fits/*.h5"))) == saved:
                time.sleep(0.01)
            stop(process)
        assert process.returncode == status
    resumed = shoalfit(*STUDY, "--out", tmp_path, "--backend", "processes", "--workers", 2)
    assert int(resumed.stderr.split(" of 60 fits to do")[0].split()[-1]) <= 58
    assert tables(tmp_path) == tables(serial)
