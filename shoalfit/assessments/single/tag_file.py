"""SAM's tag.dat: a header, then a row for each year class, year of release and year of recapture."""

from pathlib import Path

import numpy as np

from assess.single.stock import Integers, Tags
from calibrate.errors import InputError
from shoalfit.assessments.single.lowestoft import Line, split_lines

# R and r differ only in case, so these two are matched exactly.
COLUMNS = ("ReleaseY", "RecaptureY", "Yearclass", "Nscan", "R", "r", "Type")


def parse_tags(path: Path, text: str, years: Integers, ages: Integers) -> Tags:
    """The tags of a stock with those years and ages."""
    lines = split_lines(path, text.replace('"', ""))
    if len(lines) < 2:
        raise InputError(
            path, None, "it has no rows of tags", f"Give the header {' '.join(COLUMNS)}, then the rows"
        )
    header, *body = lines
    names = [name if name in ("R", "r") else name.lower() for name in header.fields]
    places = {}
    for column in COLUMNS:
        name = column if column in ("R", "r") else column.lower()
        if names.count(name) != 1:
            fix = f"Open the file with {' '.join(COLUMNS)}, separated by spaces or tabs"
            raise header.error(f"the header must name the column {column} once", fix)
        places[column] = names.index(name)
    # R's write.table puts a row name, which has no heading, before each row.
    row_names = int(all(len(line.fields) == len(names) + 1 for line in body))
    rows = []
    for line in body:
        if len(line.fields) != len(names) + row_names:
            problem = f"expected {len(names)} values, as in the header, but found {len(line.fields)}"
            raise line.error(problem, "Give a value for each column")
        picked = line._replace(fields=[line.fields[place + row_names] for place in places.values()])
        row = dict(zip(COLUMNS, picked.numbers(len(COLUMNS), "a year or a count"), strict=True))
        _check_row(line, row, years, ages)
        if row["R"] * row["Nscan"] > 0:  # otherwise no tag could be found, and the row says nothing
            rows.append(row)
    if not rows:
        raise InputError(
            path, None, "no row has both releases and scanned fish", "Fill it in, or remove the file"
        )
    table = {column: np.array([row[column] for row in rows]) for column in COLUMNS}
    return Tags(
        release_year=table["ReleaseY"].astype(np.int64),
        recapture_year=table["RecaptureY"].astype(np.int64),
        year_class=table["Yearclass"].astype(np.int64),
        scanned=table["Nscan"],
        released=table["R"],
        recaptured=table["r"],
        kind=table["Type"].astype(np.int64) - 1,
    )


def _check_row(line: Line, row: dict[str, float], years: Integers, ages: Integers) -> None:
    for column, value in row.items():
        if column in ("Nscan", "R", "r"):
            if not value >= 0:
                raise line.error(f"{column} is missing or negative", "Give a count, or remove the row")
        elif not (1 <= value <= 9999 and value % 1 == 0):
            raise line.error(f"{column} is {value:g}", "Give a whole number from 1 to 9999")
    released = int(row["ReleaseY"])
    if not years[0] <= released <= years[-1]:
        problem = f"the release in {released} is outside the model's years, {years[0]} to {years[-1]}"
        raise line.error(problem, "Correct the year, or remove the row")
    if row["RecaptureY"] < released:
        raise line.error("the recapture comes before the release", "Correct the years")
    if (age := released - int(row["Yearclass"])) < ages[0]:
        problem = f"the fish were tagged at age {age}, but the model starts at age {ages[0]}"
        raise line.error(problem, "Correct the year class, or remove the row")
    if row["r"] > 0 and row["R"] * row["Nscan"] == 0:
        raise line.error(
            "tags were found although none were released or no fish scanned", "Correct the counts"
        )
