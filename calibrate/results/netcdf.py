"""Writes posterior.nc, in the layout of ArviZ's InferenceData, a piece at a time."""

import json
from collections.abc import Callable
from typing import Any

import h5netcdf
import h5py
import numpy as np

from calibrate.results.inputs import observed_table
from calibrate.results.stored_run import GROUPS, StoredRun
from calibrate.store.checkpoints import POSTERIOR
from calibrate.store.files import DeferredErrors, writing

_UNITS = {"ssb": "t", "fishing_rate": "1/year", "spin_up_rate": "1/year", "fitted": "t"}


def export(run: StoredRun, between_pieces: Callable[[], None]) -> None:
    """`between_pieces` may raise, to give up."""
    with writing(run.folder.posterior) as stream, DeferredErrors(stream) as guarded:
        with h5netcdf.File(guarded, "w") as file:
            _lay_out(file, run)
        guarded.check()
        # h5netcdf looks up a variable's dimensions at every write, which takes far longer than the write.
        with h5py.File(guarded, "r+") as file:
            arrays = {
                (warm_up, name, variable): file["warmup_" * warm_up + name][variable]
                for warm_up in (False, True)
                for name in GROUPS
                for variable in run.layout["types"][name]
            }
            for warm_up, chain, first, block in run.blocks():
                for name in GROUPS:
                    for variable, values in block[name].items():
                        arrays[warm_up, name, variable][chain, first : first + len(values)] = values
                guarded.check()
                between_pieces()


def _lay_out(file: h5netcdf.File, run: StoredRun) -> None:
    """Everything but the draws."""
    coords, origin = run.layout["coords"], ("inputs", "software")
    file.attrs.update(format=POSTERIOR.name, format_version=POSTERIOR.version, inference_library="shoalfit")
    file.attrs.update({key: json.dumps(run.header[key]) for key in origin})
    file.attrs["run"] = json.dumps({key: value for key, value in run.header.items() if key not in origin})
    group = _group(file, "observed_data", {axis: coords[axis] for axis in ("year", "gear", "species")})
    observed = group.create_variable("observed", ("year", "gear", "species"), data=observed_table(run.inputs))
    observed.attrs["units"] = "t"

    units = _UNITS | run.layout.get("units", {})
    for warm_up in (False, True):
        counted = {"chain": range(len(run.completed)), "draw": range(len(run.stored_iterations(warm_up)))}
        for name in GROUPS:
            types = run.layout["types"][name]
            used = {axis: coords[axis] for variable in types for axis in run.layout["dims"][variable]}
            group = _group(file, "warmup_" * warm_up + name, counted | used)
            for variable, kind in types.items():
                dims = ("chain", "draw", *run.layout["dims"][variable])
                created = group.create_variable(variable, dims, "i1" if kind == "bool" else kind)
                created.attrs.update({"dtype": "bool"} if kind == "bool" else {})  # xarray's mark for it
                created.attrs.update({"units": units[variable]} if variable in units else {})


def _group(file: h5netcdf.File, name: str, coords: dict[str, Any]) -> h5netcdf.Group:
    group = file.create_group(name)
    group.attrs.update(inference_library="shoalfit", format_version=POSTERIOR.version)
    for axis, labels in coords.items():
        group.dimensions[axis] = len(labels)
        if axis in ("species", "gear"):
            group.create_variable(axis, (axis,), h5py.string_dtype())[:] = np.array(labels, object)
        else:
            group.create_variable(axis, (axis,), data=np.fromiter(labels, np.int64))
    return group
