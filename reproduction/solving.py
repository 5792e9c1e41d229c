"""Printed entries, computed straight from a solver with one solve for each market."""

import functools
import re
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxput._methods.base import Method
from jaxput._model.perpetual import perpetual_boundary
from reproduction.printed import Entry


def label(entry: Entry, name: str) -> int:
    """The number that follows `name=` in the entry's item, such as its step count N."""
    return int(re.search(rf"\b{name}=(\d+)", entry.item)[1])


def computed(
    rows: list[Entry], method: Method, jit: Callable = jax.jit
) -> list[tuple[Entry, float]]:
    """Each entry with its price or boundary by `method`, or with NaN if that reports a failure."""
    power = {row: 1 if row.kind == "put" else -1 for row in rows}
    spots = jnp.array([((row.spot or row.strike) / row.strike) ** power[row] for row in rows])

    @jit
    def read(put):
        solution = method.solve(put)
        return solution.converged, solution.boundary(), jax.vmap(solution.value)(spots)

    @functools.cache
    def solved(*market: float):
        return read(type(rows[0].put)(*map(jnp.asarray, market)))

    def value(index: int, row: Entry) -> float:
        converged, boundary, prices = solved(*map(float, row.put))
        if not converged:
            return np.nan
        if row.quantity == "boundary":
            return row.strike * float(boundary) ** power[row]
        return (row.strike if row.kind == "put" else row.spot) * float(prices[index])

    return [(row, value(index, row)) for index, row in enumerate(rows)]


def perpetual(entry: Entry) -> tuple[Entry, float]:
    """The entry with the boundary of its option at infinite expiry."""
    boundary = float(perpetual_boundary(entry.put))
    return entry, entry.strike * (boundary if entry.kind == "put" else 1 / boundary)


def quoted(rows: list[Entry]) -> list[tuple[Entry, None]]:
    """The entries that the paper took from other methods, for which we compute nothing."""
    return [(row, None) for row in rows if "Algorithm" not in row.item]
