"""R-hat and the effective sample sizes against ArviZ, and nested R-hat against its definition."""

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from calibrate.results import convergence


def autoregression(rng, rho, shape):
    """Stationary, with a variance of 1."""
    first = rng.standard_normal((*shape[:-1], 1))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(shape), zi=rho * first)[0]


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 101), (3, 9), (4, 4), (40, 12)])
def test_they_agree_with_arviz(chains, length):
    rng = np.random.default_rng(length)
    plain = [autoregression(rng, rho, (chains, length)) for rho in (-0.7, 0.0, 0.5, 0.9, 0.995)]
    by_chain = np.arange(chains)[:, None]
    draws = np.array([*plain, plain[2].round(), plain[1] + by_chain, plain[1] * 3**by_chain, plain[3] ** -3])
    r_hat, bulk = convergence.r_hat_and_bulk_size(draws)
    assert r_hat == pytest.approx([arviz.rhat(each) for each in draws], rel=1e-9)
    assert bulk == pytest.approx([arviz.ess(each) for each in draws], rel=1e-9)
    tail = [arviz.ess(each, method="tail") for each in draws]
    assert convergence.tail_size(draws) == pytest.approx(tail, rel=1e-9)


def test_nested_r_hat_passes_short_chains_only_once_they_have_forgotten_their_starts():
    rng = np.random.default_rng(0)
    superchains = np.arange(2048) % 8
    settled = autoregression(rng, 0.9, (20, 2048, 6))
    assert convergence.r_hat_and_bulk_size(settled)[0].min() > 1.5
    assert convergence.nested_r_hat(settled, superchains).max() < 1.01

    offsets = np.linspace(-0.6, 0.6, 8)
    found = convergence.nested_r_hat(settled + offsets[superchains, None], superchains)
    assert found.mean() == pytest.approx(np.sqrt(1 + offsets.var(ddof=1)), abs=0.015)
    wider = np.where(superchains == 0, 3.0, 1.0)[:, None]
    assert convergence.nested_r_hat(settled * wider, superchains).min() > 1.01
