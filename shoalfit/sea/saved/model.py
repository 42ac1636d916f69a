"""What shoalfit keeps of a MizerParams object."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import pandas as pd

from shoalfit.sea.stored_values import restored_array, restored_table, stored_array, stored_table
from spectrum.physiology import Floats
from spectrum.settings import Recruitment, ResourceDynamics

Per = Literal["m2", "m3", "km2"]
# mizer's names for its functions. Those that start with srr or plankton are from its version 1.
RECRUITMENT_FUNCTIONS: dict[str, Recruitment] = {
    "BevertonHoltRDD": "beverton_holt",
    "RickerRDD": "ricker",
    "SheperdRDD": "shepherd",
    "constantRDD": "constant",
    "noRDD": "beverton_holt",  # with an infinite R_max
    "srrBevertonHolt": "beverton_holt",
    "srrRicker": "ricker",
    "srrSheperd": "shepherd",
    "srrConstant": "constant",
    "srrNone": "beverton_holt",
}
RESOURCE_FUNCTIONS: dict[str, ResourceDynamics] = {
    "resource_semichemostat": "semichemostat",
    "resource_logistic": "logistic",
    "resource_constant": "constant",
    "plankton_semichemostat": "semichemostat",
    "plankton_constant": "constant",
}
RATE_FUNCTIONS = (
    *("Rates", "Encounter", "FeedingLevel", "EReproAndGrowth", "PredRate", "PredMort", "FMort", "Mort"),
    *("ERepro", "EGrowth", "Diffusion", "ResourceMort", "RDI"),
)
# The slots that hold a field of `Physiology` just as it is.
BY_SPECIES_AND_SIZE = {
    "search_vol": "search",
    "intake_max": "max_intake",
    "metab": "metabolism",
    "psi": "psi",
    "maturity": "maturity",
    "mu_b": "background_mortality",
    "initial_n": "initial_n",
}
ZERO_IF_ABSENT = {"ext_encounter": "external_encounter", "ext_diffusion": "external_diffusion"}
ON_THE_FULL_GRID = {
    "rr_pp": "resource_renewal",
    "cc_pp": "resource_capacity",
    "initial_n_pp": "initial_resource",
}


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A mizer model by value. It holds the file's own numbers, so it is the same on every computer."""

    species: pd.DataFrame  # species_params
    gears: pd.DataFrame  # gear_params, which only describes the arrays `selectivity` and `catchability`
    gear_names: tuple[str, ...]
    # By mizer's names for the slots. The feeding kernel is `pred_kernel`; or else `ft_pred_kernel_e`, as the
    # real and imaginary parts of its first half, which the other half mirrors; or else it is in the table.
    arrays: dict[str, Floats]
    resource_params: dict[str, float]
    recruitment: Recruitment
    resource_dynamics: ResourceDynamics
    predation_diffusion: bool
    kernel_wraps: bool = False  # whether a run copies the wrap-around of mizer's Fourier transform

    def to_dict(self) -> dict[str, Any]:
        """Values for strict JSON."""
        return {
            "species": stored_table(self.species),
            "gears": stored_table(self.gears),
            "gear_names": list(self.gear_names),
            "arrays": {slot: stored_array(array) for slot, array in self.arrays.items()},
            "resource_params": self.resource_params,
            "recruitment": self.recruitment,
            "resource_dynamics": self.resource_dynamics,
            "predation_diffusion": self.predation_diffusion,
            "kernel_wraps": self.kernel_wraps,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The reverse of `to_dict`."""
        restored: dict[str, Any] = {
            "species": restored_table(stored["species"]),
            "gears": restored_table(stored["gears"]),
            "gear_names": tuple(stored["gear_names"]),
            "arrays": {slot: restored_array(array) for slot, array in stored["arrays"].items()},
        }
        return cls(**(stored | restored))
