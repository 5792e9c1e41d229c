"""True values along whole curves, and readers for one solver's solution of one put.

The tables hold true values at single points only. Between them `method="precise"` stands in; it
shares no mesh, basis or iteration with the papers' solvers.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxput


def boundaries(entry, times):
    """The true boundary in an entry's market, at these times to expiry."""
    market = entry.market | {"expiry": np.asarray(times)}
    return np.asarray(jaxput.exercise_boundary(**market, method="precise"))


def prices(entry, spots, expiry=None):
    """True prices in an entry's market."""
    market = entry.market | {"expiry": entry.expiry if expiry is None else expiry}
    return np.asarray(jaxput.price(np.asarray(spots), **market, method="precise"))


def solved(method, put):
    """A solver's solution, which must have converged."""
    solution = _compiled(_solve, method)(jax.tree.map(lambda part: jnp.asarray(part, float), put))
    if not solution.converged:
        raise ArithmeticError(f"{method} did not converge on {put}")
    return solution


def boundary_along(curve, times):
    """A solved unit put's boundary at these times to expiry."""
    return np.exp(_compiled(_log_boundary)(curve, jnp.asarray(times, float)))


def values(solution, spots):
    """A solved unit put's prices at these spots above its boundary."""
    return np.asarray(_compiled(_values)(solution, jnp.asarray(spots, float)))


@functools.cache
def _compiled(function, *settings):
    return _jit(functools.partial(function, *settings))


_jit = jax.jit


def _solve(method, put):
    return method.solve(put)


def _log_boundary(curve, times):
    return curve.log_boundary(times)


def _values(solution, spots):
    return jax.vmap(solution.value)(spots)
