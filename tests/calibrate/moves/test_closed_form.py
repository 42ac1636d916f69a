"""Every move recovers a posterior that is known exactly, and the same check catches each plausible
mistake."""

from types import SimpleNamespace

import numpy as np
import pytest
from linear_model import FREE, LinearModel, closed_form, linear_posterior, run_chain, standard_errors_off
from scipy import stats

from calibrate.jobs import run_here
from calibrate.moves import calderhead, catalogue, mda, nuts, pda
from calibrate.moves.catalogue import Calderhead, Gibbs, Mda, Nuts, Pda
from calibrate.moves.common import log_ratio
from calibrate.posterior.density import Point
from calibrate.posterior.priors import Prior
from calibrate.randomness import Randomness

LIMIT = 4.0  # Monte Carlo standard errors
ONE, COUPLED = [[1.0]], [[1.0, 0.9], [-0.9, 1.0]]


def misfit(posterior, moves, draws, walk=None, scale=None, rho=1.0):
    """The worst of the whitened draws' means, variances and total variance, in standard errors."""
    mean, precision = closed_form(posterior, walk=walk, rho=rho)
    points, _ = run_chain(posterior, moves, draws, scale=scale)
    free = np.array([point.evaluation.x[posterior.space.free] for point in points])
    white = (free - mean) @ np.linalg.cholesky(precision)
    assert white.std(axis=0).min() > 0.5, "the chain has hardly moved"
    return standard_errors_off(np.column_stack([white, white**2 - 1, (white**2).mean(axis=1) - 1]), 0).max()


def pda_misfit(move):
    return misfit(linear_posterior(LinearModel(ONE, 3), rate=FREE), [move], 1500)


def eight_pda_steps_are_one_step_eight_times(step, ahead):
    """One step keeps the posterior, as `test_pda` shows, and so does a fixed number of them, but not a
    number that depends on what they accept."""
    posterior, factors = linear_posterior(LinearModel(ONE, 3), rate=FREE), np.full((3, 1, 1), 0.5)
    rates = posterior.space.elements["fishing_rate"]
    start = point = posterior.typical_point(posterior.evaluate(np.zeros(5), None))
    for number in range(8):
        only = SimpleNamespace(at=lambda _, number=number: Randomness(1).at(number))
        point, _ = run_here(pda.step(posterior, point, only, rates, factors, 1, 1, False), posterior)
    together, _ = run_here(step(posterior, start, Randomness(1), rates, factors, 8, ahead, False), posterior)
    return point is not start and np.array_equal(together.evaluation.x, point.evaluation.x)


def calderhead_misfit():
    """With short steps, where a misplaced centre does most harm."""
    return misfit(
        linear_posterior(LinearModel(ONE, 1), level=FREE), [Calderhead(proposals=4)], 4000, scale=0.7
    )


def mda_imbalance():
    """The largest relative gap between the flow from x to y and that back, for one kept and one rejected
    block.

    Leaving out the rejected block's factor moves a variance by only a few percent, which a chain would take
    minutes to show. Detailed balance shows it at once, against the closed-form density.
    """
    posterior, rng, gaps = linear_posterior(LinearModel(COUPLED, 1), size=FREE), np.random.default_rng(0), []
    (mean, precision), observed = closed_form(posterior), posterior.observations.observed
    blocks = [(species, np.array([1 + species]), np.eye(1)) for species in (0, 1)]

    def screen(sizes, species, value):
        new = np.where(np.arange(2) == species, value, sizes)
        log_pi = [
            -((observed - np.dot(COUPLED, each))[species] ** 2) / 0.6 - each[species] ** 2 / 2
            for each in (sizes, new)
        ]
        return min(1, np.exp(log_pi[1] - log_pi[0]))

    def flow(sizes, proposed):
        nudges = iter((proposed - sizes)[:, None])
        script = SimpleNamespace(
            standard_normal=lambda _: next(nudges),
            random=lambda size=None: np.array([0.0, 1.0]) if size else 0.0,
        )
        point = posterior.typical_point(posterior.evaluate(np.concatenate([[0], sizes, [0, 0]]), None))
        job = mda.step(posterior, point, SimpleNamespace(generator=lambda: script), blocks, False)
        keeping_and_accepting = run_here(job, posterior)[1].tuning_rate[0]
        density = np.exp(-(sizes - mean) @ precision @ (sizes - mean) / 2)
        return density * keeping_and_accepting * (1 - screen(sizes, 1, proposed[1]))

    for x, proposed in rng.normal(mean, 0.5, (40, 2, 2)):
        y, back = np.array([proposed[0], x[1]]), np.array([x[0], proposed[1]])
        if max(screen(x, 1, proposed[1]), screen(y, 1, proposed[1])) < 1:
            gaps.append(flow(x, proposed) / flow(y, back) - 1)
    assert len(gaps) > 5
    return np.abs(gaps).max()


@pytest.mark.parametrize("approximate", [False, True])
def test_mda(approximate):
    assert (
        misfit(linear_posterior(LinearModel(COUPLED, 2), size=FREE), [Mda(approximate=approximate)], 2000)
        < LIMIT
    )


def test_mda_is_in_detailed_balance():
    assert mda_imbalance() < 1e-10


@pytest.mark.parametrize("approximate", [False, True])
def test_pda(approximate):
    assert pda_misfit(Pda(steps=2, approximate=approximate)) < LIMIT


@pytest.mark.parametrize("ahead", [1, 3, 8])
def test_many_pda_steps_in_a_row(ahead):
    assert eight_pda_steps_are_one_step_eight_times(pda.step, ahead)


def test_calderhead():
    assert calderhead_misfit() < LIMIT


@pytest.mark.parametrize("rho", [1.0, 0.6], ids=["random walk", "autoregression"])
def test_pda_and_nuts_under_a_time_series(rho):
    posterior = linear_posterior(LinearModel(ONE, 3), rate=FREE, walk=0.2, rho=rho)
    assert misfit(posterior, [Pda(steps=2)], 3000, walk=0.2, rho=rho) < LIMIT
    assert misfit(posterior, [Nuts()], 600, walk=0.2, rho=rho) < LIMIT


@pytest.mark.parametrize(
    "moves",
    [
        [Nuts()],
        [Nuts(approximate=True)],
        [Nuts(approximate=True, min_depth=4, max_depth=5, target_acceptance=0.7)],
        [Mda(), Pda(steps=2), Calderhead(proposals=3), Nuts(max_depth=1), Gibbs()],
    ],
    ids=["nuts", "approximate nuts", "nuts past its turns", "all"],
)
def test_all_parameters_at_once(moves):
    posterior = linear_posterior(LinearModel(COUPLED, 3), FREE, FREE, FREE, walk=0.2)
    assert misfit(posterior, moves, 600, walk=0.2) < LIMIT


def test_nuts_in_a_long_run_with_its_deeper_trees_and_shorter_steps(monkeypatch):
    monkeypatch.setattr(catalogue, "LONG_RUN", 20)
    posterior = linear_posterior(LinearModel(COUPLED, 3), FREE, FREE, FREE, walk=0.2)
    moves = [Nuts(approximate=True, min_depth=2, max_depth=4)]
    assert misfit(posterior, moves, 600, walk=0.2) < LIMIT
    sizes = np.array([each["step_size"] for each in run_chain(posterior, moves, 28)[1]])
    np.testing.assert_allclose(sizes[0] / sizes, [1] * 20 + [3, 1, 1, 1] * 2)


def test_trap_pda_without_h(monkeypatch):
    monkeypatch.setattr(pda, "correction", lambda *_: 0.0)
    assert pda_misfit(Pda(steps=2)) > LIMIT


def test_trap_pda_that_ends_at_its_first_acceptance():
    def impatient(posterior, point, randomness, elements, factors, steps, ahead, approximate):
        for number in range(steps):
            only = SimpleNamespace(at=lambda _, number=number: randomness.at(number))
            point, tally = yield from pda.step(posterior, point, only, elements, factors, 1, 1, approximate)
            if tally.acceptance:
                break
        return point, tally

    assert not eight_pda_steps_are_one_step_eight_times(impatient, 1)


def test_trap_calderhead_with_a_shorter_step_to_its_centre(monkeypatch):
    def lopsided(rng, factor, proposals):
        draws = rng.standard_normal((1 + proposals, len(factor))) @ factor.T
        return draws[0] / 2 + draws[1:]

    monkeypatch.setattr(calderhead, "offsets", lopsided)
    assert calderhead_misfit() > LIMIT


def test_trap_mda_without_the_factor_for_rejected_blocks(monkeypatch):
    monkeypatch.setattr(
        mda, "correction", lambda forward, backward, kept: sum(map(log_ratio, backward[kept], forward[kept]))
    )
    assert mda_imbalance() > 0.1


def unknown_variance_misfit(moves):
    """One flat parameter and an inverse-gamma variance: the normal-inverse-gamma posterior."""
    shape, scale, model = 1.5, 0.4, LinearModel(ONE, 3)
    posterior = linear_posterior(model, level=Prior("normal", 0, 1e3), variance=(shape, scale))
    slope, observed = model.design()[:, 0], posterior.observations.observed
    best = slope @ observed / (slope @ slope)
    marginal = stats.invgamma(shape + (3 - 1) / 2, scale=scale + ((observed - best * slope) ** 2).sum() / 2)
    points, _ = run_chain(posterior, moves, 6000)
    level, variance = np.array([(point.evaluation.x[0], point.variance[0, 0]) for point in points]).T
    standardised = (
        (level - best) ** 2 * (slope @ slope) / variance
    )  # chi-squared only if the two are drawn together
    return standard_errors_off(
        np.column_stack([marginal.cdf(variance), marginal.cdf(variance) ** 2, standardised]),
        [1 / 2, 1 / 3, 1],
    ).max()


@pytest.mark.parametrize("moves", [[Calderhead(proposals=2), Gibbs()], [Nuts()]], ids=["gibbs", "nuts"])
def test_an_unknown_variance(moves):
    assert unknown_variance_misfit(moves) < LIMIT


def test_trap_nuts_that_leaves_the_variances_stale(monkeypatch):
    integrating = nuts.step

    def forgetful(posterior, point, *arguments):
        new, tally = integrating(posterior, point, *arguments)
        return Point(new.evaluation, point.variance, point.step_variance), tally

    monkeypatch.setattr(nuts, "step", forgetful)
    assert unknown_variance_misfit([Gibbs(), Nuts()]) > LIMIT


@pytest.mark.parametrize(
    ("move", "free"), [(Mda(), "size"), (Pda(steps=1), "rate"), (Calderhead(proposals=2), "level")], ids=str
)
def test_a_failing_model_is_a_counted_rejection_that_truncates_the_posterior(move, free):
    posterior = linear_posterior(LinearModel(ONE, 1, lowest=0.4), **{free: FREE})
    [mean], [[precision]] = closed_form(posterior)
    exact = stats.truncnorm((0.4 - mean) * precision**0.5, np.inf, mean, precision**-0.5)
    points, statistics = run_chain(posterior, [move], 1200, start=1.0)
    shares = exact.cdf([point.evaluation.x[posterior.space.free[0]] for point in points])
    assert shares.min() > 0
    assert standard_errors_off(np.column_stack([shares, shares**2]), [1 / 2, 1 / 3]).max() < LIMIT
    assert (
        100 < sum(each["failed_runs"] for each in statistics) < sum(each["model_runs"] for each in statistics)
    )


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (Prior("uniform", 0.5, 2.0), stats.uniform(0.5, 1.5)),
        (Prior("log_normal", 0.5, 0.4), stats.lognorm(0.4, scale=0.5)),
    ],
)
def test_without_information_the_draws_follow_the_prior_on_its_own_scale(prior, exact):
    posterior = linear_posterior(LinearModel(ONE, 1), level=prior, size=prior, rate=prior, variance=1e12)
    points, _ = run_chain(
        posterior, [Mda(), Pda(steps=1), Calderhead(proposals=2, parameters=["level"])], 800
    )
    shares = exact.cdf([posterior.space.priors.value(point.evaluation.x) for point in points])
    assert standard_errors_off(np.hstack([shares, shares**2]), [1 / 2] * 3 + [1 / 3] * 3).max() < LIMIT


def test_running_pda_ahead_changes_nothing():
    posterior = linear_posterior(LinearModel(COUPLED, 3), rate=FREE)
    runs = [run_chain(posterior, [Pda()], 10, burn_in=10, ahead=ahead) for ahead in (1, 3, 20)]
    for points, statistics in runs[1:]:
        np.testing.assert_array_equal(
            [point.evaluation.x for point in points], [point.evaluation.x for point in runs[0][0]]
        )
        assert statistics == runs[0][1]
    assert {each["model_runs"] for each in runs[0][1]} == {8}
    assert max(each["pda_acceptance"] for each in runs[0][1]) > 1 / 8
