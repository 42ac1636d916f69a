"""A short stochastic forecast from the final year of an assessment."""

from dataclasses import dataclass

import numpy as np

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.averages import biology_of_year, recent_biology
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


def draw_year(assessment: Assessment, row: int, draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Log N and F in one year of an assessment, draw by age, from their joint uncertainty."""
    covariance = assessment.yearly_covariance[row]
    # Ages that share an F state make this covariance singular, which rules out Cholesky.
    errors = rng.multivariate_normal(
        np.zeros(len(covariance)), covariance, draws, method="eigh", check_valid="ignore"
    )
    in_log_n, in_log_f = np.hsplit(errors, 2)
    return np.log(assessment.numbers.value[row]) + in_log_n, assessment.f.value[row] * np.exp(in_log_f)


def forecast(
    assessment: Assessment, target_f: Array | None, years: int, draws: int, rng: np.random.Generator
) -> Forecast:
    """Fish at `target_f` at age, or with None at the final year's F, for `years` more years.

    Draws start from the final year's joint uncertainty in N and F, and have survival and recruitment error.
    A random walk has no level to return to, so then recruits are drawn from the latest estimates.
    """
    stock, configuration = assessment.stock, assessment.configuration
    process, recent = Process(configuration, assessment.effects), recent_biology(assessment.biology)
    log_n, f = draw_year(assessment, len(stock.years) - 1, draws, rng)
    biology = biology_of_year(assessment, stock.years[-1], recent)
    in_fbar = configuration.in_fbar(stock.ages)

    past_ssb = [np.full(draws, value) for value in assessment.ssb.value[:-1]]
    rows = []
    for year in range(years + 1):
        if year:
            noise = process.numbers_errors(draws, rng)
            older = (
                log_survivors(log_n, f + biology.natural_mortality, configuration.plus_group[0])
                + noise[:, 1:]
            )
            previous = log_n[:, 0]
            log_n = np.hstack([np.full((draws, 1), -np.inf), older])
            f = f if target_f is None else np.broadcast_to(target_f, f.shape)
            biology = biology_of_year(assessment, stock.years[-1] + year, recent)
            if configuration.recruitment == Recruitment.RANDOM_WALK:
                log_n[:, 0] = np.log(rng.choice(assessment.recruitment.value[-RESAMPLED_YEARS:], draws))
            else:
                spawners = [*past_ssb, spawning_biomass_at_age(np.exp(log_n), f, biology).sum(axis=1)]
                parents = spawners[max(len(past_ssb) - stock.ages[0], 0)]
                log_n[:, 0] = (
                    process.expected_log_recruits(previous, parents, stock.years[-1] + year) + noise[:, 0]
                )
        numbers = np.exp(log_n)
        past_ssb.append(spawning_biomass_at_age(numbers, f, biology).sum(axis=1))
        catch = baranov_catch(numbers, f, biology.natural_mortality) @ biology.catch_weight
        rows.append((past_ssb[-1], f[:, in_fbar].mean(axis=1), numbers[:, 0], catch))
    return Forecast(stock.years[-1] + np.arange(years + 1), *np.transpose(rows, (1, 2, 0)))
