"""What the tests of `FiniteElement` and `MethodOfLines` share."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxput._model.contract import Put
from tests.quick_compile import quick_jit
from tests.reference import table


def assert_as_printed(results):
    assert results
    for entry, ours in results:
        tolerance = entry.same_mesh_tolerance or entry.tolerance
        assert abs(ours - entry.printed) <= tolerance, (entry, ours)


@functools.cache
def live_puts():
    """Reference puts near the money that are not exercised today."""
    rows = table("market").query("kind == 'put' and 0.5 < expiry < 2 and 0.15 < vol < 0.5")
    return rows.query("80 < spot < 120 and spot > 1.02 * boundary and rate > 0.02")[:8]


def as_puts(rows):
    return Put(*(rows[name].to_numpy() for name in Put._fields)), rows.spot.to_numpy() / 100


def price_error(method):
    """Root mean square over `live_puts`, at strike 100."""
    price = quick_jit(jax.vmap(lambda put, spot: method.solve(put).value(spot)))
    prices = 100 * np.asarray(price(*as_puts(live_puts())))
    return np.sqrt(np.mean((prices - live_puts().price.to_numpy()) ** 2))


def order(coarse, fine):
    """The order of convergence, if `fine` has four times the resolution."""
    return np.log(price_error(coarse) / price_error(fine)) / np.log(4)


@functools.cache
def _solver(method):
    return quick_jit(jax.vmap(method.solve))


def converges(method, *puts):
    """Whether the method trusts its answer for each (expiry, rate, vol, yield)."""
    return _solver(method)(Put(*jnp.array(puts).T)).converged.tolist()
