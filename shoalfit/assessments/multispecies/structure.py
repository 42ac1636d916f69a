"""From a run file's settings to a model, and to the parameter values that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from assess.multispecies.model import DietOptions, Fleet, Model, Predator, Species
from assess.multispecies.parameters import SELECTIVITY_PARAMETERS, SIZE_PARAMETERS, Values, default_values
from calibrate.errors import InputError
from calibrate.names import Names, listed
from shoalfit.assessments.multispecies.biology_tables import BiologyTables
from shoalfit.assessments.multispecies.settings import FleetSettings, Settings
from shoalfit.tables.toml_files import key_error


@dataclass(frozen=True)
class Source:
    """The table of a TOML file from which settings came."""

    path: Path
    table: str

    def error(self, key: str, problem: str, fix: str) -> InputError:
        return key_error(self.path, f"{self.table}.{key}", problem, fix)


def check_settings(settings: Settings, source: Source) -> None:
    """The checks that need no table."""
    if not settings.species:
        raise source.error(
            "species", "no species is listed", f"Add a table [{source.table}.species.NAME] for each"
        )
    if settings.predation and not settings.predators:
        fix = f"Add a table [{source.table}.predators.NAME], or set predation = false"
        raise source.error("predators", "predation is on, but no predator is listed", fix)
    if settings.survival_error and settings.recruitment == "free":
        fix = 'Set recruitment to "independent" or "random_walk", or turn survival error off'
        raise source.error("survival_error", "survival error cannot go with free recruitment", fix)
    if settings.diet.by_prey_age and settings.diet.likelihood == "dirichlet":
        fix = 'Set likelihood = "root_normal", or remove by_prey_age'
        raise source.error("diet.by_prey_age", "the Dirichlet likelihood is over prey species, not ages", fix)
    _check_species(settings.projection.grid, settings, source, "projection.grid")


def _check_species(names: Sequence[str], settings: Settings, source: Source, key: str) -> None:
    for name in names:
        if name not in settings.species:
            raise source.error(
                key, f"'{name}' is not a species of the model", f"Use {listed(settings.species)}"
            )
        if names.count(name) > 1:
            raise source.error(key, f"'{name}' is listed twice", "List it once")


def _check_ages(ages: tuple[int, int] | None, oldest: int, source: Source, key: str) -> None:
    if ages and ages[1] > oldest:
        raise source.error(key, f"age {ages[1]} is beyond the plus group", f"Use ages from 1 to {oldest}")


def _fleet_settings(
    settings: Settings, species: str, fleets: list[str], source: Source
) -> dict[str, FleetSettings]:
    names, found = Names(fleets, "fleet"), dict.fromkeys(fleets, FleetSettings())
    for name, options in settings.species[species].fleets.items():
        if (match := names.find(name)) is None:
            problem = f"the tables have no fleet '{name}' for {species}"
            raise source.error(f"species.{species}.fleets.{name}", problem, f"Use one of {listed(fleets)}")
        found[match] = options
    return found


def _all_fleet_settings(settings: Settings, fleets: Sequence[Fleet], source: Source) -> list[FleetSettings]:
    by_species = [
        _fleet_settings(settings, name, [fleet.name for fleet in fleets if fleet.species == s], source)
        for s, name in enumerate(settings.species)
    ]
    return [by_species[fleet.species][fleet.name] for fleet in fleets]


def _fleet(found: Fleet, options: FleetSettings, species: Species, source: Source) -> Fleet:
    key = f"species.{species.name}.fleets.{found.name}"
    if options.selectivity == "non_parametric" and options.full_ages is None:
        problem = "non-parametric selectivity needs the ages at which it is 1"
        raise source.error(f"{key}.full_ages", problem, "Add full_ages = [first, last]")
    _check_ages(options.full_ages, species.ages, source, f"{key}.full_ages")
    if (misplaced := "f" if found.is_survey else "q") in options.model_fields_set:
        kind = "survey" if found.is_survey else "fishery"
        raise source.error(f"{key}.{misplaced}", f"a {kind} has no {misplaced}", "Remove it")
    return replace(
        found,
        selectivity=options.selectivity,
        full_ages=options.full_ages or (1, 1),
        max_q=options.max_q,
        fixed=frozenset(options.fixed),
    )


def _predator(name: str, settings: Settings, tables: BiologyTables, source: Source) -> Predator:
    options, species, key = settings.predators[name], list(settings.species), f"predators.{name}"
    prey = options.prey or list(options.literature_diet or species)
    _check_species(prey, settings, source, f"{key}.{'prey' if options.prey else 'literature_diet'}")
    for table, shares in (("literature_diet", options.literature_diet), ("rho", options.rho)):
        # Where single prey are held, the starting values of the others may be left to the data.
        may_lack = set(prey) - set(options.fixed_rho) if table == "rho" and options.fixed_rho else set()
        if shares is not None and set(shares) | may_lack != set(prey):
            raise source.error(
                f"{key}.{table}", "it does not match the prey", f"Give one each for {listed(prey)}"
            )
    for eaten in options.fixed_rho:
        if eaten not in prey:
            raise source.error(f"{key}.fixed_rho", f"'{eaten}' is not among the prey", f"Use {listed(prey)}")
    if sum((options.literature_diet or {}).values()) > 1:
        raise source.error(
            f"{key}.literature_diet", "the shares sum to more than 1", "Give fractions of the diet"
        )
    if settings.other_food == "share" and sum((options.rho or {}).values()) >= 1:
        raise source.error(f"{key}.rho", "it leaves no share for other food", "Make the sum less than 1")
    return Predator(
        name,
        tables.ages(name),
        species.index(name) if name in species else None,
        tuple(species.index(eaten) for eaten in prey),
        tuple(options.literature_diet[eaten] for eaten in prey) if options.literature_diet else None,
        frozenset(options.fixed),
        frozenset(species.index(eaten) for eaten in options.fixed_rho),
    )


def build_model(
    settings: Settings, tables: BiologyTables, found: Sequence[Fleet], years: range, source: Source
) -> Model:
    """`found` are the fleets as the tables show them, before the run file's options."""
    species = []
    for name, options in settings.species.items():
        ages = tables.ages(name)
        _check_ages(options.fbar_ages, ages, source, f"species.{name}.fbar_ages")
        species.append(
            Species(
                name,
                ages,
                options.spawning_time,
                options.mortality,
                options.fbar_ages,
                frozenset(options.fixed),
            )
        )
    fleets = zip(found, _all_fleet_settings(settings, found, source), strict=True)
    return Model(
        years=len(years),
        species=tuple(species),
        fleets=tuple(_fleet(fleet, options, species[fleet.species], source) for fleet, options in fleets),
        predators=tuple(_predator(name, settings, tables, source) for name in settings.active_predators),
        size_preference=settings.size_preference,
        other_food=settings.other_food,
        recruitment=settings.recruitment,
        survival_error=settings.survival_error,
        diet=DietOptions(**settings.diet.model_dump(exclude={"years"})),
    )


def no_values(model: Model) -> Values:
    return {name: np.full(array.shape, np.nan) for name, array in default_values(model).items()}


def given_values(settings: Settings, model: Model, source: Source) -> Values:
    """The values that the settings give, and NaN for all others."""
    given = no_values(model)

    def put(cells: np.ndarray, value: float | list[float] | None, key: str, per: str) -> None:
        if isinstance(value, list) and len(value) != len(cells):
            raise source.error(key, f"it has {len(value)} values", f"Give {len(cells)}, one for each {per}")
        if value is not None:
            cells[:] = value

    def put_scalars(options: object, index: int) -> None:
        for name, cells in given.items():
            if cells.ndim == 1 and (value := getattr(options, name, None)) is not None:
                cells[index] = value

    for s, (species, options) in enumerate(zip(model.species, settings.species.values(), strict=True)):
        put_scalars(options, s)
        for name in ("M", "first_year_numbers"):
            put(
                given[name][s, : species.ages],
                getattr(options, name),
                f"species.{species.name}.{name}",
                "age",
            )
        put(
            given["recruits"][:, s],
            options.recruits,
            f"species.{species.name}.recruits",
            "year after the first",
        )
    for g, fleet_options in enumerate(_all_fleet_settings(settings, model.fleets, source)):
        put_scalars(fleet_options, g)
        if g < model.fisheries:
            put(given["f"][:, g], fleet_options.f, f"{_fleet_key(model, model.fleets[g])}.f", "year")
    for j, predator_options in enumerate(settings.active_predators.values()):
        put_scalars(predator_options, j)
        for prey, rho in (predator_options.rho or {}).items():
            given["rho"][j, list(settings.species).index(prey)] = rho
    return given


def _fleet_key(model: Model, fleet: Fleet) -> str:
    return f"species.{model.species[fleet.species].name}.fleets.{fleet.name}"


def check_values(model: Model, given: Values, source: Source) -> None:
    """Whatever is not estimated must have a value, and a start must lie inside its range."""

    def require(cells: np.ndarray, key: str) -> None:
        if np.isnan(cells).any():
            raise source.error(key, "it is not estimated, and has no value", "Give it one")

    def require_below(value: float, limit: float, key: str, what: str) -> None:
        if value >= limit:
            raise source.error(
                key, f"an estimate must start below {what}, {limit:g}", "Lower it, or hold it fixed"
            )

    for s, species in enumerate(model.species):
        for name in [*species.fixed, *["M"] * (species.mortality == "fixed")]:
            require(
                given[name][s, : species.ages] if name == "M" else given[name][s],
                f"species.{species.name}.{name}",
            )
    for g, fleet in enumerate(model.fleets):
        key = _fleet_key(model, fleet)
        for name in [*SELECTIVITY_PARAMETERS[fleet.selectivity], *["q"] * fleet.is_survey]:
            if name in fleet.fixed:
                require(given[name][g], f"{key}.{name}")
            elif name == "q":
                require_below(given[name][g], fleet.max_q, f"{key}.q", "max_q")
            elif name != "selectivity":
                require_below(
                    given[name][g], model.species[fleet.species].ages, f"{key}.{name}", "the oldest age"
                )
    for j, predator in enumerate(model.predators):
        require(given["rho"][j, sorted(predator.fixed_rho)], f"predators.{predator.name}.rho")
        for name in ["other_food_t", *sorted(predator.fixed)]:
            if name.startswith("size_") and name not in SIZE_PARAMETERS[model.size_preference]:
                problem = f"{name} is not a parameter of the {model.size_preference} size preference"
                fix = f"Use {' and '.join(SIZE_PARAMETERS[model.size_preference])}, or change size_preference"
                raise source.error(f"predators.{predator.name}.fixed", problem, fix)
            cells = given[name][j, list(predator.prey)] if name == "rho" else given[name][j]
            require(cells, f"predators.{predator.name}.{name}")
