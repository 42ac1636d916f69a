"""A small stock that can take every option, and the model's likelihood written out plainly as an oracle."""

from dataclasses import replace

import numpy as np
from scipy.stats import multivariate_normal, norm

from assess.single.configuration import Correlation, Recruitment, default_configuration
from assess.single.likelihood import Likelihood
from assess.single.stock import Biology, Fleet, Stock

YEARS, AGES = 8, 5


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


def plain_joint_nll(model, theta, states):
    stock, c, biology = model.stock, model.configuration, model.stock.biology
    effects = dict(zip(model.effects.names, theta, strict=True))

    def get(family, key):
        return effects[f"{family}[{key}]"] if key >= 0 else 0.0

    log_n, log_f, walks = states[model.states.n], states[model.states.f], states[model.states.walks]
    n, f = np.exp(log_n), np.where(c.f_state >= 0, np.exp(log_f[:, c.f_state]), 0)
    m = biology.natural_mortality
    z = f + m
    before = biology.f_before_spawning * f + biology.m_before_spawning * m
    ssb = (n * biology.maturity * biology.stock_weight * np.exp(-before)).sum(axis=1)

    count = log_f.shape[1]
    sd = np.exp([get("logSdLogFsta", c.f_variance[list(c.f_state).index(i)]) for i in range(count)])
    rho = np.tanh(get("itrans_rho", 0)) if c.f_correlation else 0
    correlation = [
        [1 if i == j else [0, rho, rho ** abs(i - j)][c.f_correlation] for i in range(count)]
        for j in range(count)
    ]
    total = multivariate_normal.logpdf(np.diff(log_f, axis=0), cov=np.outer(sd, sd) * correlation).sum()
    if walks.size:
        total += norm.logpdf(np.diff(walks, axis=0), scale=np.exp(get("logSdLogScale", 0))).sum()

    for y in range(1, len(n)):
        expected = np.append(n[y - 1, 0], (n * np.exp(-z))[y - 1, :-1])
        expected[-1] += (n * np.exp(-z))[y - 1, -1] * c.plus_group[0]
        if c.recruitment:
            s, a, b = ssb[max(y - stock.ages[0], 0)], np.exp(get("rec_pars", 0)), np.exp(get("rec_pars", 1))
            expected[0] = a * s * np.exp(-b * s) if c.recruitment == 1 else a * s / (1 + b * s)
        total += norm.logpdf(
            log_n[y], np.log(expected), np.exp([get("logSdLogN", k) for k in c.n_variance])
        ).sum()

    def predicted(i, y, a):
        fleet, year = stock.fleets[i], stock.years[y]
        if fleet.kind == "catch":
            log_s = 0
            if year in c.scaled_years:
                row = c.scaled_years.index(year)
                log_s = walks[row, a - 1] if walks.size else get("logScale", c.scale[row, a])
            return np.log(n[y, a] * f[y, a] / z[y, a] * (1 - np.exp(-z[y, a]))) - log_s
        if fleet.kind == "biomass":
            return get("logFpar", c.catchability[i, 0]) + np.log(ssb[y])
        last = None if c.plus_group[i] and stock.ages[a] == fleet.ages[1] else a + 1
        alive = (n[y] * np.exp(-fleet.timing * z[y]))[a:last].sum()
        return get("logFpar", c.catchability[i, a]) + np.exp(get("logQpow", c.power[i, a])) * np.log(alive)

    for i, fleet in enumerate(stock.fleets):
        for y, row in enumerate(fleet.values):
            seen = [a for a in range(AGES) if row[a] > 0 and (i or c.f_state[a] >= 0)]
            if seen:
                sd = np.exp([get("logSdLogObs", c.observation_variance[i, a]) for a in seen])
                gaps = c.age_distance[i]
                place = np.array(
                    [sum(np.exp(get("transfIRARdist", k)) for k in gaps[seen[0] : a]) for a in seen]
                )
                covariance = np.outer(sd, sd) * 0.5 ** np.abs(place[:, None] - place)
                total += multivariate_normal.logpdf(
                    np.log(row[seen]), [predicted(i, y, a) for a in seen], covariance
                )
    return -total
