"""Matching the names of species, gears and columns across files that spell them differently."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from calibrate.errors import InputError

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_SPACES = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


def tidy(text: str) -> str:
    """The text as it looks: single spaces between words, and one form for each accented letter."""
    return _SPACES.sub(" ", _INVISIBLE.sub("", unicodedata.normalize("NFC", text))).strip()


def name_key(name: str) -> str:
    """What is left of a name without case, spaces and punctuation: `Blue.whiting` gives `bluewhiting`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def one_spelling(names: Iterable[str]) -> list[str]:
    """For names that a file itself introduces: `trawl.` after `Trawl` becomes `Trawl`."""
    first: dict[str, str] = {}
    return [
        first.setdefault(re.sub(r"[ ._]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip(), name)
        for name in names
    ]


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(names: Iterable[object], most: int = 20) -> str:
    shown = [str(name)[:60] for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_key = {name_key(choice): choice for choice in choices}
    close = difflib.get_close_matches(name_key(name)[:200], by_key, n=1, cutoff=cutoff)
    return by_key[close[0]] if close else None


class Names:
    """A model's own spellings of its species (or gears), looked up by any other spelling."""

    def __init__(self, names: Iterable[str], kind: str = "species") -> None:
        self.names = list(dict.fromkeys(names))
        self.kind = kind
        self._by_spelling: dict[str, list[str]] = {}
        self._by_key: dict[str, list[str]] = {}
        for name in self.names:
            self._by_spelling.setdefault(tidy(name).casefold(), []).append(name)
            self._by_key.setdefault(name_key(name), []).append(name)
        self._by_key.pop("", None)

    def _candidates(self, name: str) -> list[str]:
        if alike := self._by_spelling.get(tidy(name).casefold()):
            return [name] if name in alike else alike
        # R puts an X before a column name that does not start with a letter.
        return self._by_key.get(name_key(name)) or self._by_key.get(
            name_key(re.sub(r"^X(?=[\d._])", "", name)), []
        )

    def find(self, name: str) -> str | None:
        candidates = self._candidates(name)
        return candidates[0] if len(candidates) == 1 else None

    def match(self, name: str, source: str | Path, place: str | None) -> str:
        """The model's spelling of `name`, or an error that points at `place` in `source`."""
        candidates = self._candidates(name)
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            problem = f"{quoted(name)} could be any of {listed(candidates)}"
            raise InputError(source, place, problem, f"Spell the {self.kind} exactly")
        close = nearest(name, self.names)
        fix = f"Write {quoted(close)} if that is meant" if close else f"Use one of {listed(self.names)}"
        raise InputError(
            source,
            place,
            f"{quoted(name)} is not a {self.kind} of the model",
            f"{fix}; otherwise remove it here, or add it to the model's {self.kind} table",
        )
