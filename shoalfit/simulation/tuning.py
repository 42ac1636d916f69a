"""Tuning a model to its observations, and what came of it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.store.result_files import write_csv
from shoalfit.sea.saved.exporting import time_step_notes, write_rds
from shoalfit.sea.saved.from_arrays import ForMizer, for_mizer
from shoalfit.sea.saved.tuned_folder import TunedModel, write_tuned_model
from shoalfit.sea.scale import Scale, scale_of
from shoalfit.sea.species_table import OBSERVED
from shoalfit.simulation.tuning_file import TuningPlan
from spectrum.model import Parts, model_from, parts_of
from spectrum.physiology import Floats
from spectrum.rates import feeding_of
from spectrum.steady_state import NoSteadyState, Targets, age_at_maturity, biomass_above
from spectrum.tuning import Tuned, present_recruits, rescaled, tune

MIZER_FILE = "params.rds"
_FAR_OFF = 2.0  # total biomass further off than this factor means that the model's scale is wrong


@dataclass(frozen=True)
class Tuning:
    """A tuned model, whose initial state is its steady state."""

    plan: TuningPlan
    model: spectrum.Model
    scale: Scale
    summary: pd.DataFrame  # a row for each species
    rescaled_by: float
    warnings: list[str]  # beyond the plan's

    def for_mizer(self) -> ForMizer:
        """The model, ready to be written."""
        return for_mizer(parts_of(self.model), self.plan.effort.to_numpy())

    def write(self, folder: Path) -> list[str]:
        """Write the model for shoalfit and for mizer, and the summary. Returns notes for mizer's users."""
        exported, dt = self.for_mizer(), self.model.settings.dt
        write_tuned_model(TunedModel(exported.model, dt, self.plan.sea.per), folder)
        write_rds(exported, "Tuned to a steady state.", folder / MIZER_FILE)
        write_csv(self.summary, folder / "tuning.csv")
        return exported.notes + time_step_notes(dt)


def run_tuning(plan: TuningPlan) -> Tuning:
    """Match growth and biomass, set the reproduction levels, and balance the resource."""
    parts = _starting_point(plan)
    gears, species = parts.gears, np.array(plan.model.species)
    fishing = gears.mortality(plan.effort.to_numpy()[gears.gear], len(species))
    column = {name: values.to_numpy(float) for name, values in plan.targets.items()}
    free = np.full(len(species), np.nan)
    biomass = column["biomass_observed"] if plan.options.match_biomass else free
    ages = column["age_mat"] if plan.options.match_growth else free

    factor = _scale_factor(parts, biomass, column["biomass_cutoff"], plan.options.rescale)
    parts = rescaled(parts, factor)
    w_mat = parts.species_table["w_mat"].to_numpy(float)
    targets = Targets(ages, w_mat, biomass, column["biomass_cutoff"], present_recruits(parts, fishing))
    try:
        tuned = tune(parts, fishing, targets, column["reproduction_level"])
    except NoSteadyState as error:
        fix = "Check its observed biomass and the unit, its feeding parameters, and the effort"
        place = listed(species[error.species], 6)
        raise InputError(plan.source, place, f"there is no steady state: {error.reason}", fix) from None

    observed = {name: column[name] for name in (*OBSERVED, "age_mat") if np.isfinite(column[name]).any()}
    model = model_from(
        tuned.parts._replace(
            gears=replace(gears, saved_effort=plan.effort.to_numpy()),
            species_table=tuned.parts.species_table.assign(**observed),
        )
    )
    scale = scale_of(model, plan.sea.per)
    summary = _summary(plan, tuned, targets, fishing, scale)
    return Tuning(plan, model, scale, summary, factor, _warnings(plan, tuned, targets))


def _starting_point(plan: TuningPlan) -> Parts:
    """A saved model starts as it is. One from tables starts at its own steady state, if all persist there."""
    parts = parts_of(plan.model)
    if plan.sea.saved is not None or not np.isfinite(parts.r_max).all():
        return parts
    state = plan.model.spin_up(plan.effort.to_numpy())
    if not (state.n @ (plan.model.w * plan.model.dw) > scale_of(plan.model).negligible).all():
        return parts
    return parts._replace(
        physiology=replace(parts.physiology, initial_n=state.n, initial_resource=state.resource)
    )


def _scale_factor(parts: Parts, observed: Floats, cutoff: Floats, wanted: bool | None) -> float:
    """As mizer's calibrateBiomass(): what makes the observed species' total biomass right."""
    body = parts.physiology
    modelled = biomass_above(body, body.initial_n, cutoff)[np.isfinite(observed)].sum()
    if modelled == 0 or wanted is False:
        return 1.0
    factor = float(np.nansum(observed) / modelled)
    return factor if wanted or not 1 / _FAR_OFF <= factor <= _FAR_OFF else 1.0


def _summary(plan: TuningPlan, tuned: Tuned, targets: Targets, fishing: Floats, scale: Scale) -> pd.DataFrame:
    body = tuned.parts.physiology
    growth = feeding_of(body, body.initial_n, body.initial_resource).growth
    observed = plan.targets.reset_index()
    masses: dict[str, Floats | pd.Series] = {
        "biomass_observed": observed["biomass_observed"],
        "biomass": biomass_above(body, body.initial_n, targets.biomass_cutoff),
        "yield_observed": observed["yield_observed"],
        "yield": (fishing * body.initial_n) @ (body.grid.w * body.grid.dw),
    }
    is_beverton_holt = body.recruitment == "beverton_holt"
    return pd.DataFrame(
        {
            "species": observed["species"],
            "biomass_cutoff_g": observed["biomass_cutoff"],
            **{f"{name}_{scale.suffix}": grams / scale.grams for name, grams in masses.items()},
            "age_mat_observed": observed["age_mat"],
            "age_mat": age_at_maturity(body, growth, targets.w_mat),
            "growth_multiplier": tuned.solution.growth_factors,
            "recruits_per_year": tuned.solution.recruits,
            "reproduction_level": tuned.solution.recruits / tuned.parts.r_max if is_beverton_holt else np.nan,
            "erepro": body.erepro,
            "R_max": tuned.parts.r_max if is_beverton_holt else np.nan,
        }
    )


def _warnings(plan: TuningPlan, tuned: Tuned, targets: Targets) -> list[str]:
    species, options = np.array(plan.model.species), plan.options
    doubts = {
        "there is no biomass_observed, so recruitment stays as it was.": np.isnan(targets.biomass)
        & options.match_biomass,
        "there is no age_mat or k_vb, so growth is not matched.": np.isnan(targets.age_at_maturity)
        & options.match_growth,
        "erepro is above 1, so eggs would weigh more than the energy put into them. Lower the reproduction "
        "level, or look for too high a mortality.": tuned.parts.physiology.erepro > 1,
    }
    warnings = [f"{listed(species[rows], 6)}: {doubt}" for doubt, rows in doubts.items() if rows.any()]
    if tuned.renewal_was_raised:
        warnings.append("At some sizes the resource could not replace what is eaten, so its rate was raised.")
    return warnings
