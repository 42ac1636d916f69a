"""The error for a table or setting that cannot describe a model."""

import pandas as pd


class TableError(ValueError):
    """Names the table (its `attrs["source"]`, if set), the place in it, the problem and the fix."""

    def __init__(self, source: str, place: str | None, problem: str, fix: str) -> None:
        super().__init__(source, place, problem, fix)
        self.source, self.place, self.problem, self.fix = source, place, problem, fix

    def __str__(self) -> str:
        where = f"{self.source}, {self.place}" if self.place else self.source
        return f"{where}: {self.problem}. {self.fix}."


def named(table: pd.DataFrame, fallback: str) -> pd.DataFrame:
    """A copy of the table that is sure to know its source."""
    table = table.copy()
    table.attrs.setdefault("source", fallback)
    return table


def refuse_rows(table: pd.DataFrame, bad: pd.Series, problem: str, fix: str) -> None:
    """Raise for the first bad row. `problem` and `fix` may name its cells, as in "{w_mat:g}"."""
    if bad.any():
        position = int(bad.to_numpy().argmax())
        cells = {str(column): value for column, value in table.iloc[position].items()}
        place = f"row {table.index[position]} ({cells['species']})"
        raise TableError(str(table.attrs["source"]), place, problem.format(**cells), fix.format(**cells))


def require_columns(table: pd.DataFrame, *columns: str) -> None:
    for column in columns:
        if column not in table:
            raise TableError(str(table.attrs["source"]), None, f"there is no column '{column}'", "Add it")


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats, with NaN for blank cells or a missing column."""
    if column not in table:
        return pd.Series(float("nan"), index=table.index)
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    problem = f"{column} is '{{{column}}}', which is not a number"
    refuse_rows(table, values.isna() & table[column].notna(), problem, "Give a number or leave it blank")
    return values
