"""The moves that a run file can list: their options, the parameters they update, and the shape of their
proposals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo

from calibrate.jobs import Job, done, remote
from calibrate.moves import calderhead, gibbs, mda, nuts, pda
from calibrate.moves.common import Tally
from calibrate.names import listed
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.process import SPECIES, Floats
from calibrate.posterior.sources import Indices
from calibrate.randomness import Randomness
from calibrate.schema import Section, invalid
from calibrate.tuning import approximation_error as bias
from calibrate.tuning import metric
from calibrate.tuning.schedule import conditional_factor

Outcome = Job[tuple[Point, Tally]]
Shape = dict[str, Floats]


@dataclass(frozen=True)
class TuningInputs:
    """What a move may shape its proposals from."""

    posterior: Posterior
    point: Point
    precision: Floats
    visits: Floats  # pairs of x and its gradient, if any move of the chain computes gradients
    is_final: bool


@dataclass(frozen=True)
class StepInputs:
    """What a move gets for one step."""

    posterior: Posterior
    point: Point
    randomness: Randomness
    shape: Shape
    scale: Floats  # tuned
    ahead: int  # how many workers this chain can count on; it must not affect the result


class Unsuitable(Exception):
    """The problem with a list of moves, and its fix."""


class Move(Section):
    kind: str
    target: ClassVar[float] = 0.0  # of the tally's tuning rate
    updates_variances: ClassVar[bool] = False

    def updates(self, posterior: Posterior) -> Indices:
        return np.array([], np.intp)

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.ones(1)

    def excess(self, tally: Tally) -> Floats | float:
        """Positive if the proposals could be larger."""
        return tally.tuning_rate - self.target

    def shape(self, given: TuningInputs) -> Job[Shape]:
        return done({})

    def step(self, given: StepInputs) -> Outcome:
        raise NotImplementedError


class _OnChosen(Move):
    parameters: list[str] | None = None

    def _names(self, allowed: Sequence[str]) -> Sequence[str]:
        for name in set(self.parameters or ()) - set(allowed):
            raise Unsuitable(
                f"{self.kind} cannot update '{name}'", f"Choose its parameters from {listed(allowed)}"
            )
        return allowed if self.parameters is None else self.parameters


class Mda(_OnChosen):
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

    def shape(self, given: TuningInputs) -> Job[Shape]:
        factor = np.zeros((self.updates(given.posterior).max() + 1,) * 2)
        for indices in self._blocks(given.posterior).values():
            factor[np.ix_(indices, indices)] = conditional_factor(given.precision, indices)
        return done({"factor": factor})

    def step(self, given: StepInputs) -> Outcome:
        factor = given.shape["factor"]
        sized = zip(self._blocks(given.posterior).items(), given.scale, strict=True)
        blocks = [(species, at, size * factor[np.ix_(at, at)]) for (species, at), size in sized]
        return mda.step(given.posterior, given.point, given.randomness, blocks, self.approximate)


class Pda(_OnChosen):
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

    def shape(self, given: TuningInputs) -> Job[Shape]:
        by_year = self._elements(given.posterior)
        factors = np.zeros((*by_year.shape, by_year.shape[1]))
        for factor, elements in zip(factors, by_year, strict=True):
            free = np.flatnonzero(given.posterior.space.priors.free[elements])
            factor[np.ix_(free, free)] = conditional_factor(given.precision, elements[free])
        return done({"factors": factors})

    def step(self, given: StepInputs) -> Outcome:
        return pda.step(
            given.posterior,
            given.point,
            given.randomness,
            elements=self._elements(given.posterior),
            factors=given.scale * given.shape["factors"],
            steps=self.steps,
            ahead=given.ahead,
            approximate=self.approximate,
        )


class Calderhead(_OnChosen):
    kind: Literal["calderhead"] = "calderhead"
    proposals: int = Field(default=16, ge=1, le=10_000)
    target = 0.5  # the chance of moving, as a share of the most that is possible

    def updates(self, posterior: Posterior) -> Indices:
        return posterior.space.indices(self._names(posterior.space.static))

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 2 / np.sqrt(self.updates(posterior).size))

    def shape(self, given: TuningInputs) -> Job[Shape]:
        return done({"factor": conditional_factor(given.precision, self.updates(given.posterior))})

    def step(self, given: StepInputs) -> Outcome:
        indices = self.updates(given.posterior)
        factor = given.scale * given.shape["factor"]
        return calderhead.step(
            given.posterior, given.point, given.randomness, indices, factor, self.proposals
        )


class Gibbs(Move):
    kind: Literal["gibbs"] = "gibbs"
    updates_variances = True

    def step(self, given: StepInputs) -> Outcome:
        point = gibbs.draw_variances(given.posterior, given.point.evaluation, given.randomness.generator())
        return done((point, Tally(acceptance=1.0)))


class Nuts(Move):
    kind: Literal["nuts"] = "nuts"
    max_depth: int = Field(default=7, ge=1, le=15)
    target_acceptance: float = Field(default=0.8, gt=0, lt=1)
    approximate: bool = False
    updates_variances = True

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

    def shape(self, given: TuningInputs) -> Job[Shape]:
        posterior, run, free = given.posterior, given.point.evaluation, given.posterior.space.free
        positions, gradients = given.visits[:, 0], given.visits[:, 1]
        local, factor = conditional_factor(given.precision, free), np.zeros((run.x.size, free.size))
        factor[free] = metric.corrected(local, positions[:, free], gradients[:, free])
        if not self.approximate:
            return {"factor": factor}
        centre = np.vstack([positions, run.x]).mean(axis=0)
        error = yield from bias.measure(posterior, centre, run.start, with_slopes=given.is_final)
        return {"factor": factor, "bias": error, "anchor": run.start}

    def step(self, given: StepInputs) -> Outcome:
        tuned = (
            given.shape["factor"],
            given.shape.get("bias"),
            given.shape.get("anchor"),
            float(given.scale[0]),
        )
        return remote(nuts.step, given.point, given.randomness, *tuned, self.max_depth)


_KINDS: dict[str, type[Move]] = {move().kind: move for move in (Mda, Pda, Calderhead, Gibbs, Nuts)}


def parse_move(data: Any, info: ValidationInfo | None = None) -> Move:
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
    return [Mda(), Pda(), Calderhead(), Gibbs()]


def check_moves(moves: Sequence[Move], posterior: Posterior) -> None:
    """A parameter that no move updates would keep its starting value, and look precisely known."""
    space, updated = posterior.space, np.concatenate([move.updates(posterior) for move in moves])
    if idle := [name for name in space.shapes if np.setdiff1d(space.indices([name]), updated).size]:
        raise Unsuitable(f"no move updates {listed(idle)}", "Add a move that does, or fix those parameters")
    estimated = posterior.variance_priors.estimated.any() or space.steps.priors.estimated.any()
    if estimated and not any(move.updates_variances for move in moves):
        raise Unsuitable("no move updates the variances", 'Add a move with kind = "gibbs"')
