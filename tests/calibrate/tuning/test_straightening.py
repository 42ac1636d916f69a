"""Coordinates that straighten a limit are one to one, find the limit's shape, and leave the chain exact."""

from dataclasses import replace

import numpy as np
import pytest
from linear_model import FREE, LinearModel, closed_form, linear_posterior, run_chain, standard_errors_off

from calibrate.jobs import run_here
from calibrate.moves import nuts
from calibrate.moves.catalogue import Nuts
from calibrate.moves.move import TuningInputs
from calibrate.posterior.model_process import ModelProcess
from calibrate.posterior.priors import Prior, Priors
from calibrate.randomness import Randomness
from calibrate.store.files import read_tree, write_tree
from calibrate.store.upgrades import CHECKPOINT
from calibrate.tuning import straightening
from calibrate.tuning.approximation_error import measure_error
from calibrate.tuning.limits import measure_limits, narrowed
from calibrate.tuning.metric import Metric
from calibrate.tuning.straightening import Limits, Straightened
from calibrate.tuning.visits import Visits

LIMIT = 4.0  # Monte Carlo standard errors


def curved_margins(start):
    """The posterior leans on the first limit, and is far from the second."""
    first, second = np.moveaxis(start, -1, 0)
    return np.stack([first - 0.5 * second**2 - 0.8, second + 20], axis=-1)


class Fenced(ModelProcess):
    def margins(self, values, hint):
        return curved_margins(self.spin_up(values, hint))

    def state_prior(self, start):
        return (0.0 if curved_margins(start).min() > 0 else -np.inf), 0.0

    def approximation(self):
        return Fenced(self.model.approximation())


def fenced_posterior():
    posterior = linear_posterior(LinearModel([[1.0, 0.9], [-0.9, 1.0]], 2), size=FREE, rate=FREE)
    posterior.process = Fenced(posterior.process.model)
    return posterior


def normal_draws(posterior, count):
    """Of x, from the closed form without the limits, and their margins."""
    mean, precision = closed_form(posterior)
    x = np.zeros((count, posterior.space.size))
    x[:, posterior.space.free] = np.random.default_rng(0).multivariate_normal(
        mean, np.linalg.inv(precision), count
    )
    return x, curved_margins(x[:, 1:3] @ posterior.process.model.coupling.T)


def exact_draws(posterior, count):
    x, margins = normal_draws(posterior, count)
    return x[(margins > 0).all(axis=1)]


def visits_of(posterior, x):
    mean, precision = closed_form(posterior)
    gradients = np.zeros_like(x)
    gradients[:, posterior.space.free] = (mean - x[:, posterior.space.free]) @ precision
    return [Visits(posterior.evaluate(x[0], None), x, gradients)]


def root_of(posterior):
    return np.linalg.cholesky(np.linalg.inv(closed_form(posterior)[1]))


def measured(posterior, x):
    return run_here(measure_limits(posterior, visits_of(posterior, x), root_of(posterior), False), posterior)


def random_coordinates(rng, count):
    priors = [Prior("uniform", 0, 1.5), Prior("fixed", 2), Prior("log_normal", 1), Prior("logit_normal", 0.3)]
    priors += [FREE] * 3
    elements, normals = np.array([0, 2, 3, 4]), rng.normal(size=(count, 4))
    directions = rng.normal(size=(count, 7)) * [1, 0, 1, 1, 1, 1, 1]
    directions[:, elements] = np.linalg.pinv(normals).T
    quadratic = rng.normal(0, 0.05, (count, 8, 8))
    limits = Limits(
        elements=elements,
        centre=rng.normal(0, 0.3, 4),
        normals=normals,
        directions=directions,
        widths=rng.uniform(0.2, 1, count),
        usual_inputs=rng.normal(0, 0.3, 8),
        constant=rng.normal(size=count),
        linear=rng.normal(0, 0.3, (count, 8)),
        quadratic=quadratic + quadratic.transpose(0, 2, 1),
    )
    return Straightened(limits, Priors(priors))


def slopes(function, at):
    return np.array([function(at + step) - function(at - step) for step in 1e-6 * np.eye(at.size)]) / 2e-6


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_the_inverse_the_jacobian_and_the_gradient_belong_to_the_map(seed, count):
    rng = np.random.default_rng(seed)
    coordinates, y, by_x = random_coordinates(rng, count), rng.normal(size=7), rng.normal(size=7)
    x, log_jacobian, pullback, log_chance = coordinates.to_x(y)
    assert np.exp(log_chance) == pytest.approx(coordinates.chance(x))
    np.testing.assert_allclose(coordinates.from_x(x), y, atol=1e-11)
    assert x[1] == y[1]  # the fixed element
    jacobian = slopes(lambda at: coordinates.to_x(at).x, y)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
    expected = jacobian @ by_x + slopes(lambda at: coordinates.to_x(at).log_jacobian, y)
    np.testing.assert_allclose(pullback(by_x), expected, atol=1e-6)


@pytest.mark.parametrize("distance", [-1e4, -30.0, 30.0, 1e4])
def test_the_inverse_holds_far_from_the_limit(distance):
    coordinates = random_coordinates(np.random.default_rng(0), 1)
    y = distance * coordinates._limits.directions[0]
    np.testing.assert_allclose(coordinates.from_x(coordinates.to_x(y).x), y, atol=1e-7)


def test_the_near_limit_is_found_and_made_flat():
    """With this metric the limit's direction changes `first` alone, so the bend is exactly a quadratic."""
    posterior = fenced_posterior()
    root = np.eye(posterior.space.free.size)
    root[:2, :2] = np.linalg.inv(posterior.process.model.coupling) * [1, 1e-3]
    visits = visits_of(posterior, exact_draws(posterior, 4000)[:300])
    limits = run_here(measure_limits(posterior, visits, root, False), posterior)
    assert len(limits.widths) == 1

    points, margins = normal_draws(posterior, 100_000)
    on_limit = points[np.abs(margins[:, 0]) < 0.001]
    coordinates = Straightened(limits, posterior.space.priors)
    in_y = np.array([coordinates.from_x(point) for point in on_limit])
    before, after = ((each[:, limits.elements] @ limits.normals[0]).std() for each in (on_limit, in_y))
    assert after < before / 20

    narrow = narrowed(root, limits)
    assert np.linalg.norm(limits.normals @ narrow[:2]) == pytest.approx(0.7 * limits.widths[0])
    np.testing.assert_array_equal(narrow[2:], root[2:])


def test_nothing_is_straightened_without_a_near_limit_or_from_few_visits():
    posterior = fenced_posterior()
    x, margins = normal_draws(posterior, 100_000)
    assert measured(posterior, x[margins[:, 0] > 0.5][:300]) is None
    assert measured(posterior, x[margins[:, 0] > 0][:50]) is None
    posterior.process = ModelProcess(posterior.process.model)
    assert measured(posterior, x[margins[:, 0] > 0][:300]) is None


def test_a_stored_proposal_gives_the_same_coordinates(tmp_path):
    posterior, move = fenced_posterior(), Nuts()
    x, precision = exact_draws(posterior, 4000)[:300], np.eye(posterior.space.size)
    given = TuningInputs(posterior, precision, visits_of(posterior, x), with_slopes=True)
    proposal = run_here(move.proposal(given), posterior)
    write_tree(tmp_path / "proposal.h5", CHECKPOINT, proposal)
    made, stored = (
        Straightened(move.geometry(each).limits, posterior.space.priors).to_x(x[0]).x
        for each in (proposal, read_tree(tmp_path / "proposal.h5", CHECKPOINT))
    )
    np.testing.assert_array_equal(made, stored)
    assert "limits" not in run_here(move.proposal(replace(given, with_slopes=False)), posterior)


def summaries(posterior, x):
    free = x[:, posterior.space.free]
    margin = curved_margins(x[:, 1:3] @ posterior.process.model.coupling.T)[:, 0]
    return np.column_stack([free, free**2, margin, np.log(margin)])


def test_a_whole_run_matches_rejection_sampling():
    posterior = fenced_posterior()
    exact = exact_draws(posterior, 1_000_000)
    points, _ = run_chain(posterior, [Nuts(max_depth=3)], 1200, start=exact[0], burn_in=300)
    drawn = summaries(posterior, np.array([point.evaluation.x for point in points]))
    assert standard_errors_off(drawn, summaries(posterior, exact).mean(axis=0)).max() < LIMIT


def one_trajectory_from_each(count, approximate=False):
    """Exact draws, where each ends, and the coordinates."""
    posterior = fenced_posterior()
    before = exact_draws(posterior, 100_000)[:count]
    limits = measured(posterior, before[:300])
    limits = replace(limits, widths=limits.widths / 4)  # so that both kinds of coordinates are drawn often
    centre = posterior.evaluate(before.mean(axis=0), None)
    error = run_here(measure_error(posterior, centre), posterior) if approximate else None
    geometry = nuts.Geometry(Metric.from_root(root_of(posterior)), error, limits)

    def moved(number, x):
        point = posterior.typical_point(posterior.evaluate(x, None))
        end, _ = nuts.step(posterior, point, Randomness(number), geometry, nuts.Settings(0.2, 3))
        return end.evaluation.x

    after = np.array([moved(number, x) for number, x in enumerate(before)])
    assert (after != before).any(axis=1).mean() > 0.3
    return before, after, Straightened(limits, posterior.space.priors)


def drift(approximate=False, count=2000):
    """How far one trajectory moves the summaries of exact draws, in standard errors."""
    before, after, _ = one_trajectory_from_each(count, approximate)
    changes = summaries(fenced_posterior(), after) - summaries(fenced_posterior(), before)
    return np.abs(changes.mean(axis=0) / changes.std(axis=0)).max() * len(changes) ** 0.5


@pytest.mark.parametrize("approximate", [False, True])
def test_a_trajectory_keeps_the_posterior(approximate):
    assert drift(approximate) < LIMIT


def test_trap_coordinates_without_their_jacobian(monkeypatch):
    to_x = Straightened.to_x
    monkeypatch.setattr(Straightened, "to_x", lambda self, y: to_x(self, y)._replace(log_jacobian=0.0))
    assert drift(count=3000) > LIMIT


def test_coordinates_are_drawn_with_the_chance_that_they_are_weighed_by():
    posterior, rng = fenced_posterior(), np.random.default_rng(0)
    draws, priors = exact_draws(posterior, 4000)[:300], posterior.space.priors
    limits = measured(posterior, draws)
    for x in draws[:3] + np.outer([0, 4, 30], limits.widths @ limits.directions):
        drawn = [straightening.drawn_coordinates(limits, priors, x, rng) for _ in range(1000)]
        for each in {type(each): each for each in drawn}.values():
            share = np.mean([type(other) is type(each) for other in drawn])
            assert np.exp(each.to_x(each.from_x(x)).log_chance) == pytest.approx(share, abs=0.07)


def test_a_trajectory_never_ends_where_its_coordinates_would_not_be_drawn(monkeypatch):
    def crossings():
        before, after, coordinates = one_trajectory_from_each(300)
        pairs = zip(before, after, strict=True)
        return sum(coordinates.chance(start) != coordinates.chance(end) for start, end in pairs)

    monkeypatch.setattr(straightening, "_chance_of_y", lambda margins: 1e-12 if margins > 4 else 1 - 1e-12)
    assert crossings() == 0
    to_x = Straightened.to_x  # and the trap: a chance that is left out of the weights
    monkeypatch.setattr(Straightened, "to_x", lambda self, y: to_x(self, y)._replace(log_chance=0.0))
    assert crossings() > 5
