"""Feeding a batch of any size to the grid solver, a chunk at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._model.contract import Options
from jaxput._model.curves import TermStructure
from jaxput._model.status import Status
from jaxput._model.terms import Terms
from jaxput._numerics.backend import chunk_size

Result = TypeVar("Result")

# An at-the-money put, which stands in for an option that cannot be solved.
_HARMLESS = (-1, 1, 1, 1, 0, 0.2, 0)


def chunk_width() -> int:
    return chunk_size(cpu=64)


def by_expiry(options: Options) -> tuple[Array, Array]:
    """The order in which to solve, and its inverse.

    A chunk crosses as many periods as its longest option, so like expiries go together.
    """
    order = jnp.argsort(lax.stop_gradient(options.expiry))
    return order, jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))


def in_chunks(work: Callable[..., Result], options: Options, *more: Any) -> Result:
    """`work(options, *more)`, where every array has one element for each option.

    A reverse pass solves each chunk again, and so holds one chunk's history at a time.
    """
    count, most = options.spot.size, chunk_width()
    if count <= most:
        return work(options, *more)
    chunks = -(-count // most)
    order, back = by_expiry(options)
    padded = jnp.pad(order, (0, chunks * most - count), mode="edge").reshape(chunks, most)
    results = lax.map(
        jax.checkpoint(lambda chunk: work(*chunk), prevent_cse=False),
        jax.tree.map(lambda column: column[padded], (options, *more)),
    )
    return jax.tree.map(lambda column: column.reshape(-1)[back], results)


def screen(options: Options, terms: Terms) -> tuple[Options, Terms, Array]:
    """Find what the grid cannot solve, and keep derivatives from flowing out of it."""
    valid = terms.valid()

    def exponent(shift: Array, curve: TermStructure | None) -> Array:
        level = 0 if curve is None else curve.average(options.expiry)
        return jnp.abs(shift + level) * options.expiry

    # Growth and discount factors, times the grid's own range, must stay finite.
    limit = jnp.log(jnp.finfo(options.spot.dtype).max) / 4
    growth = exponent(options.rate, terms.rate)
    growth += exponent(options.dividend_yield, terms.dividend_yield)
    in_range = (growth < limit) & (options.vol**2 * options.expiry < 1e8)
    status = jnp.where(in_range, Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(valid, status, Status.INVALID_TERMS).astype(jnp.int32)

    pairs = zip(options, _HARMLESS, strict=True)
    options = Options(*(jnp.where(status == Status.OK, *pair) for pair in pairs))
    arrays, rest = eqx.partition(terms, eqx.is_inexact_array)
    arrays = jax.tree.map(lambda leaf: jnp.where(valid, leaf, lax.stop_gradient(leaf)), arrays)
    return options, eqx.combine(arrays, rest), status


def checked(status: Array, *results: Array) -> Array:
    """`status`, with results that are not finite marked."""
    broken = ~jnp.isfinite(sum(results)) & (status == Status.OK)
    return jnp.where(broken, Status.NOT_CONVERGED, status).astype(jnp.int32)
