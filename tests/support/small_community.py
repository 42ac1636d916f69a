"""A small three-species community that has one of everything, with weights that change by year."""

from dataclasses import replace

import jax
import numpy as np

from assess.multispecies import likelihood
from assess.multispecies.data import Biology
from assess.multispecies.model import Fleet, Model, Predator, Species
from assess.multispecies.parameters import default_values, layout_of
from assess.multispecies.simulate import Sampling, simulate

MODEL = Model(
    years=7,
    species=(Species("hake", 5, 0.3, "lorenzen"), Species("sprat", 3, 0.6, "by_age"), Species("pout", 4)),
    fleets=(
        Fleet("trawl", 0, False),
        Fleet("gillnet", 0, False, selectivity="double_logistic", closed_years=frozenset({1})),
        Fleet("seine", 1, False),
        Fleet("acoustic", 1, True, selectivity="double_logistic"),
        Fleet("research", 0, True, False, "non_parametric", (2, 3)),
        Fleet("research", 2, True, False),
    ),
    predators=(
        Predator("hake", 5, 0, (0, 1, 2)),
        Predator("seal", 2, None, (0, 2)),
        Predator("pout", 4, 2, (1,)),
    ),
)


def community(seed=0, **options):
    """The model, its parameter values, its biology, and a simulated history with gappy observations."""
    model, rng = replace(MODEL, **options), np.random.default_rng(seed)
    years, rows = model.years, len(model.row_predator)
    weight = (
        np.array([[0.05], [0.008], [0.004]]) * np.arange(1, 6) ** 2.5 * rng.uniform(0.8, 1.2, (years, 3, 5))
    )
    weight = np.where(model.alive, weight, 1.0)
    sizes = [
        np.full((years, p.ages), 60.0) if p.species is None else weight[:, p.species, : p.ages]
        for p in model.predators
    ]
    predator_weight = np.concatenate([np.zeros((years, 0)), *sizes], axis=1)
    is_external = np.array([p.species is None for p in model.predators], dtype=bool)[model.row_predator]
    biology = Biology(
        weight=weight,
        spawning_weight=1.1 * weight,
        maturity=model.alive * rng.uniform(size=weight.shape),
        fleet_weight=weight[:, model.fleet_species] * rng.uniform(1, 1.3, (years, len(model.fleets), 5)),
        predator_weight=predator_weight,
        ration=3 * predator_weight,
        external_numbers=is_external * rng.uniform(500, 1500, (years, rows)),
    )
    values, layout = default_values(model), layout_of(model)
    values["other_food_t"] = np.full(len(model.predators), 5000.0)
    for parameter in layout.parameters:
        values[parameter.name][parameter.cells] *= rng.uniform(0.85, 1.15)
    shape = (years, len(model.fleets))
    sampling = Sampling(
        log_sd=np.where(rng.random(shape) < 0.8, rng.uniform(0.1, 0.3, shape), np.nan),
        timing=rng.random(shape),
        sample_size=rng.choice([0.0, 30.0, 80.0], shape),
        diet_sampled=(np.arange(years) != 2)[:, None] & (np.arange(rows) != 3),
        stomachs=6,
    )
    return model, values, biology, *simulate(model, values, biology, sampling, rng)


# Each of these runs once, so optimising the machine code would be time lost.
_components = jax.jit(
    likelihood.components, static_argnums=0, compiler_options={"xla_backend_optimization_level": 0}
)


def terms(model, values, biology, observed, numbers):
    return terms_of_data(model, values, likelihood.prepare(model, biology, observed), numbers)


def terms_of_data(model, values, data, numbers):
    log_next = np.log(numbers + ~model.alive)[1:]
    return {name: float(value) for name, value in _components(model, values, data, numbers, log_next).items()}
