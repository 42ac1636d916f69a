"""Starting values from the data, for the parameters that the user gave none."""

import numpy as np

from assess.multispecies.data import Biology, Observations
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values, default_values, open_years
from assess.multispecies.simulate import History, describe


def overlay(values: Values, given: Values) -> Values:
    """`values`, with every cell that `given` has; NaN marks the cells that it lacks."""
    return values | {name: np.where(np.isnan(cells), values[name], cells) for name, cells in given.items()}


def _mean(values: np.ndarray, otherwise: float) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else otherwise


def _log_ratio(observed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(observed / predicted)


def _selectivity(model: Model, values: Values, observed: Observations) -> None:
    # Fish are about fully selected at the commonest age in the samples.
    counts = np.sum(np.nan_to_num(observed.composition) * observed.sample_size[..., None], axis=0)
    for g, ages in enumerate(model.ages[model.fleet_species]):
        if counts[g, : ages - 1].any():
            values["a50"][g] = np.clip(counts[g, : ages - 1].argmax() + 0.5, 0.1 * ages, 0.7 * ages)


def _steady_stock(model: Model, values: Values, biology: Biology, observed: Observations) -> History:
    """The first year's numbers in every year: unlike a run forward, this cannot crash or explode."""
    numbers = np.broadcast_to(values["first_year_numbers"], (model.years, *model.alive.shape))
    return describe(model, values, biology, observed.timing, np.array(numbers))


def _stock_size(model: Model, values: Values, given: Values, observed: Observations, stock: History) -> None:
    """Scale each species to its surveys of known q or, without one, to its catches."""
    misfit = _log_ratio(observed.totals, stock.totals)
    known_q = ~np.isnan(given["q"]) if "q" in given else np.zeros(len(model.fleets), dtype=bool)
    is_survey = np.arange(len(model.fleets)) >= model.fisheries
    for s in range(len(model.species)):
        its = model.fleet_species == s
        for anchors in (its & is_survey & known_q, its & ~is_survey, its):
            if np.isfinite(misfit[:, anchors]).any():
                values["first_year_numbers"][s] *= np.exp(_mean(misfit[:, anchors], 0.0))
                break
    values["recruits"][:] = values["first_year_numbers"][:, 0]


def _fleet_scales(model: Model, values: Values, observed: Observations, stock: History) -> None:
    misfit = _log_ratio(observed.totals, stock.totals)
    for g, fleet in enumerate(model.fleets):
        factor = np.exp(_mean(misfit[:, g], 0.0))
        if fleet.is_survey:
            values["q"][g] = min(values["q"][g] * factor, 0.9 * fleet.max_q)
        else:
            values["f"][:, g] = np.minimum(values["f"][:, g] * factor, 0.5)


def _vulnerability(model: Model, values: Values, observed: Observations, stock: History) -> None:
    """Set ρ so that each prey's ratio to other food in the diet is about as observed."""

    def by_species(shares: np.ndarray) -> np.ndarray:
        shares = np.nan_to_num(shares).mean(axis=0)
        prey = shares[:-1].reshape(len(model.species), -1).sum(axis=1)
        return prey / max(1 - prey.sum(), 1e-3)

    for j, predator in enumerate(model.predators):
        prey, samples = list(predator.prey), observed.diet.where(model.row_predator[observed.diet.row] == j)
        if predator.literature_diet is not None:
            wanted = np.array(predator.literature_diet) / max(1 - sum(predator.literature_diet), 1e-3)
            predicted = stock.diet[:, model.row_predator == j].reshape(-1, model.diet_categories)
        elif len(samples.year):
            wanted, predicted = by_species(samples.shares)[prey], stock.diet[samples.year, samples.row]
        else:
            continue
        rho = values["rho"][j, prey]
        factor = np.maximum(wanted, 1e-5) / np.maximum(by_species(predicted)[prey], 1e-12)
        odds = rho * np.clip(factor, 1e-4, 1e4)
        values["rho"][j, prey] = odds / (1 - rho.sum() + odds.sum()) if model.other_food == "share" else odds


def starting_values(model: Model, given: Values, biology: Biology, observed: Observations) -> Values:
    values = overlay(default_values(model), given)
    _selectivity(model, values, observed)
    values = overlay(values, given)
    _stock_size(model, values, given, observed, _steady_stock(model, values, biology, observed))
    values = overlay(values, given)
    _fleet_scales(model, values, observed, _steady_stock(model, values, biology, observed))
    values = overlay(values, given)
    for _ in range(3):
        _vulnerability(model, values, observed, _steady_stock(model, values, biology, observed))
        values = overlay(values, given)
    values["mean_log_recruitment"] = np.log(values["first_year_numbers"][:, 0])
    values = overlay(values, given)
    return values | {"f": values["f"] * open_years(model)}
