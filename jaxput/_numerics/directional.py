"""Forward derivatives of elementwise functions."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def with_slope(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """A function's values and their derivatives."""
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def stacked_slopes(
    function: Callable[[Any], tuple[Any, Any]], inputs: Any, names: Sequence[str]
) -> tuple[Any, Any, Any]:
    """A function's values, their slopes in the named fields of `inputs`, and its second result.

    The slopes lie along a new first axis.
    """

    def moved(*columns: Array) -> tuple[Any, Any]:
        return function(inputs._replace(**dict(zip(names, columns, strict=True))))

    def along(direction: Array) -> tuple[Any, Any, Any]:
        columns = [getattr(inputs, name) for name in names]
        units = [jnp.full_like(column, direction[i]) for i, column in enumerate(columns)]
        return jax.jvp(moved, columns, units, has_aux=True)

    directions = jnp.eye(len(names), dtype=getattr(inputs, names[0]).dtype)
    return jax.vmap(along, out_axes=(None, 0, None))(directions)


def slopes_in(
    function: Callable[[Any], tuple[Any, Any]], inputs: Any, names: Sequence[str]
) -> tuple[Any, dict[str, Any], Any]:
    """`stacked_slopes`, with the slopes by name."""
    if not names:
        values, more = function(inputs)
        return values, {}, more
    values, slopes, more = stacked_slopes(function, inputs, names)
    by_name = {name: jax.tree.map(operator.itemgetter(i), slopes) for i, name in enumerate(names)}
    return values, by_name, more
