"""A study's folder: study.h5 holds its inputs, and each file in fits/ a batch of finished fits."""

import hashlib
import json
import logging
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.store.files import DamagedFile, read_tree, write_tree
from calibrate.store.provenance import refuse_changed_inputs, software, warn_of_other_software
from calibrate.store.upgrades import STUDY, STUDY_FITS, Format
from shoalfit.studies.protocol import Key, Outcome

log = logging.getLogger("shoalfit")


class Checkpoints:
    """Reads and writes a study's folder. Use it while holding the folder's lock."""

    def __init__(self, folder: Path, inputs: Mapping[str, str], seed: int) -> None:
        self._folder = folder
        self._inputs = dict(inputs)
        self._identity = {"seed": seed, **{name: _essence(name, text) for name, text in inputs.items()}}
        self._software = software("jax")

    def open(self) -> dict[Key, Outcome]:
        """Start the study here, or check that it is the same one. Returns the fits that are done."""
        path = self._folder / "study.h5"
        header = self._read(path, STUDY) if path.exists() else None
        outcomes: dict[Key, Outcome] = {}
        for batch in sorted(self._folder.glob("fits/*.h5")):
            if tree := self._read(batch, STUDY_FITS):
                outcomes |= _unpack(tree)
        if header is None:
            write_tree(path, STUDY, {**self._provenance(), "files": self._inputs})
        else:
            warn_of_other_software(header["software"], self._software)
        return outcomes

    def save(self, outcomes: Mapping[Key, Outcome]) -> None:
        """Store a batch of fits that have not been stored before."""
        if not outcomes:
            return
        # A fit is saved once, so its key makes a name that no other batch has.
        first = min(outcomes)
        tag = hashlib.sha256(json.dumps(first).encode()).hexdigest()[:12]
        path = self._folder / "fits" / f"{first.replicate:06d}-{tag}.h5"
        write_tree(path, STUDY_FITS, {**self._provenance(), **_pack(outcomes)})

    def _provenance(self) -> dict[str, Any]:
        return {"inputs": self._identity, "software": self._software}

    def _read(self, path: Path, file_format: Format) -> dict[str, Any] | None:
        try:
            tree = read_tree(path, file_format)
        except DamagedFile as error:
            log.warning("%s It is set aside, and what it held will be made again.", error)
            path.replace(path.with_suffix(".damaged"))
            return None
        refuse_changed_inputs(self._folder, tree["inputs"], self._identity)
        return tree


def _essence(name: str, text: str) -> Any:
    """What a resumed study must not change: a TOML file's settings but for two, and any other file's text."""
    if name.endswith(".toml"):
        try:
            settings = json.loads(json.dumps(tomllib.loads(text), default=str))
            return {key: value for key, value in settings.items() if key not in ("replicates", "title")}
        except tomllib.TOMLDecodeError:
            pass
    return f"text with checksum {hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _pack(outcomes: Mapping[Key, Outcome]) -> dict[str, Any]:
    """One array for all values, since thousands of tiny HDF5 data sets are slow and large."""
    fits = []
    arrays = [np.zeros(0)]
    for key, outcome in outcomes.items():
        shapes = {name: np.shape(value) for name, value in outcome.values.items()}
        fits.append(
            {**key._asdict(), "converged": outcome.converged, "message": outcome.message, "shapes": shapes}
        )
        arrays += [np.ravel(value) for value in outcome.values.values()]
    return {"fits": fits, "values": np.concatenate(arrays)}


def _unpack(tree: dict[str, Any]) -> dict[Key, Outcome]:
    outcomes = {}
    end = 0
    for fit in tree["fits"]:
        values = {}
        for name, shape in fit["shapes"].items():
            start, end = end, end + math.prod(shape)
            values[name] = tree["values"][start:end].reshape(shape)
        key = Key(fit["replicate"], fit["scenario"], fit["model"])
        outcomes[key] = Outcome(fit["converged"], fit["message"], values)
    return outcomes
