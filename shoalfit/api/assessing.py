"""Age-structured assessment of one stock, or of several that eat each other."""

import logging
from typing import TYPE_CHECKING, Any

from shoalfit.api.calls import PathLike, as_path, computing

if TYPE_CHECKING:
    from shoalfit.assessments.multispecies.result import MultispeciesAssessment
    from shoalfit.assessments.single.result import StockAssessment

log = logging.getLogger("shoalfit")


def assess(
    file: PathLike | None = None, *, out: PathLike | None = None, data: Any = None, **sections: Any
) -> "StockAssessment | MultispeciesAssessment":
    """Fit a state-space assessment model to catches and surveys by age.

    Args:
        file: A folder of one stock's Lowestoft files, or a run file with a `[stock]` or a `[multispecies]`
            section. Leave it out to give everything as keywords.
        out: The folder for the result files and the report. Without it, nothing is written.
        data: The data, in place of the run file's: a folder, or a dict of DataFrames by their files' names,
            such as `{"cn": ..., "survey": ...}` or `{"catch": ..., "survey_index": ...}`.
        **sections: The run file's sections: `stock` and those that go with it, or `multispecies`.

    Returns:
        A result with `converged`, the DataFrame `summary`, `figure(name)` and `report(out)`. A fit that does
        not converge raises nothing, so look at `converged` first.

    Raises:
        InputError: An input is wrong.
    """
    from shoalfit.api.assessment_inputs import assessment_inputs
    from shoalfit.api.file_kinds import refuse_folder_without_stock, refuse_other_kind
    from shoalfit.tables.toml_files import read_toml_data

    folder = None if out is None else as_path("out", out)
    with computing(), assessment_inputs("assess()", file, data, sections) as (path, data_folder):
        if path.is_dir():
            refuse_folder_without_stock(data_folder or path)
        elif path.suffix.lower() not in (".dat", ".cfg"):  # the stock's reader says what to name for those
            refuse_other_kind(path, "assess")
            if "multispecies" in read_toml_data(path):
                from shoalfit.assessments.multispecies.result import assess_community

                return assess_community(path, folder, data_folder)
        from shoalfit.assessments.single.result import assess_stock

        stock = assess_stock(path, folder, data_folder)
    for warning in stock.warnings:
        log.warning("%s", warning)
    return stock
