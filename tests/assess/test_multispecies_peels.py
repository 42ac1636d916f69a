"""A peel keeps the model's years, and must have the likelihood of a model that ends earlier."""

import numpy as np
import plain_multispecies as plain
import pytest
from small_community import MODEL, community, terms_of_data

from assess import engine
from assess.multispecies.estimate import bind_data, marginal_nll, states_from
from assess.multispecies.model import DietOptions, Fleet, Predator
from assess.multispecies.parameters import layout_of
from assess.multispecies.retrospective import first_years, peeled_data

WITH_BIRD = (*MODEL.predators, Predator("bird", 2, None, (1, 2), literature_diet=(0.3, 0.1)))
OPTIONS = {
    "a block is lost": {"diet": DietOptions(aggregation="block", block_years=3)},
    "means of the series": {"diet": DietOptions("root_normal", "series"), "predators": WITH_BIRD},
}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_peeled_data_match_the_plain_model_of_fewer_years(options):
    model, values, biology, truth, observed = community(**options)
    short_model, short_biology, short_observed = first_years(model, biology, observed, 4)
    expected = plain.components(short_model, values, short_biology, short_observed, truth.numbers[:4])
    found = terms_of_data(model, values, peeled_data(model, biology, observed, 4), truth.numbers)
    assert found == pytest.approx(expected, rel=1e-9)


def test_the_states_of_peeled_years_integrate_to_one():
    model, values, biology, truth, observed = community(
        predators=(), fleets=(Fleet("trawl", 0, False),), recruitment="random_walk", survival_error=True
    )
    joint = bind_data(model, values, peeled_data(model, biology, observed, 4))
    peeled = engine.marginal(joint, layout_of(model).pack(values), states_from(model, truth.numbers))
    short_model, *short_data = first_years(model, biology, observed, 4)
    short_values = values | {"f": values["f"][:4], "recruits": values["recruits"][:3]}
    np.testing.assert_allclose(
        peeled.value, marginal_nll(short_model, short_values, *short_data, truth.numbers[:4])
    )
