"""Each estimated quantity of a run beside its prior, and what the data have taught about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from calibrate.results.sample import Sample
from shoalfit.calibration.building import Form, time_series_of

# A posterior has learnt little if it keeps this share of its prior's spread, and its middle has moved by
# less than this many of the prior's standard deviations.
LITTLE_NARROWING, LITTLE_SHIFT = 0.8, 0.5
UNLIKELY = 0.005  # the prior's probability beyond a posterior median that conflicts with it
NEAR_BOUND, LEANING_SHARE = 0.05, 0.25  # a share of a uniform range, and of the draws within it
ALL_SPECIES = "All species"
WALK_VARIANCE = "random_walk_variance"


class _LogitNormal(stats.rv_continuous):
    """Its logit is normal, about the logit of `median`."""

    def _pdf(self, x: Floats, median: Floats, sd: Floats) -> Floats:
        return np.asarray(stats.norm.pdf(special.logit(x), special.logit(median), sd) / (x * (1 - x)))

    def _cdf(self, x: Floats, median: Floats, sd: Floats) -> Floats:
        return np.asarray(special.ndtr((special.logit(x) - special.logit(median)) / sd))

    def _ppf(self, share: Floats, median: Floats, sd: Floats) -> Floats:
        return np.asarray(special.expit(special.logit(median) + sd * special.ndtri(share)))


def distribution(prior: Form | None) -> Any:
    """SciPy's form of a stored prior. A fixed value has none."""
    match prior:
        case {"uniform": [low, high]}:
            return stats.uniform(low, high - low)
        case {"normal": [mean, sd]}:
            return stats.norm(mean, sd)
        case {"log_normal": [median, sd]}:
            return stats.lognorm(sd, scale=median)
        case {"logit_normal": [median, sd]}:
            return _LogitNormal(a=0, b=1)(median, sd)
        case {"inverse_gamma": [shape, scale]}:
            return stats.invgamma(shape, scale=scale)
    return None


def in_words(prior: Form | None) -> str:
    """Such as "normal(26, 0.5)"."""
    if not prior:
        return "derived"
    [(kind, numbers)] = prior.items()
    return f"{kind}({', '.join(f'{number:g}' for number in np.atleast_1d(numbers))})"


@dataclass(frozen=True)
class Estimate:
    """The draws of one number."""

    species: str
    draws: Floats
    prior: Form | None  # None for a quantity that follows from the parameters

    def against_prior(self) -> tuple[float, float]:
        """The posterior's standard deviation, and the shift of its mean, in units of the prior's.

        Both are measured on the scale on which the prior is standard normal, so that they mean the same for
        a skewed or a bounded prior. They are NaN without a prior.
        """
        prior = distribution(self.prior)
        if prior is None:
            return np.nan, np.nan
        below, above = np.clip([prior.cdf(self.draws), prior.sf(self.draws)], 1e-300, 1)
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return float(scores.std()), float(scores.mean())

    @property
    def is_uninformed(self) -> bool:
        spread, shift = self.against_prior()
        return spread > LITTLE_NARROWING and abs(shift) < LITTLE_SHIFT

    @property
    def conflicts(self) -> bool:
        """Whether the data have pulled it to where its prior hardly reaches."""
        prior = distribution(self.prior)
        if prior is None or "uniform" in (self.prior or {}):
            return False
        return not UNLIKELY < prior.cdf(np.median(self.draws)) < 1 - UNLIKELY


def leans_on_bound(draws: Floats, prior: Form | None) -> Any:
    """Whether the draws pile up at an end of a uniform prior. Their first axis is dropped.

    An end at zero does not count, since no rate or multiplier could pass it anyway.
    """
    leans = np.zeros(draws.shape[1:], bool)
    if prior is None or "uniform" not in prior:
        return leans
    low, high = prior["uniform"]
    for bound in (low, high) if low != 0 else (high,):
        distance = np.abs(draws - bound)
        is_near = (distance < NEAR_BOUND * (high - low)).mean(axis=0) > LEANING_SHARE
        # A narrow posterior can be near the end of a wide prior without feeling it.
        leans |= is_near & (np.median(distance, axis=0) < 2 * draws.std(axis=0))
    return leans


def static_estimates(inputs: Inputs, layout: dict[str, Any], sample: Sample) -> dict[str, list[Estimate]]:
    """By name: whatever the draws hold as one number, or one for each species, and the catchabilities."""
    species, priors = inputs["species"], inputs["priors"] | variance_priors(inputs)
    groups: dict[str, list[Estimate]] = {}
    for name, draws in sample.values.items():
        if not layout["dims"][name] and name in priors:
            groups[name] = [Estimate(ALL_SPECIES, draws, priors[name])]
        elif layout["dims"][name] == ["species"]:
            groups[name] = [
                Estimate(each, draws[:, column], priors.get(name, {}).get(each))
                for column, each in enumerate(species)
                if not np.isnan(draws[:, column]).all()
            ]
    for number, (name, source) in enumerate(inputs["observations"].items()):
        groups[f"catchability of {name}"] = [
            Estimate(each, sample.values["catchability"][:, number, species.index(each)], prior)
            for each, prior in source["catchability"].items()
        ]
    return {name: estimates for name, estimates in groups.items() if estimates}


def variance_priors(inputs: Inputs) -> dict[str, dict[str, Form]]:
    """Of the yearly parameters' variances: by their names in the draws, then by species."""
    priors = {WALK_VARIANCE: inputs["random_walk"]["variance"]}
    for name, series in time_series_of(inputs, rate=None).items():
        priors[f"{name}_variance" if "model" in inputs else WALK_VARIANCE] = series["variance"]
    return priors


def yearly_prior(inputs: Inputs, name: str, species: str) -> Form | None:
    """The prior of one species' values of a yearly parameter, in the years in which they are not known."""
    prior = inputs["priors"][name][species]
    return prior.get("otherwise") if "known" in prior else prior


def prior_without_data(inputs: Inputs, sample: Sample, name: str, species: str) -> Form | None:
    """What one year's value of a yearly parameter would be if no data bore on it.

    For an autoregression that is its stationary distribution, at the estimated variance. A random walk has
    none.
    """
    owner = name.removeprefix("early_") if "model" in inputs else name
    series = time_series_of(inputs, rate=None).get(owner)
    if series is None or species not in series["variance"]:
        # The rate's walk is stored apart. A custom model has just one yearly parameter.
        is_rate = name == "fishing_rate" or "model" not in inputs
        walks = is_rate and species in inputs["random_walk"]["variance"]
        return None if walks else yearly_prior(inputs, name, species)
    if series["autocorrelation"] == 1:
        return None
    variance = sample.values[f"{owner}_variance" if "model" in inputs else WALK_VARIANCE]
    stationary = variance[:, inputs["species"].index(species)].mean() / (1 - series["autocorrelation"] ** 2)
    return {"normal": [0.0, float(np.sqrt(stationary))]}
