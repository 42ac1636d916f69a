"""Kills a real calibration again and again, on every back end, and compares it with an unbroken run.

    python checks/soak.py [--kills 1000] [--seed 1] [--one-width]

The case is six years of the three-species size spectrum with all five moves. Each round takes a new folder
from the first wave to posterior.nc, and every job in it is ended by SIGKILL: at a random moment, between two
steps of a write, or between two steps of a merge of draws. At one vector width, every array must be that of
the unbroken run. In every fourth round the width changes from job to job. That changes the rounding, so there
each saved draw must be kept and the chains completed. It needs the `mpich` and `dask` extras, and uses
loopback only.
"""

import argparse
import itertools
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
from soak_jobs import Job, Server, launch

from calibrate.results.stored_run import StoredRun
from calibrate.store.checkpoints import RunFolder
from calibrate.store.draw_files import files_in
from spectrum.kernels.simd import LANES

CASE = Path(__file__).parent.parent / "runs" / "three_species"
OTHER_LANES = 4 if LANES == 8 else 8
SETTINGS = """
[history_matching]
waves = 3
runs = 48

[sampling]
iterations = {iterations}
burn_in = {burn_in}
chains = 2
checkpoint_seconds = 0.02

[[moves]]
kind = "mda"

[[moves]]
kind = "pda"
steps = 2

[[moves]]
kind = "calderhead"
proposals = 4

[[moves]]
kind = "gibbs"

[[moves]]
kind = "nuts"
max_depth = 3
approximate = true
"""
# Starting these costs several CPU-seconds, so each has two in every 100 kills, or one. The rest are serial.
BACKEND_OF_KILL = {1: "processes", 2: "mpi", 3: "dask", 40: "processes", 70: "mpi"}


class Soak:
    def __init__(self, scratch: Path, iterations: int, rng: random.Random) -> None:
        self._scratch = scratch
        self._burn_in = iterations // 2
        self._rng = rng
        self._run_file = shutil.copytree(CASE, scratch / "case") / "run.toml"
        model = self._run_file.read_text().partition("[history_matching]")[0]
        settings = SETTINGS.format(iterations=iterations, burn_in=self._burn_in)
        self._run_file.write_text(f"years = [2011, 2016]\n{model}{settings}")
        self.servers: dict[int, Server] = {}
        self.tally = Counter[str]()
        self.kills = 0
        self._server(LANES)
        self.unbroken = arrays_in(scratch / f"unbroken-{LANES}")

    def _arguments(self, out: Path) -> list[str]:
        return ["calibrate", str(self._run_file), "--out", str(out)]

    def _server(self, lanes: int) -> Server:
        if lanes not in self.servers:
            out = self._scratch / f"unbroken-{lanes}"
            self.servers[lanes] = Server(self._arguments(out), out.with_suffix(".log"), lanes)
        return self.servers[lanes]

    def run_round(self, out: Path, most_kills: int, changes_width: bool) -> str:
        """Kill jobs until one finishes, or the kills are spent. Returns what was found."""
        folder = RunFolder(out)
        widths = itertools.cycle([OTHER_LANES, LANES] if changes_width else [LANES])
        saved = []  # the draws that each kill left
        while self.kills < most_kills:
            before = max(folder.numbers(), default=0)
            backend = BACKEND_OF_KILL.get(self.kills % 100, "serial")
            if self._strike(folder, backend, next(widths)).status != -signal.SIGKILL:
                break
            self.kills += 1
            self.tally.update([f"on {backend}", *self._aftermath(folder, before)])
            if changes_width and folder.numbers():
                self.tally["resumed at the other width"] += 1
                saved.append(saved_draws(out))
        else:
            self._server(next(widths)).fork(self._arguments(out), out.with_suffix(".log")).wait()
        if left := [*out.glob("*.partial"), *out.glob("*/*.partial"), *superseded(out)]:
            sys.exit(f"FAILED: {left[0]} was not cleared away.")
        return self._compare_kept(out, saved) if changes_width else self._compare_identical(out)

    def _strike(self, folder: RunFolder, backend: str, lanes: int) -> Job:
        """Start a job, and return it once it has been killed or has finished."""
        rng = self._rng
        arguments = self._arguments(folder.path)
        log = folder.path.with_suffix(".log")
        before = max(folder.numbers(), default=0)
        way = rng.choice(
            ["moment", "moment", "write", "merge" if files_in(folder.path / "draws") else "write"]
        )
        if backend == "serial" and way != "moment":
            job = self._server(lanes).fork(arguments, log, death=(rng.randint(1, 6), way == "merge"))
            job.wait()
            return job
        if backend == "serial":
            job = self._server(lanes).fork(arguments, log)
            checkpoints = rng.choice([0, 1, 1, 1])  # with none, it is killed as it reads the folder
            seconds = rng.uniform(0, 0.1)
        else:
            job = launch(arguments, log, backend, lanes)
            checkpoints = 3
            seconds = rng.uniform(0, 0.5)
        if job.wait_for(lambda: max(folder.numbers(), default=0) >= before + checkpoints):
            moment = time.monotonic() + seconds
            if job.wait_for(lambda: time.monotonic() > moment, every=0.003):
                job.kill(with_workers=rng.random() < 0.5)
        return job

    def _aftermath(self, folder: RunFolder, before: int) -> list[str]:
        """Where the kill fell, judged by what it left."""
        checkpoint = folder.latest() or {"number": 0, "chains": {}}
        if checkpoint["number"] < max([before, *folder.numbers()]):
            sys.exit(f"FAILED: a checkpoint in {folder.path} was lost.")
        done = [chain["iteration"] for chain in checkpoint["chains"].values()]
        places = [
            "in history matching" if not done else "in burn-in" if min(done) < self._burn_in else "later"
        ]
        if superseded(folder.path) or any(folder.path.glob("draws/draws-*-*.partial")):
            places.append("in a merge")
        elif any(folder.path.rglob("*.partial")):
            places.append("in another write")
        return places

    def _compare_identical(self, out: Path) -> str:
        found = arrays_in(out)
        differing = found.keys() ^ self.unbroken.keys() or [
            name for name, expected in self.unbroken.items() if found[name].tobytes() != expected.tobytes()
        ]
        if differing:
            sys.exit(f"FAILED: {out} differs from the unbroken run in {', '.join(differing)}.")
        return f"all {len(found)} arrays are identical"

    def _compare_kept(self, out: Path, saved: list[dict[str, np.ndarray]]) -> str:
        found = arrays_in(out)
        for name, values in itertools.chain.from_iterable(each.items() for each in saved):
            if found[name][:, : values.shape[1]].tobytes() != values.tobytes():
                sys.exit(f"FAILED: {out} has not kept its saved draws of {name}.")
        density = found["sample_stats/lp"]
        expected = self.unbroken["sample_stats/lp"]
        if density.shape != expected.shape or not np.isfinite(density).all():
            sys.exit(f"FAILED: the chains in {out} are incomplete.")
        apart = np.abs(density - expected).max()
        return f"at two widths, every draw was kept, and lp is within {apart:.1g} of the unbroken run's"


def superseded(out: Path) -> list[Path]:
    """The files of draws that a merged file also holds."""
    files = files_in(out / "draws")
    return [
        file.path
        for file in files
        if any(other != file and other.first <= file.first and file.last <= other.last for other in files)
    ]


def saved_draws(out: Path) -> dict[str, np.ndarray]:
    """Named as in posterior.nc."""
    run = StoredRun(out)
    return {
        f"{'warmup_' * warm_up}{group}/{name}": values
        for warm_up in (True, False)
        for draws in [run.draws(warm_up)]
        for group in ("posterior", "sample_stats")
        for name, values in getattr(draws, group).items()
    }


def arrays_in(out: Path) -> dict[str, np.ndarray]:
    """Every array of numbers in posterior.nc."""
    with h5py.File(out / "posterior.nc") as file:
        return {
            f"{group}/{name}": array[...]
            for group in file
            for name, array in file[group].items()
            if array.dtype.kind != "O"
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--iterations", type=int, default=40, help="of each chain in each round")
    parser.add_argument("--seed", type=int, default=1, help="of the ways and moments of the kills")
    parser.add_argument("--one-width", action="store_true", help="spare the compilation of the other")
    options = parser.parse_args()
    scratch = Path(tempfile.mkdtemp(prefix="shoalfit-soak-"))
    print(f"Working in {scratch}, which is kept if the check fails.", flush=True)
    soak = Soak(scratch, options.iterations, random.Random(options.seed))
    for number in itertools.count(1):
        out = scratch / f"round-{number}"
        found = soak.run_round(out, options.kills, changes_width=number % 4 == 2 and not options.one_width)
        print(f"Round {number}: {found}. {soak.kills} kills so far.", flush=True)
        shutil.rmtree(out)
        if soak.kills == options.kills:
            break
    for server in soak.servers.values():
        server.close()
    counts = ", ".join(f"{count} {name}" for name, count in sorted(soak.tally.items()))
    print(f"Passed {soak.kills} kills: {counts}.")
    print(f"About {sum(os.times()[:4]) + Job.orphans_seconds:.0f} CPU-seconds.")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
