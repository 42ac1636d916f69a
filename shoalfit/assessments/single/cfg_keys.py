"""The keys of SAM's model.cfg and their values, with errors that name the line."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from assess.engine import Array
from assess.single.configuration import UNUSED
from assess.single.stock import Integers, Stock
from calibrate.errors import InputError
from calibrate.names import nearest, quoted
from shoalfit.assessments.single.lowestoft import Line, split_lines

_IMPLEMENTED = """
    minAge maxAge maxAgePlusGroup keyLogFsta corFlag keyLogFpar keyQpow keyVarF keyVarLogN keyVarObs
    obsCorStruct keyCorObs stockRecruitmentModelCode constRecBreaks hockeyStickCurve fbarRange keyBiomassTreat
    noScaledYears keyScaledYears keyParScaledYA keyLogScale keyVarLogScale fixVarToWeight predVarObsLink
    keyXtraSd fracMixF fracMixN fracMixObs stockWeightModel keyStockWeightMean keyStockWeightObsVar
    catchWeightModel keyCatchWeightMean keyCatchWeightObsVar matureModel keyMatureMean mortalityModel
    keyMortalityMean keyMortalityObsVar
""".split()  # noqa: SIM905
# Options of SAM that are not implemented, each with the values that leave it off.
_OFF_AT = {
    "obsLikelihoodFlag": ("LN",),
    "logNMeanAssumption": ("0",),
    "initState": ("0",),
    "recruitmentAutocorrelation": ("0",),
    "recVarScaleDegree": ("0",),
    "keyScaleMModel": ("0",),
    "fecundityScaling": ("1",),
    "seasonTimes": ("0", "1"),
    "isFishingSeason": ("1",),
    **dict.fromkeys(("keyLogFmu", "keyLogFrho", "keyLogFseason"), ("-1",)),
    **dict.fromkeys(("keyLogFbound_kappa", "keyLogFbound_alpha", "keyLogFbound_tau"), ("-1",)),
    **dict.fromkeys(("keyLogFboundTAC_kappa", "keyLogFboundTAC_alpha"), ("-1",)),
}
# Likewise, but these have no say while the model named beside them is off.
_OFF_WITH = {
    "keyMatureObsVar": ("matureModel", ("-1",)),
    "keyMortalityCovariate": ("mortalityModel", ("-1",)),
    "mortalityModelMeanStructure": ("mortalityModel", ("-1", "0")),
}
# These act only with seasons or with several catch fleets, which are refused in their own right.
_NEVER_ACTIVE = ("keyVarLogP", "seasonFirstYear", "seasonFixedEffect")
_KNOWN = (*_IMPLEMENTED, *_OFF_AT, *_OFF_WITH, *_NEVER_ACTIVE)
_VALUE = re.compile(r"[-+]?[\d.]+(E[-+]?\d+)?|ID|AR|US|LN|ALN")
_MATCH_THE_DATA = "Correct it to match the data files"


@dataclass
class Entry:
    """One key, and the lines that hold its values."""

    name: str
    heading: Line
    rows: list[Line] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [_plain(word) for row in self.rows for word in row.fields]

    @property
    def beside_key(self) -> list[Line]:
        """The rest of the key's own line, if it is nothing but values."""
        rest = self.heading.fields[1:]
        is_values = rest and all(_VALUE.fullmatch(_plain(word)) for word in rest)
        return [self.heading._replace(fields=rest)] if is_values else []

    def expecting(self, count: int) -> "Entry":
        """SAM ignores the rest of a key's line. Values there count here only if they complete the entry."""
        whole = Entry(self.name, self.heading, self.beside_key + self.rows)
        return whole if len(self.words) != count == len(whole.words) else self

    def place(self, position: int | None = None) -> str:
        """The line of the value in that position, or else that of the key."""
        lines = [row for row in self.rows for _ in row.fields]
        line = self.heading if position is None or position >= len(lines) else lines[position]
        return f"line {line.number}, ${self.name}"

    def error(self, problem: str, fix: str, position: int | None = None) -> InputError:
        return InputError(self.heading.path, self.place(position), problem, fix)


def _plain(word: str) -> str:
    word = word.strip("\"'“”").upper()
    return "-1" if word in ("NA", "<NA>") else re.sub(r"(?<=\d)\.0*$", "", word)


def read_entries(path: Path, text: str) -> dict[str, Entry]:
    """The file's keys, under SAM's spelling."""
    entries: dict[str, Entry] = {}
    spellings = {name.lower(): name for name in _KNOWN}
    entry = None
    for line in split_lines(path, re.sub(r"(?m)^([ \t]*\$)[ \t]+", r"\1", text)):
        if line.fields[0].startswith("$"):
            name = spellings.get(line.fields[0][1:].lower(), line.fields[0][1:])
            if name in entries and name in _KNOWN:
                raise line.error(
                    f"${name} is also on line {entries[name].heading.number}", "Keep one of them"
                )
            entry = entries[name] = Entry(name, line)
        elif entry is None:
            fix = "Put # before a comment. A file in SAM's old format must be rewritten with $keys"
            raise line.error("expected a key such as $minAge", fix)
        else:
            entry.rows.append(line)
    if not entries:
        raise InputError(path, None, "the file has no $keys", "Fill it in, or remove it to use the defaults")
    for entry in entries.values():
        entry.rows = entry.rows or entry.beside_key
    return entries


def fleets_described(entries: dict[str, Entry]) -> int | None:
    """How many fleets the file has rows for, if it has any key that tells."""
    for name in ("keyVarObs", "keyLogFpar", "keyLogFsta", "keyQpow", "keyCorObs"):
        if name in entries and len(entries[name].rows) > 1:
            return len(entries[name].rows)
    for name in ("obsCorStruct", "obsLikelihoodFlag", "keyBiomassTreat"):
        if name in entries and len(entries[name].words) > 1:
            return len(entries[name].words)
    return None


class Keys:
    """The values of a model.cfg, in the shapes that a stock needs. Any row for tags is dropped."""

    def __init__(self, path: Path, entries: dict[str, Entry], stock: Stock, has_tag_row: bool) -> None:
        self.path = path
        self.entries = entries
        self.stock = stock
        self.fleets = len(stock.fleets)
        self.rows = self.fleets + has_tag_row
        self.ages = len(stock.ages)
        self.age_range = f"ages {stock.ages[0]} to {stock.ages[-1]}"
        self.warnings: list[str] = []

    def error(self, name: str, problem: str, fix: str, position: int | None = None) -> InputError:
        if name in self.entries:
            return self.entries[name].error(problem, fix, position)
        return InputError(self.path, f"${name}", f"the key is absent, so {problem}", fix)

    def warn(self, name: str, problem: str, fix: str) -> None:
        self.warnings.append(str(self.error(name, problem, fix)))

    def given(self, name: str) -> list[str]:
        return self.entries[name].words if name in self.entries else []

    def has_keys(self, name: str) -> bool:
        """Whether any of its values is not -1 or NA."""
        return bool(set(self.given(name)) - {"-1"})

    def check_other_keys(self) -> None:
        """Refuse the options that are on but not implemented, and warn of unknown keys."""
        off_at = _OFF_AT | {
            name: off for name, (model, off) in _OFF_WITH.items() if set(self.given(model)) - {"0"}
        }
        for name, entry in self.entries.items():
            if name not in _KNOWN:
                close = nearest(name, _IMPLEMENTED, cutoff=0.8)
                fix = f"Write ${close} if that is meant" if close else "Check that it is off in your own fit"
                self.warn(name, "this key is unknown, so it is ignored", fix)
            for position, word in enumerate(entry.words if name in off_at else []):
                if word not in off_at[name]:
                    fix = f"Set it to {' '.join(off_at[name])} to fit without it"
                    raise entry.error("this option of SAM is not implemented", fix, position)

    def integers(self, name: str, shape: tuple[int, ...], what: str, default: Any) -> Integers:
        if name not in self.entries:
            return np.asarray(default)
        entry = self.entries[name] = self.entries[name].expecting(int(np.prod(shape)))
        words = entry.words
        for position, word in enumerate(words):
            if not re.fullmatch(r"-1|\d{1,6}", word, re.ASCII):
                raise entry.error(
                    f"{quoted(word)} is not allowed", "Write a whole number, -1 or NA", position
                )
        if len(shape) == 2 and len(entry.rows) == shape[0]:
            widths = [len(row.fields) for row in entry.rows]
            if len(set(widths)) == 1 and widths[0] > shape[1]:
                problem = f"its rows have {widths[0]} values where {shape[1]} are needed ({what})"
                self.warn(name, f"{problem}, so the rest are ignored, as in SAM", "Remove them")
                return np.array(words, np.int64).reshape(shape[0], -1)[:, : shape[1]]
            for index, width in enumerate(widths):
                if width != shape[1]:
                    problem = f"expected {shape[1]} values in the row ({what}) but found {width}"
                    raise entry.error(problem, _MATCH_THE_DATA, index * shape[1])
        if len(words) != np.prod(shape):
            problem = f"expected {' by '.join(map(str, shape))} values ({what}) but found {len(words)}"
            raise entry.error(problem, _MATCH_THE_DATA)
        return np.array(words, np.int64).reshape(shape)

    def choices(self, name: str, count: int, allowed: dict[str, Any], default: list[Any]) -> list[Any]:
        """`count` codes, which is one or else one for each fleet."""
        if name not in self.entries:
            return default
        entry = self.entries[name].expecting(count)
        for position, word in enumerate(entry.words):
            if word not in allowed:
                problem = f"the value {quoted(word)} is not implemented"
                raise entry.error(problem, f"Use {' or '.join(allowed)}", position)
        if len(entry.words) != count:
            what = "one for each fleet" if count > 1 else "one code"
            raise entry.error(
                f"expected {count} values ({what}) but found {len(entry.words)}", _MATCH_THE_DATA
            )
        return [allowed[word] for word in entry.words][: self.fleets]

    def numbers(self, name: str) -> Array:
        """Any count of decimal numbers."""
        for position, word in enumerate(self.given(name)):
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,2})?", word, re.ASCII):
                raise self.error(
                    name, f"{quoted(word)} is not a number", "Write it with a decimal point", position
                )
        return np.array(self.given(name), float)

    def by_fleet(self, name: str, default: Any) -> Integers:
        return self.integers(name, (self.rows, self.ages), f"fleets by {self.age_range}", default)[
            : self.fleets
        ]

    def by_age(self, name: str, default: Any) -> Integers:
        """One row, or a fleet-by-age matrix of which only the catch's row is in use."""
        if name not in self.entries or len(self.entries[name].rows) <= 1:
            return self.integers(name, (self.ages,), self.age_range, default)
        keys = self.by_fleet(name, None)
        if name != "keyVarF" and (others := np.flatnonzero(keys[1:] != UNUSED)).size:
            problem = "more than one catch fleet is not implemented"
            raise self.error(name, problem, "Set every row but the first to -1", self.ages + others[0])
        return keys[0]

    def require(self, name: str, keys: Integers, needed: np.ndarray) -> None:
        """Refuse a -1 where a parameter is `needed`."""
        if (lacking := np.flatnonzero(needed & (keys == UNUSED))).size:
            fleet, column = divmod(int(lacking[0]), keys.shape[-1])
            owner = f" of {quoted(self.stock.fleets[fleet].name)}" if keys.ndim == 2 else ""
            problem = f"column {column + 1}{owner} needs a parameter but has none"
            raise self.error(name, problem, "Give it a key of 0 or more", lacking[0])
