"""A calibration's folder.

    checkpoints/checkpoint-N.h5   everything needed to go on; only the newest two are kept
    draws/draws-N.h5              the draws made between checkpoints N - 1 and N, written before checkpoint N
    draws/draws-M-N.h5            older files of draws, merged
    history_matching.h5           the waves, once they are finished
    posterior.nc                  all of the draws in one file, once the run is finished

A checkpoint's size does not depend on the length of the chains. A file of draws counts only if a checkpoint
with its number or a later one exists, so a kill between the two writes loses nothing that was saved.
"""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from calibrate.store import draw_files
from calibrate.store.atomic import PARTIAL_SUFFIX, WriteError
from calibrate.store.draw_files import Block, DrawFile
from calibrate.store.files import DamagedFile, read_tree, verify, write_tree
from calibrate.store.lock import Lock
from calibrate.store.upgrades import CHECKPOINT, DRAWS, MATCHING, POSTERIOR, Tree

__all__ = ["CHECKPOINT", "DRAWS", "MATCHING", "POSTERIOR", "RunFolder"]

log = logging.getLogger("shoalfit")

BLOCK_DRAWS = 1000  # the most that are read at once
_KEPT = 2  # checkpoints


class RunFolder:
    """Reads and writes the files of one calibration."""

    def __init__(self, path: Path, lock: Lock | None = None) -> None:
        """Only a writer needs the lock."""
        self.path = path
        self.posterior = path / "posterior.nc"
        self.matching = path / "history_matching.h5"
        self._draws_folder = path / "draws"
        self._lock = lock

    def checkpoint(self, number: int) -> Path:
        """The path of that checkpoint."""
        return self.path / "checkpoints" / f"checkpoint-{number:06d}.h5"

    def draws(self, number: int) -> Path:
        """The path of the draws that came with that checkpoint, until they are merged."""
        return DrawFile(self._draws_folder, number, number).path

    def numbers(self) -> list[int]:
        """The numbers of the checkpoints, newest first."""
        names = (file.stem.partition("-")[2] for file in (self.path / "checkpoints").glob("checkpoint-*.h5"))
        return sorted((int(name) for name in names if name.isdigit()), reverse=True)

    def latest(self) -> Tree | None:
        """The newest checkpoint that is whole, or None if there never was one. Safe beside a live run."""
        numbers = self.numbers()
        damage = []
        for number in numbers:
            try:
                checkpoint = read_tree(self.checkpoint(number), CHECKPOINT)
                if number >= checkpoint["first_draws"]:
                    read_tree(self.draws(number), DRAWS, skip=("json", "chains"))
                if checkpoint["stage"] == "sampling" and number == checkpoint["first_draws"]:
                    read_tree(self.matching, MATCHING)
            except DamagedFile as error:
                if self.numbers() != numbers:  # a live run has moved on
                    return self.latest()
                damage.append(str(error))
                continue
            for message in damage:
                log.warning("%s Using checkpoint %d, the one before.", message, number)
            return checkpoint
        if damage:
            raise DamagedFile(
                f"{' '.join(damage)} No checkpoint is left. Restore one from a backup, or use a new --out."
            )
        return None

    def read_draws(self, checkpoint: Tree, wanted: range) -> Iterator[tuple[int, int, Block]]:
        """Chosen draws of each chain, in pieces: the chain, the first one's place in `wanted`, the values.

        `wanted` counts each chain's stored draws from 0, and all chains must have reached its end by that
        checkpoint. A live run may merge the files meanwhile.
        """
        given = Counter[int]()  # by chain
        while wanted:
            present = draw_files.files_in(self._draws_folder)
            try:
                files = self._covering(checkpoint, present)
                yield from self._read_on(files, wanted, given, len(checkpoint["chains"]))
                return
            except DamagedFile as error:
                if draw_files.files_in(self._draws_folder) != present:
                    continue
                raise _irreplaceable(error) from error

    @staticmethod
    def _read_on(
        files: list[DrawFile], wanted: range, given: Counter[int], chain_count: int
    ) -> Iterator[tuple[int, int, Block]]:
        """Leaves out the draws that `given` counts, and counts the others."""
        passed = Counter[int]()  # each chain's draws in the earlier files
        for file in files:
            with draw_files.chains_in(file) as chains:
                for chain, stored in chains.items():
                    offset = passed[chain]
                    passed[chain] += len(stored)
                    while (left := wanted[given[chain] :][:BLOCK_DRAWS]) and left.start < passed[chain]:
                        rows = range(left.start - offset, min(left.stop, passed[chain]) - offset, left.step)
                        yield chain, given[chain], stored.read(rows)
                        given[chain] += len(rows)
            if all(given[chain] == len(wanted) for chain in range(chain_count)):
                return
        raise DamagedFile(f"A file in {files[0].folder} has lost some of its draws.")

    def verify_draws(self, checkpoint: Tree) -> None:
        """So that a lost file comes to light before another week of sampling, not after it."""
        present = draw_files.files_in(self._draws_folder)
        for file in self._covering(
            checkpoint, [each for each in present if each.last <= checkpoint["number"]]
        ):
            try:
                verify(file.path)
            except DamagedFile as error:
                raise _irreplaceable(error) from error

    def _covering(self, checkpoint: Tree, present: list[DrawFile]) -> list[DrawFile]:
        return draw_files.covering(
            self._draws_folder, present, checkpoint["first_draws"], checkpoint["number"]
        )

    def check_lock(self) -> None:
        """Raise if another job has taken the folder over."""
        if self._lock:
            self._lock.check()

    def save(self, checkpoint: Tree, draws: Tree | None) -> None:
        """Write the draws since the last checkpoint, by chain, and then the checkpoint."""
        self.check_lock()
        number = checkpoint["number"]
        if draws is not None:
            origin = {key: checkpoint[key] for key in ("inputs", "software")}
            write_tree(self.draws(number), DRAWS, {**origin, "chains": draws})
        write_tree(self.checkpoint(number), CHECKPOINT, checkpoint)
        for old in self.numbers():
            if old <= number - _KEPT:
                with contextlib.suppress(OSError):
                    self.checkpoint(old).unlink()
        self._merge_draws(checkpoint["first_draws"], number)

    def _merge_draws(self, first: int, newest: int) -> None:
        """Make one merge, if one is due. `first` and `newest` are the numbers of the run's files of draws.

        Those of the kept checkpoints stay apart, so that the run can go back to either.
        """
        present = draw_files.files_in(self._draws_folder)
        files = draw_files.covering(self._draws_folder, present, first, newest - _KEPT)
        try:
            batch = draw_files.next_to_merge(files)
            if batch:
                self.check_lock()
                draw_files.merge(batch)
        except (WriteError, OSError) as error:  # the disk may still have room for checkpoints
            log.warning("The older files of draws are not merged yet: %s", error)
            return
        except DamagedFile as error:
            raise _irreplaceable(error) from error
        # Also the parts of an earlier merge that could not be deleted then.
        needless = {file for file in present if file.last <= newest - _KEPT} - set(files)
        for file in [*batch, *needless]:
            with contextlib.suppress(OSError):  # Windows keeps a file that a reader has open
                file.path.unlink()

    def clear_after(self, number: int) -> None:
        """Set aside what is later than that checkpoint, and drop what a kill left half written or merged.

        Call `verify_draws` first, since a merged file's parts are dropped on its word.
        """
        later = [self.checkpoint(each) for each in self.numbers() if each > number]
        files = draw_files.files_in(self._draws_folder)
        later += [file.path for file in files if file.is_merged and file.last > number]
        for path in later:
            path.replace(path.with_suffix(".damaged"))
        kept = [file for file in files if file.last <= number]
        merged = [file for file in kept if file.is_merged]
        for part in kept:
            if any(
                whole != part and whole.first <= part.first and part.last <= whole.last for whole in merged
            ):
                with contextlib.suppress(OSError):  # Windows keeps a file that a reader has open
                    part.path.unlink()
        written = ("checkpoints/*", "draws/*", "diagnostics.csv*", self.posterior.name, self.matching.name)
        for pattern in written:
            for partial in self.path.glob(pattern + PARTIAL_SUFFIX):
                partial.unlink()


def _irreplaceable(error: DamagedFile) -> DamagedFile:
    fix = "Restore it from a backup; or use a new --out, where the same inputs give the same draws."
    return DamagedFile(f"{error} {fix}")
