"""How large an input may be. Each limit is far above real use, and stops a slip from filling a node."""

from pathlib import Path

from calibrate.errors import InputError

FILE_BYTES = 50_000_000
UNPACKED_BYTES = 200_000_000  # of a compressed .xlsx or .rds file
TOML_BYTES = 1_000_000
ROWS = 500_000
COLUMNS = 2_000
CELLS = 5_000_000
NAME_LENGTH = 100
SPECIES = 200
GEARS = 400
SIZE_BINS = 2_000
YEARS = 2_000
SPIN_UP_YEARS = 10_000
STEPS_PER_YEAR = 1_000
RESULTS = 20_000_000  # of a forecast or of natural mortality, over all draws; about 32 bytes each


def check_limit(source: str | Path, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            source,
            None,
            f"it has more than the limit of {limit:,} {things}",
            f"Check that this is the right file, or cut it down to {limit:,} {things}",
        )
