"""The keys of model.cfg that switch on SAM's further options."""

from dataclasses import replace

import numpy as np

from assess.engine import Array
from assess.single.configuration import (
    UNUSED,
    BiologyProcess,
    Configuration,
    Correlation,
    ExtraSd,
    Index,
    Recruitment,
)
from assess.single.stock import Integers
from calibrate.names import quoted
from shoalfit.assessments.single.cfg_keys import Keys

# For each table: the key that switches its process on, and those of its means and its variances.
_PROCESS_KEYS = {
    "stock_weight": ("stockWeightModel", "keyStockWeightMean", "keyStockWeightObsVar"),
    "catch_weight": ("catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    "maturity": ("matureModel", "keyMatureMean", None),
    "natural_mortality": ("mortalityModel", "keyMortalityMean", "keyMortalityObsVar"),
}
# Where a value of hockeyStickCurve holds the rounding of the smooth hockey stick.
_LOG_ROUNDING = float(np.log(20))


def with_further_options(keys: Keys, configuration: Configuration) -> Configuration:
    """The configuration with the options that are on. The keys of one that is off are not even read."""
    f_tails = _tails(keys, "fracMixF", 1)[0]
    n_tails = _tails(keys, "fracMixN", keys.ages)
    fleet_tails = _tails(keys, "fracMixObs", keys.rows)
    at_age = [index for index, fleet in enumerate(keys.stock.fleets) if fleet.kind != "biomass"]
    constant = configuration.recruitment == Recruitment.CONSTANT and keys.has_keys("constRecBreaks")
    held = configuration.recruitment == Recruitment.SMOOTH_HOCKEY_STICK and keys.has_keys("hockeyStickCurve")
    return replace(
        configuration,
        weight_is_variance=_weight_is_variance(keys),
        indices=_indices(keys),
        recruitment_breaks=tuple(keys.numbers("constRecBreaks").tolist()) if constant else (),
        variance_link=_variance_link(keys),
        extra_sd=_extra_sd(keys),
        f_tails=0.0 if configuration.f_correlation == Correlation.SEPARABLE else float(f_tails),
        n_tails=tuple(n_tails.tolist()) if n_tails.any() else (),
        fleet_tails={fleet: float(fleet_tails[fleet]) for fleet in at_age if fleet_tails[fleet]},
        processes=_processes(keys),
        fixed={"rec_pars[2]": _LOG_ROUNDING} if held else {},
    )


def _tails(keys: Keys, name: str, count: int) -> Array:
    shares = keys.numbers(name)
    if not shares.any():
        return np.zeros(count)
    for position in np.flatnonzero((shares < 0) | (shares > 1))[:1]:
        raise keys.error(name, "it is not a share", "Give a value from 0 to 1", int(position))
    if len(shares) not in (1, count):
        problem = f"expected {f'1 or {count} values' if count > 1 else 'one value'} but found {len(shares)}"
        raise keys.error(name, problem, "Correct it to match the data files")
    return np.broadcast_to(shares, count)


def _weight_is_variance(keys: Keys) -> tuple[int, ...]:
    if set(keys.given("fixVarToWeight")) <= {"0"}:
        return ()
    count = 1 if len(keys.given("fixVarToWeight")) == 1 else keys.rows
    flags = np.broadcast_to(keys.choices("fixVarToWeight", count, {"0": False, "1": True}, []), keys.fleets)
    return tuple(
        index for index, fleet in enumerate(keys.stock.fleets) if flags[index] and fleet.weights is not None
    )


def _indices(keys: Keys) -> dict[int, Index]:
    without_ages = [index for index, fleet in enumerate(keys.stock.fleets) if fleet.kind == "biomass"]
    if not without_ages:
        return {}
    codes = keys.integers(
        "keyBiomassTreat", (keys.rows,), "one for each fleet", np.zeros(keys.rows, np.int64)
    )
    for fleet in without_ages:
        if codes[fleet] not in list(Index):
            problem = f"{codes[fleet]} is not implemented for {quoted(keys.stock.fleets[fleet].name)}"
            fix = f"Use {' or '.join(str(index.value) for index in Index)} for a survey without ages"
            raise keys.error("keyBiomassTreat", problem, fix, fleet)
    return {fleet: Index(codes[fleet]) for fleet in without_ages if codes[fleet] != Index.SSB}


def _variance_link(keys: Keys) -> Integers | None:
    if not keys.has_keys("predVarObsLink"):
        return None
    link = keys.by_fleet("predVarObsLink", None)
    for index, fleet in enumerate(keys.stock.fleets):
        if fleet.kind == "biomass" and link[index, 0] != UNUSED:
            keys.warn(
                "predVarObsLink",
                f"it has no effect on {quoted(fleet.name)}, which has no ages",
                "Set it to -1",
            )
    return link


def _extra_sd(keys: Keys) -> tuple[ExtraSd, ...]:
    if not keys.has_keys("keyXtraSd"):
        return ()
    count = max(len(keys.given("keyXtraSd")) // 4, 1)
    table = keys.integers("keyXtraSd", (count, 4), "rows of fleet, year, age and key", None)
    rows = []
    for number, (fleet_number, year, age, key) in enumerate(table.tolist()):
        if not 1 <= fleet_number <= keys.fleets:
            fix = f"Count the fleets from 1, which is the catch, to {keys.fleets}"
            raise keys.error("keyXtraSd", f"there is no fleet {fleet_number}", fix, 4 * number)
        fleet = keys.stock.fleets[fleet_number - 1]
        is_observation = fleet.years[0] <= year <= fleet.years[1] and fleet.ages[0] <= age <= fleet.ages[1]
        if is_observation and fleet.kind != "biomass":
            rows.append(ExtraSd(fleet_number - 1, year, age, key))
    if len(rows) < count:
        problem = f"{count - len(rows)} of its rows name no observation at age, so they have no effect"
        keys.warn("keyXtraSd", problem, "Give the fleet, the calendar year, the age and the key")
    return tuple(rows)


def _processes(keys: Keys) -> dict[str, BiologyProcess]:
    processes = {}
    for table, (switch, mean_key, variance_key) in _PROCESS_KEYS.items():
        model = keys.choices(switch, 1, {"0": 0, "1": 1, "2": 2}, [0])[0] if keys.given(switch) else 0
        if model:
            # The table of maturity has one precision, and so no key for it.
            variance = _for_each_age(keys, variance_key) if variance_key else np.zeros(keys.ages, np.int64)
            processes[table] = BiologyProcess(
                _for_each_age(keys, mean_key), variance, smooth_plus_group=model == 2
            )
    return processes


def _for_each_age(keys: Keys, name: str) -> Integers:
    values = keys.integers(name, (keys.ages,), keys.age_range, np.full(keys.ages, UNUSED))
    keys.require(name, values, np.ones(keys.ages, bool))
    return values
