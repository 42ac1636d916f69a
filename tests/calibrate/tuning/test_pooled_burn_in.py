"""Chains that tune together still sample the right posterior, start wide, and reveal a second mode."""

import copy
import pickle
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from linear_model import FREE, LinearModel, closed_form, linear_posterior, standard_errors_off
from tiny_runs import SERIAL

from calibrate.jobs import remote, run_here, together
from calibrate.moves import nuts
from calibrate.moves.catalogue import Nuts
from calibrate.posterior.curvature import linearised_errors
from calibrate.posterior.priors import Prior
from calibrate.randomness import Randomness
from calibrate.results.diagnostics import diagnose
from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import status_lines
from calibrate.sampling.chain import Tuning
from calibrate.sampling.coordinator import calibration
from calibrate.sampling.problem import Problem
from calibrate.sampling.sampler import Sampler
from calibrate.tuning.approximation_error import measure_error_with_slopes
from calibrate.tuning.opening import opening_points
from calibrate.workers import open_workers

COUPLED = [[1.0, 0.9], [-0.9, 1.0]]


class TwoModes(LinearModel):
    """The data see only the square of `level`, so its sign is unknown."""

    def spin_up(self, static, hint):
        return static["level"] ** 2 + self.coupling @ static["size"]

    def approximation(self):
        return self

    def differentiate(self, static, rates, hint):
        start = self.spin_up(static, hint)
        outputs = self.project(start, static, rates)

        def pullback(by_outputs):
            by_x = (by_outputs * outputs).ravel() @ self.design()
            return {"level": 2 * static["level"] * by_x[0], "size": by_x[1:2]}, by_x[2:].reshape(rates.shape)

        return start, outputs, pullback


def whitened(posterior, runs):
    mean, precision = closed_form(posterior)
    return (np.array([run.x[posterior.space.free] for run in runs]) - mean) @ np.linalg.cholesky(precision)


def stored_run(posterior, out, chains, burn_in, iterations, **move):
    """Through the coordinator, with starts scattered round the priors' medians."""
    process = posterior.process
    sampling = {"seed": 1, "chains": chains, "burn_in": burn_in, "thin": 1, "start": "model"}
    inputs = {"species": list(process.species), "years": list(process.years), "sampling": sampling}
    inputs |= {"observations": {"catch": {"values": {}}}, "moves": [{"kind": "nuts", **move}]}
    problem = Problem(inputs, posterior, iterations, 60.0, [], [])
    with open_workers(SERIAL) as workers, calibration(problem, out, workers) as run:
        run.prepare()
        run.match_history()
        run.sample()
    return StoredRun(out)


def test_jobs_that_run_together_share_batches_and_keep_their_own_results():
    def count_up(steps):
        total = 0
        for _ in range(steps):
            total = yield from remote(lambda context, number: number + context, total)
        return total

    assert run_here(together(map(count_up, (3, 0, 1))), 10) == [30, 0, 10]
    assert len(next(together(map(count_up, (3, 0, 1))))) == 2


def test_chains_start_wider_than_the_posterior_though_they_climb_to_one_peak():
    posterior = linear_posterior(LinearModel(COUPLED, 10), FREE, FREE, FREE)
    rng = np.random.default_rng(0)
    starts = [posterior.evaluate(x, None) for x in rng.normal(3, 0.01, (4, posterior.space.size))]
    points = run_here(opening_points(posterior, [*starts, starts[0]], Randomness(1)), posterior)
    assert points[4] is points[0]
    assert 1.3 < np.sqrt(whitened(posterior, points[:4]).var(axis=0, ddof=1).mean()) < 3


def test_pooled_chains_recover_a_known_posterior():
    posterior = linear_posterior(LinearModel(COUPLED, 2), FREE, FREE, FREE)
    sampler = Sampler(posterior, [Nuts(approximate=True)], Randomness(1), burn_in=40, chains=4)
    firsts = [sampler.first_state(posterior.evaluate(np.full(7, at), None)) for at in (-1.0, 0.0, 1.0, 2.0)]
    iterations = list(islice(sampler.run_here(firsts), 40, 200))
    white = whitened(posterior, [each[n][0].point.evaluation for n in range(4) for each in iterations])
    assert standard_errors_off(np.column_stack([white, white**2 - 1]), 0).max() < 4


def test_after_the_burn_in_all_chains_take_the_mean_of_their_later_step_sizes(tmp_path):
    posterior = linear_posterior(LinearModel(COUPLED, 2), FREE, FREE, FREE)
    run = stored_run(posterior, tmp_path, chains=3, burn_in=50, iterations=55)
    during, after = (run.draws(warm_up).sample_stats["step_size"] for warm_up in (True, False))
    assert len(set(during[:, -1])) == 3
    assert len(set(after.ravel())) == 1
    # The mean has one more size for each chain, which its last iteration led to.
    assert np.log(after[0, 0]) == pytest.approx(np.log(during[:, 25:]).mean(), abs=0.03)


def test_chains_that_an_earlier_release_took_past_the_burn_in_keep_their_step_sizes():
    posterior = linear_posterior(LinearModel(COUPLED, 2), FREE, FREE, FREE)
    sampler = Sampler(posterior, [Nuts()], Randomness(1), burn_in=50, chains=2)
    first = sampler.first_state(posterior.evaluate(np.zeros(7), None))
    chains = [replace(first, iteration=at, log_scales={"nuts": np.array([-at / 50])}) for at in (60, 64)]
    kept, tuning = run_here(sampler.retune(chains, Tuning(iteration=35)), posterior)
    assert [chain.log_scales["nuts"][0] for chain in kept] == [-1.2, -1.28]
    assert sampler.next_retuning(tuning) is None


def test_pooling_leaves_chains_in_their_own_modes_and_the_verdict_names_the_parameter(tmp_path):
    observed = 4 * 0.9 ** np.arange(3)[:, None]
    posterior = linear_posterior(TwoModes([[1.0]], 3), FREE, variance=0.01, log_observed=observed)
    run = stored_run(posterior, tmp_path, chains=10, burn_in=20, iterations=40, approximate=True)
    diagnosis = diagnose(run)
    level = diagnosis.draws.posterior["level"]
    assert set(np.sign(level).mean(axis=1)) == {-1, 1}
    assert np.abs(level).std() == pytest.approx(0.1 / (4 * np.sqrt(1 + 0.81 + 0.81**2)), rel=0.3)
    ends = re.search(r"different chains put level at (\S+) and (\S+)$", diagnosis.problems[-1]).groups()
    assert list(map(float, ends)) == pytest.approx([-2, 2], abs=0.05)
    assert diagnosis.rates["nuts_acceptance"] > 0.5


def test_many_chains_start_in_groups_and_get_a_nested_r_hat(tmp_path):
    posterior = linear_posterior(LinearModel([[1.0]], 1), level=FREE)
    waiting = stored_run(posterior, tmp_path, chains=32, burn_in=8, iterations=0)
    starts = np.array(
        [waiting.checkpoint["chains"][str(n)]["point"]["evaluation"]["x"][0] for n in range(32)]
    )
    assert len(set(starts)) == 8
    np.testing.assert_array_equal(starts, starts[waiting.layout["superchains"]])

    run = stored_run(posterior, tmp_path, chains=32, burn_in=8, iterations=16)
    assert "Nested R-hat" in "\n".join(status_lines(run))
    [mean], [[precision]] = closed_form(posterior)
    white = (run.draws().posterior["level"].ravel() - mean) * precision**0.5
    assert standard_errors_off(np.column_stack([white, white**2 - 1]), 0, batches=32).max() < 4


def test_no_task_carries_the_metric():
    posterior = linear_posterior(LinearModel(COUPLED, 50), FREE, FREE, FREE)
    sampler = Sampler(posterior, [Nuts(approximate=True)], Randomness(1), burn_in=0)
    first = sampler.first_state(posterior.evaluate(np.zeros(posterior.space.size), None))
    [chain], tuning = run_here(sampler.retune([first], Tuning()), posterior)
    tasks = next(sampler.iterate(0, chain, tuning, 1))
    assert len(pickle.dumps(tasks)) < tuning.proposals["0"]["nuts"]["proposal_factor"].nbytes / 4


def test_a_few_patterns_stand_for_the_slopes_of_the_approximations_error():
    class WrongStart(LinearModel):
        def approximation(self):
            return LinearModel(1.2 * self.coupling, len(self.years))

    posterior = linear_posterior(WrongStart(COUPLED, 20), FREE, FREE, FREE)
    size = posterior.space.size
    centre, x, weights = np.random.default_rng(0).standard_normal((3, size))
    job = measure_error_with_slopes(posterior, posterior.evaluate(centre, None), np.eye(size))
    error = run_here(job, posterior)
    assert len(error.patterns) == 3  # one for each species' start, and the misfit
    (exact, exact_slopes), (approximate, slopes) = (
        run_here(linearised_errors(posterior, x, None, is_approximate), posterior)
        for is_approximate in (False, True)
    )
    np.testing.assert_allclose(approximate - error.shift_at(x), exact, atol=1e-5)
    by_x = (slopes - exact_slopes) @ weights[: exact.size]
    _, through_shift = error.shift_with_pullback(x)
    np.testing.assert_allclose(through_shift(weights[: exact.size]), by_x, atol=1e-5)


def test_trap_a_second_stage_that_stays_lenient_after_the_burn_in(monkeypatch):
    def misfit():
        model = LinearModel([[1.0]], 1)
        wrong = copy.copy(model)
        wrong.bias = 0.45
        model.approximation = lambda: wrong
        posterior = linear_posterior(model, level=FREE, variance=0.3)
        sampler = Sampler(posterior, [Nuts(approximate=True, max_depth=2)], Randomness(1), burn_in=30)
        first = sampler.first_state(posterior.evaluate(np.zeros(3), None))
        kept = islice(sampler.run_here([first]), 30, 530)
        white = whitened(posterior, [chain.point.evaluation for [(chain, _)] in kept])
        return standard_errors_off(np.column_stack([white, white**2 - 1]), 0).max()

    assert misfit() < 4
    monkeypatch.setattr(nuts, "chance", lambda new, old: 1.0)
    assert misfit() > 4


@pytest.mark.parametrize("is_stricter", [True, False])
def test_an_approximation_that_forbids_what_the_exact_model_allows_is_warned_of(is_stricter, tmp_path):
    model = LinearModel([[1.0]], 1, lowest=-np.inf if is_stricter else 0.3)
    model.approximation = lambda: LinearModel([[1.0]], 1, lowest=0.3)
    posterior = linear_posterior(model, level=Prior("normal", 1.0, 1.0))
    run = stored_run(posterior, tmp_path, chains=2, burn_in=20, iterations=120, approximate=True)
    diagnosis = diagnose(run)
    assert diagnosis.rates["failed_runs"] > 0
    assert any("that the exact model allows" in each for each in diagnosis.warnings) == is_stricter
