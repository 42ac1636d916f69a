"""The stored formats, and how what an earlier release stored is brought up to date as it is read.

To change what a format holds, append to its `upgrades` a function from the old tree to the new one. That
raises its version, so that earlier releases refuse the new files by name. docs/formats.md lists the formats.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.errors import InputError

Tree = dict[str, Any]  # values: trees, numeric arrays, or anything JSON holds


@dataclass(frozen=True)
class Format:
    """A kind of stored file. `upgrades[0]` turns version 1 into version 2, and so on up to `version`."""

    name: str
    version: int
    upgrades: tuple[Callable[[Tree], Tree], ...] = ()

    def refuse_newer(self, path: Path, version: int, intact: bool = True) -> None:
        """Raise an InputError if a later release wrote the file."""
        if version > self.version:
            problem = (
                f"it has {self.name} format version {version}, and this shoalfit reads up to {self.version}"
            )
            doubt = "" if intact else ". If no newer shoalfit wrote it, it is damaged: remove it"
            raise InputError(path, None, problem, f"Upgrade shoalfit to open it{doubt}")

    def upgraded(self, tree: Tree, version: int) -> Tree:
        """What a file of that version holds, in today's form. The file itself never changes."""
        for upgrade in self.upgrades[version - 1 :]:
            tree = upgrade(tree)
        return tree


def _format(name: str, *upgrades: Callable[[Tree], Tree]) -> Format:
    return Format(name, 1 + len(upgrades), upgrades)


def _checkpoint_2(checkpoint: Tree) -> Tree:
    """Version 2 has unpadded states and one tuning for all chains, and its folder may have merged draws.

    Converting the chains needs the model, so `sampling.old_chains` does it when a run resumes.
    """
    return checkpoint


def _checkpoint_3(checkpoint: Tree) -> Tree:
    """Version 3 adds each chain's `late_scales`, and a `reach` to the approximation's correction. Where they
    are absent, there is no step size to share and nothing fades."""
    return checkpoint


def _checkpoint_4(checkpoint: Tree) -> Tree:
    """Version 4 adds `limits` to the gradient move's proposal. Without them, nothing is straightened."""
    return checkpoint


CHECKPOINT = _format("checkpoint", _checkpoint_2, _checkpoint_3, _checkpoint_4)
DRAWS = _format("draws")
MERGED_DRAWS = _format("merged draws")
MATCHING = _format("history matching")
POSTERIOR = _format("posterior")  # its upgrades are given the header: inputs, software, layout and so on
MODE = _format("mode")
RESULTS_BY_DRAW = _format("results by draw")
STUDY = _format("study")
STUDY_FITS = _format("study fits")


def with_defaults(inputs: Any, defaults: Any) -> Any:
    """The inputs, with the default of each option that they lack because it did not exist yet.

    `defaults` is nested as the inputs are. Neither is changed.
    """
    if isinstance(inputs, dict) and isinstance(defaults, dict):
        filled = {key: with_defaults(value, defaults.get(key)) for key, value in inputs.items()}
        return filled | {key: default for key, default in defaults.items() if key not in inputs}
    if isinstance(inputs, list) and isinstance(defaults, list) and len(inputs) == len(defaults):
        return [with_defaults(*pair) for pair in zip(inputs, defaults, strict=True)]
    return inputs
