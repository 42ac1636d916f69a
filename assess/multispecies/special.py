"""ln Γ with cheap derivatives of every order.

The Laplace gradient needs the third derivative of the Dirichlet density. JAX gets it from the Hurwitz
zeta function, which takes longer to compile and to run than the whole of the rest of the model.
"""

from functools import partial
from math import factorial

import jax
import jax.numpy as jnp

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)  # B2, B4, ...
_SHIFT = 8  # the asymptotic series is summed at x + 8, where it is good to about 1e-13


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def log_gamma(x: jax.Array, order: int = 0) -> jax.Array:
    """A derivative of ln Γ(x), for x > 0 (Abramowitz & Stegun 6.1.40, 6.3.18, 6.4.11)."""
    z = x + _SHIFT
    inverse = 1 / z
    tail = jnp.zeros_like(z)
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, start=1))):
        tail = tail * inverse**2 + bernoulli * factorial(2 * k + order - 2) / factorial(2 * k)
    tail = tail * inverse ** (order + 1)
    if order == 0:
        rising = x
        for step in range(1, _SHIFT):
            rising = rising * (x + step)
        return (z - 0.5) * jnp.log(z) - z + 0.5 * jnp.log(2 * jnp.pi) + tail - jnp.log(rising)
    steps = factorial(order - 1) * sum((1 / (x + step)) ** order for step in range(_SHIFT))
    if order == 1:
        return jnp.log(z) - inverse / 2 - tail - steps
    leading = (factorial(order - 2) + factorial(order - 1) * inverse / 2) * inverse ** (order - 1)
    return (-1) ** order * (leading + tail + steps)


@log_gamma.defjvp
def _log_gamma_jvp(order: int, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    return log_gamma(primals[0], order), log_gamma(primals[0], order + 1) * tangents[0]
