"""The moves that a run file can list: their options, the parameters they update, and the shape of their proposals."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo

from calibrate.inputs.names import listed
from calibrate.inputs.toml_files import Section, invalid
from calibrate.jobs import Job
from calibrate.moves import calderhead, gibbs, mda, metric, nuts, pda
from calibrate.moves.common import Randomness, Tally
from calibrate.moves.tuning import conditional_factor
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.model import Floats, has_gradients
from calibrate.posterior.parameters import CATCHABILITY, Indices

Outcome = Job[tuple[Point, Tally]]


class Unsuitable(Exception):
    """The problem with a list of moves, and its fix."""


class Move(Section):
    """`shape` turns the posterior's precision into an array that `step` gets back, with a tuned `scale`.

    `visits` holds pairs of a point and its gradient, if any move of the chain computes gradients.
    """

    kind: str
    updates_variances: ClassVar[bool] = False

    @property
    def target(self) -> float:
        """Of the tally's signal."""
        return 0.0

    def updates(self, posterior: Posterior) -> Indices:
        return np.array([], np.intp)

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.ones(1)

    def shape(self, posterior: Posterior, precision: Floats, visits: Floats) -> Floats:
        return np.zeros(0)

    def step(
        self,
        posterior: Posterior,
        point: Point,
        randomness: Randomness,
        shape: Floats,
        scale: Floats,
        ahead: int,
    ) -> Outcome:
        """`ahead` is how many workers this chain can count on; it must not affect the result."""
        raise NotImplementedError


class _OnStatic(Move):
    parameters: list[str] | None = None

    def _names(self, posterior: Posterior, allowed: Sequence[str]) -> Sequence[str]:
        allowed = [name for name in allowed if name in posterior.space.shapes]
        for name in set(self.parameters or ()) - set(allowed):
            raise Unsuitable(
                f"{self.kind} cannot update '{name}'", f"Choose its parameters from {listed(allowed)}"
            )
        return allowed if self.parameters is None else self.parameters


class Mda(_OnStatic):
    kind: Literal["mda"] = "mda"
    approximate: bool = False

    @property
    def target(self) -> float:
        return 0.25  # the chance that a block moves

    def _blocks(self, posterior: Posterior) -> dict[int, Indices]:
        names = self._names(posterior, [*posterior.model.per_species, CATCHABILITY])
        blocks = {
            species: posterior.space.indices(names, species)
            for species in range(len(posterior.model.species))
        }
        return {species: indices for species, indices in blocks.items() if indices.size}

    def updates(self, posterior: Posterior) -> Indices:
        return np.concatenate([np.array([], np.intp), *self._blocks(posterior).values()])

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.ones(len(self._blocks(posterior)))

    def shape(self, posterior: Posterior, precision: Floats, visits: Floats) -> Floats:
        factor = np.zeros((posterior.space.yearly.start,) * 2)
        for indices in self._blocks(posterior).values():
            factor[np.ix_(indices, indices)] = conditional_factor(precision, indices)
        return factor

    def step(
        self,
        posterior: Posterior,
        point: Point,
        randomness: Randomness,
        shape: Floats,
        scale: Floats,
        ahead: int,
    ) -> Outcome:
        sized = zip(self._blocks(posterior).items(), scale, strict=True)
        blocks = [
            (species, indices, size * shape[np.ix_(indices, indices)]) for (species, indices), size in sized
        ]
        return mda.step(posterior, point, randomness, blocks, self.approximate)


class Pda(Move):
    kind: Literal["pda"] = "pda"
    steps: int = Field(8, ge=1, le=10_000)
    approximate: bool = False

    @property
    def target(self) -> float:
        return 0.1  # the chance that a year moves

    def updates(self, posterior: Posterior) -> Indices:
        return posterior.space.indices([posterior.model.yearly])

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 2 / np.sqrt(len(posterior.model.species)))

    def shape(self, posterior: Posterior, precision: Floats, visits: Floats) -> Floats:
        space, species = posterior.space, len(posterior.model.species)
        factors = np.zeros((len(space.by_year), species, species))
        for year, priors in enumerate(space.by_year):
            free = np.flatnonzero(priors.free)
            factors[year][np.ix_(free, free)] = conditional_factor(
                precision, space.yearly.start + year * species + free
            )
        return factors

    def step(
        self,
        posterior: Posterior,
        point: Point,
        randomness: Randomness,
        shape: Floats,
        scale: Floats,
        ahead: int,
    ) -> Outcome:
        return pda.step(posterior, point, randomness, scale * shape, self.steps, ahead, self.approximate)


class Calderhead(_OnStatic):
    kind: Literal["calderhead"] = "calderhead"
    proposals: int = Field(16, ge=1, le=10_000)

    @property
    def target(self) -> float:
        return 0.5  # the chance of moving, as a share of the most that is possible

    def updates(self, posterior: Posterior) -> Indices:
        model = posterior.model
        return posterior.space.indices(
            self._names(posterior, [*model.shared, *model.per_species, CATCHABILITY])
        )

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 2 / np.sqrt(max(self.updates(posterior).size, 1)))

    def shape(self, posterior: Posterior, precision: Floats, visits: Floats) -> Floats:
        return conditional_factor(precision, self.updates(posterior))

    def step(
        self,
        posterior: Posterior,
        point: Point,
        randomness: Randomness,
        shape: Floats,
        scale: Floats,
        ahead: int,
    ) -> Outcome:
        return calderhead.step(
            posterior, point, randomness, self.updates(posterior), scale * shape, self.proposals
        )


class Gibbs(Move):
    kind: Literal["gibbs"] = "gibbs"
    updates_variances = True

    def step(
        self,
        posterior: Posterior,
        point: Point,
        randomness: Randomness,
        shape: Floats,
        scale: Floats,
        ahead: int,
    ) -> Outcome:
        yield from ()  # a job, though it needs no worker
        return gibbs.draw_variances(posterior, point.run, randomness.generator()), Tally(acceptance=1.0)


class Nuts(Move):
    kind: Literal["nuts"] = "nuts"
    max_depth: int = Field(7, ge=1, le=15)
    target_acceptance: float = Field(0.8, gt=0, lt=1)
    updates_variances = True

    @property
    def target(self) -> float:
        return self.target_acceptance

    def updates(self, posterior: Posterior) -> Indices:
        if not has_gradients(posterior.model):
            raise Unsuitable(
                "nuts needs gradients, which this model lacks", "Use mda, pda, calderhead and gibbs"
            )
        return posterior.space.free

    def first_scale(self, posterior: Posterior) -> Floats:
        return np.full(1, 0.4 / posterior.space.free.size**0.25)

    def shape(self, posterior: Posterior, precision: Floats, visits: Floats) -> Floats:
        factor = np.zeros((posterior.space.size, posterior.space.free.size))
        free = posterior.space.free
        factor[free] = metric.corrected(
            conditional_factor(precision, free), visits[:, 0, free], visits[:, 1, free]
        )
        return factor

    def step(
        self,
        posterior: Posterior,
        point: Point,
        randomness: Randomness,
        shape: Floats,
        scale: Floats,
        ahead: int,
    ) -> Outcome:
        return nuts.step(posterior, point, randomness, shape, float(scale[0]), self.max_depth)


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
    estimated = posterior.variance_priors.estimated.any() or space.walk_priors.estimated.any()
    if estimated and not any(move.updates_variances for move in moves):
        raise Unsuitable("no move updates the variances", 'Add a move with kind = "gibbs"')
