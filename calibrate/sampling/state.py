"""A calibration's progress, and how it is saved and restored."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from calibrate.matching.waves import Wave
from calibrate.sampling.chain import Chain, Tuning
from calibrate.sampling.draws import Draw
from calibrate.store.checkpoints import RunFolder
from calibrate.store.files import write_tree
from calibrate.store.upgrades import MATCHING, Tree

MOST_UNSAVED_BYTES = 16 << 20  # so that memory stays flat however cheap the model is
_NOT_YET = 1 << 62  # first_draws, before sampling starts


class RunState:
    """Consistent between any two calls, so that a stop can save it as it is."""

    def __init__(self, folder: RunFolder, header: Tree, checkpoint: Tree | None, interval: float) -> None:
        """`header` is what every checkpoint says about the run: its inputs, software and so on."""
        self.folder = folder
        self.header = header
        self._interval = interval  # seconds between checkpoints
        stored = checkpoint or {}
        self.number: int = stored.get("number", 0)  # of the last checkpoint
        self._first_draws: int = stored.get("first_draws", _NOT_YET)  # the first that came with draws
        self.waves = [Wave(**wave) for wave in numbered(stored.get("waves", {}))]
        self.chains = [Chain.from_tree(chain) for chain in numbered(stored.get("chains", {}))]
        self.tuning = Tuning(**stored.get("tuning", {}))
        self.layout: dict[str, Any] = stored.get("layout", {})
        self._seconds: dict[str, float] = stored.get("seconds", {"running": 0.0, "saving": 0.0})
        self._pace: float | None = stored.get("seconds_per_iteration")
        self._unsaved: dict[int, list[Draw]] = {}
        self._unsaved_bytes = 0
        self._changed = any(stored.get(key) != value for key, value in header.items())
        self._saved_at = time.monotonic()
        self._timed_from: tuple[float, int] | None = None  # when this job began to sample, and at what count

    @property
    def iterations_done(self) -> int:
        """The sum over the chains."""
        return sum(chain.iteration for chain in self.chains)

    def set_waves(self, waves: list[Wave]) -> None:
        """Record the progress of history matching."""
        self.waves = waves
        self._changed = True
        self._save_if_due()

    def start_chains(self, chains: list[Chain], layout: dict[str, Any]) -> None:
        """End history matching: store its waves, and the chains' first states."""
        origin = {key: self.header[key] for key in ("inputs", "software")}
        self.folder.check_lock()
        write_tree(self.folder.matching, MATCHING, {**origin, "waves": _by_number(map(asdict, self.waves))})
        self.waves = []
        self.chains = chains
        self.layout = layout
        self._first_draws = self.number + 1
        self._changed = True
        self.save()

    def retune(self, chains: list[Chain], tuning: Tuning) -> None:
        """Record new proposals, and the chains as the tuning left them."""
        self.chains = chains
        self.tuning = tuning
        self._changed = True
        self._save_if_due()

    def update_header(self, **changes: Any) -> None:
        """Change what the next checkpoint says about the run."""
        self.header = self.header | changes
        self._changed = True

    def start_timing(self) -> None:
        """Measure the pace of sampling from now on."""
        self._timed_from = time.monotonic(), self.iterations_done

    def advance(self, number: int, chain: Chain, draw: Draw | None) -> None:
        """Record one iteration of that chain, with its draw unless thinning leaves it out."""
        self.chains[number] = chain
        self._changed = True
        if draw:
            self._unsaved.setdefault(number, []).append(draw)
            self._unsaved_bytes += sum(
                value.nbytes + 150 for group in draw.values() for value in group.values()
            )
        self._save_if_due()

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._interval or self._unsaved_bytes > MOST_UNSAVED_BYTES:
            self.save()

    def save(self) -> None:
        """Write a checkpoint, unless nothing has changed since the last one."""
        if not self._changed:
            return
        started = time.monotonic()
        self._seconds["running"] += started - self._saved_at
        if self._timed_from and (done := self.iterations_done - self._timed_from[1]):
            self._pace = (started - self._timed_from[0]) / done
        checkpoint = {
            **self.header,
            "number": self.number + 1,
            "first_draws": self._first_draws,
            "stage": "sampling" if self.chains else "history matching",
            "waves": _by_number(map(asdict, self.waves)),
            "chains": _by_number(chain.to_tree() for chain in self.chains),
            "tuning": vars(self.tuning),
            "layout": self.layout,
            "seconds": self._seconds,
            "seconds_per_iteration": self._pace,
            "saved_at": time.time(),
        }
        draws = {str(number): _stacked(each) for number, each in self._unsaved.items()}
        self.folder.save(checkpoint, draws if self.chains else None)
        self.number += 1
        self._unsaved = {}
        self._unsaved_bytes = 0
        self._changed = False
        self._saved_at = started
        self._seconds["saving"] += time.monotonic() - started


def _stacked(draws: list[Draw]) -> Tree:
    return {
        group: {name: np.stack([draw[group][name] for draw in draws]) for name in names}
        for group, names in draws[0].items()
    }


def _by_number(trees: Any) -> Tree:
    return {str(number): tree for number, tree in enumerate(trees)}


def numbered(tree: Tree) -> list[Tree]:
    """The values of a tree whose keys are "0", "1" and so on, in that order."""
    return [tree[key] for key in sorted(tree, key=int)]
