"""R's values in Python: a vector or list with attributes, which is all that R's data are."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# "code" stands for a function, an environment or an expression, of which nothing is kept.
Kind = Literal["logical", "integer", "double", "complex", "character", "list", "S4", "NULL", "code"]
NUMERIC = ("logical", "integer", "double")


@dataclass(frozen=True)
class RValue:
    """One R value. An S4 object has no elements, and its slots are its attributes.

    `elements` is a flat array in R's order, by column. Logical and integer values are held as floats, so that
    NaN is NA for them too. For strings it is a list with None for NA, and for a list a list of `RValue`.
    """

    kind: Kind
    elements: Any = ()
    attributes: Mapping[str, "RValue"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.elements)

    def attribute(self, name: str) -> "RValue":
        """That attribute or slot, or NULL if there is none."""
        return self.attributes.get(name, NULL)

    def with_attributes(self, **attributes: "RValue") -> "RValue":
        """A copy with further attributes."""
        return RValue(self.kind, self.elements, {**self.attributes, **attributes})

    @property
    def classes(self) -> list[str]:
        """The names in the attribute `class`."""
        return self.attribute("class").strings()

    @property
    def shape(self) -> tuple[int, ...]:
        """The dimensions of an array, or the length of a plain vector."""
        return tuple(int(size) for size in self.attribute("dim").elements) or (len(self),)

    def strings(self) -> list[str]:
        """The elements of a character vector, with "" for NA. Any other value has none."""
        return [text or "" for text in self.elements] if self.kind == "character" else []

    def array(self) -> NDArray[Any]:
        """The numbers, in their dimensions."""
        if self.kind not in (*NUMERIC, "complex"):
            raise ValueError(f"it holds {self.kind} values, not numbers")
        return np.ascontiguousarray(np.reshape(self.elements, self.shape, order="F"))

    def named(self) -> dict[str, "RValue"]:
        """The elements of a list, by name."""
        if self.kind != "list":
            return {}
        return dict(zip(self.attribute("names").strings(), self.elements, strict=False))

    def labels(self, axis: int) -> list[str]:
        """An array's names along one axis; none if it has no `dimnames`."""
        by_axis = self.attribute("dimnames")
        return by_axis.elements[axis].strings() if by_axis.kind == "list" and axis < len(by_axis) else []

    def frame(self) -> pd.DataFrame:
        """A data frame's columns of numbers or text. Lists and wide matrices, which hold several values in a
        cell, are left out."""
        columns: dict[str, Any] = {}
        for name, column in self.named().items():
            if column.shape[0] != len(column):
                continue
            if "factor" in column.classes:
                levels = dict(enumerate(column.attribute("levels").strings(), start=1))
                columns[name] = pd.Series([levels.get(code) for code in column.elements], dtype=object)
            elif column.kind == "character":
                columns[name] = pd.Series(column.elements, dtype=object)
            elif column.kind == "logical" and not np.isnan(column.elements).all():
                truth = [None if np.isnan(cell) else bool(cell) for cell in column.elements]
                columns[name] = pd.Series(truth, dtype=object)
            elif column.kind in NUMERIC:
                columns[name] = pd.Series(column.elements, dtype=float)
        return pd.DataFrame(columns)


NULL = RValue("NULL")


def r_strings(texts: Iterable[str | None], names: Iterable[str] | None = None) -> RValue:
    """A character vector."""
    return RValue("character", list(texts), {} if names is None else {"names": r_strings(names)})


def r_vector(numbers: ArrayLike, kind: Kind = "double", names: Iterable[str] | None = None) -> RValue:
    """A vector of numbers or of logical values."""
    elements = np.ravel(np.asarray(numbers, complex if kind == "complex" else float), order="F")
    return RValue(kind, elements, {} if names is None else {"names": r_strings(names)})


def r_list(items: Mapping[str, RValue]) -> RValue:
    """A list with names. As in R, an empty list has none."""
    return RValue("list", list(items.values()), {"names": r_strings(items)} if items else {})


def r_array(numbers: ArrayLike, axes: Mapping[str, Iterable[str]], kind: Kind = "double") -> RValue:
    """An array, with the name and the labels of each axis."""
    return r_vector(numbers, kind).with_attributes(
        dim=r_vector(np.shape(numbers), "integer"),
        dimnames=r_list({name: r_strings(labels) for name, labels in axes.items()}),
    )


def r_frame(table: pd.DataFrame, row_names: Iterable[str], classes: Iterable[str] = ()) -> RValue:
    """A data frame, which may have further classes."""
    columns = {str(name): _r_column(cells) for name, cells in table.items()}
    attributes = {"row.names": r_strings(row_names), "class": r_strings([*classes, "data.frame"])}
    return r_list(columns).with_attributes(**attributes)


def _r_column(cells: pd.Series) -> RValue:
    given = cells.dropna()
    if len(given) and all(isinstance(cell, bool | np.bool_) for cell in given):
        return r_vector([np.nan if pd.isna(cell) else cell for cell in cells], "logical")
    if any(isinstance(cell, str) for cell in given):
        return r_strings(None if pd.isna(cell) else str(cell) for cell in cells)
    return r_vector(cells.to_numpy(float, na_value=np.nan))
