"""Runs one computation for each of a sample of draws on the workers, and keeps what is finished."""

import dataclasses
import hashlib
import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.progress import Progress
from calibrate.results.sample import Sample, choose_sample
from calibrate.results.stored_run import Arrays
from calibrate.store.files import DamagedFile, Tree, read_tree, write_tree
from calibrate.store.provenance import software, warn_of_other_software
from calibrate.store.upgrades import RESULTS_BY_DRAW
from calibrate.workers import Workers
from shoalfit.management.basis import Basis, Outcome
from shoalfit.management.seas import ManagedSea

log = logging.getLogger("shoalfit")

SAVE_SECONDS = 15.0
# Each draw carries its place in the sample under this name. Random numbers that are keyed by it depend
# neither on the worker nor on where the work was stopped.
POSITION = "position_in_sample"

# From the sea and the settings, and one draw, to arrays whose shapes are the same for every draw.
Computation = Callable[[tuple[ManagedSea, Any], Arrays], Arrays]


def over_draws(
    basis: Basis, compute: Computation, settings: Any, count: int, out: Path, workers: Workers
) -> Outcome:
    """Compute for `count` draws, or for a saved model's only one. Call it while holding the lock of `out`.

    `settings` is a dataclass. The name of the saved work follows from all that defines it, so other settings
    never overwrite it.
    """
    if basis.run is None:
        sample = Sample({"lp": np.zeros(1)}, "one saved model, with no calibration.", [])
        with workers.stop.interruptible():
            results = compute((basis.sea, settings), _draw(sample, 0))
        return Outcome(
            basis, sample, {name: np.asarray(values, float)[None] for name, values in results.items()}
        )

    inputs = {
        "computation": compute.__name__,
        "settings": _plain(settings),
        "draws": count,
        "calibration": basis.run.inputs,
    }
    tag = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:12]
    path = out / "work" / f"{compute.__name__}-{tag}.h5"
    with workers.stop.interruptible():
        work: Tree = _opened(path, basis, count) | {"inputs": inputs}
    sample = Sample(**work["sample"])
    if not work["done"].all():
        with workers.stop.interruptible():
            basis.sea.compile()
        workers.share((basis.sea, settings))
        _finish(work, sample, compute, path, workers)
    return Outcome(basis, sample, work["results"])


def _draw(sample: Sample, position: int) -> Arrays:
    return sample.draw(position) | {POSITION: np.array(position)}


def _plain(settings: Any) -> dict[str, Any]:
    """As JSON holds them. A field at its default is left out, so that work from before it resumes."""
    plain = json.loads(json.dumps(dataclasses.asdict(settings), default=lambda array: array.tolist()))
    defaults = {field.name: field.default for field in dataclasses.fields(settings)}
    return {name: value for name, value in plain.items() if value != defaults[name]}


def _opened(path: Path, basis: Basis, count: int) -> Tree:
    """Unfinished work goes on with the draws that it began with, even if the chains have grown since."""
    stored = None
    try:
        stored = read_tree(path, RESULTS_BY_DRAW) if path.exists() else None
    except DamagedFile as error:
        log.warning("%s What it held will be computed again.", error)
    if stored and not stored["done"].all():
        warn_of_other_software(stored["software"], software())
        log.info("Resuming with %s", stored["sample"]["origin"])
        return stored
    chosen = choose_sample(basis.diagnosis, count)
    recruitment = basis.sea.recruitment
    variables = sorted({*basis.sea.parameters, *(recruitment.needs if recruitment else ()), "ssb", "lp"})
    sample = {**vars(chosen), "values": {name: chosen.values[name] for name in variables}}
    if stored and stored["software"] == software():
        before = stored["sample"]["values"]
        if all(
            np.array_equal(values, before[name], equal_nan=True) for name, values in sample["values"].items()
        ):
            return stored | {"sample": sample}
    return {"software": software(), "sample": sample, "done": np.zeros(len(chosen), bool), "results": {}}


def _finish(work: Tree, sample: Sample, compute: Computation, path: Path, workers: Workers) -> None:
    done = work["done"]
    results = work["results"]
    left = np.flatnonzero(~done).tolist()
    saved_at = time.monotonic()
    try:
        with Progress("Computing", len(done), "draws", int(done.sum())) as progress:
            for task, result in workers.imap_unordered(compute, (_draw(sample, each) for each in left)):
                for name, values in result.items():
                    if name not in results:
                        results[name] = np.full((len(done), *np.shape(values)), np.nan)
                    results[name][left[task]] = values
                done[left[task]] = True
                progress.update(int(done.sum()))
                if time.monotonic() - saved_at > SAVE_SECONDS:
                    write_tree(path, RESULTS_BY_DRAW, work)
                    saved_at = time.monotonic()
    finally:
        write_tree(path, RESULTS_BY_DRAW, work)
