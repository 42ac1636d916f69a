"""Finding a column of masses or sizes, and advice on one that is missing which is right in any unit."""

import re
from collections.abc import Iterable

from calibrate.errors import InputError
from calibrate.names import listed, name_key, nearest, quoted
from shoalfit.tables.table import Table
from shoalfit.tables.units import TONNES, find_with_unit

_PER_AREA = re.compile(rf"(?P<unit>{'|'.join(TONNES)})(per)?(?P<area>m2|m3|km2)")


def missing_measure(table: Table, name: str, unit: str, candidates: Iterable[str]) -> InputError:
    """The error for a missing column. A header that is nearly right may be so because its unit differs."""
    close = nearest(name, candidates)
    fix = f"Add the column, in {unit}"
    if close:
        fix = f"Rename {quoted(close)} to '{name}' if it is in {unit}. If it is not, convert its values first"
    problem = f"there is no column '{name}' (the header has {listed(table.headers)})"
    return table.error(table.header_line, problem, fix)


def find_mass(table: Table, names: tuple[str, ...], per: str | None) -> tuple[str, str | None] | None:
    """The header for the earliest of `names`, and the unit that it states, if any.

    A mass per area or volume, as in biomass_g_per_m2, is accepted if the model is `per` that same one.
    """
    if found := find_with_unit(table, names, TONNES):
        return found
    for name in names:
        for header in table.headers:
            key = name_key(header)
            stated = key.startswith(name_key(name)) and _PER_AREA.fullmatch(key.removeprefix(name_key(name)))
            if not stated:
                continue
            if stated["area"] == per:
                return header, stated["unit"]
            problem = f"the values are per {stated['area']}, and nothing says that the model is"
            fix = (
                f"If it is, call the column '{name}_{stated['unit']}'. If it is of a whole sea, first "
                f"multiply the values by the sea's {stated['area']}"
            )
            raise table.error(table.header_line, problem, fix, header)
    return None
