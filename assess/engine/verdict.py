"""Whether a fit has converged and, if not, which parameters are to blame."""

from dataclasses import dataclass

import numpy as np

from assess.engine.band import Array
from assess.engine.laplace import Point
from assess.engine.problem import Parameters, Settings
from assess.engine.search import free_to_move

_GENERAL_ADVICE = "Hold it fixed, share it with another parameter, or add data that bear on it."


@dataclass(frozen=True)
class Verdict:
    stationary: bool  # the gradient vanishes in every direction that the bounds allow
    max_gradient: float
    on_bound: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.stationary and not self.on_bound and not self.unidentified


def judge(point: Point, hessian: Array, parameters: Parameters, settings: Settings) -> tuple[Verdict, Array]:
    """The verdict, and the covariance of the fixed effects with any that cannot be estimated held still."""
    lower, upper = parameters.bounds()
    names = np.array(parameters.names, dtype=object)
    inside = (point.theta > lower) & (point.theta < upper)
    on_bound = ~inside & (lower < upper)
    slopes = np.where(free_to_move(point, lower, upper), np.abs(point.gradient), 0.0)
    stationary = bool(slopes.max() <= settings.gradient_tolerance)

    flat = inside & ~np.isfinite(np.diag(hessian))
    while True:
        block = np.ix_(inside & ~flat, inside & ~flat)
        curvatures, axes = np.linalg.eigh(hessian[block])
        shares = (axes[:, curvatures < settings.flat_curvature] ** 2).sum(axis=1)
        if not shares.any():
            break
        flat[np.flatnonzero(inside & ~flat)[shares >= 0.05 * shares.max()]] = True
    covariance = np.zeros_like(hessian)
    covariance[block] = (axes / curvatures) @ axes.T

    if not slopes.max() < 1:
        flat[:] = False  # so far from a peak, the curvature says nothing of what can be estimated

    def blame(index: int, problem: str) -> str:
        advice = parameters.advice.get(names[index], _GENERAL_ADVICE)
        return f"{names[index]} = {point.theta[index]:.4g} {problem}. {advice}"

    messages = [
        blame(index, f"is on its {'lower' if point.theta[index] <= lower[index] else 'upper'} bound")
        for index in np.flatnonzero(on_bound).tolist()
    ]
    messages += [
        blame(index, "is unidentified: the likelihood has no peak in it")
        for index in np.flatnonzero(flat).tolist()
    ]
    if not stationary:
        messages.append(
            f"The search stopped with a gradient of {slopes.max():.2g} in {names[slopes.argmax()]}, "
            f"above the limit of {settings.gradient_tolerance:g}. "
            "Look for outliers or wrong units in the data, or try a model with fewer parameters."
        )
    verdict = Verdict(
        stationary, float(slopes.max()), tuple(names[on_bound]), tuple(names[flat]), tuple(messages)
    )
    return verdict, covariance
