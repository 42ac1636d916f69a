"""Which of a model's features the kernels can run."""

from spectrum.physiology import Physiology

SUPPORTED: frozenset[str] = frozenset()  # from `Physiology.features`


def require_supported(physiology: Physiology) -> None:
    """Raise for a model that the kernels would run wrongly."""
    if lacking := physiology.features - SUPPORTED:
        raise NotImplementedError(f"the kernels cannot run a model with {', '.join(sorted(lacking))}")
