"""Sources of observations: what each predicts from a model's outputs, and how that meets its data.

Every error is a weighted sum of log observations, less the same sum of log predictions. A plain series takes
one cell at a time, a mean over several years weighs their cells equally, and a composition takes contrasts
between its classes. Errors are independent and normal, with one variance for each source and species, so
the variances can always be integrated out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calibrate.posterior.process import Floats, Values

Indices = NDArray[np.intp]
# From the derivatives of some number by a source's predictions, to those by the outputs that it used.
PredictionPullback = Callable[[Floats], Values]


@dataclass(frozen=True)
class Comparison:
    """errors = observed - weights @ ln(predictions.ravel()).

    The predictions have the axes (year, species) or (year, class, species). Each row of `weights` stays
    within one species.
    """

    shape: tuple[int, ...]  # of the predictions
    weights: sparse.csr_array  # error by cell
    observed: Floats  # by error, on the log scale

    @classmethod
    def cell_by_cell(cls, observed: Floats) -> Self:
        """Of positive values with the shape of the predictions. NaN marks what was not observed."""
        cells = np.flatnonzero(~np.isnan(observed))
        weights = sparse.eye_array(observed.size, format="csr")[cells]
        return cls(observed.shape, weights, np.log(observed.ravel()[cells]))


class Source(ABC):
    """One set of observations, such as a survey's catches."""

    # Whether the mean of its errors says that the model is too high or too low. History matching uses it.
    has_level = True

    def __init__(self, name: str, comparison: Comparison) -> None:
        self.name = name
        self.comparison = comparison

    @abstractmethod
    def predict(self, outputs: Values) -> tuple[Floats, PredictionPullback]:
        """Positive predictions, and their reverse pass.

        `outputs` may hold any run of years, so a year's predictions must follow from that year's outputs
        alone. Cells that no error uses may hold anything.
        """

    def follows(self, driven: tuple[str, ...]) -> bool:
        """Whether it is a series that rises with one of these outputs."""
        return False


class OutputSeries(Source):
    """Log-normal observations of one output, by year and species."""

    def __init__(self, name: str, output: str, observed: Floats) -> None:
        super().__init__(name, Comparison.cell_by_cell(observed))
        self.output = output

    def predict(self, outputs: Values) -> tuple[Floats, PredictionPullback]:
        return outputs[self.output], lambda by_predictions: {self.output: by_predictions}

    def follows(self, driven: tuple[str, ...]) -> bool:
        return self.output in driven
