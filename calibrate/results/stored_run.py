"""A calibration as its folder holds it. Reading takes no lock, so the run may be live."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from calibrate.errors import InputError
from calibrate.store.checkpoints import BLOCK_DRAWS, RunFolder
from calibrate.store.draw_files import Block
from calibrate.store.files import DamagedFile, read_tree
from calibrate.store.upgrades import MATCHING, POSTERIOR, Tree

GROUPS = ("posterior", "sample_stats")
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Draws:
    """Arrays of chain by draw by each variable's own axes. All chains are cut to the shortest."""

    posterior: Arrays
    sample_stats: Arrays
    iterations: NDArray[np.int64]  # of each draw, counting from 1
    stride: int  # every how-manyth stored draw is here


class StoredRun:
    """A calibration, read from its checkpoints, or from posterior.nc if that is all that was kept."""

    def __init__(self, path: Path) -> None:
        self.folder = RunFolder(path)
        self.checkpoint = self.folder.latest()
        self.header = self._header_of(self.checkpoint) if self.checkpoint else self._exported_header()
        self.inputs: dict[str, Any] = self.header["inputs"]
        self.layout: dict[str, Any] = self.header["layout"]  # empty until sampling starts
        self.assessments: list[dict[str, Any]] = self.header["assessments"]
        self.iterations: int = self.header["iterations"]  # asked for, or at which the run converged
        # If the run was to stop once converged: its `limit` of iterations, and whether it has `reached` that
        # verdict.
        self.until_converged: dict[str, Any] | None = self.header.get("until_converged")
        self.completed: list[int] = self.header["completed"]  # by chain; empty until sampling starts
        self.totals: list[dict[str, float]] = self.header["totals"]  # by chain: see Chain.totals
        self.burn_in: int = self.inputs["sampling"]["burn_in"]
        self.thin: int = self.inputs["sampling"]["thin"]

    @property
    def is_finished(self) -> bool:
        """Whether every chain has the iterations that were asked for."""
        return min(self.completed, default=0) >= self.iterations

    def stored_iterations(self, warm_up: bool) -> NDArray[np.int64]:
        """The iterations of that phase for which every chain has a draw."""
        last = min(self.completed, default=0)
        if warm_up:
            return np.arange((self.burn_in - 1) % self.thin + 1, min(last, self.burn_in) + 1, self.thin)
        return np.arange(self.burn_in + self.thin, last + 1, self.thin)

    def waves(self) -> list[Tree]:
        """The finished waves of history matching: `design`, `errors` and `summary`."""
        waves = (self.checkpoint or {}).get("waves") or {}
        if not waves and self.folder.matching.exists():
            waves = read_tree(self.folder.matching, MATCHING)["waves"]
        return [waves[key] for key in sorted(waves, key=int) if waves[key]["summary"]]

    def draws(self, warm_up: bool = False, most: int | None = None) -> Draws:
        """The draws of one phase, evenly thinned to at most `most` over all chains."""
        iterations = self.stored_iterations(warm_up)
        chains = len(self.completed)
        stride = max(math.ceil(len(iterations) * chains / most), 1) if most else 1
        arrays = {group: self.empty_arrays(group, chains, len(iterations[::stride])) for group in GROUPS}
        for chain, first, block in self._phase_blocks(warm_up, stride):
            for group in GROUPS:
                for name, values in block[group].items():
                    arrays[group][name][chain, first : first + len(values)] = values
        return Draws(arrays["posterior"], arrays["sample_stats"], iterations[::stride], stride)

    def empty_arrays(self, group: str, *leading: int) -> Arrays:
        """An array for each variable of a group, with these lengths before its own axes."""
        types = self.layout.get("types", {}).get(group, {})
        return {name: np.empty((*leading, *self.shape(name)), kind) for name, kind in types.items()}

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of one draw of a variable."""
        return tuple(len(self.layout["coords"][axis]) for axis in self.layout["dims"][name])

    def blocks(self) -> Iterator[tuple[bool, int, int, dict[str, Arrays]]]:
        """The draws in bounded pieces: whether warm-up, the chain, the first one's place, and the values."""
        for warm_up in (True, False):
            for chain, first, block in self._phase_blocks(warm_up, stride=1):
                yield warm_up, chain, first, block

    def _phase_blocks(self, warm_up: bool, stride: int) -> Iterator[tuple[int, int, Block]]:
        """One draw in `stride` of a phase: the chain, the first one's place among those, and the values."""
        count = len(self.stored_iterations(warm_up))
        if self.checkpoint is None:
            yield from self._exported_blocks("warmup_" if warm_up else "", range(0, count, stride))
            return
        start = 0 if warm_up else len(self.stored_iterations(warm_up=True))
        types = self.layout.get("types", {})
        for chain, first, block in self.folder.read_draws(
            self.checkpoint, range(start, start + count, stride)
        ):
            # A run keeps the variables that it began with, even if a later release records more.
            yield (
                chain,
                first,
                {group: {name: block[group][name] for name in types[group]} for group in GROUPS},
            )

    @staticmethod
    def _header_of(checkpoint: Tree) -> Tree:
        chains = [checkpoint["chains"][key] for key in sorted(checkpoint["chains"], key=int)]
        header = {
            key: checkpoint[key] for key in ("inputs", "software", "layout", "assessments", "iterations")
        }
        return header | {
            "until_converged": checkpoint.get("until_converged"),
            "completed": [chain["iteration"] for chain in chains],
            "totals": [chain["totals"] for chain in chains],
        }

    def _exported_header(self) -> Tree:
        if not self.folder.posterior.is_file():
            raise InputError(
                self.folder.path, None, "it holds no calibration", "Give the --out of `shoalfit calibrate`"
            )
        try:
            with h5py.File(self.folder.posterior, "r", locking=False) as file:
                version = int(np.ravel(file.attrs["format_version"])[0])
                POSTERIOR.refuse_newer(self.folder.posterior, version)
                header = {key: json.loads(file.attrs[key]) for key in ("inputs", "software")}
                header |= json.loads(file.attrs["run"])
        except (OSError, KeyError) as error:
            raise DamagedFile(
                f"{self.folder.posterior} is damaged, or is not from shoalfit ({error})."
            ) from error
        return POSTERIOR.upgraded(header, version)

    def _exported_blocks(self, prefix: str, wanted: range) -> Iterator[tuple[int, int, Block]]:
        types = self.layout["types"]
        with h5py.File(self.folder.posterior, "r", locking=False) as file:
            for chain in range(len(self.completed)):
                for first in range(0, len(wanted), BLOCK_DRAWS):
                    rows = wanted[first : first + BLOCK_DRAWS]
                    part = np.s_[chain, rows.start : rows[-1] + 1 : rows.step]
                    block = {
                        group: {name: file[prefix + group][name][part] for name in types[group]}
                        for group in GROUPS
                    }
                    yield chain, first, block
