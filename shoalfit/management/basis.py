"""What advice rests on, and what its pages must say about how far it can be trusted."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.posterior.process import Floats
from calibrate.results.diagnostics import Diagnosis
from calibrate.results.sample import Sample, diagnosis_of, sentences
from calibrate.results.stored_run import Arrays, StoredRun
from shoalfit.management.seas import ManagedSea, SavedSea
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.fit_checks import fit_verdict
from shoalfit.sea.model_source import is_saved_model, read_saved_sea
from shoalfit.sea.scale import GRAMS_PER_TONNE

REPLAY_TOLERANCE = 0.01


@dataclass(frozen=True)
class Basis:
    """A calibration, or a saved or tuned model, which has no `run`."""

    sea: ManagedSea
    run: StoredRun | None
    folder: Path  # under which results go by default
    notes: tuple[str, ...] = ()  # what reading a saved model ignored or assumed

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """Of the calibration's chains as they are now."""
        assert self.run is not None
        if (diagnosis := diagnosis_of(self.run)) is None:
            raise InputError(self.folder, None, "it holds no draws yet", "Let the calibration run for longer")
        return diagnosis


def read_basis(source: Path, object: str | None = None, per: str | None = None) -> Basis:
    """From a calibration's folder or, with any `object` and `per`, an R file or a tuned model's folder."""
    if is_saved_model(source):
        tables = read_saved_sea(source, object, per)
        return Basis(
            SavedSea(tables), None, source if source.is_dir() else source.with_suffix(""), tables.notes
        )
    if source.is_file():
        fix = "Name the --out of `shoalfit calibrate` or `shoalfit steady`, or an R file of a mizer model"
        raise InputError(source, None, "this is neither a calibration nor a saved model", fix)
    run = StoredRun(source)
    for option, value in (("--object", object), ("--per", per)):
        if value is not None:
            raise InputError(
                option, None, "it is for a saved model, and this is a calibration", "Leave it out"
            )
    if "model" not in run.inputs:
        problem = "it holds a custom model, and this command is for the size spectrum"
        raise InputError(
            source, None, problem, "Read the draws from posterior.nc, and run your model on them"
        )
    return Basis(ManagedSea(run.inputs), run, source)


class Outcome(NamedTuple):
    """The results of one computation over a sample of draws. Weights among them are in tonnes."""

    basis: Basis
    sample: Sample
    results: Arrays  # draw by each result's own axes

    @property
    def sea(self) -> ManagedSea:
        """The sea whose draws these are."""
        return self.basis.sea

    def page(self, title: str, folder: Path) -> Page:
        """A page that opens by saying whether the results are fit for advice."""
        page = Page(title, folder, f"From {self.sample.origin}")
        if self.basis.run is None:
            points = [
                "They come from one model that was not calibrated, so each quantile is the same number, and "
                "each chance is 0 or 1. Calibrate the model to learn how sure they are.",
                *self.basis.notes,
            ]
            page.verdict("warning", "These results carry no uncertainty.", points)
            return page
        add_convergence_verdict(page, self.sample)
        page.verdict(*fit_verdict(self.basis.run, self.basis.diagnosis))
        if "ssb_in_history" in self.results:
            self._check_replay(page)
        return page

    def shown(self, tonnes: Floats) -> Floats:
        """Weights in the unit of the figures, which is tonnes unless the model is per unit of area."""
        return tonnes * (GRAMS_PER_TONNE / self.sea.scale.grams)

    def weight_columns(self, name: str, band: Floats) -> dict[str, Floats]:
        """A table's quantiles in tonnes, and also in the unit of the figures if that is another."""
        return bands.columns(f"{name}_t", band) | bands.columns(
            f"{name}_{self.sea.scale.suffix}", self.shown(band)
        )

    def _check_replay(self, page: Page) -> None:
        replayed, stored = self.results["ssb_in_history"], self.sample.values["ssb"]
        negligible = self.sea.scale.negligible / GRAMS_PER_TONNE
        apart = (~np.isclose(replayed, stored, rtol=REPLAY_TOLERANCE, atol=negligible)).sum(axis=1)
        if apart.any():
            names = listed(np.array(self.sea.species)[apart.any(axis=0)])
            headline = f"The calibrated SSB is not reproduced in {apart.any(axis=1).sum()} of the draws."
            cause = "The model may have two steady states, or have changed since the calibration."
            page.verdict("warning", headline, [f"It differs by over 1% for {names}.", cause])


def add_convergence_verdict(page: Page, sample: Sample) -> None:
    """A red box with each failed check, or a green one."""
    if sample.problems:
        headline = "The chains have not converged. Do not use these results in advice."
        page.verdict("bad", headline, sentences(sample.problems))
    else:
        page.verdict("good", "The chains pass the checks of convergence.")
