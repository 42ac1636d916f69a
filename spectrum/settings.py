"""The settings shared by all species, and the size grid that follows from them."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from spectrum.errors import TableError

SMALLEST_RESOURCE = 1e-12  # grams
Recruitment = Literal["beverton_holt", "ricker", "shepherd", "constant"]
ResourceDynamics = Literal["semichemostat", "logistic", "constant"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Model-wide settings, with mizer's names and defaults. Units are grams and years."""

    no_w: int = 100  # size bins for fish
    kappa: float = 1e11  # resource capacity: kappa w^-lambda
    lambda_: float = 2.05
    n: float = 2 / 3  # exponent of maximum intake
    p: float = 0.7  # exponent of metabolism
    r_pp: float = 10.0  # resource renewal: r_pp w^(n - 1)
    w_pp_cutoff: float = 10.0  # there is no resource from this weight up
    dt: float = 0.1  # the time step, in years
    min_w: float | None = None  # the lightest bin for fish; by default the least w_min
    max_w: float | None = None  # the heaviest bin; by default the greatest w_max
    min_w_pp: float = SMALLEST_RESOURCE  # the resource's grid reaches just below this
    recruitment: Recruitment = "beverton_holt"  # how eggs become recruits
    resource_dynamics: ResourceDynamics = "semichemostat"
    use_predation_diffusion: bool = False  # whether the chance sizes of meals spread growth

    def __post_init__(self) -> None:
        def require(holds: bool, key: str, wanted: str) -> None:
            if not holds:
                problem = f"it is {getattr(self, key)}"
                raise TableError("model settings", f"key '{key.rstrip('_')}'", problem, f"Give {wanted}")

        require(self.no_w >= 3 and self.no_w == int(self.no_w), "no_w", "a whole number of at least 3")
        for key in ("kappa", "lambda_", "p", "r_pp", "w_pp_cutoff", "dt"):
            require(0 < getattr(self, key) < math.inf, key, "a positive number")
        for key in ("min_w", "max_w", "min_w_pp"):
            require(getattr(self, key) is None or 0 < getattr(self, key) < math.inf, key, "a positive number")
        for key, forms in (("recruitment", Recruitment), ("resource_dynamics", ResourceDynamics)):
            require(getattr(self, key) in get_args(forms), key, f"one of {', '.join(get_args(forms))}")
        require(0 < self.n < 1, "n", "a number between 0 and 1")
        require(
            abs(self.steps_per_year * self.dt - 1) < 1e-3, "dt", "a step that divides a year, such as 0.1"
        )

    @property
    def steps_per_year(self) -> int:
        """How many steps of `dt` make a year."""
        return round(1 / self.dt)


@dataclass(frozen=True)
class Grid:
    """Weights evenly spaced in log. The fish use the last `no_w`, the resource all of them."""

    w_full: NDArray[np.float64]
    no_w: int
    ratio: float  # of neighbouring weights

    @classmethod
    def spanning(
        cls, lightest: float, heaviest: float, no_w: int, min_w_pp: float = SMALLEST_RESOURCE
    ) -> "Grid":
        """`no_w` bins from one weight to another, and below them the resource's, to just under `min_w_pp`."""
        spacing = math.log10(heaviest / lightest) / (no_w - 1)
        below = max(math.floor(math.log10(lightest / min_w_pp) / spacing) + 1, 0)
        # Rounding decides whether the top bin starts filled. The C library's pow agrees with R's,
        # which NumPy's vectorised one need not.
        w_full = [10.0 ** (math.log10(lightest) + k * spacing) for k in range(-below, no_w)]
        return cls(np.array(w_full), no_w, 10.0**spacing)

    @property
    def w(self) -> NDArray[np.float64]:
        """The fish's bins: the weight at the lower edge of each."""
        return self.w_full[-self.no_w :]

    @property
    def dw_full(self) -> NDArray[np.float64]:
        """The width of every bin, in grams."""
        return (self.ratio - 1) * self.w_full

    @property
    def dw(self) -> NDArray[np.float64]:
        """The widths of the fish's bins."""
        return self.dw_full[-self.no_w :]
