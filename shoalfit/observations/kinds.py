"""The list of the kinds of observation."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from calibrate.names import listed
from calibrate.schema import invalid
from shoalfit.observations.fishing_rates import FishingRates
from shoalfit.observations.kind import Kind, Stored
from shoalfit.observations.lengths import LengthCompositions
from shoalfit.observations.mean_weights import MeanWeights
from shoalfit.observations.series import Series
from shoalfit.observations.size_at_age import SizeAtAge

KINDS: tuple[type[Kind], ...] = (Series, FishingRates, MeanWeights, SizeAtAge, LengthCompositions)


def kind_of(stored: Stored) -> type[Kind]:
    """The kind that builds and draws a stored source."""
    return next(kind for kind in KINDS if kind.stored_as == stored.get("kind"))


def _parse(data: Any, info: ValidationInfo) -> Kind:
    by_quantity = {quantity: kind for kind in KINDS for quantity in kind.quantities}
    quantity = data.get("quantity", "catch") if isinstance(data, dict) else "catch"
    if not isinstance(quantity, str) or quantity not in by_quantity:
        raise invalid(f"{quantity!r} cannot be observed", f"Write one of {listed(by_quantity)}", "quantity")
    return by_quantity[quantity].model_validate(data, context=info.context)


SourceSection = Annotated[SerializeAsAny[Kind], BeforeValidator(_parse)]
