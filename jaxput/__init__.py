"""Fast, differentiable American-option pricing on JAX."""

from jaxput._model.status import PricingWarning, Status

__all__ = [
    "PricingWarning",
    "Status",
]
