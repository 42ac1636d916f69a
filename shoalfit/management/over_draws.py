"""Runs one computation for each of a sample of draws on the workers, and keeps what is finished."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.progress import Progress
from calibrate.results.sample import Sample, choose_sample, diagnosis_of, sentences
from calibrate.results.stored_run import Arrays, StoredRun
from calibrate.store.files import DamagedFile, Format, Tree, read_tree, write_tree
from calibrate.store.lock import locked
from calibrate.store.provenance import software, warn_of_other_software
from calibrate.workers import Workers
from shoalfit.calibration.fitted_sea import FittedSea
from shoalfit.pages.page import Page

log = logging.getLogger("shoalfit")

FORMAT = Format("results by draw", 1)
SAVE_SECONDS = 15.0
REPLAY_TOLERANCE = 0.01

# From the sea and the settings, and one draw, to arrays whose shapes are the same for every draw.
Computation = Callable[[tuple[FittedSea, Any], Arrays], Arrays]


class Outcome(NamedTuple):
    sea: FittedSea
    sample: Sample
    results: Arrays  # draw by each result's own axes

    def page(self, title: str, folder: Path) -> Page:
        """A page that opens by saying whether the draws are fit for advice."""
        page = Page(title, folder, f"From {self.sample.origin}")
        add_convergence_verdict(page, self.sample)
        if "ssb_in_history" in self.results:
            replayed, stored = self.results["ssb_in_history"], self.sample.values["ssb"]
            apart = (~np.isclose(replayed, stored, rtol=REPLAY_TOLERANCE, atol=1e-6)).sum(axis=1)
            if apart.any():
                names = listed(np.array(self.sea.species)[apart.any(axis=0)])
                headline = f"The calibrated SSB is not reproduced in {apart.any(axis=1).sum()} of the draws."
                cause = "The model may have two steady states, or have changed since the calibration."
                page.verdict("warning", headline, [f"It differs by over 1% for {names}.", cause])
        return page


def add_convergence_verdict(page: Page, sample: Sample) -> None:
    if sample.problems:
        headline = "The chains have not converged. Do not use these results in advice."
        page.verdict("bad", headline, sentences(sample.problems))
    else:
        page.verdict("good", "The chains pass the checks of convergence.")


def fitted_sea(folder: Path) -> tuple[StoredRun, FittedSea]:
    run = StoredRun(folder)
    if "model" not in run.inputs:
        problem = "it holds a custom model, and this command is for the size spectrum"
        raise InputError(
            folder, None, problem, "Read the draws from posterior.nc, and run your model on them"
        )
    return run, FittedSea(run.inputs)


@contextlib.contextmanager
def over_draws(
    run: StoredRun,
    sea: FittedSea,
    compute: Computation,
    settings: Any,
    count: int,
    out: Path,
    workers: Workers,
) -> Iterator[Outcome]:
    """`settings` is a dataclass. `out` is held until the caller has written its files.

    The name of the saved work follows from all that defines it, so other settings never overwrite it.
    """
    plain = json.loads(json.dumps(dataclasses.asdict(settings), default=lambda array: array.tolist()))
    inputs = {"computation": compute.__name__, "settings": plain, "draws": count, "calibration": run.inputs}
    tag = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:12]
    path = out / "work" / f"{compute.__name__}-{tag}.h5"
    with locked(out):
        with workers.stop.interruptible():
            work: Tree = _opened(path, run, count, sorted({*sea.parameters, "ssb", "lp"})) | {
                "inputs": inputs
            }
        sample = Sample(**work["sample"])
        if not work["done"].all():
            with workers.stop.interruptible():
                sea.compile()
            workers.share((sea, settings))
            _finish(work, sample, compute, path, workers)
        with workers.stop.interruptible():
            yield Outcome(sea, sample, work["results"])


def _opened(path: Path, run: StoredRun, count: int, variables: list[str]) -> Tree:
    """Unfinished work goes on with the draws that it began with, even if the chains have grown since."""
    stored = None
    try:
        stored = read_tree(path, FORMAT) if path.exists() else None
    except DamagedFile as error:
        log.warning("%s What it held will be computed again.", error)
    if stored and not stored["done"].all():
        warn_of_other_software(stored["software"], software())
        log.info("Resuming with %s", stored["sample"]["origin"])
        return stored
    if (diagnosis := diagnosis_of(run)) is None:
        raise InputError(run.folder.path, None, "it holds no draws yet", "Let the calibration run for longer")
    chosen = choose_sample(diagnosis, count)
    sample = {**vars(chosen), "values": {name: chosen.values[name] for name in variables}}
    if stored and stored["software"] == software():
        before = stored["sample"]["values"]
        if all(np.array_equal(values, before[name]) for name, values in sample["values"].items()):
            return stored | {"sample": sample}
    return {"software": software(), "sample": sample, "done": np.zeros(len(chosen), bool), "results": {}}


def _finish(work: Tree, sample: Sample, compute: Computation, path: Path, workers: Workers) -> None:
    done, results, saved_at = work["done"], work["results"], time.monotonic()
    left = np.flatnonzero(~done).tolist()
    try:
        with Progress("Computing", len(done), "draws", int(done.sum())) as progress:
            for position, result in workers.imap_unordered(compute, map(sample.draw, left)):
                for name, values in result.items():
                    if name not in results:
                        results[name] = np.full((len(done), *np.shape(values)), np.nan)
                    results[name][left[position]] = values
                done[left[position]] = True
                progress.update(int(done.sum()))
                if time.monotonic() - saved_at > SAVE_SECONDS:
                    write_tree(path, FORMAT, work)
                    saved_at = time.monotonic()
    finally:
        write_tree(path, FORMAT, work)
