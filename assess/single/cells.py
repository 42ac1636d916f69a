"""Which observations enter the likelihood, and what sets the standard deviation of each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from assess.engine import Array
from assess.single.configuration import UNUSED, Configuration
from assess.single.stock import Integers, Stock


@dataclass(frozen=True)
class Cells:
    """Tables of fleet by year by age. Keys are UNUSED wherever their parameter has no say."""

    observed: NDArray[np.bool_]
    imputed: NDArray[np.bool_]  # missing, and kept in the likelihood as a state
    log_sd: Array  # the known part, which comes from the observation's weight
    variance: Integers  # keys of logSdLogObs
    extra: Integers  # keys of logXtraSd
    link: Integers  # keys of predVarObs
    # These two are fleet by age.
    catchability: Integers
    power: Integers


def fleet_columns(stock: Stock, configuration: Configuration, fleet: int) -> Integers:
    """The columns of a fleet's vector of observations. The catch has none at ages without an F state."""
    columns = stock.columns(stock.fleets[fleet])
    return columns if fleet else columns[configuration.f_state[columns] != UNUSED]


def classify_cells(stock: Stock, configuration: Configuration) -> Cells:
    """Work out the part that each cell of the data plays in a model."""
    shape = (len(stock.fleets), *stock.catch.values.shape)
    declared = np.array([_declared(stock, configuration, index) for index in range(len(stock.fleets))])
    given = np.array([fleet.values > 0 for fleet in stock.fleets])
    imputing = [_imputes(stock, configuration, index) for index in range(len(stock.fleets))]

    variance = np.broadcast_to(configuration.observation_variance[:, None], shape).copy()
    log_sd = np.zeros(shape)
    link = np.full(shape, UNUSED)
    if configuration.variance_link is not None:
        link[:] = configuration.variance_link[:, None]
    extra = np.full(shape, UNUSED)
    for row in reversed(configuration.extra_sd):  # so that the first that lists an observation wins
        if stock.years[0] <= row.year <= stock.years[-1]:
            extra[row.fleet, row.year - stock.years[0], row.age - stock.ages[0]] = row.key
    link[extra != UNUSED] = UNUSED

    catchability, power = configuration.catchability.copy(), configuration.power.copy()
    for index, fleet in enumerate(stock.fleets):
        if fleet.kind == "catch":
            catchability[index] = power[index] = UNUSED
        if fleet.kind == "biomass":
            extra[index] = link[index] = UNUSED
            if not configuration.index_of(index).takes_power:
                power[index] = UNUSED
            if configuration.index_of(index).is_total:
                catchability[index] = variance[index] = UNUSED
                continue
        if fleet.weights is not None:
            weighted = np.isfinite(fleet.weights)
            extra[index, weighted] = link[index, weighted] = UNUSED
            if index in configuration.weight_is_variance:
                variance[index, weighted] = UNUSED
                log_sd[index, weighted] = 0.5 * np.log(fleet.weights[weighted])
            else:
                log_sd[index, weighted] = -0.5 * np.log(fleet.weights[weighted])
    imputed = declared & ~given & np.array(imputing)[:, None, None]
    return Cells(declared & given, imputed, log_sd, variance, extra, link, catchability, power)


def _declared(stock: Stock, configuration: Configuration, index: int) -> NDArray[np.bool_]:
    """The years and ages for which a fleet has a prediction."""
    fleet = stock.fleets[index]
    in_years = (stock.years >= fleet.years[0]) & (stock.years <= fleet.years[1])
    if fleet.kind == "biomass" and configuration.index_of(index).needs_catch_weights:
        in_years &= np.isfinite(stock.biology.catch_weight).any(axis=1)
    declared = np.zeros(fleet.values.shape, bool)
    declared[:, fleet_columns(stock, configuration, index)] = in_years[:, None]
    return declared


def _imputes(stock: Stock, configuration: Configuration, index: int) -> bool:
    """Whether the fleet's missing observations are states.

    Leaving one out is the same thing only if its error is normal, with a variance that no state moves. Under
    a process of M that holds, but a vector of correlated ages is simpler to keep whole.
    """
    if stock.fleets[index].kind == "biomass":
        return configuration.index_of(index).is_total
    correlated = configuration.correlated_ages[index] or index in configuration.unstructured
    return (
        configuration.is_linked(index)
        or index in configuration.fleet_tails
        or (correlated and "natural_mortality" in configuration.processes)
    )
