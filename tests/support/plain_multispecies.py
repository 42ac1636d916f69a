"""The multispecies model in plain loops and SciPy's densities: the oracle for assess.multispecies.

It shares the containers with the real code, and none of the arithmetic.
"""

import math
from collections import defaultdict

import numpy as np
from scipy.special import gammaln
from scipy.stats import dirichlet, norm


def logistic(x):
    return 1 / (1 + math.exp(-x))


def selectivity(model, values, g):
    fleet = model.fleets[g]
    ages = range(1, model.species[fleet.species].ages + 1)
    if fleet.selectivity == "non_parametric":
        first, last = fleet.full_ages
        return [1.0 if first <= a <= last else values["selectivity"][g, min(a - 1, last)] for a in ages]
    curve = [logistic((a - values["a50"][g]) / values["gamma"][g]) for a in ages]
    if fleet.selectivity == "logistic":
        return [value / curve[-1] for value in curve]
    for a in ages:
        curve[a - 1] *= logistic((values["a50_descending"][g] - a) / values["gamma_descending"][g])
    return [value / max(curve) for value in curve]


def preference(model, values, j, ratio):
    if ratio <= 0:
        return 0.0
    if model.size_preference == "lognormal":
        return math.exp(-((ratio - values["size_mean"][j]) ** 2) / (2 * values["size_sd"][j] ** 2))
    shape, scale = values["size_shape"][j], values["size_scale"][j]
    mode = (shape - 1) * scale
    return (ratio / mode) ** (shape - 1) * math.exp((mode - ratio) / scale)


def year_rates(model, values, biology, t, numbers):
    """F, M and P [S, A]; and for each predator age its diet by prey age, and the tonnes it eats."""
    fishing, residual, predation = np.zeros((3, *numbers.shape))
    for g, fleet in enumerate(model.fleets):
        for a, selected in enumerate([] if fleet.is_survey else selectivity(model, values, g)):
            fishing[fleet.species, a] += values["f"][t, g] * selected
    for s, species in enumerate(model.species):
        for a in range(species.ages):
            residual[s, a] = values["M"][s, a if species.mortality != "constant" else 0]
            if species.mortality == "lorenzen":
                grams = 1000 * biology.weight[t, s, a]
                residual[s, a] = values["lorenzen_alpha"][s] * grams ** values["lorenzen_beta"][s]
    diets, meals = [], []
    for j, predator in enumerate(model.predators):
        other = values["other_food_t"][j]
        if model.other_food == "share":
            other *= 1 - sum(values["rho"][j, s] for s in predator.prey)
        for b in range(predator.ages):
            row = len(diets)
            suitable = np.zeros(numbers.shape)
            for s in predator.prey:
                for a in range(model.species[s].ages):
                    ratio = math.log(biology.predator_weight[t, row] / biology.weight[t, s, a])
                    suitable[s, a] = values["rho"][j, s] * preference(model, values, j, ratio)
            available = suitable * numbers * biology.weight[t] / 1000
            food = other + available.sum()
            eaters = (
                biology.external_numbers[t, row] if predator.species is None else numbers[predator.species, b]
            )
            meals.append(eaters * biology.ration[t, row] / 1000)
            predation += meals[-1] * suitable / food
            diets.append(available / food)
    return fishing, residual, predation, diets, meals


def survivors(model, numbers, mortality):
    following = np.zeros(numbers.shape)
    for s, species in enumerate(model.species):
        for a in range(species.ages):
            following[s, min(a + 1, species.ages - 1)] += numbers[s, a] * math.exp(-mortality[s, a])
    return following


def run_forward(model, values, biology, recruits):
    numbers = [values["first_year_numbers"]]
    for t in range(model.years - 1):
        numbers.append(
            survivors(model, numbers[t], sum(year_rates(model, values, biology, t, numbers[t])[:3]))
        )
        numbers[-1][:, 0] = recruits[t]
    return np.array(numbers)


def blocks(model):
    years, length = list(range(model.years)), model.diet.block_years
    if model.diet.aggregation == "series":
        return [years]
    if model.diet.aggregation != "block":
        return [[t] for t in years]
    found = [years[start : start + length] for start in range(0, model.years, length)]
    if len(found) > 1 and len(found[-1]) < length / 2:
        found[-2:] = [found[-2] + found[-1]]
    return found


def _diet_density(model, values, j, observed, predicted):
    if model.diet.likelihood == "dirichlet":
        kept = (observed > 0) & (predicted > 0)
        if kept.sum() < 2:
            return 0.0
        observed, predicted = observed[kept] / observed[kept].sum(), predicted[kept] / predicted[kept].sum()
        return -dirichlet.logpdf(observed, values["kappa"][j] * predicted)
    cells = list(model.predators[j].prey)
    if model.diet.by_prey_age:
        cells = [s * model.max_age + a for s in cells for a in range(model.species[s].ages)]
    cells = [cell for cell in cells if not np.isnan(observed[cell])]
    return -norm.logpdf(np.sqrt(observed[cells]), np.sqrt(predicted[cells]), model.diet.sd).sum()


def diet_nll(model, values, samples, rates):
    def predicted(t, row):
        diet = rates[t][3][row]
        return np.append(diet.ravel() if model.diet.by_prey_age else diet.sum(axis=1), 1 - diet.sum())

    stomachs, total, row = defaultdict(list), 0.0, 0
    for t, its_row, shares in zip(*samples, strict=True):
        stomachs[t, its_row].append(shares)
    for j, predator in enumerate(model.predators):
        rows, row = range(row, row + predator.ages), row + predator.ages
        if predator.literature_diet:
            eaten = sum(year[4][r] * year[3][r].sum(axis=1) for year in rates for r in rows)
            shares = eaten[list(predator.prey)] / sum(year[4][r] for year in rates for r in rows)
            total -= norm.logpdf(np.sqrt(predator.literature_diet), np.sqrt(shares), model.diet.sd).sum()
            continue
        for r in rows:
            for block in blocks(model):
                if not (sampled := [t for t in block if stomachs[t, r]]):
                    continue
                mean = np.mean(
                    [predicted(t, r) for t in (sampled if model.diet.sampled_years_only else block)], axis=0
                )
                seen = [np.mean([np.mean(stomachs[t, r], axis=0) for t in sampled], axis=0)]
                for observed in stomachs[block[0], r] if model.diet.aggregation == "stomach" else seen:
                    total += _diet_density(model, values, j, observed, mean)
    return total


def components(model, values, biology, observed, numbers):
    names = ("catch", "index", "catch_composition", "survey_composition", "recruitment", "survival")
    nll = dict.fromkeys((*names, "lorenzen_priors"), 0.0)
    rates = [year_rates(model, values, biology, t, numbers[t]) for t in range(model.years)]
    for t, year in enumerate(rates):
        mortality = sum(year[:3])
        for g, fleet in enumerate(model.fleets):
            selected = np.array(selectivity(model, values, g))
            n, z = numbers[t, fleet.species, : len(selected)], mortality[fleet.species, : len(selected)]
            if fleet.is_survey:
                at_age = values["q"][g] * selected * n * np.exp(-observed.timing[t, g] * z)
            else:
                at_age = values["f"][t, g] * selected / z * (1 - np.exp(-z)) * n
            total = at_age @ biology.fleet_weight[t, g, : len(n)] / 1000 if fleet.in_biomass else at_age.sum()
            if observed.totals[t, g] > 0:
                density = norm.logpdf(math.log(observed.totals[t, g]), math.log(total), observed.log_sd[t, g])
                nll["index" if fleet.is_survey else "catch"] -= density
            if size := observed.sample_size[t, g]:
                counts = size * observed.composition[t, g, : len(n)]
                density = (
                    gammaln(size + 1)
                    - gammaln(counts + 1).sum()
                    + counts @ np.log(at_age / at_age.sum() + 1e-15)
                )
                nll["survey_composition" if fleet.is_survey else "catch_composition"] -= density
        if t + 1 == model.years or model.recruitment == "free":
            continue
        expected = survivors(model, numbers[t], mortality)
        for s, species in enumerate(model.species):
            walks = model.recruitment == "random_walk"
            mean = math.log(numbers[t, s, 0]) if walks else values["mean_log_recruitment"][s]
            nll["recruitment"] -= norm.logpdf(math.log(numbers[t + 1, s, 0]), mean, values["sigma_R"][s])
            if model.survival_error:
                ratio = numbers[t + 1, s, 1 : species.ages] / expected[s, 1 : species.ages]
                nll["survival"] -= norm.logpdf(np.log(ratio), 0, values["sigma_N"][s]).sum()
    for s, species in enumerate(model.species):
        if species.mortality == "lorenzen":
            sd = math.sqrt(math.log(1 + (0.5 / 3.69) ** 2))
            nll["lorenzen_priors"] -= norm.logpdf(math.log(values["lorenzen_alpha"][s]), math.log(3.69), sd)
            nll["lorenzen_priors"] -= norm.logpdf(values["lorenzen_beta"][s], -0.305, 0.028)
    return nll | {"diet": diet_nll(model, values, observed.diet, rates)}
