"""Which elements of a batch are valid, and what stands in for the rest."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxput._api.arguments import Inputs
from jaxput._model.status import Status

Values = TypeVar("Values")

_NOT_NEGATIVE = ("spot", "strike", "expiry", "vol")
_STAND_IN = {"sign": -1, "rate": 0.05, "vol": 0.2, "dividend_yield": 0, "price": 0.1}


def validate(inputs: Inputs) -> tuple[Inputs, Array]:
    """The batch with a harmless option in place of each invalid one, and each one's status."""
    fields = inputs._asdict()
    status = jnp.where(jnp.abs(fields.pop("sign")) == 1, Status.OK, Status.INVALID_KIND)
    for name, value in reversed(fields.items()):
        valid = (value >= 0) & (value < jnp.inf) if name in _NOT_NEGATIVE else jnp.isfinite(value)
        status = jnp.where(valid, status, Status[f"INVALID_{name.upper()}"])
    safe: list[Any] = [
        jnp.where(status == Status.OK, value, _STAND_IN.get(name, 1))
        for name, value in inputs._asdict().items()
    ]
    return type(inputs)(*safe), status.astype(jnp.int32)


def blank_failures(values: Values, status: Array, *later: Array) -> tuple[Values, Array]:
    """NaN wherever a status is not OK, and the first such status.

    A NaN that a solver let through gets a status too.
    """
    for outcome in later:
        status = jnp.where(status == Status.OK, outcome, status)
    broken = jnp.any(jnp.stack([jnp.isnan(leaf) for leaf in jax.tree.leaves(values)]), axis=0)
    status = jnp.where(broken & (status == Status.OK), Status.NOT_CONVERGED, status)
    blanked = jax.tree.map(lambda leaf: jnp.where(status == Status.OK, leaf, jnp.nan), values)
    return blanked, status.astype(jnp.int32)
