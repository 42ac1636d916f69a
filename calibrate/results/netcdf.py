"""Writes posterior.nc, in the layout of ArviZ's InferenceData, a piece at a time."""

import json
from collections.abc import Callable
from typing import Any

import h5netcdf
import h5py
import numpy as np

from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs, observed_table
from calibrate.results.stored_run import GROUPS, Arrays, StoredRun
from calibrate.store.checkpoints import POSTERIOR
from calibrate.store.files import DeferredErrors, writing

_UNITS = {"ssb": "t", "fishing_rate": "1/year", "spin_up_rate": "1/year"}
_DESCRIBED_BY = ("year", "gear", "species")  # each observation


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
                if not warm_up and "residual" in block["sample_stats"]:
                    pointwise = _log_likelihood(run.layout, block)
                    file["log_likelihood/observed"][chain, first : first + len(pointwise)] = pointwise
                guarded.check()
                between_pieces()


def _log_likelihood(layout: dict[str, Any], block: dict[str, Arrays]) -> Floats:
    """Draw by observation: the normal log density of each error, given that draw's variances."""
    observations = layout["observations"]
    variance = block["posterior"]["variance"][:, observations["gear"], observations["species"]]
    return -0.5 * (np.log(2 * np.pi * variance) + block["sample_stats"]["residual"] ** 2 / variance)


def _lay_out(file: h5netcdf.File, run: StoredRun) -> None:
    """Everything but the draws."""
    coords = run.layout["coords"]
    origin = ("inputs", "software")
    file.attrs.update(format=POSTERIOR.name, format_version=POSTERIOR.version, inference_library="shoalfit")
    file.attrs.update({key: json.dumps(run.header[key]) for key in origin})
    file.attrs["run"] = json.dumps({key: value for key, value in run.header.items() if key not in origin})
    group = _group(file, "observed_data", {axis: coords[axis] for axis in ("year", "gear", "species")})
    observed = group.create_variable("observed", ("year", "gear", "species"), data=observed_table(run.inputs))
    observed.attrs["units"] = _series_units(run.inputs)

    units = run.layout.get("units", {}) | _UNITS | {"fitted": _series_units(run.inputs)}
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
            if "residual" in types:
                _describe_observations(group, "residual", run.layout)
        if not warm_up and "observation" in coords:  # a version 1 run has no residuals
            group = _group(file, "log_likelihood", counted | {"observation": coords["observation"]})
            group.create_variable("observed", ("chain", "draw", "observation"), "f4")
            _describe_observations(group, "observed", run.layout)


def _series_units(inputs: Inputs) -> str:
    """One unit if all the series share it, and otherwise each source's."""
    series = {
        name: each.get("observed_in", "t") for name, each in inputs["observations"].items() if each["values"]
    }
    if len(set(series.values())) > 1:
        return "; ".join(f"{name}: {unit}" for name, unit in series.items())
    return next(iter(series.values()), "t")


def observation_labels(layout: dict[str, Any]) -> dict[str, list[Any]]:
    """Each observation's year, source and species, by the name of that coordinate."""
    return {
        f"observation_{axis}": [layout["coords"][axis][at] for at in layout["observations"][axis]]
        for axis in _DESCRIBED_BY
    }


def _describe_observations(group: h5netcdf.Group, variable: str, layout: dict[str, Any]) -> None:
    """Give that variable those labels, as further coordinates."""
    described = observation_labels(layout)
    for name, labels in described.items():
        _write_labels(group, name, "observation", labels)
    group[variable].attrs["coordinates"] = " ".join(described)


def _group(file: h5netcdf.File, name: str, coords: dict[str, Any]) -> h5netcdf.Group:
    group = file.create_group(name)
    group.attrs.update(inference_library="shoalfit", format_version=POSTERIOR.version)
    for axis, labels in coords.items():
        group.dimensions[axis] = len(labels)
        _write_labels(group, axis, axis, list(labels))
    return group


def _write_labels(group: h5netcdf.Group, name: str, axis: str, labels: list[Any]) -> None:
    if any(isinstance(label, str) for label in labels):
        group.create_variable(name, (axis,), h5py.string_dtype())[:] = np.array(labels, object)
    else:
        group.create_variable(name, (axis,), data=np.array(labels, None if labels else np.int64))
