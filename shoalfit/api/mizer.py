"""Tuning a size spectrum to a steady state, and writing models for mizer."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calibrate.errors import InputError
from shoalfit.api.calls import PathLike, as_path, computing, keyword_error, whole_number
from shoalfit.api.results import Result

if TYPE_CHECKING:
    import spectrum
    from shoalfit.pages.page import Page
    from shoalfit.simulation.tuning import Tuning

log = logging.getLogger("shoalfit")

MOST_EXPORTED_DRAWS = 1000


class SteadyModel(Result):
    """A model that `steady` has tuned.

    `summary` has a row for each species, with its observed and modelled biomass and age at maturity, and the
    parameters that were set. `model.initial_state()` is the steady state, under `effort`, which is by gear.
    """

    def __init__(self, tuning: "Tuning", folder: Path | None) -> None:
        self.folder = folder
        self.summary: pd.DataFrame = tuning.summary
        self.model: spectrum.Model = tuning.model
        self.effort: pd.Series = tuning.plan.effort
        self.warnings: list[str] = tuning.plan.warnings + tuning.warnings
        self._tuning = tuning

    def _build_page(self) -> "Page":
        from shoalfit.simulation.tuning_page import build_page

        return build_page(self._tuning)

    def __repr__(self) -> str:
        shown = self.summary.filter(regex="^(species|biomass_(?!cutoff)|age_mat|reproduction_level|erepro)")
        table = shown.dropna(axis="columns", how="all").to_string(
            index=False, float_format="{:.4g}".format, na_rep="-"
        )
        factor = self._tuning.rescaled_by
        rescaling = "" if factor == 1 else f" It was first rescaled by {factor:.4g}, to the observed total."
        return f"The model is at an exact steady state.{rescaling}\n{table}"


def steady(
    source: PathLike | None = None,
    *,
    out: PathLike | None = None,
    model: Mapping[str, Any] | None = None,
    object: str | None = None,
    per: str | None = None,
    observed: PathLike | pd.DataFrame | None = None,
    effort: float | Mapping[str, float] | None = None,
    reproduction_level: float | Mapping[str, float] | None = None,
    match_growth: bool | None = None,
    match_biomass: bool | None = None,
    rescale: bool | None = None,
) -> SteadyModel:
    """Tune a model to an exact steady state that has the observed growth and biomass.

    This does in one call what mizer's matchGrowth(), matchBiomasses(), steady() and setBevertonHolt() do
    when they are repeated. The arguments from `observed` on are also the keys of a file's [steady] section.

    Args:
        source: A saved mizer model, a TOML file with a [model] section, or the folder of a tuned model.
        out: A folder for the tuned model. The other functions take it as a model, and it has params.rds
            for mizer.
        model: The [model] section, in place of a file or on top of it.
        object: Which model, if the R file holds several.
        per: "m2", "m3" or "km2", if the model is of that unit of area or volume.
        observed: A table by species with any of biomass_observed and biomass_cutoff (in grams), age_mat and
            reproduction_level. By default they come from the species table.
        effort: One number, or one for each gear. The default is the saved effort.
        reproduction_level: Recruitment as a share of R_max, from 0 to below 1, for all species or by
            species. By default each keeps its own.
        match_growth, match_biomass: False leaves that as it comes.
        rescale: Whether first to scale the whole model, resource included, to the observed total biomass.
            By default that is done if the total is off by more than a factor of 2.
    """
    from calibrate.store.result_files import make_folder
    from shoalfit.sea.model_source import is_saved_model
    from shoalfit.simulation.tuning import MIZER_FILE, run_tuning
    from shoalfit.simulation.tuning_file import read_tuning
    from shoalfit.tables.keywords import settings_file

    file = None if source is None else as_path("source", source)
    model_keys = {**(model or {}), **_given(object=object, per=per)}
    if file is not None and is_saved_model(file):
        model_keys["mizer_params"] = _existing(file)
        file = None
    steady_keys = _given(
        observed=observed
        if observed is None or isinstance(observed, pd.DataFrame)
        else as_path("observed", observed),
        effort=_plain(effort),
        reproduction_level=_plain(reproduction_level),
        match_growth=match_growth,
        match_biomass=match_biomass,
        rescale=rescale,
    )
    sections = {name: keys for name, keys in {"model": model_keys, "steady": steady_keys}.items() if keys}
    folder = None if out is None else as_path("out", out)
    with computing():
        with settings_file("steady()", file, sections) as path:
            plan = read_tuning(path)
        _warn(plan.warnings)
        if folder is not None:
            _protect(plan.source, folder / MIZER_FILE)
            make_folder(folder)
        tuning = run_tuning(plan)
        _warn(tuning.warnings)
        if folder is not None:
            _warn(tuning.write(folder))
    return SteadyModel(tuning, None if folder is None else folder.absolute())


def export(source: Any, *, out: PathLike, draws: int | None = None, object: str | None = None) -> Path:
    """Write a model as a MizerParams object, for mizer's readParams(). Returns the file's path.

    What a mizer model cannot carry is logged as a warning.

    Args:
        source: A calibration, as its folder or as what `calibrate` returned. Its most central draw is
            written, at the start of the last year and with that year's fishing. It may also be a tuned
            model, as its folder or as what `steady` returned; a saved mizer model; or a file for `simulate`,
            whose model is written in its last year.
        out: The .rds file.
        draws: Write a list of this many of a calibration's draws instead, for readRDS().
        object: Which model, if `source` is an R file that holds several.
    """
    from shoalfit.sea.model_source import is_saved_model
    from shoalfit.sea.saved.exporting import check_destination, time_step_notes, write_rds
    from shoalfit.simulation.exporting import exported_model

    file = as_path("out", out)
    count = None if draws is None else whole_number("draws", draws, 1, MOST_EXPORTED_DRAWS)
    path = (
        None
        if isinstance(source, SteadyModel)
        else _existing(as_path("source", getattr(source, "folder", source)))
    )
    is_calibration = path is not None and path.is_dir() and not is_saved_model(path)
    if count and not is_calibration:
        raise keyword_error("draws", "only a calibration has draws, and this is one model", "Leave it out")
    check_destination(file)
    with computing():
        if path is not None and is_calibration:
            from shoalfit.calibration.exporting import exported_draws

            models, description, notes = exported_draws(path, count)
            write_rds(models if count else models[0], description, file)
        elif path is not None:
            _protect(path, file)
            exported, description, notes = exported_model(path, object)
            write_rds(exported, description, file)
        else:
            exported, description = source._tuning.for_mizer(), "Tuned to a steady state."
            notes = exported.notes + time_step_notes(source.model.settings.dt)
            write_rds(exported, description, file)
    log.info(description)
    _warn(notes)
    return file


def _given(**keywords: Any) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if value is not None}


def _plain(by_name: Any) -> Any:
    """A Series would otherwise be taken for a table."""
    return by_name.to_dict() if isinstance(by_name, pd.Series) else by_name


def _existing(path: Path) -> Path:
    if not path.exists():
        raise InputError(path, None, "there is no such file or folder", "Check the name")
    return path


def _protect(source: Path, written: Path) -> None:
    if written.exists() and source.is_file() and written.samefile(source):
        raise InputError(
            written, None, "this is the model that was read, so it is not replaced", "Choose another --out"
        )


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning(warning)
