"""Finds the limits that the chains lean on, and measures their shape for `straightening`."""

from collections.abc import Sequence

import numpy as np

from calibrate.jobs import Job, parallel
from calibrate.posterior.density import Posterior
from calibrate.posterior.parameters import ParameterSpace
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices
from calibrate.tuning.straightening import Limits
from calibrate.tuning.visits import Visits

_FEWEST_VISITS = 100
_NEAR = 0.5  # standard deviations of a margin: a limit counts if a twentieth of the visits come this close
_SPREAD = 0.6  # of the difference of two visits, added to a third, so that the fit covers the tails too
_THINNEST_AT = 1 / 3  # the margin, in widths, at which the bend is measured
_INTERACTING = 16  # elements whose products are in the bend; its other inputs have only their squares
_POINTS_PER_TERM, _FEWEST_POINTS_PER_TERM = 8, 2  # to try, and that must run
_POINTS_PER_TASK = 64
# The most that a unit step of the metric may change y's height, in widths. The shell is thinnest in corners
# that the burn-in has seldom seen, and a single narrow direction costs a long trajectory little.
_WIDEST_STEP = 0.7


def measure_limits(
    posterior: Posterior, visits: Sequence[Visits], root: Floats, approximate: bool
) -> Job[Limits | None]:
    """None if the chains keep clear of every limit, or too little is known of them. It takes spin-ups alone.

    `root` is a square root of the free elements' covariance. The static elements come first among those.
    """
    space = posterior.space
    elements = space.indices(space.static)
    visited = np.vstack([chain.positions for chain in visits])[:, elements]
    if len(visited) < _FEWEST_VISITS or not elements.size:
        return None

    def with_margins(points: Floats) -> Job[tuple[Floats, Floats]]:
        """Those of the points that have margins, and the margins."""
        batches = np.array_split(points, -(-len(points) // _POINTS_PER_TASK))
        tasks = [(batch, visits[0].latest.start, approximate) for batch in batches]
        margins = np.vstack((yield from parallel(_margins, tasks)))
        ran = np.isfinite(margins).all(axis=1)
        return points[ran], margins[ran]

    visited, margins = yield from with_margins(visited)
    near = _near_limits(margins)
    if not near.size:
        return None
    widths = np.median(margins[:, near], axis=0)

    terms = _term_count(elements.size)
    points, margins = yield from with_margins(_spread_out(visited, _POINTS_PER_TERM * terms))
    if len(points) < _FEWEST_POINTS_PER_TERM * terms:
        return None
    centre, margins = points.mean(axis=0), margins[:, near]
    normals = _regression(points - centre, margins - margins.mean(axis=0))[0].T
    directions = _directions(space, normals, root)
    if directions is None:
        return None

    near_the_limits = points + (_THINNEST_AT * widths - margins) @ directions[:, elements]
    points, margins = yield from with_margins(near_the_limits)
    if len(points) < _FEWEST_POINTS_PER_TERM * terms:
        return None
    heights = (points - centre) @ normals.T
    bases = points - heights @ directions[:, elements]
    inputs = np.hstack([bases, space.priors[elements].value(bases)])
    usual_inputs = inputs.mean(axis=0)
    influence = np.abs(normals / widths[:, None]).max(axis=0) * bases.std(axis=0)
    constant, linear, quadratic, errors = _quadratic_fit(
        inputs - usual_inputs, heights - margins[:, near], np.argsort(-influence)[:_INTERACTING]
    )
    # Margins that are smaller than the bend's usual error cannot be told apart.
    widths = np.maximum(widths, 2 * np.median(np.abs(errors), axis=0))
    # In the order in memory that a checkpoint gives back, since the rounding of a product depends on it.
    arrays = (centre, normals, directions, widths, usual_inputs, constant, linear, quadratic)
    return Limits(elements, *map(np.ascontiguousarray, arrays))


def narrowed(root: Floats, limits: Limits) -> Floats:
    """A square root of the free elements' covariance, made narrow enough across each limit."""
    for normal, width in zip(limits.normals, limits.widths, strict=True):
        whitened = normal @ root[: normal.size]
        step = float(np.linalg.norm(whitened))
        kept = min(_WIDEST_STEP * width / step, 1.0)
        root = root + (kept - 1) / step**2 * np.outer(root @ whitened, whitened)
    return root


@np.errstate(all="ignore")
def _margins(posterior: Posterior, points: Floats, hint: Floats, approximate: bool) -> Floats:
    """A row for each row of free static elements."""
    space, process = posterior.space, posterior.approximation(approximate).process
    whole = np.tile(space.medians, (len(points), 1))
    whole[:, space.indices(space.static)] = points
    return np.array([process.margins(space.values(x), hint) for x in whole])


def _near_limits(margins: Floats) -> Indices:
    """Those columns whose limit the visits lean on."""
    if len(margins) < _FEWEST_VISITS or not margins.size:
        return np.empty(0, np.intp)
    low, median = np.quantile(margins, [0.05, 0.5], axis=0)
    return np.flatnonzero((low < _NEAR * margins.std(axis=0)) & (median > 0))


def _spread_out(visited: Floats, count: int) -> Floats:
    first, second, third = visited[np.random.default_rng(0).integers(len(visited), size=(3, count))]
    return np.asarray(first + _SPREAD * (second - third))


def _directions(space: ParameterSpace, normals: Floats, root: Floats) -> Floats | None:
    """The shortest change of x, in the metric, that raises each margin alone by 1, if there is one."""
    whitened = normals @ root[: normals.shape[1]]
    sizes = np.linalg.svd(whitened, compute_uv=False)
    if sizes.size < len(normals) or not sizes[-1] > 1e-3 * sizes[0]:
        return None
    directions = np.zeros((len(normals), space.size))
    directions[:, space.free] = (root @ np.linalg.pinv(whitened)).T
    return directions


def _term_count(parameters: int) -> int:
    interacting = min(parameters, _INTERACTING)
    return 1 + 4 * parameters + interacting * (interacting - 1) // 2


def _quadratic_fit(
    inputs: Floats, targets: Floats, interacting: Indices
) -> tuple[Floats, Floats, Floats, Floats]:
    """The constant, linear and quadratic coefficients for each column of `targets`, and then the errors."""
    count = inputs.shape[1]
    is_interacting = np.isin(np.arange(count), interacting)
    rows, columns = np.nonzero(np.triu(np.outer(is_interacting, is_interacting) | np.eye(count, dtype=bool)))
    terms = np.column_stack([np.ones(len(inputs)), inputs, inputs[:, rows] * inputs[:, columns]])
    coefficients, errors = _regression(terms, targets)
    upper = np.zeros((targets.shape[1], count, count))
    upper[:, rows, columns] = coefficients[1 + count :].T
    return coefficients[0], coefficients[1 : 1 + count].T, (upper + upper.transpose(0, 2, 1)) / 2, errors


def _regression(terms: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The coefficients and the errors. A term that nearly repeats others gets no large coefficient."""
    sizes = np.sqrt((terms**2).mean(axis=0))
    sizes[sizes == 0] = 1.0
    coefficients = np.linalg.lstsq(terms / sizes, targets, rcond=1e-4)[0] / sizes[:, None]
    return coefficients, targets - terms @ coefficients
