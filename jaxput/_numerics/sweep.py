"""Work on just the marked elements of a batch, a chunk at a time.

Time grows with the number marked, and memory beyond the batch's own arrays is one chunk's.
Everything here is differentiable in forward mode.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Outputs = TypeVar("Outputs")


def _positions(marked: Array) -> tuple[Array, Array]:
    """The marked positions in order, padded with the batch size, and how many there are."""
    size = len(marked)
    padding = jnp.full(size, size, jnp.int32)

    def gather() -> tuple[Array, Array]:
        rank = jnp.cumsum(marked, dtype=jnp.int32)
        every = jnp.arange(size, dtype=jnp.int32)
        slots = jnp.where(marked, rank - 1, size + every)
        return padding.at[slots].set(every, mode="drop", unique_indices=True), rank[-1]

    return lax.cond(jnp.any(marked), gather, lambda: (padding, jnp.int32(0)))


def _take(tree: Any, where: Array) -> Any:
    return jax.tree.map(lambda leaf: leaf.at[..., where].get(mode="promise_in_bounds"), tree)


def _chunks(
    work: Callable[[Array], Outputs],
    width: int,
    order: Array,
    span: tuple[Array, Array],
    outputs: Outputs,
) -> Outputs:
    """Write `work(ranks)` to positions `order[ranks]` of `outputs`, for the ranks in `span`."""
    lanes = jnp.arange(width, dtype=jnp.int32)

    def advance(carry: tuple[Array, Outputs]) -> tuple[Array, Outputs]:
        start, outputs = carry
        # Spare lanes repeat the last element, and their results are dropped.
        ranks = jnp.minimum(start + lanes, span[1] - 1)
        slots = jnp.where(start + lanes < span[1], _take(order, ranks), len(order) + lanes)
        return start + width, jax.tree.map(
            lambda old, new: old.at[slots].set(new, mode="drop", unique_indices=True),
            outputs,
            work(ranks),
        )

    return lax.while_loop(lambda carry: carry[0] < span[1], advance, (span[0], outputs))[1]


def sweep(
    work: Callable[[Any], Outputs], width: int, inputs: Any, marked: Array, outputs: Outputs
) -> Outputs:
    """`outputs`, with `work(inputs)` in place of the marked elements. Every leaf is a vector."""
    if len(marked) == 1:
        return lax.cond(marked[0], lambda: work(inputs), lambda: outputs)
    order, count = _positions(marked)
    return _chunks(
        lambda ranks: work(_take(inputs, _take(order, ranks))),
        min(width, len(marked)),
        order,
        (jnp.int32(0), count),
        outputs,
    )


def sweep_runs(
    prepare: Callable[[Any], Any],
    finish: Callable[[Any, Any], Outputs],
    widths: tuple[int, int],
    keys: Any,
    inputs: Any,
    marked: Array,
    outputs: Outputs,
) -> Outputs:
    """A `sweep` of `finish(prepare(keys), inputs)` that prepares a run of equal keys once.

    `widths` are the chunk sizes of the two steps. What `prepare` returns has its batch axis last.
    """
    size = len(marked)
    prepare_width, finish_width = (min(width, size) for width in widths)
    order, count = _positions(marked)
    keys = _take(keys, jnp.minimum(order, size - 1))
    differs = jnp.any(jnp.stack([key[1:] != key[:-1] for key in jax.tree.leaves(keys)]), axis=0)
    leads = jnp.concatenate([jnp.ones(1, bool), differs]) & (order < size)
    run_of = jnp.cumsum(leads, dtype=jnp.int32) - 1
    starts, runs = _positions(leads)

    def advance(carry: tuple[Array, Outputs]) -> tuple[Array, Outputs]:
        first, outputs = carry
        chosen = jnp.minimum(first + jnp.arange(prepare_width, dtype=jnp.int32), runs - 1)
        prepared = prepare(_take(keys, _take(starts, chosen)))
        after = first + prepare_width
        return after, _chunks(
            lambda ranks: finish(
                _take(prepared, _take(run_of, ranks) - first), _take(inputs, _take(order, ranks))
            ),
            finish_width,
            order,
            (starts[first], jnp.where(after < runs, starts[after], count)),
            outputs,
        )

    return lax.while_loop(lambda carry: carry[0] < runs, advance, (jnp.int32(0), outputs))[1]
