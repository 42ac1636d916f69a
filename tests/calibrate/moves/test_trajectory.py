import numpy as np
import pytest
from linear_model import standard_errors_off
from scipy import stats

from calibrate.moves.catalogue import Nuts
from calibrate.moves.trajectory import Phase, Place, Trajectory
from calibrate.tuning import metric
from calibrate.tuning.metric import Metric


def sample(place_at, step_size, draws, start=0.0, min_depth=0):
    """Draws from a target in one dimension, and their trajectories."""

    def displace(position, by):
        return place_at(position + by[0])

    rng, place, positions, trajectories = np.random.default_rng(1), place_at(start), [], []
    for _ in range(draws):
        trajectories.append(Trajectory(displace, rng, Phase(place, rng.standard_normal(1)), step_size))
        place = trajectories[-1].sample(6, min_depth).place
        positions.append(place.position)
    return np.array(positions), trajectories


def assert_uniform(shares):
    assert (
        standard_errors_off(np.column_stack([shares, shares**2, shares > 0.9]), [1 / 2, 1 / 3, 0.1]).max() < 4
    )


def test_split_steps_keep_a_target_whose_curvature_varies_exact():
    """The log of a gamma variable: flat to the left, and a wall to the right."""

    def place_at(x):
        density = 0.5 * x - np.exp(min(x, 50))
        return Place(x, density, density, np.array([0.5 - np.exp(min(x, 50))]))

    positions, trajectories = sample(place_at, 2.5, 20_000)
    assert sum(each.split_steps for each in trajectories) > 2000
    assert not any(each.diverged for each in trajectories)
    assert_uniform(stats.gamma(0.5).cdf(np.exp(positions)))


def test_a_trajectory_goes_on_past_its_turns_to_the_least_depth_and_stays_exact():
    def place_at(x):
        density = 3 * x - np.exp(x)
        return Place(x, density, density, np.array([3 - np.exp(x)]))

    assert np.median([each.depth for each in sample(place_at, 0.45, 200)[1]]) <= 2
    positions, trajectories = sample(place_at, 0.45, 5000, min_depth=3)
    assert {each.depth for each in trajectories if not each.split_steps} == {3}  # by then all have turned
    assert_uniform(stats.gamma(3).cdf(np.exp(positions)))


def test_a_path_may_coast_where_the_target_is_zero_but_never_ends_there():
    def place_at(x):
        return Place(
            x,
            -(x**2) / 2 if x > 0 else -np.inf,
            -(x**2) / 2 * (1 if x > 0 else 9),
            np.array([-x * (1 if x > 0 else 9)]),
        )

    positions, trajectories = sample(place_at, 0.4, 4000, start=1.0)
    assert positions.min() > 0
    assert not any(each.diverged for each in trajectories)
    assert_uniform(stats.halfnorm.cdf(positions))


def test_a_cliff_is_a_divergence_and_the_draws_stay_exact():
    def place_at(x):
        density = -(x**2) / 2 if x > 0 else np.nan
        return Place(x, density, density, np.array([-x]))

    positions, trajectories = sample(place_at, 0.5, 4000, start=1.0)
    assert np.mean([each.diverged for each in trajectories]) > 0.2
    assert_uniform(stats.halfnorm.cdf(positions))


def test_the_metric_learns_a_normal_covariance_from_draws_and_gradients():
    rng = np.random.default_rng(0)
    root = np.eye(6) + 0.4 * rng.standard_normal((6, 6))
    covariance, draws = root @ root.T, rng.standard_normal((20_000, 6)) @ root.T
    curvature, owners = np.diag(rng.uniform(0.25, 4, 6)), np.array([-1, 0, 1, 0, 1, 0])
    factor = metric.corrected(curvature, owners, [draws], [-draws @ np.linalg.inv(covariance)])
    assert np.linalg.eigvals(np.linalg.solve(covariance, factor @ factor.T)).real == pytest.approx(1, abs=0.1)


def test_with_fewer_draws_than_parameters_the_metric_still_mends_each_species():
    rng, owners = np.random.default_rng(0), np.arange(200) % 50
    precision = np.eye(200) - 0.24 * (
        owners[:, None] == owners
    )  # each species is 5 times as wide along one line
    draws = rng.multivariate_normal(np.zeros(200), np.linalg.inv(precision), 120, method="cholesky")

    def widest(groups):
        factor = metric.corrected(np.eye(200), groups, [draws], [-draws @ precision])
        return np.linalg.eigvalsh(factor.T @ precision @ factor)[0] ** -0.5

    assert widest(owners) < 2 < 3 < widest(0 * owners)


def test_the_least_depth_grows_with_a_long_run_if_there_is_one():
    iterations = (-400, 0, 999, 1000, 1999, 2000, 3999, 4000, 10**6)
    assert [Nuts(min_depth=4).least_depth(at) for at in iterations] == [4, 4, 4, 5, 5, 6, 6, 7, 7]
    assert {Nuts().least_depth(at) for at in iterations} == {0}


def test_the_distance_between_two_modes_does_not_widen_the_metric():
    draws = np.random.default_rng(0).standard_normal((2, 200, 3))
    factor = metric.corrected(np.eye(3), np.arange(3) % 2, [draws[0], draws[1] + 100], [-draws[0], -draws[1]])
    np.testing.assert_allclose(factor @ factor.T, np.eye(3), atol=1e-9)


def test_the_triangular_metric_has_the_covariance_of_its_root_and_exactly_odd_products():
    rng = np.random.default_rng(0)
    root, vector = rng.standard_normal((70, 70)), rng.standard_normal(70)
    found = Metric.from_root(root)
    np.testing.assert_allclose(found.displacement(found.force(vector)), root @ root.T @ vector, atol=1e-3)
    np.testing.assert_array_equal(found.displacement(-vector), -found.displacement(vector))
