"""The moves that a run file can list: their options, the parameters they update, and the shape of their
proposals."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, model_validator

from calibrate.jobs import Job, done, remote
from calibrate.moves import calderhead, gibbs, mda, nuts, pda
from calibrate.moves.common import Tally
from calibrate.moves.move import (
    Move,
    Outcome,
    Proposal,
    ProposalKey,
    StepInputs,
    TunedPosterior,
    TuningInputs,
)
from calibrate.names import listed
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.process import SPECIES, Floats
from calibrate.posterior.sources import Indices
from calibrate.randomness import Randomness
from calibrate.schema import invalid
from calibrate.tuning import metric
from calibrate.tuning.approximation_error import (
    ApproximationError,
    measure_error,
    measure_error_with_slopes,
    safest_correction,
)
from calibrate.tuning.limits import measure_limits, narrowed
from calibrate.tuning.metric import Metric, conditional_factor
from calibrate.tuning.straightening import Limits
from calibrate.tuning.visits import central_run

_ITERATIONS_BETWEEN_CHECKS = 10  # of a point at which the approximation failed; each costs an exact run
LONG_RUN = 1000  # iterations after the burn-in
_ITERATIONS_BETWEEN_SHORT_STEPS, _SHORT_STEP = 4, 1 / 3


def _trajectory(
    posterior: TunedPosterior, point: Point, randomness: Randomness, key: ProposalKey, settings: nuts.Settings
) -> tuple[Point, Tally]:
    return nuts.step(posterior, point, randomness, posterior.geometries[key], settings)


class Unsuitable(Exception):
    """The problem with a list of moves, and its fix."""


class _OnChosen(Move):
    parameters: list[str] | None = None

    def _names(self, allowed: Sequence[str]) -> Sequence[str]:
        for name in set(self.parameters or ()) - set(allowed):
            raise Unsuitable(
                f"{self.kind} cannot update '{name}'", f"Choose its parameters from {listed(allowed)}"
            )
        return allowed if self.parameters is None else self.parameters


class Mda(_OnChosen):
    """Marginal delayed acceptance, on each species' static parameters."""

    kind: Literal["mda"] = "mda"
    approximate: bool = False
    target = 0.25  # the chance that a block moves

    def _blocks(self, posterior: Posterior) -> dict[int, Indices]:
        space = posterior.space
        names = self._names([name for name in space.static if SPECIES in space.parameters[name].axes])
        blocks = enumerate(space.indices(names, i) for i in range(len(posterior.process.species)))
        return {species: indices for species, indices in blocks if indices.size}

    def updates(self, posterior: Posterior) -> Indices:
        return np.concatenate([np.array([], np.intp), *self._blocks(posterior).values()])

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.ones(len(self._blocks(posterior)))

    def proposal(self, given: TuningInputs) -> Job[Proposal]:
        factor = np.zeros((self.updates(given.posterior).max() + 1,) * 2)
        for indices in self._blocks(given.posterior).values():
            factor[np.ix_(indices, indices)] = conditional_factor(given.precision, indices)
        return done({"proposal_factor": factor})

    def step(self, given: StepInputs) -> Outcome:
        factor = given.proposal["proposal_factor"]
        sized = zip(self._blocks(given.posterior).items(), given.scale, strict=True)
        blocks = [(species, at, size * factor[np.ix_(at, at)]) for (species, at), size in sized]
        return mda.step(given.posterior, given.point, given.randomness, blocks, self.approximate)


class Pda(_OnChosen):
    """Particle delayed acceptance, on the yearly parameters."""

    kind: Literal["pda"] = "pda"
    steps: int = Field(default=8, ge=1, le=10_000)
    approximate: bool = False
    target = 0.1  # the chance that a year moves

    def _elements(self, posterior: Posterior) -> Indices:
        return posterior.space.by_year(self._names(posterior.space.yearly))

    def updates(self, posterior: Posterior) -> Indices:
        return posterior.space.indices(self._names(posterior.space.yearly))

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 2 / np.sqrt(self._elements(posterior).shape[1]))

    def proposal(self, given: TuningInputs) -> Job[Proposal]:
        by_year = self._elements(given.posterior)
        factors = np.zeros((*by_year.shape, by_year.shape[1]))
        for factor, elements in zip(factors, by_year, strict=True):
            free = np.flatnonzero(given.posterior.space.priors.free[elements])
            factor[np.ix_(free, free)] = conditional_factor(given.precision, elements[free])
        return done({"proposal_factor": factors})

    def step(self, given: StepInputs) -> Outcome:
        return pda.step(
            given.posterior,
            given.point,
            given.randomness,
            elements=self._elements(given.posterior),
            factors=given.scale * given.proposal["proposal_factor"],
            steps=self.steps,
            ahead=given.ahead,
            approximate=self.approximate,
        )


class Calderhead(_OnChosen):
    """Multiple proposals, on the static parameters."""

    kind: Literal["calderhead"] = "calderhead"
    proposals: int = Field(default=16, ge=1, le=10_000)
    target = 0.5  # the chance of moving, as a share of the most that is possible

    def updates(self, posterior: Posterior) -> Indices:
        return posterior.space.indices(self._names(posterior.space.static))

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 2 / np.sqrt(self.updates(posterior).size))

    def proposal(self, given: TuningInputs) -> Job[Proposal]:
        return done({"proposal_factor": conditional_factor(given.precision, self.updates(given.posterior))})

    def step(self, given: StepInputs) -> Outcome:
        indices = self.updates(given.posterior)
        factor = given.scale * given.proposal["proposal_factor"]
        return calderhead.step(
            given.posterior, given.point, given.randomness, indices, factor, self.proposals
        )


class Gibbs(Move):
    """New variances, from their conditional distributions."""

    kind: Literal["gibbs"] = "gibbs"
    updates_variances = True

    def step(self, given: StepInputs) -> Outcome:
        point = gibbs.draw_variances(given.posterior, given.point.evaluation, given.randomness.generator())
        return done((point, Tally(acceptance=1.0)))


class Nuts(Move):
    """A No-U-Turn trajectory in all parameters."""

    kind: Literal["nuts"] = "nuts"
    max_depth: int = Field(default=7, ge=1, le=15)
    min_depth: int = Field(default=0, ge=0, le=15)
    target_acceptance: float = Field(default=0.8, gt=0, lt=1)
    approximate: bool = False
    updates_variances = True
    shares_scale = True

    @model_validator(mode="after")
    def _check_depths(self) -> Self:
        if self.min_depth > self.max_depth:
            problem = f"it is {self.min_depth}, which is above max_depth, {self.max_depth}"
            raise invalid(problem, "Lower min_depth or raise max_depth", "min_depth")
        return self

    def updates(self, posterior: Posterior) -> Indices:
        if reason := posterior.process.why_no_gradients:
            raise Unsuitable(f"nuts needs gradients, but {reason}", "Use mda, pda, calderhead and gibbs")
        if self.approximate and posterior.approximation().process.why_no_gradients:
            raise Unsuitable(
                "nuts cannot follow the model's approximation, which has no gradients",
                "Remove approximate = true, or give the approximation a `differentiate`",
            )
        return posterior.space.free

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 0.4 / posterior.space.free.size**0.25)

    def excess(self, tally: Tally) -> Floats | float:
        return tally.tuning_rate - self.target_acceptance

    def proposal(self, given: TuningInputs) -> Job[Proposal]:
        free = given.posterior.space.free
        root = metric.corrected(
            given.precision[np.ix_(free, free)],
            given.posterior.space.owner[free],
            [chain.positions[:, free] for chain in given.visits],
            [chain.gradients[:, free] for chain in given.visits],
        )
        proposal: Proposal = {}
        if given.with_slopes:  # by then the chains have reached the posterior
            limits = yield from measure_limits(given.posterior, given.visits, root, self.approximate)
            if limits:
                proposal["limits"], root = vars(limits), narrowed(root, limits)
        proposal["proposal_factor"] = Metric.from_root(root).factor
        if self.approximate:
            centre = yield from central_run(given.posterior, given.visits)
            if given.with_slopes:
                error = yield from measure_error_with_slopes(given.posterior, centre, root)
            else:
                error = yield from measure_error(given.posterior, centre)
            visited = np.vstack([chain.positions for chain in given.visits])
            error = yield from safest_correction(given.posterior, error, visited)
            proposal["approximation_error"] = vars(error)
        return proposal

    def geometry(self, proposal: Proposal) -> nuts.Geometry:
        error = ApproximationError(**proposal["approximation_error"]) if self.approximate else None
        limits = Limits(**proposal["limits"]) if "limits" in proposal else None
        return nuts.Geometry(Metric(proposal["proposal_factor"]), error, limits)

    def least_depth(self, after_burn_in: int) -> int:
        """`min_depth`, if there is one, and one more for each doubling of a long run.

        By then most quantities have draws to spare. Those that hold the run up cross a wide or bending ridge
        by a random walk, which longer trajectories make faster for the same number of steps.
        """
        if not self.min_depth:
            return 0
        return min(self.min_depth + max(after_burn_in // LONG_RUN, 0).bit_length(), self.max_depth)

    def step_share(self, after_burn_in: int) -> float:
        """Of the tuned step size. A long run with a `min_depth` takes shorter steps now and then.

        It meets narrow corners in which nearly every tuned step is split, and many splits end a trajectory.
        A chain could otherwise stay there for hundreds of iterations.
        """
        is_due = after_burn_in >= LONG_RUN and after_burn_in % _ITERATIONS_BETWEEN_SHORT_STEPS == 0
        return _SHORT_STEP if self.min_depth and is_due else 1.0

    def step(self, given: StepInputs) -> Outcome:
        after_burn_in = given.iteration - given.burn_in
        settings = nuts.Settings(
            step_size=float(given.scale[0]) * self.step_share(after_burn_in),
            max_depth=self.max_depth,
            min_depth=self.least_depth(after_burn_in),
            is_lenient=given.is_early,
            checks_failure=given.iteration % _ITERATIONS_BETWEEN_CHECKS == 0,
        )
        return remote(_trajectory, given.point, given.randomness, given.proposal_key, settings)


_KINDS: dict[str, type[Move]] = {move().kind: move for move in (Mda, Pda, Calderhead, Gibbs, Nuts)}


def parse_move(data: Any, info: ValidationInfo | None = None) -> Move:
    """The move that one [[moves]] section describes."""
    if isinstance(data, Move):
        return data
    kind = data.get("kind") if isinstance(data, dict) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise invalid(
            f"{kind!r} is not a move", f"Start each [[moves]] with kind = one of {listed(_KINDS)}", "kind"
        )
    return _KINDS[kind].model_validate(data, context=info and info.context)


MoveSection = Annotated[SerializeAsAny[Move], BeforeValidator(parse_move)]


def published_moves() -> list[Move]:
    """The four updates of Spence et al. (2021), which are the default."""
    return [Mda(), Pda(), Calderhead(), Gibbs()]


def check_moves(moves: Sequence[Move], posterior: Posterior) -> None:
    """A parameter that no move updates would keep its starting value, and look precisely known."""
    space = posterior.space
    updated = np.concatenate([move.updates(posterior) for move in moves])
    if idle := [name for name in space.shapes if np.setdiff1d(space.indices([name]), updated).size]:
        raise Unsuitable(f"no move updates {listed(idle)}", "Add a move that does, or fix those parameters")
    estimated = posterior.variance_priors.estimated.any() or space.steps.priors.estimated.any()
    if estimated and not any(move.updates_variances for move in moves):
        raise Unsuitable("no move updates the variances", 'Add a move with kind = "gibbs"')
