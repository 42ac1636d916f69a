"""SAM's model.cfg. A key that is left out takes its default, and an active option that we lack is refused."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from assess.single.configuration import UNUSED, Configuration, Correlation, Recruitment, default_configuration
from assess.single.layout import observed_cells
from assess.single.stock import Integers, Stock
from calibrate.errors import InputError
from calibrate.names import nearest, quoted
from shoalfit.assessments.single.lowestoft import Line, split_lines

_IMPLEMENTED = (
    *("minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyLogFpar", "keyQpow", "keyVarF"),
    *("keyVarLogN", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode", "fbarRange"),
    *(
        "noScaledYears",
        "keyScaledYears",
        "keyParScaledYA",
        "keyLogScale",
        "keyVarLogScale",
        "keyBiomassTreat",
    ),
)
# SAM's other options, with the value that turns each off. Those that take keys are off at -1 or NA.
_OFF_AT = {
    "obsLikelihoodFlag": "LN",
    **dict.fromkeys(("fixVarToWeight", "fracMixF", "fracMixN", "fracMixObs", "logNMeanAssumption"), "0"),
    **dict.fromkeys(
        ("stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel", "initState"), "0"
    ),
    **dict.fromkeys(("keyVarLogP", "constRecBreaks", "predVarObsLink", "keyXtraSd", "keyMatureMean"), "-1"),
    **dict.fromkeys(("keyStockWeightMean", "keyCatchWeightMean", "keyMortalityMean"), "-1"),
    **dict.fromkeys(("keyStockWeightObsVar", "keyCatchWeightObsVar", "keyMortalityObsVar"), "-1"),
}


@dataclass
class _Entry:
    name: str
    heading: Line
    rows: list[Line] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [_plain(word) for row in self.rows for word in row.fields]

    def error(self, problem: str, fix: str, position: int | None = None) -> InputError:
        """An error at the line of the value in that position, or else at the key."""
        lines = [row for row in self.rows for _ in row.fields]
        line = self.heading if position is None or position >= len(lines) else lines[position]
        return InputError(line.path, f"line {line.number}, ${self.name}", problem, fix)

    def integers(self, shape: tuple[int, ...], what: str) -> Integers:
        words, fix = self.words, "Correct it to match the data files"
        for position, word in enumerate(words):
            if not re.fullmatch(r"-1|\d{1,6}", word, re.ASCII):
                raise self.error(f"{quoted(word)} is not allowed", "Write a whole number, -1 or NA", position)
        if len(shape) == 2 and len(self.rows) == shape[0]:
            for index, row in enumerate(self.rows):
                if len(row.fields) != shape[1]:
                    problem = f"expected {shape[1]} values in the row ({what}) but found {len(row.fields)}"
                    raise self.error(problem, fix, index * shape[1])
        if len(words) != np.prod(shape):
            raise self.error(
                f"expected {' by '.join(map(str, shape))} values ({what}) but found {len(words)}", fix
            )
        return np.array(words, np.int64).reshape(shape)

    def choices(self, count: int, what: str, allowed: dict[str, Any]) -> list[Any]:
        for position, word in enumerate(self.words):
            if word not in allowed:
                problem = f"the value {quoted(word)} is not implemented"
                raise self.error(problem, f"Use {' or '.join(allowed)}", position)
        if len(self.words) != count:
            problem = f"expected {count} values ({what}) but found {len(self.words)}"
            raise self.error(problem, "Correct it to match the data files")
        return [allowed[word] for word in self.words]


def _plain(word: str) -> str:
    word = word.strip("\"'“”").upper()
    return "-1" if word in ("NA", "<NA>") else re.sub(r"(?<=\d)\.0*$", "", word)


def _entries(path: Path, text: str) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    spellings = {name.lower(): name for name in (*_IMPLEMENTED, *_OFF_AT)}
    entry = None
    for line in split_lines(path, re.sub(r"(?m)^([ \t]*\$)[ \t]+", r"\1", text)):
        if line.fields[0].startswith("$"):
            name = spellings.get(line.fields[0][1:].lower(), line.fields[0][1:])
            if name in entries:
                raise line.error(
                    f"${name} is also on line {entries[name].heading.number}", "Keep one of them"
                )
            entry = entries[name] = _Entry(name, line)
            line = line._replace(fields=line.fields[1:])
        if entry is None:
            fix = "Put # before a comment. A file in SAM's old format must be rewritten with $keys"
            raise line.error("expected a key such as $minAge", fix)
        if line.fields:
            entry.rows.append(line)
    if not entries:
        raise InputError(path, None, "the file has no $keys", "Fill it in, or remove it to use the defaults")
    return entries


def _refuse_other_options(entries: dict[str, _Entry]) -> None:
    for name, entry in entries.items():
        off = _OFF_AT.get(name, "-1")
        active = [position for position, word in enumerate(entry.words) if word != off]
        if name in _IMPLEMENTED or not active:
            continue
        if name in _OFF_AT:
            fix = "Remove its values" if off == "-1" else f"Set it to {off}"
            raise entry.error("this option of SAM is not implemented", f"{fix} to fit without it", active[0])
        close = nearest(name, _IMPLEMENTED, cutoff=0.8)
        fix = f"Write ${close} if that is meant" if close else "Remove it to fit without it"
        raise entry.error("this option is unknown or not implemented", fix)


class _Reader:
    def __init__(self, path: Path, text: str, stock: Stock) -> None:
        self.path, self.stock, self.entries = path, stock, _entries(path, text)
        self.fleets, self.ages = len(stock.fleets), len(stock.ages)
        self.age_range = f"ages {stock.ages[0]} to {stock.ages[-1]}"

    def error(self, name: str, problem: str, fix: str, position: int | None = None) -> InputError:
        if name in self.entries:
            return self.entries[name].error(problem, fix, position)
        return InputError(self.path, f"${name}", f"the key is absent, so {problem}", fix)

    def integers(self, name: str, shape: tuple[int, ...], what: str, default: Any) -> Integers:
        return self.entries[name].integers(shape, what) if name in self.entries else np.asarray(default)

    def choices(self, name: str, count: int, allowed: dict[str, Any], default: list[Any]) -> list[Any]:
        what = "one for each fleet" if count > 1 else "one code"
        return self.entries[name].choices(count, what, allowed) if name in self.entries else default

    def given(self, name: str) -> list[str]:
        return self.entries[name].words if name in self.entries else []

    def by_fleet(self, name: str, default: Any) -> Integers:
        return self.integers(name, (self.fleets, self.ages), f"fleets by {self.age_range}", default)

    def by_age(self, name: str, default: Any) -> Integers:
        """One row, or a fleet-by-age matrix of which only the catch's row is in use."""
        if name not in self.entries or len(self.entries[name].rows) <= 1:
            return self.integers(name, (self.ages,), self.age_range, default)
        keys = self.by_fleet(name, None)
        if name != "keyVarF" and (others := np.flatnonzero(keys[1:] != UNUSED)).size:
            problem = "more than one catch fleet is not implemented"
            raise self.error(name, problem, "Set every row but the first to -1", self.ages + others[0])
        return keys[0]

    def check_ages(self) -> None:
        for name, age in (("minAge", self.stock.ages[0]), ("maxAge", self.stock.ages[-1])):
            if (given := self.integers(name, (1,), "one age", [age])[0]) != age:
                problem = f"it is {given}, but the catch and the surveys span {self.age_range}"
                raise self.error(name, problem, f"Set it to {age}, or correct the data files", 0)

    def configuration(self) -> Configuration:
        default = default_configuration(self.stock)
        flags = 1 if len(self.given("maxAgePlusGroup")) == 1 else self.fleets  # older files have one flag
        plus = self.choices("maxAgePlusGroup", flags, {"0": False, "1": True}, list(default.plus_group))
        correlations, curves = (
            {str(code.value): code for code in kind} for kind in (Correlation, Recruitment)
        )
        youngest, oldest = self.integers(
            "fbarRange", (2,), "the first and last age", default.fbar_ages
        ).tolist()
        if not self.stock.ages[0] <= youngest <= oldest <= self.stock.ages[-1]:
            problem = f"{youngest} to {oldest} is not a range within {self.age_range}"
            raise self.error("fbarRange", problem, "Give the first and last age of Fbar", 0)
        return Configuration(
            plus_group=(*plus, *[False] * (self.fleets - len(plus))),
            f_state=self.by_age("keyLogFsta", default.f_state),
            f_correlation=self.choices("corFlag", 1, correlations, [default.f_correlation])[0],
            f_variance=self.by_age("keyVarF", default.f_variance),
            n_variance=self.integers("keyVarLogN", (self.ages,), self.age_range, default.n_variance),
            recruitment=self.choices("stockRecruitmentModelCode", 1, curves, [default.recruitment])[0],
            catchability=self.by_fleet("keyLogFpar", default.catchability),
            power=self.by_fleet("keyQpow", default.power),
            observation_variance=self.by_fleet("keyVarObs", default.observation_variance),
            correlated_ages=tuple(
                self.choices("obsCorStruct", self.fleets, {"ID": False, "AR": True}, [False] * self.fleets)
            ),
            age_distance=self.integers(
                "keyCorObs", (self.fleets, self.ages - 1), "fleets by gaps between ages", default.age_distance
            ),
            fbar_ages=(youngest, oldest),
        )

    def with_misreporting(self, configuration: Configuration) -> Configuration:
        listed = len(self.given("keyScaledYears"))
        count = max(int(self.integers("noScaledYears", (1,), "one number", [listed])[0]), 0)
        if count != listed:
            problem = f"it is {count}, but $keyScaledYears lists {listed} years"
            raise self.error("noScaledYears", problem, "Make the two agree", 0)
        years = self.integers("keyScaledYears", (count,), "years", []).tolist()
        first, last = self.stock.catch.years
        for position, year in enumerate(years):
            if not first <= year <= last or year in years[:position]:
                problem = f"{year} is repeated, or outside the years of the catch, {first} to {last}"
                raise self.error("keyScaledYears", problem, "List each scaled year once", position)
        fixed, walking = (set(self.given(name)) - {"-1"} for name in ("keyParScaledYA", "keyLogScale"))
        if fixed and walking:
            raise self.error("keyLogScale", "$keyParScaledYA is also in use", "Keep one form of misreporting")
        if (fixed or walking) and not years:
            name = "keyParScaledYA" if fixed else "keyLogScale"
            raise self.error(
                name, "no years are scaled", "List them in $keyScaledYears, or remove these keys"
            )
        configuration = replace(configuration, scaled_years=tuple(years))
        if walking:
            walks = self.by_age("keyLogScale", None)
            variance = self.by_age("keyVarLogScale", np.zeros(self.ages, np.int64))
            self.require("keyVarLogScale", variance, _youngest_of_each(walks))
            return replace(configuration, scale_walk=walks, scale_variance=variance)
        if years and not self.given("keyParScaledYA"):
            problem = "the scaled years have no parameters"
            raise self.error(
                "keyParScaledYA", problem, "Give a row for each scaled year, or use $keyLogScale"
            )
        what = f"scaled years by {self.age_range}"
        scale = self.integers("keyParScaledYA", (count, self.ages), what, None) if fixed else None
        return replace(configuration, scale=scale)

    def require(self, name: str, keys: Integers, needed: np.ndarray) -> None:
        if (lacking := np.flatnonzero(needed & (keys == UNUSED))).size:
            fleet, column = divmod(int(lacking[0]), keys.shape[-1])
            owner = f" of {quoted(self.stock.fleets[fleet].name)}" if keys.ndim == 2 else ""
            problem = f"column {column + 1}{owner} needs a parameter but has none"
            raise self.error(name, problem, "Give it a key of 0 or more", lacking[0])

    def check(self, configuration: Configuration) -> None:
        observed = observed_cells(self.stock, configuration).sum(axis=1) > 0
        if not observed[0].any():
            raise self.error(
                "keyLogFsta", "no age with catches has an F state", "Give those ages keys from 0"
            )
        self.require("keyVarF", configuration.f_variance, _youngest_of_each(configuration.f_state))
        self.require("keyVarLogN", configuration.n_variance, np.ones(self.ages, bool))
        self.require("keyVarObs", configuration.observation_variance, observed)
        below = observed.cumsum(axis=1)
        spanned = ((below > 0) & (below < below[:, -1:]))[:, :-1]
        self.require(
            "keyCorObs", configuration.age_distance, spanned & np.c_[list(configuration.correlated_ages)]
        )

        kinds = np.array([fleet.kind for fleet in self.stock.fleets])
        for name, keys, barred in (
            ("keyLogFpar", configuration.catchability, kinds == "catch"),
            ("keyQpow", configuration.power, kinds != "survey"),
        ):
            if (active := np.flatnonzero((keys != UNUSED) & barred[:, None])).size:
                fleet = self.stock.fleets[active[0] // self.ages]
                problem = f"it is not implemented for {quoted(fleet.name)}, which is not a survey by age"
                raise self.error(name, problem, "Set that row to -1", active[0])
        expected = np.where(kinds == "biomass", 0, UNUSED)
        treatment = self.integers("keyBiomassTreat", (self.fleets,), "one for each fleet", expected)
        if (others := np.flatnonzero(treatment != expected)).size:
            problem = (
                f"{treatment[others[0]]} is not implemented for {quoted(self.stock.fleets[others[0]].name)}"
            )
            raise self.error(
                "keyBiomassTreat", problem, "Use 0 for an index of SSB and -1 otherwise", others[0]
            )


def _youngest_of_each(keys: Integers) -> np.ndarray:
    return (keys != UNUSED) & np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])


def parse_configuration(path: Path, text: str, stock: Stock) -> Configuration:
    reader = _Reader(path, text, stock)
    _refuse_other_options(reader.entries)
    reader.check_ages()
    configuration = reader.with_misreporting(reader.configuration())
    reader.check(configuration)
    return configuration
