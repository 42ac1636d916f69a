"""A calibration's results, as `shoalfit.calibrate` and `shoalfit.open` return them."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.results.diagnostics import Diagnosis
from calibrate.results.netcdf import observation_labels
from calibrate.results.sample import diagnosis_of
from calibrate.results.stored_run import Arrays, Draws, StoredRun
from calibrate.results.summary import status_lines
from shoalfit.api import advice
from shoalfit.api.calls import PathLike, computing
from shoalfit.api.results import Report, Result

if TYPE_CHECKING:
    import xarray as xr

    from shoalfit.pages.page import Page


class Fit(Result):
    """A calibration as of its last checkpoint, finished or not. Printing it gives its status.

    It does not follow a run that goes on: open the folder again to see later draws.
    """

    folder: Path

    def __init__(self, folder: Path, lines: list[str] | None = None) -> None:
        self.folder = folder.absolute()  # so that it survives a change of the working folder
        StoredRun(folder)  # refuses a folder without a calibration, under the name that was given
        self._run = StoredRun(self.folder)
        self._lines = lines

    @property
    def finished(self) -> bool:
        """Whether every chain has run all the iterations that were asked for."""
        return self._run.is_finished

    @property
    def converged(self) -> bool:
        """Whether the chains pass the checks of convergence. If not, `problems` says why."""
        return not self.problems

    @property
    def problems(self) -> list[str]:
        """Each check of convergence that the chains fail, in words."""
        return list(self._diagnosis.problems) if self._diagnosis else ["there are no draws yet"]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The mean, standard deviation, R-hat and effective sample size of each estimated quantity."""
        if self._diagnosis is None:
            raise self._no_draws("it holds no draws yet")
        return self._diagnosis.table.drop(columns="name")

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """The draws after the burn-in, by chain and draw and then by each variable's own axes."""
        return self._dataset(self._draws.posterior)

    @cached_property
    def sample_stats(self) -> "xr.Dataset":
        """What the sampler recorded with each draw, such as the log density `lp`."""
        return self._dataset(self._draws.sample_stats)

    def forecast(self, file: PathLike | None = None, **keywords: Any) -> Report:
        """Project the draws under fishing scenarios. The arguments are those of `shoalfit.forecast`."""
        return advice.forecast(self.folder, file, **keywords)

    def msy(self, **keywords: Any) -> Report:
        """Yield curves, F_MSY and the Nash equilibrium. The keywords are those of `shoalfit.msy`."""
        return advice.msy(self.folder, **keywords)

    def mortality(self, **keywords: Any) -> Report:
        """Natural mortality by species, age and year. The keywords are those of `shoalfit.mortality`."""
        return advice.mortality(self.folder, **keywords)

    def __repr__(self) -> str:
        with computing():
            return "\n".join(self._lines or status_lines(self._run))

    def _build_page(self) -> "Page":
        from shoalfit.report.calibration_page import build_report

        return build_report(self._run)

    @cached_property
    def _diagnosis(self) -> Diagnosis | None:
        with computing():
            return diagnosis_of(self._run)

    @cached_property
    def _draws(self) -> Draws:
        if not len(self._run.stored_iterations(warm_up=False)):
            raise self._no_draws("it holds no draws after the burn-in yet")
        return self._run.draws()

    def _no_draws(self, problem: str) -> InputError:
        return InputError(self.folder, None, problem, "Let the calibration run for more iterations")

    def _dataset(self, arrays: Arrays) -> "xr.Dataset":
        import xarray as xr

        axes = self._run.layout["dims"]
        labels = self._run.layout["coords"] | {
            "chain": np.arange(len(self._run.completed)),
            "draw": np.arange(len(self._draws.iterations)),
        }
        dataset = xr.Dataset({name: (("chain", "draw", *axes[name]), each) for name, each in arrays.items()})
        coordinates: dict[Any, Any] = {axis: labels[str(axis)] for axis in dataset.dims}
        if "observation" in dataset.dims:
            described = observation_labels(self._run.layout)
            coordinates |= {name: ("observation", values) for name, values in described.items()}
        return dataset.assign_coords(coordinates)


class BestFit:
    """The single best fit that `mode_only` finds. For advice, sample the posterior instead.

    `summary` holds each estimate with its 80% interval, as mode.csv does. `converged` says whether the
    search ended on a peak, and `problems` says why not.
    """

    def __init__(self, folder: Path, lines: list[str]) -> None:
        record = json.loads((folder / "mode.json").read_bytes())
        self.folder = folder.absolute()
        self.converged: bool = record["converged"]
        self.problems: list[str] = record["problems"]
        self.log_density: float = record["log_density"]
        self.summary = pd.read_csv(
            folder / "mode.csv",
            dtype={"year": "Int64", "gear": "str", "species": "str"},
            keep_default_na=False,  # a species may be called NA
            na_values=[""],
        )
        self._lines = lines

    def __repr__(self) -> str:
        return "\n".join(self._lines)
