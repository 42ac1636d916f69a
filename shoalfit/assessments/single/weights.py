"""Observation weights: the block that SAM writes at the end of cn.dat, or a table for one fleet."""

import re
from pathlib import Path

import numpy as np

from assess.engine import Array
from calibrate.names import quoted
from shoalfit.assessments.single.lowestoft import Line, Table, parse_table

# SAM saves each attribute of a table as a line `#'@NAME`, and then lines of R that open with `##'`.
_HEADING = re.compile(r"\s*#'\s*@\s*([\w.-]+)(.*)")
_CONTINUATION = re.compile(r"\s*##'(.*)")
_MATRIX = re.compile(r"structure\(c\(([^()]*)\),(.*)\)")
_DIMENSIONS = re.compile(r"(?:^|,)(?:dim|\.Dim)=(?:c\((\d{1,6})L?,(\d{1,6})L?\)|(\d{1,6}):(\d{1,6}))")
# Attributes that would change SAM's fit, and what each holds.
_NOT_IMPLEMENTED = {
    "cov": "a covariance matrix for each year",
    "cov-weight": "a covariance matrix for each year",
    "cor": "a correlation matrix for each year",
    "sumof": "a sum of several catch fleets",
    "part": "a part of a split survey",
}


def attribute_blocks(path: Path, text: str) -> dict[str, Line]:
    """Each block of a file by its name. A block is its first line, with all of its R code as the text."""
    blocks: dict[str, Line] = {}
    name = None
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _HEADING.match(line):
            name = heading[1].lower()
            block = Line(path, number, heading[2], [])
            if name in blocks:
                raise block.error(f"#'@{name} is also on line {blocks[name].number}", "Keep one of them")
            if name in _NOT_IMPLEMENTED:
                problem = f"#'@{name} gives {_NOT_IMPLEMENTED[name]}, which is not implemented"
                raise block.error(problem, "Remove the block to fit without it")
            blocks[name] = block
        elif name and (code := _CONTINUATION.match(line)):
            blocks[name] = blocks[name]._replace(text=blocks[name].text + code[1])
    return blocks


def weights_of_block(block: Line, observations: Table) -> Table:
    """The weights in a `#'@weight` block, which R has written column by column."""
    matrix = _MATRIX.fullmatch(re.sub(r"\s", "", block.text))
    dimensions = matrix and _DIMENSIONS.search(matrix[2])
    if not matrix or not dimensions:
        fix = "Write it as SAM does, structure(c(...), dim = c(YEARS, AGES)), or use weight_1.dat"
        raise block.error("the #'@weight block is not a matrix", fix)
    shape = tuple(int(size) for size in dimensions.groups() if size)
    words = [re.sub(r"_real_$|_integer_$|L$", "", word) for word in matrix[1].split(",")]
    if shape != observations.values.shape or len(words) != observations.values.size:
        problem = (
            f"the #'@weight block has {len(words)} values as {shape[0]} by {shape[1]}, "
            f"but the table has years {observations.years} and ages {observations.ages}"
        )
        raise block.error(problem, "Give a weight, or NA, for each year and age")
    values = np.reshape(block._replace(fields=words).numbers(len(words), "a weight"), shape, order="F")
    return _checked(Table(observations.years, observations.ages, values, [block] * shape[0]), observations)


def weights_of_file(path: Path, text: str, observations: Table, fleet: str) -> Table:
    """The weights in a Lowestoft table that has the years and ages of a fleet."""
    without_ages = observations.ages.first == -1
    table = parse_table(path, text, one_column=without_ages)
    for what, ours, theirs in (
        ("years", table.years, observations.years),
        ("ages", table.ages, observations.ages),
    ):
        if (ours.first, ours.last) != (theirs.first, theirs.last):
            problem = f"it has {what} {ours}, but {quoted(fleet)} has {theirs}"
            fix = "Give the fleet's own years and ages. Fleet 1 is the catch, and 2 the first survey"
            raise ours.line.error(problem, fix)
    return _checked(table, observations)


def _checked(weights: Table, observations: Table) -> Table:
    """A weight must be above zero, unless its observation is missing too."""
    unusable = weights.values <= 0
    for row, column in np.argwhere(unusable & (observations.values > 0))[:1]:
        place = f"in {weights.years.first + row}"
        if weights.ages.first != -1:
            place += f" at age {weights.ages.first + column}"
        problem = f"the weight {place} is {weights.values[row, column]:g}"
        raise weights.lines[row].error(problem, "Give a weight above 0, or NA for none")
    values: Array = np.where(unusable, np.nan, weights.values)
    return Table(weights.years, weights.ages, values, weights.lines)
