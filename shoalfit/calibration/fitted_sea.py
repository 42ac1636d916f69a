"""Runs the size spectrum of a stored calibration again, for any of its draws."""

from collections.abc import Mapping

import numpy as np

import spectrum
from calibrate.posterior.model import Floats
from calibrate.results.inputs import Inputs
from shoalfit.calibration.building import build_model, effort_table
from shoalfit.sea.sea_tables import SeaTables
from spectrum.model import engine_of

RETURN_YEARS = 300
Draw = Mapping[str, Floats]


def is_stable(model: spectrum.Model, steady: spectrum.State, effort: Floats) -> bool:
    """Whether a tenth more of every fish has died away, to 1% of each SSB or a tonne, in RETURN_YEARS."""
    later = model.spin_up(effort, RETURN_YEARS, spectrum.State(1.1 * steady.n, steady.resource))
    returned, before = (model.project(state, [effort]).ssb for state in (later, steady))
    return np.allclose(returned, before, rtol=0.01, atol=1e6)


class FittedSea:
    def __init__(self, inputs: Inputs) -> None:
        tables, effort = SeaTables.from_dict(inputs["model"]), effort_table(inputs)
        self.base, self.spin_up, self.years = tables.model(), tables.spin_up, inputs["years"]
        self.species = self.base.species
        self.known_effort = np.nan_to_num(effort)  # the spin-up and the years, by gear
        self.follows_rate = np.isnan(effort[0])  # by gear
        self._sampled = build_model(inputs)
        self.parameters = {"ln_kappa", "ln_r_max", "fishing_rate", *self._sampled.per_species}

    def model(self, draw: Draw) -> spectrum.Model:
        return self.base.with_abundance(float(np.exp(draw["ln_kappa"])), np.exp(draw["ln_r_max"]))

    def effort(self, rates: Floats, known: Floats) -> Floats:
        """Gear by species, from rates by species and known effort by gear. Both may lead with years."""
        return known[..., None] + self.follows_rate[:, None] * rates[..., None, :]

    def history(self, model: spectrum.Model, draw: Draw, spin_up: int | None = None) -> spectrum.Trajectory:
        """The calibrated years, after the calibration's own spin-up or one of that many years."""
        start = self._sampled_start(model, draw) if spin_up is None else None
        if start is None:
            first = self.effort(draw["spin_up_rate"], self.known_effort[0])
            start = model.spin_up(first, self.spin_up if spin_up is None else spin_up)
        return model.project(start, self.effort(draw["fishing_rate"], self.known_effort[1:]))

    def _sampled_start(self, model: spectrum.Model, draw: Draw) -> spectrum.State | None:
        """As the sampler found it. Near extinction, a steady state that is easy to find from its recruitment
        can be out of reach from its R_max."""
        packing, scale = engine_of(model)[0].packing, model.settings.kappa / self.base.settings.kappa
        packed = self._sampled.spin_up(draw, None)[: packing.size]
        return spectrum.State(*packing.unpack_state(packed * scale)) if np.isfinite(packed).all() else None

    def status_quo(self, draw: Draw, years: int) -> tuple[Floats, Floats]:
        """The mean rates and known effort of the last years."""
        return draw["fishing_rate"][-years:].mean(axis=0), self.known_effort[1:][-years:].mean(axis=0)

    def compile(self) -> None:
        """Before fanning out, so that the kernels are compiled once and not by every worker."""
        model = self.base.with_abundance(r_max=1.0)
        model.advance(model.spin_up(0.0), 0.0)
