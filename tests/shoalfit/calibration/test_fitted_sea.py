"""Running a draw again gives what the sampler's process did, whichever parameters it has."""

import numpy as np
import pytest
from plain_spectrum import random_sea
from sea_processes import BY_LEVEL, BY_MULTIPLIER, BY_R_MAX, BY_RECRUITMENT, YEARS, random_process

from shoalfit.calibration.fitted_sea import FittedSea
from shoalfit.sea.sea_tables import SeaTables


@pytest.mark.parametrize(
    ("names", "spin_up"),
    [(BY_LEVEL, "steady"), (BY_RECRUITMENT, "steady"), (BY_R_MAX, 20), (BY_MULTIPLIER, "steady")],
)
def test_a_draw_of_every_declared_parameter_is_replayed(names, spin_up):
    model, theta = random_sea(0, species=3, no_w=35, gamma=True)
    given = model.species_table.mask(
        model.defaulted.reindex(columns=model.species_table.columns, fill_value=False)
    )
    tables = SeaTables(
        species=given,
        interaction=theta,
        gears=model.gear_table,
        selectivity={},
        settings=model.settings,
        spin_up=spin_up,
    )
    process, values = random_process(model, names, spin_up, early_years=2, season=(0.2, 0.45))
    line = [process.plan.spin_up_effort[-1], *process.plan.known_effort[:, -1]]
    inputs = {
        "model": tables.to_dict(),
        "years": list(YEARS),
        "effort": {
            "trawl": "estimated",
            "net": "estimated",
            "line": dict(zip(["spin_up", *map(str, YEARS)], line, strict=True)),
        },
        "priors": dict.fromkeys(values),
        "abundance": "ln_recruitment" if "ln_recruitment" in names else "ln_r_max",
        "observations": {},
        "years_before": 2,
        "recruitment_season": [0.2, 0.45],
    }
    start = process.spin_up(values, None)
    outputs, draw = process.project(start, values), values | process.derived(values, start)
    sea = FittedSea(inputs)
    assert sea.parameters == set(draw)
    for years in (None, 600 if spin_up == "steady" else spin_up):
        history = sea.history(sea.model(draw), draw, years)
        np.testing.assert_allclose(history.ssb / 1e6, outputs["ssb"], rtol=1e-6)
        np.testing.assert_allclose(history.catch[:, 0] / 1e6, outputs["trawl"], rtol=1e-6)
        np.testing.assert_allclose(history.recruits, outputs["recruitment"], rtol=1e-6)
