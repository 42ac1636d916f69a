"""A calibration's folder.

    checkpoints/checkpoint-N.h5   everything needed to go on; only the newest two are kept
    draws/draws-N.h5              the draws made between checkpoints N - 1 and N, written before checkpoint N
    history_matching.h5           the waves, once they are finished
    posterior.nc                  all of the draws in one file, once the run is finished

A checkpoint's size does not depend on the length of the chains. A file of draws counts only if a checkpoint
with its number or a later one exists, so a kill between the two writes loses nothing that was saved.
"""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from calibrate.store.files import PARTIAL_SUFFIX, DamagedFile, Format, Tree, read_tree, verify, write_tree
from calibrate.store.lock import Lock

log = logging.getLogger("shoalfit")

VERSION = 1
CHECKPOINT, DRAWS, MATCHING, POSTERIOR = (
    Format(name, VERSION) for name in ("checkpoint", "draws", "history matching", "posterior")
)
_KEPT = 2


class RunFolder:
    def __init__(self, path: Path, lock: Lock | None = None) -> None:
        """Only a writer needs the lock."""
        self.path, self._lock = path, lock
        self.posterior, self.matching = path / "posterior.nc", path / "history_matching.h5"

    def checkpoint(self, number: int) -> Path:
        return self.path / "checkpoints" / f"checkpoint-{number:06d}.h5"

    def draws(self, number: int) -> Path:
        return self.path / "draws" / f"draws-{number:06d}.h5"

    def numbers(self) -> list[int]:
        """Of the checkpoints, newest first."""
        names = (file.stem.partition("-")[2] for file in (self.path / "checkpoints").glob("checkpoint-*.h5"))
        return sorted((int(name) for name in names if name.isdigit()), reverse=True)

    def latest(self) -> Tree | None:
        """The newest checkpoint that is whole, or None if there never was one. Safe beside a live run."""
        numbers, damage = self.numbers(), []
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

    def segments(self, checkpoint: Tree) -> Iterator[Tree]:
        """Each file's draws by chain number, in order, up to that checkpoint."""
        for number in range(checkpoint["first_draws"], checkpoint["number"] + 1):
            with _irreplaceable():
                segment = read_tree(self.draws(number), DRAWS, skip=("json",))
            yield segment.get("chains", {})

    def verify_draws(self, checkpoint: Tree) -> None:
        """So that a lost file comes to light before another week of sampling, not after it."""
        for number in range(checkpoint["first_draws"], checkpoint["number"] + 1):
            with _irreplaceable():
                verify(self.draws(number))

    def check_lock(self) -> None:
        if self._lock:
            self._lock.check()

    def save(self, checkpoint: Tree, draws: Tree | None) -> None:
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

    def clear_after(self, number: int) -> None:
        """Set aside any later, damaged checkpoint, and drop what a kill left half written."""
        for later in self.numbers():
            if later > number:
                self.checkpoint(later).replace(self.checkpoint(later).with_suffix(".damaged"))
        for pattern in ("checkpoints/*", "draws/*", self.posterior.name, self.matching.name):
            for partial in self.path.glob(pattern + PARTIAL_SUFFIX):
                partial.unlink()


@contextlib.contextmanager
def _irreplaceable() -> Iterator[None]:
    try:
        yield
    except DamagedFile as error:
        fix = "Restore it from a backup; or use a new --out, where the same inputs give the same draws."
        raise DamagedFile(f"{error} {fix}") from error
