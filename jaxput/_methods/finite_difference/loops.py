"""Loops whose length depends on the batch."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")


def run_rows(
    body: Callable[[State, Any], State],
    state: State,
    rows: Any,
    first: Array,
    stop: Array | int,
    *,
    reversible: bool,
) -> State:
    """Apply `body` for each of `rows[first:stop]`, where the bounds may be traced.

    A `reversible` loop supports reverse mode, and keeps only its state for each row. It is slower,
    since it visits the rows that it skips.
    """
    if not reversible:

        def take_row(index: Array, state: State) -> State:
            row = jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, index, keepdims=False), rows)
            return body(state, row)

        return lax.fori_loop(jnp.int32(first), jnp.int32(stop), take_row, state)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def visit(state: State, row: tuple[Array, Any]) -> tuple[State, None]:
        return lax.cond(row[0], body, lambda same, _: same, state, row[1]), None

    index = jnp.arange(len(jax.tree.leaves(rows)[0]))
    return lax.scan(visit, state, ((index >= first) & (index < stop), rows))[0]
