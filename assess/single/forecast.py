"""A short stochastic forecast from the final year of an assessment."""

from dataclasses import dataclass

import numpy as np

from assess.engine import Array
from assess.single.advice import recent_biology
from assess.single.assessment import Assessment
from assess.single.configuration import Recruitment
from assess.single.dynamics import baranov_catch, log_survivors, spawning_biomass_at_age
from assess.single.process import Process
from assess.single.stock import Integers

RESAMPLED_YEARS = 10


@dataclass(frozen=True)
class Forecast:
    """Draws by year. The first year is the assessment's last."""

    years: Integers
    ssb: Array
    fbar: Array
    recruitment: Array
    catch: Array


def forecast(
    assessment: Assessment, target_f: Array | None, years: int, draws: int, rng: np.random.Generator
) -> Forecast:
    """Fish at `target_f` at age, or with None at the final year's F, for `years` more years.

    Draws start from the final year's joint uncertainty in N and F, and have survival and recruitment error.
    A random walk has no level to return to, so then recruits are drawn from the latest estimates.
    """
    stock, configuration = assessment.stock, assessment.configuration
    process, recent = Process(configuration, assessment.effects), recent_biology(stock.biology)
    ages, sd = len(stock.ages), process.numbers_sd()
    # Ages that share an F state make this covariance singular, which rules out Cholesky.
    errors = rng.multivariate_normal(
        np.zeros(2 * ages), assessment.yearly_covariance[-1], draws, method="eigh", check_valid="ignore"
    )
    log_n = np.log(assessment.numbers.value[-1]) + errors[:, :ages]
    f = assessment.f.value[-1] * np.exp(errors[:, ages:])
    biology = stock.biology.rows(-1)
    in_fbar = configuration.in_fbar(stock.ages)

    past_ssb = [np.full(draws, value) for value in assessment.ssb.value[:-1]]
    rows = []
    for year in range(years + 1):
        if year:
            noise = rng.normal(size=(draws, ages)) * sd
            older = (
                log_survivors(log_n, f + biology.natural_mortality, configuration.plus_group[0])
                + noise[:, 1:]
            )
            log_n = np.hstack([np.full((draws, 1), -np.inf), older])
            f, biology = f if target_f is None else np.broadcast_to(target_f, f.shape), recent
            if configuration.recruitment == Recruitment.RANDOM_WALK:
                log_n[:, 0] = np.log(rng.choice(assessment.recruitment.value[-RESAMPLED_YEARS:], draws))
            else:
                spawners = [*past_ssb, spawning_biomass_at_age(np.exp(log_n), f, biology).sum(axis=1)]
                parents = spawners[max(len(past_ssb) - stock.ages[0], 0)]
                log_n[:, 0] = process.expected_log_recruits(log_n[:, 0], parents) + noise[:, 0]
        numbers = np.exp(log_n)
        past_ssb.append(spawning_biomass_at_age(numbers, f, biology).sum(axis=1))
        weight = np.where(np.isfinite(biology.catch_weight), biology.catch_weight, recent.catch_weight)
        catch = baranov_catch(numbers, f, biology.natural_mortality) @ weight
        rows.append((past_ssb[-1], f[:, in_fbar].mean(axis=1), numbers[:, 0], catch))
    return Forecast(stock.years[-1] + np.arange(years + 1), *np.transpose(rows, (1, 2, 0)))
