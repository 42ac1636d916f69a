"""The [priors] section, spelt out for every species."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from calibrate.names import Names, listed, nearest
from calibrate.posterior.process import Parameter, Process
from shoalfit.calibration.building import Form
from shoalfit.observations.prior_sections import ParameterSection, PriorSection, VarianceSection
from shoalfit.sea.series import read_rates
from shoalfit.tables.toml_files import key_error

# Stands in for the prior of a species whose values follow an autoregression. Only its scale is used: the
# value is sampled as it is.
_ABOUT_ZERO = {"normal": [0.0, 1.0]}
_MAY_BE_ZERO = ("fishing_rate", "spin_up_rate", "background_mortality")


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
    _require(path, key, forms, needed)
    return forms


def _require(path: Path, key: str, forms: Mapping[str, Form], needed: Iterable[str]) -> None:
    if missing := [name for name in needed if name not in forms]:
        problem = f"there is no prior for {listed(missing)}"
        raise key_error(path, key, problem, "Add one for all species, or for each")


def support(form: Form) -> tuple[float, float]:
    """The least and the greatest value that a prior allows."""
    if "fixed" in form:
        return form["fixed"], form["fixed"]
    if "uniform" in form:
        return form["uniform"][0], form["uniform"][1]
    return {"normal": (-math.inf, math.inf), "log_normal": (0.0, math.inf), "logit_normal": (0.0, 1.0)}[
        next(iter(form))
    ]


def refuse_unknown(path: Path, given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise key_error(path, f"priors.{name}", "the model has no such parameter", f"Use {listed(known)}")


def read_priors(
    path: Path, sections: Mapping[str, ParameterSection], process: Process, neutral: Mapping[str, float]
) -> dict[str, Any]:
    """The keys `priors`, `random_walk` and, if it is needed, `time_series` of a run's inputs.

    `neutral` has the parameters for which a species may be left without a prior, and the value that it then
    keeps.
    """
    # A yearly parameter's values before the first year share its prior, unless they are a single row.
    sharing = {each.name for each in process.parameters if len(each.axes) > 1 and not each.is_yearly}
    parameters = [each for each in process.parameters if each.name not in sharing]
    refuse_unknown(path, sections, [each.name for each in parameters])
    priors: dict[str, Any] = {}
    series: dict[str, dict[str, Any]] = {}
    for parameter in parameters:
        name = parameter.name
        if name not in sections:
            raise missing_prior(path, name)
        priors[name] = _forms(path, parameter, sections[name], process, neutral.get(name))
    for parameter in parameters:
        if parameter.is_yearly:
            series[parameter.name] = _read_yearly(path, parameter, sections[parameter.name], process, priors)
    stored: dict[str, Any] = {"priors": priors, "random_walk": {"variance": {}, "from_spin_up": False}}
    if (walk := series.get(process.rate or "")) and sections[process.rate or ""].random_walk:
        del series[process.rate or ""]
        stored["random_walk"] = {"variance": walk["variance"], "from_spin_up": walk["starts_earlier"]}
        if walk["autocorrelation"] != 1:
            stored["random_walk"]["persistence"] = walk["autocorrelation"]
    if others := {name: each for name, each in series.items() if each["variance"]}:
        stored["time_series"] = others
    return stored


def missing_prior(path: Path, name: str) -> Exception:
    return key_error(
        path, "priors", f"{name} has no prior", f"Add one, such as {name} = {{ uniform = [0, 1] }}"
    )


def _forms(
    path: Path, parameter: Parameter, section: ParameterSection, process: Process, neutral: float | None
) -> dict[str, Any]:
    """One form, or one for each species."""
    key, names = f"priors.{parameter.name}", Names(process.species)
    if not parameter.is_yearly and (yearly_keys := section.yearly_keys()):
        yearly = [each.name for each in process.parameters if each.is_yearly]
        fix = f"Move it to {' or '.join(yearly)}" if yearly else "Remove it"
        raise key_error(path, key, f"{yearly_keys[0]} is for yearly parameters", fix)
    if not parameter.axes:
        if section.species:
            raise key_error(path, f"{key}.species", "all species share this parameter", "Remove the key")
        _check_range(path, parameter, section.form(), "it")
        return section.form()
    forms = by_species(path, key, section, names, needed=[])
    if section.variance:
        varying = by_species(path, f"{key}.variance", section.variance, names, needed=[])
        forms = dict.fromkeys(varying, _ABOUT_ZERO) | forms
    if neutral is not None:
        forms = {species: {"fixed": neutral} for species in process.species} | forms
    _require(path, key, forms, process.species)
    for species, form in forms.items():
        _check_range(path, parameter, form, species)
    return {species: forms[species] for species in process.species}


def _check_range(path: Path, parameter: Parameter, form: Form, whose: str) -> None:
    low, high = support(form)
    key = f"priors.{parameter.name}"
    if parameter.highest < math.inf and (low < parameter.lowest or high > parameter.highest):
        problem = f"it allows {whose} a value outside {parameter.lowest:g} to {parameter.highest:g}"
        raise key_error(path, key, problem, "Use uniform within that range, or logit_normal")
    if low < parameter.lowest:
        what = "rate" if parameter.name.endswith("_rate") else "value"
        fix = "Use uniform from 0 or more, or log_normal"
        raise key_error(path, key, f"it allows {whose} a negative {what}", fix)
    if form == {"fixed": parameter.highest}:
        raise key_error(path, key, f"it must be below {parameter.highest:g} for {whose}", "Lower it")
    # No fishing is an ordinary case, but no growth or no search is not.
    if form == {"fixed": 0} and parameter.lowest == 0 and parameter.name not in _MAY_BE_ZERO:
        raise key_error(path, key, f"it is fixed at zero for {whose}", "Give a value above zero")


def _read_yearly(
    path: Path, parameter: Parameter, section: ParameterSection, process: Process, priors: dict[str, Any]
) -> dict[str, Any]:
    """Its time series. Known values, and the prior of the years before the first, go into `priors`."""
    key, names, own = f"priors.{parameter.name}", Names(process.species), priors[parameter.name]
    earlier = next((each for each in process.parameters if each.name == parameter.earlier), None)
    has_earlier_years = earlier is not None and len(earlier.axes) > 1
    if section.years_before and not has_earlier_years:
        raise key_error(path, f"{key}.years_before", "it is for recruitment_deviation", "Remove it")
    if section.known and parameter.name != process.rate:
        raise key_error(path, f"{key}.known", "it is for fishing_rate", "Remove it")
    if earlier and has_earlier_years:
        priors[earlier.name] = dict(own)
    for species, known in (_known_values(section.known, process) if section.known else {}).items():
        in_spin_up = known.pop("spin_up", None)
        if in_spin_up is not None and earlier and not has_earlier_years:
            priors[earlier.name][species] = {"fixed": in_spin_up}
        if known:
            gaps = {"otherwise": own[species]} if len(known) < len(process.years) else {}
            own[species] = {"known": known, **gaps}

    if section.variance:
        variances = by_species(path, f"{key}.variance", section.variance, names, needed=[])
        variances = {species: form for species, form in variances.items() if own[species] is _ABOUT_ZERO}
        return {
            "variance": variances,
            "autocorrelation": section.autocorrelation,
            "starts_earlier": has_earlier_years,
        }
    walk = section.random_walk
    variances = by_species(path, f"{key}.random_walk", walk, names, needed=[]) if walk else {}
    variances = {
        species: form for species, form in variances.items() if not own[species].keys() & {"known", "fixed"}
    }
    starts_earlier = bool(walk and (walk.from_spin_up or has_earlier_years))
    for species in variances if starts_earlier else ():
        first = priors.get(parameter.earlier or "", {}).get(species, {})
        if first.keys() != own[species].keys() or first.get("uniform") != own[species].get("uniform"):
            problem = (
                f"the walk of {species} cannot start in the spin-up, whose rate is not on the same scale"
            )
            fix = "Give both priors the same form and, if uniform, the same range"
            raise key_error(path, f"{key}.random_walk.from_spin_up", problem, fix)
    persistence = walk.persistence if walk else 1.0
    if persistence != 1 and parameter.name != process.rate:
        raise key_error(
            path, f"{key}.random_walk.persistence", "it is for the rates", "Use variance and autocorrelation"
        )
    return {"variance": variances, "autocorrelation": persistence, "starts_earlier": starts_earlier}


def _known_values(file: Path, process: Process) -> dict[str, dict[str, float]]:
    """By species, then by year or "spin_up". Years that are blank, or outside the run, are left out."""
    schedule, known = read_rates(file, process.species), {}
    for species in map(str, schedule.by_year):
        rates = schedule.by_year[species].reindex(process.years).dropna()
        known[species] = {str(year): float(rate) for year, rate in rates.items()}
        if not math.isnan(in_spin_up := schedule.spin_up[species]):
            known[species]["spin_up"] = float(in_spin_up)
    return known
