"""Runs the fits that a study still lacks, saving them as they finish."""

import hashlib
import logging
import time
from collections.abc import Sequence

import numpy as np

from calibrate.errors import InputError, ShoalfitError
from calibrate.names import Names, listed
from calibrate.progress import Progress
from calibrate.workers import Workers
from shoalfit.studies.checkpoints import Checkpoints
from shoalfit.studies.protocol import Key, Outcome, Results, Study

log = logging.getLogger("shoalfit")

SAVE_SECONDS = 5.0


def plan(study: Study, replicates: int, scenarios: Sequence[str] = ()) -> list[Key]:
    """Replicate by replicate, so that a study stopped early has some of every scenario."""
    names = Names(study.design)
    for name in scenarios:
        if names.find(name) is None:
            raise InputError(
                "--scenario", None, f"the study has no '{name}'", f"Use one of {listed(study.design, 50)}"
            )
    chosen = {names.find(name) for name in scenarios} or set(study.design)
    return [
        Key(replicate, scenario, model)
        for replicate in range(replicates)
        for scenario, models in study.design.items()
        if scenario in chosen and replicate < study.caps.get(scenario, replicates)
        for model in models
    ]


def generator(seed: int, replicate: int, *names: str) -> np.random.Generator:
    """A stream that depends on nothing else: not the back end, the order of work or the other scenarios."""
    words = [int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) for name in names]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate, *words)))


def run_fit(context: tuple[Study, int], key: Key) -> Outcome:
    """One task: simulate a data set and fit one model to it. A numerical failure is an outcome."""
    study, seed = context
    try:
        with np.errstate(all="ignore"):
            simulated = study.simulate(key.scenario, generator(seed, key.replicate, key.scenario))
            outcome = study.estimate(key.scenario, key.model, simulated, generator(seed, *key))
    except (ShoalfitError, MemoryError, OSError, ImportError):
        raise  # the fault of the machine, which must not be stored as the fit's
    except Exception as error:
        return Outcome(False, f"{type(error).__name__}: {error}")
    values = {name: np.asarray(value, float) for name, value in outcome.values.items()}
    return Outcome(bool(outcome.converged), outcome.message, values)


def run_study(
    study: Study, seed: int, keys: list[Key], workers: Workers, checkpoints: Checkpoints
) -> Results:
    """The outcomes of `keys`, and any that are stored for scenarios outside them."""
    done = checkpoints.open()
    missing = [key for key in keys if key not in done]
    log.info(
        "%d of %d fits to do (%s, %d at a time).", len(missing), len(keys), workers.backend, workers.size
    )
    unsaved: dict[Key, Outcome] = {}
    saved = time.monotonic()
    try:
        if missing:
            workers.share((study, seed))
        done_before = len(keys) - len(missing)
        with Progress("Study", len(keys), "fits", done_before) as progress:
            for count, (position, outcome) in enumerate(workers.imap_unordered(run_fit, missing), 1):
                done[missing[position]] = unsaved[missing[position]] = outcome
                if count == 1 or time.monotonic() - saved > SAVE_SECONDS:
                    checkpoints.save(unsaved)
                    unsaved = {}
                    saved = time.monotonic()
                progress.update(done_before + count)
    finally:
        checkpoints.save(unsaved)
        if lacking := [key.replicate for key in keys if key not in done]:
            log.info("%d fits are left. The first %d replicates are complete.", len(lacking), min(lacking))
    wanted, scenarios = set(keys), {key.scenario for key in keys}
    return Results({key: done[key] for key in done if key in wanted or key.scenario not in scenarios})
