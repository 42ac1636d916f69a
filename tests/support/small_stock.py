"""A small stock that can take every option."""

from dataclasses import replace

import numpy as np

from assess.single.configuration import (
    BiologyProcess,
    Correlation,
    ExtraSd,
    Index,
    Recruitment,
    default_configuration,
)
from assess.single.likelihood import Likelihood
from assess.single.stock import Biology, Fleet, Stock, Tags

YEARS, AGES = 8, 5
_SWITCHES = {
    "independent": {"correlated_ages": (False, False, False)},
    "unstructured": {"correlated_ages": (False, False, False), "unstructured": (0, 1)},
    "link": {"variance_link": np.array([[0, 0, -1, 1, 1], [2, 2, 2, -1, -1], [-1] * 5])},
    "f_tails": {"f_tails": 0.1},
    "n_tails": {"n_tails": (0.2, 0.0, 0.1, 0.1, 1.0)},
    "fleet_tails": {"fleet_tails": {0: 0.05, 1: 0.3}},
}


def random_model(rng, correlation=2, recruitment=0, min_age=1, misreporting="none", plus_group=True):
    """A likelihood with gaps in its data and every survey option on, and a point (θ, u) to take it at."""

    def table(low, high):
        return rng.uniform(low, high, (YEARS, AGES))

    def values(first_year, last_year, columns):
        inside = np.outer(
            np.isin(range(YEARS), range(first_year, last_year + 1)), np.isin(range(AGES), columns)
        )
        return np.where(inside & (table(0, 1) > 0.15), table(0.5, 3), np.nan)

    years, ages = 2000 + np.arange(YEARS), min_age + np.arange(AGES)
    maturity = table(0, 1) * (ages > 0)
    ones = np.ones((YEARS, AGES))
    biology = Biology(
        table(1, 2), maturity, table(0.1, 0.5), table(0, 0.5), table(0, 0.5), table(1, 2), *[ones] * 3
    )
    fleets = (
        Fleet("Catch", "catch", (2000, 2006), (ages[0], ages[-1]), values(0, 6, range(5))),
        Fleet("Spring", "survey", (2001, 2007), (ages[0], ages[3]), values(1, 7, range(4)), 0.3),
        Fleet("Eggs", "biomass", (2000, 2007), (-1, -1), values(0, 7, [0]), 0.5),
    )
    stock = Stock(years, ages, fleets, biology)
    configuration = replace(
        default_configuration(stock),
        plus_group=(plus_group, plus_group, False),
        f_state=np.array([-1, 0, 1, 2, 2]),
        f_variance=np.array([-1, 0, 1, 1, 5]),
        f_correlation=Correlation(correlation),
        recruitment=Recruitment(recruitment),
        power=np.array([[-1] * 5, [0, -1, 1, 1, -1], [-1] * 5]),
        observation_variance=np.array([[0, 0, 1, 1, 1], [2, 2, 1, 3, -1], [4, -1, -1, -1, -1]]),
        correlated_ages=(True, True, False),
        age_distance=np.array([[0, 0, 0, 1], [2, 1, 2, -1], [-1] * 4]),
    ).with_misreporting(misreporting, (2003, 2004, 2006))
    if misreporting == "fixed":
        configuration = replace(configuration, scale=rng.integers(-1, 3, (3, AGES)))
    model = Likelihood(stock, configuration)
    return model, rng.normal(0, 0.2, len(model.effects.names)), rng.normal(0, 0.4, model.states.size)


def with_options(model, rng, *options, index=0):
    """A model of `random_model` with further options, and a point. `index` is its keyBiomassTreat."""
    stock, configuration = model.stock, model.configuration
    changes = {"indices": {2: Index(index)}, "processes": {}, "recruitment_breaks": (2002, 2005.5)}
    changes["power"] = np.vstack([configuration.power[:2], [2, -1, -1, -1, -1]])
    landed = {
        "landed_fraction": rng.uniform(0, 1, (YEARS, AGES)),
        "landing_weight": np.full((YEARS, AGES), 3.0),
    }
    stock = replace(stock, biology=replace(stock.biology, **landed))
    for option in options:
        if option in vars(stock.biology):
            keys = np.array([0, 1, 1, 2, 3]), np.array([0, 0, 1, 1, 1]) * (option != "maturity")
            changes["processes"][option] = BiologyProcess(*keys, smooth_plus_group=option != "catch_weight")
            table = getattr(stock.biology, option).copy()
            table[2, 1:3] = np.nan
            stock = replace(stock, biology=replace(stock.biology, **{option: table}))
        elif option == "weights":
            weights = np.where(
                rng.random((3, YEARS, AGES)) < 0.7, rng.uniform(0.5, 3, (3, YEARS, AGES)), np.nan
            )
            fleets = tuple(replace(fleet, weights=w) for fleet, w in zip(stock.fleets, weights, strict=True))
            stock = replace(stock, fleets=fleets)
            changes["weight_is_variance"] = (1,)
        elif option == "extra_sd":
            cells = [
                (fleet, year, age) for fleet in (0, 1) for year in (2002, 2003) for age in stock.ages[1:4]
            ]
            rows = [ExtraSd(*cell, key=number % 2) for number, cell in enumerate(cells)]
            changes["extra_sd"] = (*rows, *(row._replace(key=2) for row in rows))  # the first row wins
        elif option == "tags":
            release = rng.integers(2000, 2007, 12)
            year_class = release - stock.ages[0] - rng.integers(0, 8, 12)
            counts = rng.uniform(20, 200, 12), rng.uniform(20, 200, 12), rng.poisson(2, 12).astype(float)
            stock = replace(stock, tags=Tags(release, release + 1, year_class, *counts, np.arange(12) % 2))
        else:
            changes |= _SWITCHES[option]
    model = Likelihood(stock, replace(configuration, **changes))
    return model, rng.normal(0, 0.2, len(model.effects.names)), rng.normal(0, 0.3, model.states.size)
