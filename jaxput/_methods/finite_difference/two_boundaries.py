"""Puts with yield < rate < 0, for batches that are otherwise priced without a grid."""

import jax.numpy as jnp
from jax import Array

from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.finite_difference.readout import read_jet
from jaxput._methods.finite_difference.solver import solve
from jaxput._model.contract import Options, Put
from jaxput._model.terms import Terms

# Finer than the named grids, since these prices sit beside those of the boundary solver.
_GRIDS = {
    "fast": FiniteDifference(nodes=97, steps=24),
    "standard": FiniteDifference(nodes=201, steps=72),
    "precise": FiniteDifference(nodes=501, steps=200),
}


def two_boundary_put(put: Put, spot: Array, accuracy: str) -> tuple[Array, Array]:
    """(price, converged) of one small chunk of unit-strike puts, given as flat arrays."""
    one = jnp.ones_like(spot)
    options = Options(-one, spot, one, put.expiry, put.rate, put.vol, put.dividend_yield)
    today = solve(options, Terms(), _GRIDS[accuracy])
    price = read_jet(today, jnp.inf * one).price(options)
    return jnp.where(price < 0, 0, price), jnp.isfinite(price)
