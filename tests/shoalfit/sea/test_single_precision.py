"""The approximation's gradients in single precision, against those in double."""

import pickle
import platform
from dataclasses import replace

import numpy as np
import pytest
from plain_spectrum import random_sea
from sea_processes import BY_LEVEL, BY_MULTIPLIER, BY_R_MAX, BY_RECRUITMENT, random_process

from spectrum.approximate_engine import ApproximateEngine
from spectrum.kernels.denormals import FLUSH_TO_ZERO, set_flushing
from spectrum.model import model_from, parts_of


def outputs_and_gradients(process, values):
    _, outputs, pullback = process.differentiate(values, None)
    rng = np.random.default_rng(0)
    bars = {name: rng.normal(size=output.shape) / output.max() for name, output in outputs.items()}
    return {**outputs, **{f"by {name}": bar for name, bar in pullback(bars).items()}}


def largest_difference(process, values):
    """Between the precisions, in any output or derivative, as a share of that array's largest value."""
    single, double = process.approximation(), process.approximation()
    double._single_runner = None
    found, expected = outputs_and_gradients(single, values), outputs_and_gradients(double, values)
    assert all(np.isfinite(each).all() for each in [*found.values(), *expected.values()])
    return max(np.abs(found[name] - each).max() / np.abs(each).max() for name, each in expected.items())


@pytest.mark.parametrize(
    ("seed", "species", "names", "spin_up"),
    [
        (0, 3, BY_LEVEL, "steady"),
        (1, 9, BY_LEVEL, "steady"),
        (2, 3, BY_RECRUITMENT, "steady"),
        (3, 17, BY_R_MAX, "steady"),
        (4, 5, BY_R_MAX, 12),
        (5, 3, BY_MULTIPLIER, "saved"),
    ],
)
def test_every_output_and_parameter(seed, species, names, spin_up, monkeypatch):
    monkeypatch.setattr(
        ApproximateEngine, "least_tolerance", 1e-5
    )  # or the two could stop an iteration apart
    monkeypatch.setattr(ApproximateEngine, "reverse_tolerance", 1e-4)
    model, _ = random_sea(seed, species=species, no_w=35 + 13 * seed, gamma=seed % 2 == 0)
    assert 0 < largest_difference(*random_process(model, names, spin_up, seed)) < 1e-3


@pytest.mark.parametrize("unit", [1e-50, 1e-32, 1e20, 1e35])
def test_a_sea_beyond_the_range_of_single_precision_is_run_in_double(unit):
    parts = parts_of(random_sea(0, species=3, no_w=35)[0])
    body = parts.physiology
    amounts = {
        name: unit * getattr(body, name) for name in ("initial_n", "initial_resource", "resource_capacity")
    }
    body = replace(body, search=body.search / unit, **amounts)
    model = model_from(parts._replace(physiology=body, r_max=unit * parts.r_max))
    assert largest_difference(*random_process(model, {"ln_r_max", "spin_up_rate"}, early_years=0)) == 0


def test_it_gives_the_same_after_a_failed_run_and_after_pickling():
    process, values = random_process(random_sea(1, species=4, no_w=40)[0], BY_R_MAX)
    process = process.approximation()
    expected = outputs_and_gradients(process, values)
    with np.errstate(all="ignore"):
        process.differentiate({**values, "search": 1e300 * values["search"]}, None)
    for each in (process, pickle.loads(pickle.dumps(process))):
        np.testing.assert_equal(outputs_and_gradients(each, values), expected)


def test_denormal_numbers_are_flushed_only_inside_the_kernels():
    process, values = random_process(random_sea(1, species=3, no_w=35)[0], BY_R_MAX)
    outputs_and_gradients(process.approximation(), values)
    smallest_normal = np.finfo(float).smallest_normal
    assert smallest_normal / 4 > 0
    before = set_flushing(FLUSH_TO_ZERO)
    with np.errstate(under="ignore"):
        flushed = smallest_normal / 4
    set_flushing(before)
    assert (flushed == 0) == (platform.machine().lower() in ("x86_64", "amd64"))
