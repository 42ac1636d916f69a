"""How many files a week of checkpoints leaves, and how long `shoalfit status` takes to read them.

    python benchmarks/long_run.py [CHECKPOINTS]

The run has the Celtic Sea's 475 parameters and 408 recorded outputs, and four chains of random numbers. Each
checkpoint brings about 770 kB of draws. The first few hundred are saved and merged as in a real run. Copies
of a full file then bring the folder to a week, which needs 8 GB in the temporary folder.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from checkpoints import trivial_case

from calibrate.results.stored_run import GROUPS, StoredRun
from calibrate.sampling.service import sample
from calibrate.store import draw_files
from calibrate.store.checkpoints import RunFolder
from calibrate.workers import open_workers
from calibrate.workers.options import WorkerOptions

CHAINS = 4
CHECKPOINT_BYTES = 770_000
REALLY_SAVED = 220  # checkpoints, enough for two full files


class GrowingRun:
    def __init__(self, scratch: Path) -> None:
        problem = trivial_case(scratch)
        problem.inputs["sampling"]["chains"] = CHAINS
        with open_workers(WorkerOptions("serial")) as workers:
            sample(replace(problem, iterations=1), scratch / "out", workers)
        self.folder = RunFolder(scratch / "out")
        self.checkpoint = self.folder.latest()
        run = StoredRun(self.folder.path)
        draw_bytes = sum(array.nbytes for group in GROUPS for array in run.empty_arrays(group).values())
        self._draws = round(CHECKPOINT_BYTES / CHAINS / draw_bytes)  # of each chain in each checkpoint
        self._block = {group: run.empty_arrays(group, self._draws) for group in GROUPS}
        self._rng = np.random.default_rng(1)
        self.save_seconds: list[float] = []

    def count(self, checkpoints: int) -> None:
        self.checkpoint["number"] += checkpoints
        for chain in self.checkpoint["chains"].values():
            chain["iteration"] += checkpoints * self._draws
            self.checkpoint["iterations"] = chain["iteration"]

    def save(self) -> None:
        self.count(1)
        draws = {str(chain): self._random_block() for chain in range(CHAINS)}
        started = time.process_time()
        self.folder.save(self.checkpoint, draws)
        self.save_seconds.append(time.process_time() - started)

    def _random_block(self) -> draw_files.Block:
        return {
            group: {
                name: self._rng.uniform(1, 2, like.shape).astype(like.dtype) for name, like in each.items()
            }
            for group, each in self._block.items()
        }

    def extend_to(self, checkpoints: int) -> None:
        files = draw_files.files_in(self.folder.path / "draws")
        full = [file for file in files if file.path.stat().st_size >= draw_files.FULL_BYTES][-1]
        span = full.last - full.first + 1
        for later in (file for file in files if file.first > full.last):
            later.path.unlink()
        self.count(full.last - self.checkpoint["number"])
        while self.checkpoint["number"] + span < checkpoints - 2:
            first = self.checkpoint["number"] + 1
            shutil.copy(full.path, replace(full, first=first, last=first + span - 1).path)
            self.count(span)
        while self.checkpoint["number"] < checkpoints:
            self.save()


def time_status(folder: Path) -> str:
    os.sync()
    for path in folder.rglob("*.h5"):  # so that the draws come from the disk
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    before = os.times()
    subprocess.run([Path(sys.executable).with_name("shoalfit"), "status", folder], check=True)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return f"status took {cpu:.1f} CPU-seconds, and {after.elapsed - before.elapsed:.1f} s of wall time."


def main(checkpoints: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run = GrowingRun(Path(scratch))
        for _ in range(REALLY_SAVED):
            run.save()
        run.extend_to(checkpoints)
        sizes = [path.stat().st_size for path in run.folder.path.rglob("*") if path.is_file()]
        print(time_status(run.folder.path))
        print(f"{checkpoints} checkpoints left {len(sizes)} files, with {sum(sizes) / 1e9:.1f} GB.")
        times = 1e3 * np.array(run.save_seconds)
        print(f"CPU ms of a checkpoint: median {np.median(times):.0f}, mean {times.mean():.0f}, ", end="")
        print(f"most {times.max():.0f} (with a merge).")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 7 * 24 * 60)
