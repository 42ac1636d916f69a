"""The rate arrays. They are the model: tables are one way to make them, and a saved mizer model another."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spectrum.settings import Grid, Recruitment, ResourceDynamics, Settings

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Physiology:
    """Every constant of a sea but its gears and R_max, in grams and years.

    Arrays are species by size unless marked. They are plain arrays, so that a worker needs no tables. The
    fields with defaults are features that most models lack, and `features` lists those in use.
    """

    settings: Settings  # a run reads only `dt`, and `kappa` as the unit of abundance
    grid: Grid
    first: Integers  # by species: the bin that its eggs enter
    end: Integers  # by species: one past the last bin that it can reach. What grows out of that bin is lost
    kernel: Floats  # species by the number of bins that the prey is lighter, from 0 to the full grid's size
    interaction: Floats  # predator by prey
    interaction_resource: Floats  # by species, as are the next three
    alpha: Floats  # the share of what is eaten that is assimilated
    erepro: Floats  # the share of the energy for eggs that becomes eggs
    gamma_is_given: NDArray[np.bool_]  # if so, `search` stays as it is when kappa changes
    background_mortality: Floats  # per year, from causes outside the model
    search: Floats  # gamma w^q
    max_intake: Floats  # h w^n, g/year. It may be infinite, and then the feeding level is 0
    metabolism: Floats  # ks w^p + k w, g/year
    maturity: Floats
    psi: Floats  # the share of surplus energy that goes to eggs
    initial_n: Floats  # the start: mizer's standard one, or the state that a model was saved in
    initial_resource: Floats  # on the full grid, as are the next two
    resource_renewal: Floats  # per year. It may be 0
    resource_capacity: Floats  # a density. It may be 0 at any size, even where the start is not

    # g/year, added to the encounter rate. It may be negative.
    external_encounter: Floats | None = None

    # Diffusion D, in g²/year, makes the flux out of bin k  g N[k] + (D[k] N[k] - D[k+1] N[k+1]) / (2 dw[k]),
    # with N at the end of the step and 0 from `end` on. Only recruits cross the first bin's lower edge.
    external_diffusion: Floats | None = None
    # If so, D gains (1 - f) alpha² search Σ preference x prey density x w² dw.
    predation_diffusion: bool = False

    # Species by predator size by prey size on the full grid. If given, it replaces `kernel`.
    kernel_array: Floats | None = None
    # mizer's Fourier transform also lets a predator eat prey d bins heavier, with the weight kernel[-d].
    kernel_wraps: bool = False
    # mizer sets a species' predation rate (before `interaction`) to 0 on prey from this bin of the full grid
    # on, which only matters if the kernel wraps or the species outgrows its w_max. By species.
    prey_end: Integers | None = None
    # It also sets that rate to 0 where it is below this, per year, which matters if `interaction` is huge.
    predation_floor: float = 0.0

    # How eggs E become recruits. Each form has one constant in recruits per year, which we call R_max in all:
    #   beverton_holt  E / (1 + E/R_max), which is E if R_max is infinite
    #   ricker         E exp(-E/R_max), so R_max is 1 / mizer's ricker_b
    #   shepherd       E / (1 + (E/R_max)^shepherd_exponent), so R_max is 1 / mizer's sheperd_b
    #   constant       R_max, whatever the eggs
    recruitment: Recruitment = "beverton_holt"
    shepherd_exponent: Floats | None = None  # by species

    # With renewal ρ, capacity c and predation μ, the resource R follows
    #   semichemostat  dR/dt = ρ (c - R) - μ R
    #   logistic       dR/dt = ρ R (1 - R/c) - μ R
    #   constant       dR/dt = 0
    # A step solves this exactly for a constant μ. Where the solution is 0/0, R stays as it is.
    resource_dynamics: ResourceDynamics = "semichemostat"

    @property
    def alive(self) -> NDArray[np.bool_]:
        """Species by size: the bins that each species can reach."""
        bins = np.arange(self.grid.no_w)
        return (bins >= self.first[:, None]) & (bins < self.end[:, None])

    @property
    def has_resource(self) -> NDArray[np.bool_]:
        """On the full grid: the bins that can hold any resource."""
        return (self.resource_capacity != 0) | (self.initial_resource != 0)

    @property
    def diffuses(self) -> bool:
        """Whether growth has a random part."""
        return self.predation_diffusion or self.external_diffusion is not None

    @property
    def z0(self) -> Floats:
        """By species: the background mortality of the eggs' bin."""
        return self.background_mortality[np.arange(self.first.size), self.first]

    @property
    def preference(self) -> Floats:
        """Species by predator size by prey size on the full grid. It is a view, which takes no memory."""
        if self.kernel_array is not None:
            return self.kernel_array
        # Every row of a species' matrix is a window on one list, from the lightest prey to the heaviest.
        backwards = self.kernel[:, ::-1]
        heavier_prey = backwards[:, : self.grid.no_w - 1] * self.kernel_wraps
        return sliding_window_view(np.hstack([backwards, heavier_prey]), self.kernel.shape[1], axis=1)[
            :, ::-1
        ]

    @property
    def features(self) -> frozenset[str]:
        """What this model has beyond the plain one, in words."""
        plain_resource = np.arange(self.grid.w_full.size) < np.count_nonzero(self.resource_capacity)
        in_use = {
            "mortality by size": (self.background_mortality != self.z0[:, None])[self.alive].any(),
            "external encounter": self.external_encounter is not None,
            "external diffusion": self.external_diffusion is not None,
            "predation diffusion": self.predation_diffusion,
            "kernel array": self.kernel_array is not None,
            "kernel wrap-around": self.kernel_wraps,
            "largest prey": self.prey_end is not None,
            "predation floor": self.predation_floor > 0,
            f"{self.recruitment} recruitment": self.recruitment != "beverton_holt",
            f"{self.resource_dynamics} resource": self.resource_dynamics != "semichemostat",
            "gaps in the resource": (self.has_resource != plain_resource).any()
            or not self.resource_renewal.all(),
            "saved resource": (self.initial_resource != self.resource_capacity).any(),
        }
        return frozenset(feature for feature, used in in_use.items() if used)
