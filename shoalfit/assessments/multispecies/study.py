"""The multispecies kind of study: simulate from an operating model, refit, and record the errors."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assess.multispecies import diet, dynamics, projection
from assess.multispecies.data import Observations
from assess.multispecies.estimate import Assessment, fit_from_scratch, fit_model
from assess.multispecies.faults import faults_of, scale_error
from assess.multispecies.parameters import Values, layout_of
from assess.multispecies.simulate import History, simulate
from shoalfit.assessments.multispecies.scenarios import Builder, Scenario, Specification, StudyPlan
from shoalfit.assessments.multispecies.startup import start_jax
from shoalfit.assessments.multispecies.study_file import StudyFile
from shoalfit.assessments.multispecies.tidy import input_texts
from shoalfit.assessments.multispecies.usable import MOST_MESSAGES
from shoalfit.studies.protocol import Outcome, Results
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import read_toml

if TYPE_CHECKING:
    from shoalfit.pages.page import Page


class Simulated(NamedTuple):
    """One replicate: the true parameters and history, and what was observed of them."""

    values: Values
    truth: History
    observed: Observations


def relative_error(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """NaN where the truth is 0, as on padded ages."""
    return np.asarray(estimate) / np.where(truth != 0, truth, np.nan) - 1


class MultispeciesStudy(StudyPlan):
    """What the runner does with a plan: see `shoalfit.studies.protocol.Study`."""

    def simulate(self, scenario: str, rng: np.random.Generator) -> Simulated:
        """One data set and its truth."""
        start_jax()
        case = self.scenarios[scenario]
        model, values, sampling = case.operating.model, case.operating.values, case.sampling
        if case.settings.random_f:
            values = values | {"f": rng.uniform(*case.settings.random_f, size=values["f"].shape)}
        # Only the noise grows: the estimation models are told the nominal errors.
        factor = case.variance_multiplier
        noisier = sampling._replace(
            log_sd=sampling.log_sd * factor**0.5, sample_size=np.ceil(sampling.sample_size / factor)
        )
        model = replace(model, diet=replace(model.diet, sd=model.diet.sd * factor**0.5))
        # A Dirichlet share's variance goes as 1 / (κ + 1).
        kappa = np.maximum((values["kappa"] + 1) / factor - 1, 1e-3)
        truth, observed = simulate(model, values | {"kappa": kappa}, case.operating.biology, noisier, rng)
        kept = np.ones(observed.totals.shape, dtype=bool)
        kept[model.years - case.hold_out_years :, model.fisheries :] = False
        observed = observed._replace(
            totals=np.where(kept, observed.totals, np.nan),
            log_sd=sampling.log_sd,
            sample_size=sampling.sample_size * kept,
        )
        return Simulated(values, truth, observed)

    def estimate(self, scenario: str, model: str, simulated: Simulated, rng: np.random.Generator) -> Outcome:
        """Fit one model. If it reaches a minimum, record its errors and what is wrong with it."""
        start_jax()
        case = self.scenarios[scenario]
        assessment = _fit(case, case.estimators[model], simulated, self.years[0])
        verdict = assessment.fit.verdict
        values = {"stationary": np.array(verdict.stationary)}
        if verdict.stationary:
            values |= {name: np.array(count) for name, count in faults_of(assessment)._asdict().items()}
            values["scale_error"] = np.array(scale_error(assessment))
            values |= _errors(case, assessment, simulated)
            if self.settings.unfished_biomass:
                values |= _unfished_errors(case.operating, assessment, simulated, self.horizon)
        return Outcome(verdict.converged, " ".join(verdict.messages[:MOST_MESSAGES]), values)

    def report(self, results: Results, page: "Page") -> None:
        """Add the tables and figures of bias to the page."""
        from shoalfit.assessments.multispecies.study_report import write_study_report

        start_jax()
        write_study_report(self, results, page)


def _fit(case: Scenario, estimator: Specification, simulated: Simulated, first_year: int) -> Assessment:
    model, truth = estimator.model, simulated.truth
    if case.settings.start == "data":
        estimated = layout_of(model).positions
        given = estimator.values | {
            name: np.where(cells < 0, estimator.values[name], np.nan) for name, cells in estimated.items()
        }
        return fit_from_scratch(model, given, estimator.biology, simulated.observed, first_year)
    true_selectivity = dynamics.selectivity(case.operating.model, simulated.values)
    start = estimator.values | {
        "f": simulated.values["f"],
        "recruits": truth.numbers[1:, :, 0],
        "selectivity": np.maximum(true_selectivity, 1e-3),
    }
    if (kappa_at := layout_of(model).positions.get("kappa")) is not None:
        # A mean of n stomachs is about n times as concentrated as one.
        samples = simulated.observed.diet
        pooled = len(samples.year) / len(diet.aggregate(model, samples).year)
        start["kappa"] = start["kappa"] * np.where(kappa_at < 0, 1, pooled)
    if not model.predators:
        estimated_m = np.array([species.mortality != "fixed" for species in model.species])
        start["M"] = (
            start["M"] + (estimated_m * truth.predation.mean(axis=0).sum(axis=-1) / model.ages)[:, None]
        )
    return fit_model(model, start, estimator.biology, simulated.observed, truth.numbers, first_year)


def _errors(case: Scenario, assessment: Assessment, simulated: Simulated) -> dict[str, np.ndarray]:
    """Relative errors with species last (fleets last for those of surveys), and the likelihood's terms."""
    model, fitted, truth = assessment.model, assessment.history, simulated.truth
    # Without predation, M stands for all natural deaths.
    natural = truth.residual + (0 if model.predators else truth.predation)
    pairs = {
        "ssb": (fitted.ssb, truth.ssb),
        "biomass": (fitted.biomass, truth.biomass),
        "recruitment": (fitted.numbers[..., 0], truth.numbers[..., 0]),
        "mean_recruitment": (fitted.numbers[..., 0].mean(axis=0), truth.numbers[..., 0].mean(axis=0)),
        "final_biomass": (fitted.biomass[-1], truth.biomass[-1]),
        "F": (
            (fitted.fishing * model.fbar_weights).sum(axis=-1),
            (truth.fishing * model.fbar_weights).sum(axis=-1),
        ),
        "M": (fitted.residual.mean(axis=0).T, natural.mean(axis=0).T),
        "first_year_numbers": (fitted.numbers[0].T, truth.numbers[0].T),
        "q": (assessment.values["q"][model.fisheries :], simulated.values["q"][model.fisheries :]),
    }
    if model.predators:
        pairs["P"] = fitted.predation.sum(axis=-1), truth.predation.sum(axis=-1)
        pairs["P_at_age"] = fitted.predation.mean(axis=0).T, truth.predation.mean(axis=0).T
    operating = case.operating.model
    if model.recruitment == operating.recruitment != "free":
        pairs["sigma_R"] = assessment.values["sigma_R"], simulated.values["sigma_R"]
    if model.survival_error and operating.survival_error:
        pairs["sigma_N"] = assessment.values["sigma_N"], simulated.values["sigma_N"]
    if case.hold_out_years:
        held_out = np.s_[-case.hold_out_years :, model.fisheries :]
        pairs["held_out_index"] = fitted.totals[held_out], truth.totals[held_out]
    terms = {f"nll_{name}": np.array(value) for name, value in assessment.components.items()}
    return {name: relative_error(*pair) for name, pair in pairs.items()} | terms


def _unfished_errors(
    operating: Specification, assessment: Assessment, simulated: Simulated, horizon: projection.Horizon
) -> dict[str, np.ndarray]:
    errors, fitted, truth = {}, assessment.history, simulated.truth
    for suffix, its in (("", horizon), ("_deterministic", replace(horizon, replicates=0))):
        true_b0 = projection.unfished_biomass(
            operating.model, simulated.values, operating.biology, truth.numbers, its
        )
        b0 = projection.unfished_biomass(
            assessment.model, assessment.values, assessment.biology, fitted.numbers, its
        )
        errors[f"B0{suffix}"] = relative_error(b0, true_b0)
        errors[f"depletion{suffix}"] = relative_error(fitted.ssb[-1] / b0, truth.ssb[-1] / true_b0)
    return errors


def load(path: Path, data: Path | None = None) -> MultispeciesStudy:
    """Read and check a study. The tables in the folder `data` replace those beside its file."""
    settings = read_toml(path, StudyFile)
    builder = Builder(path, settings, data)
    scenarios = {name: builder.scenario(name) for name in settings.scenarios}
    annual = input_texts(builder.annual.used if builder.annual else ())
    inputs = {"study.toml": read_text(path), **input_texts(builder.folder.used)}
    return MultispeciesStudy(
        settings, builder.years, scenarios, inputs | {f"--data {n}": text for n, text in annual.items()}
    )
