"""All the observations of a calibration as one list, and their errors under a model's outputs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calibrate.posterior.process import Floats, Values
from calibrate.posterior.sources import Indices, Source

SMALLEST_PREDICTION = 1e-36  # 1e-30 g in tonnes; a run that predicts less for an observation has failed


@dataclass(frozen=True)
class Prediction:
    """What the sources make of one run's outputs."""

    series: Floats  # year by source by species; NaN for a source whose predictions have classes
    cells: Floats  # the predictions that some error uses, in order of year
    # From the derivatives by the errors, to those by the outputs and by the catchabilities.
    pullback: Callable[[Floats], tuple[Values, Floats]]


class Observations:
    """The errors are in order of year, then source, then species.

    An error that spans several years belongs to the last of them, since it is known only then.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = tuple(sources)
        self.names = tuple(source.name for source in sources)
        comparisons = [source.comparison for source in sources]
        years, *_, species = comparisons[0].shape
        self.shape = (len(sources), species)  # of anything that is given for each series

        # A table of every cell of every source, cut down to those that are used, and sorted by year.
        places = np.concatenate([_places(each.shape, number) for number, each in enumerate(comparisons)])
        weights = sparse.block_diag([each.weights for each in comparisons], format="csr")
        weights.eliminate_zeros()
        used = np.unique(weights.indices)
        used = used[np.argsort(places["year"][used], kind="stable")]
        cells = places[used]
        weights = weights[:, used].sorted_indices()

        last_cells = cells[weights.indices[weights.indptr[1:] - 1]]
        order = np.lexsort((last_cells["species"], last_cells["source"], last_cells["year"]))
        self.year: Indices = last_cells["year"][order]
        self.source: Indices = last_cells["source"][order]
        self.species: Indices = last_cells["species"][order]
        # The position of each error in its own source's `Comparison`.
        self.row: Indices = np.concatenate([np.arange(each.observed.size) for each in comparisons])[order]
        self.observed: Floats = np.concatenate([each.observed for each in comparisons])[order]
        self.size = self.observed.size
        self._series = self.source * species + self.species
        self.count = self.by_series(np.ones(self.size)).astype(np.int64)

        self._weights = weights[order]
        self._transposed_weights = self._weights.T.tocsr()
        # With plain series alone, each error has one cell in the same place, and no product is needed.
        self._is_cell_by_cell = (
            self._weights.shape == (self.size, self.size)
            and not (self._weights - sparse.eye_array(self.size)).count_nonzero()
        )
        self._cell_series = cells["source"] * species + cells["species"]
        self._cell_count = used.size
        self._own_cells = [np.flatnonzero(cells["source"] == number) for number in range(len(sources))]
        self._own_places = [cells["cell"][own] for own in self._own_cells]
        self._years = [self._year_table(year, cells) for year in range(years)]

    def _year_table(self, year: int, cells: np.ndarray) -> "_Year":
        rows = slice(*np.searchsorted(self.year, [year, year + 1]))
        own = cells[cells["year"] == year]
        places = [
            own["cell"][own["source"] == number] % np.prod(source.comparison.shape[1:])
            for number, source in enumerate(self.sources)
        ]
        return _Year(rows, places, self._weights[rows][:, : np.count_nonzero(cells["year"] <= year)])

    def by_series(self, values: Floats) -> Floats:
        """Source by species: the sum of one value for each error."""
        return (
            np.bincount(self._series, values, math.prod(self.shape))
            .astype(float, copy=False)
            .reshape(self.shape)
        )

    def by_error(self, values: Floats) -> Floats:
        """For each error, its series' entry in an array of source by species."""
        return values.ravel()[self._series]

    def predict(self, outputs: Values, catchability: Floats) -> Prediction:
        """`catchability`, which is source by species, multiplies the predictions."""
        series = np.empty((len(self._years), *self.shape))
        unscaled, pullbacks = np.empty(self._cell_count), []
        for number, source in enumerate(self.sources):
            predictions, source_pullback = source.predict(outputs)
            unscaled[self._own_cells[number]] = predictions.take(self._own_places[number])
            pullbacks.append(source_pullback)
            series[:, number] = predictions * catchability[number] if predictions.ndim == 2 else np.nan

        def pullback(by_errors: Floats) -> tuple[Values, Floats]:
            by_logs = -(by_errors if self._is_cell_by_cell else self._transposed_weights @ by_errors)
            by_unscaled = by_logs / unscaled
            by_outputs: dict[str, Floats] = {}
            for number, source in enumerate(self.sources):
                by_predictions = np.zeros(source.comparison.shape)
                by_predictions.ravel()[self._own_places[number]] = by_unscaled[self._own_cells[number]]
                for name, derivative in pullbacks[number](by_predictions).items():
                    by_outputs[name] = by_outputs[name] + derivative if name in by_outputs else derivative
            by_log_catchability = np.bincount(self._cell_series, by_logs, catchability.size)
            return by_outputs, by_log_catchability.reshape(self.shape) / catchability

        return Prediction(series, unscaled * catchability.ravel()[self._cell_series], pullback)

    def errors(self, cells: Floats) -> Floats:
        """Not finite where a prediction has failed."""
        logs = _logs(cells)
        return self.observed - (logs if self._is_cell_by_cell else self._weights @ logs)

    def year_errors(
        self, year: int, outputs: Values, catchability: Floats, earlier_logs: Floats
    ) -> tuple[Floats, Floats]:
        """One year's errors, from its outputs without their year axis.

        Also returns the log predictions so far, which are the next year's `earlier_logs`.
        """
        table, one_year = self._years[year], {name: values[None] for name, values in outputs.items()}
        cells = [
            np.take(source.predict(one_year)[0] * catchability[number], table.places[number])
            for number, source in enumerate(self.sources)
            if table.places[number].size
        ]
        logs = np.concatenate([earlier_logs, *map(_logs, cells)])
        return self.observed[table.rows] - table.weights @ logs, logs

    def rows_of(self, year: int) -> slice:
        """Where that year's errors lie among all."""
        return self._years[year].rows


@dataclass(frozen=True)
class _Year:
    rows: slice  # its errors
    places: list[Indices]  # by source: the cells of this year's predictions that are used
    weights: sparse.csr_array  # its errors by the cells of this and all earlier years


def _places(shape: tuple[int, ...], source: int) -> np.ndarray:
    """A record for each cell of one source's predictions."""
    cell = np.arange(np.prod(shape))
    index = np.unravel_index(cell, shape)
    fields = {"cell": cell, "year": index[0], "species": index[-1], "source": np.full(cell.size, source)}
    return np.asarray(np.rec.fromarrays(list(fields.values()), names=list(fields)))  # type: ignore[call-overload]


def _logs(predictions: Floats) -> Floats:
    return np.log(np.where(predictions >= SMALLEST_PREDICTION, predictions, 0.0))
