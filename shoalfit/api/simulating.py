"""Running a size-spectrum model under known effort."""

import logging
from typing import TYPE_CHECKING, Any

from shoalfit.api.calls import PathLike, as_path, computing

if TYPE_CHECKING:
    from shoalfit.simulation.running import Simulation

log = logging.getLogger("shoalfit")


def simulate(
    file: PathLike | None = None,
    *,
    out: PathLike | None = None,
    report: bool = True,
    effort: Any = None,
    years: int | None = None,
    object: str | None = None,
    per: str | None = None,
    **sections: Any,
) -> "Simulation":
    """Run a size-spectrum model under known effort.

    Args:
        file: A model's TOML file, a saved mizer model, or the folder of a tuned model. Leave it out to give
            the TOML file's sections as keywords.
        out: The folder for biomass.csv, catch.csv and the report. Without it, nothing is written.
        report: Whether `out` gets report.html, which takes longer to draw than the model takes to run.
        effort: A table of effort by year and gear; or one number, or a dict by gear, that holds for `years`.
            It is short for `simulate={"effort": ...}`.
        years: How many years to run at a constant effort, which by default is a saved model's own.
        object: Which model to run, if an R file holds several.
        per: "m2", "m3" or "km2", if the model is of that unit of area or volume and not of a whole sea.
        **sections: `model` and `simulate`. A DataFrame may stand for any file.

    Returns:
        A result with the DataFrames `biomass` and `catch`, `figure(name)` and `report(out)`.

    Raises:
        InputError: An input is wrong.
    """
    from shoalfit.api.file_kinds import refuse_other_kind
    from shoalfit.sea.model_source import is_saved_model
    from shoalfit.simulation import running
    from shoalfit.tables.keywords import settings_file

    folder = None if out is None else as_path("out", out)
    if effort is not None:
        sections["simulate"] = {**sections.get("simulate", {}), "effort": effort}
    if sections and file is not None and is_saved_model(saved := as_path("file", file)):
        sections["model"] = {"mizer_params": saved, "spin_up": "saved", **sections.get("model", {})}
        file = None
    with computing(), settings_file("simulate()", file, sections) as path:
        if not is_saved_model(path):
            refuse_other_kind(path, "simulate")
        return running.simulate(
            path, out=folder, report=report, years=years, object=object, per=per, warn=log.warning
        )
