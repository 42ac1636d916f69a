"""The [priors] section, spelt out for every species."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.names import Names, listed, nearest
from calibrate.posterior.model import Model
from shoalfit.calibration.prior_sections import ParameterSection, PriorSection, VarianceSection
from shoalfit.sea.series import read_rates
from shoalfit.tables.toml_files import key_error

Form = dict[str, Any]


def by_species(
    path: Path, key: str, section: PriorSection | VarianceSection, names: Names, needed: Iterable[str]
) -> dict[str, Form]:
    """Each species' own prior, or else the section's. Only those `needed` must have one."""
    own: dict[str, Form] = {}
    for written, exception in section.species.items():
        name = names.find(written)
        if name is None or name in own:
            close = nearest(written, names.names)
            fix = "Keep one" if name else f"Write '{close}'" if close else f"Use one of {listed(names.names)}"
            raise key_error(
                path, f"{key}.species", f"'{written}' is {'repeated' if name else 'not a species'}", fix
            )
        own[name] = exception.form()
    forms = {name: form for name in names.names if (form := own.get(name) or section.form())}
    if missing := [name for name in needed if name not in forms]:
        raise key_error(
            path, key, f"there is no prior for {listed(missing)}", "Add one for all species, or for each"
        )
    return forms


def read_priors(
    path: Path, sections: Mapping[str, ParameterSection], model: Model, is_sea: bool
) -> dict[str, Any]:
    parameters, names = (*model.shared, *model.per_species, model.yearly), Names(model.species)
    for name in sections.keys() - set(parameters):
        raise key_error(
            path, f"priors.{name}", "the model has no such parameter", f"Use {listed(parameters)}"
        )
    yearly = sections.get(model.yearly)
    walk = yearly.random_walk if yearly else None
    walks = by_species(path, f"priors.{model.yearly}.random_walk", walk, names, needed=[]) if walk else {}
    known = _known_rates(yearly.known, model) if yearly and yearly.known else {}
    priors: dict[str, Any] = {}
    for name in parameters:
        key, section = f"priors.{name}", sections.get(name)
        if section is None:
            raise key_error(
                path, "priors", f"{name} has no prior", f"Add one, such as {name} = {{ uniform = [0, 1] }}"
            )
        if name != model.yearly and (section.random_walk or section.known):
            raise key_error(
                path, key, "random_walk and known are for yearly rates", f"Move them to {model.yearly}"
            )
        if name in model.shared and section.species:
            raise key_error(path, f"{key}.species", "all species share this parameter", "Remove the key")
        priors[name] = (
            section.form() if name in model.shared else by_species(path, key, section, names, model.species)
        )
        if is_sea and name.endswith("_rate"):
            for species, form in priors[name].items():
                if "normal" in form or form.get("fixed", 0) < 0 or form.get("uniform", [0])[0] < 0:
                    fix = "Use uniform from 0 or more, or log_normal"
                    raise key_error(path, key, f"it allows {species} a negative rate", fix)

    for species, rates in known.items():
        if (in_spin_up := rates.pop("spin_up", None)) is not None and model.spin_up_rate:
            priors[model.spin_up_rate][species] = {"fixed": in_spin_up}
        priors[model.yearly][species] = {"known": rates}
    walks = {
        name: form
        for name, form in walks.items()
        if not priors[model.yearly][name].keys() & {"known", "fixed"}
    }
    from_spin_up = bool(walk and walk.from_spin_up)
    for species in walks if from_spin_up else ():
        first, later = (
            priors.get(model.spin_up_rate or "", {}).get(species, {}),
            priors[model.yearly][species],
        )
        if first.keys() != later.keys() or first.get("uniform") != later.get("uniform"):
            problem = (
                f"the walk of {species} cannot start in the spin-up, whose rate is not on the same scale"
            )
            fix = "Give both priors the same form and, if uniform, the same range"
            raise key_error(path, f"priors.{model.yearly}.random_walk.from_spin_up", problem, fix)
    return {"priors": priors, "random_walk": {"variance": walks, "from_spin_up": from_spin_up}}


def _known_rates(file: Path, model: Model) -> dict[str, dict[str, float]]:
    schedule, known = read_rates(file, model.species), {}
    for species in schedule.by_year:
        rates = schedule.by_year[species].reindex(model.years)
        if missing := list(rates.index[rates.isna()]):
            fix = "Give a known species' rate in every year, or leave the species out"
            raise InputError(file, None, f"{species} has no rate for {listed(missing)}", fix)
        known[str(species)] = {str(year): float(rate) for year, rate in rates.items()}
        if not math.isnan(in_spin_up := schedule.spin_up[str(species)]):
            known[str(species)]["spin_up"] = float(in_spin_up)
    return known
