"""A calibration's progress, and how it is saved and restored."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from calibrate.matching.waves import Wave
from calibrate.sampling.chain import Chain
from calibrate.sampling.draws import Draw
from calibrate.store.checkpoints import MATCHING, RunFolder
from calibrate.store.files import Tree, write_tree

MOST_UNSAVED_BYTES = 16 << 20  # so that memory stays flat however cheap the model is
_NOT_YET = 1 << 62  # first_draws, before sampling starts


class RunState:
    """Consistent between any two calls, so that a stop can save it as it is."""

    def __init__(self, folder: RunFolder, header: Tree, checkpoint: Tree | None, interval: float) -> None:
        """`header` is what every checkpoint says about the run: its inputs, software and so on."""
        self.folder, self.header, self._interval = folder, header, interval
        stored = checkpoint or {}
        self.number, self._first_draws = stored.get("number", 0), stored.get("first_draws", _NOT_YET)
        self.waves = [Wave(**wave) for wave in numbered(stored.get("waves", {}))]
        self.chains = [Chain.from_tree(chain) for chain in numbered(stored.get("chains", {}))]
        self.layout: dict[str, Any] = stored.get("layout", {})
        self._seconds: dict[str, float] = stored.get("seconds", {"running": 0.0, "saving": 0.0})
        self._pace: float | None = stored.get("seconds_per_iteration")
        self._unsaved: dict[int, list[Draw]] = {}
        self._unsaved_bytes, self._changed = 0, any(stored.get(key) != value for key, value in header.items())
        self._saved_at = time.monotonic()
        self._timed_from: tuple[float, int] | None = None  # when this job began to sample, and at what count

    @property
    def iterations_done(self) -> int:
        return sum(chain.iteration for chain in self.chains)

    def set_waves(self, waves: list[Wave]) -> None:
        self.waves, self._changed = waves, True
        self._save_if_due()

    def start_chains(self, chains: list[Chain], layout: dict[str, Any]) -> None:
        origin = {key: self.header[key] for key in ("inputs", "software")}
        self.folder.check_lock()
        write_tree(self.folder.matching, MATCHING, {**origin, "waves": _by_number(map(asdict, self.waves))})
        self.waves, self.chains, self.layout = [], chains, layout
        self._first_draws, self._changed = self.number + 1, True
        self.save()

    def start_timing(self) -> None:
        self._timed_from = time.monotonic(), self.iterations_done

    def advance(self, number: int, chain: Chain, draw: Draw | None) -> None:
        self.chains[number], self._changed = chain, True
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
            "layout": self.layout,
            "seconds": self._seconds,
            "seconds_per_iteration": self._pace,
            "saved_at": time.time(),
        }
        draws = {str(number): _stacked(each) for number, each in self._unsaved.items()}
        self.folder.save(checkpoint, draws if self.chains else None)
        self.number, self._unsaved, self._unsaved_bytes, self._changed = self.number + 1, {}, 0, False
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
    return [tree[key] for key in sorted(tree, key=int)]
