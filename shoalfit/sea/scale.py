"""Whether a model is of a whole sea or of a unit of area or volume, and the unit that suits its results."""

from dataclasses import dataclass

import spectrum

GRAMS_PER_TONNE = 1e6
# A whole sea has a kappa of about 1e11 and millions of tonnes of fish. A square metre has 1, and some grams.
_LEAST_KAPPA_OF_A_SEA = 1e5
_LEAST_GRAMS_OF_A_SEA = 1e3


@dataclass(frozen=True)
class Scale:
    """The unit in which a model's biomass and catch are shown."""

    label: str  # for an axis or a caption
    suffix: str  # for a column's name
    grams: float  # in that unit
    negligible: float  # grams: a species with less has died out

    @property
    def is_whole_sea(self) -> bool:
        """Whether results are plain tonnes."""
        return self.suffix == "t"


def scale_of(model: spectrum.Model, per: str | None = None) -> Scale:
    """`per` is the area or volume that the user has stated. A mizer model does not record it."""
    fish = float((model.initial_state().n @ (model.w * model.dw)).sum())
    is_sea = model.settings.kappa >= _LEAST_KAPPA_OF_A_SEA and fish >= _LEAST_GRAMS_OF_A_SEA
    negligible = 1.0 if is_sea else 1e-9 * fish
    if per == "km2":
        return Scale("t per km²", "t_per_km2", GRAMS_PER_TONNE, negligible)
    if per is not None:
        return Scale(f"g per {per.replace('2', '²').replace('3', '³')}", f"g_per_{per}", 1.0, negligible)
    if is_sea:
        return Scale("t", "t", GRAMS_PER_TONNE, negligible)
    return Scale("g per unit of area or volume", "g_per_unit", 1.0, negligible)
