"""The Black–Scholes formula."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._model.contract import Put
from jaxput._numerics.elementary import exp
from jaxput._numerics.normal import normal_cdf
from jaxput._numerics.quadrature import leading


def d_plus_minus(put: Put, time: Array, log_moneyness: Array) -> tuple[Array, Array]:
    """d₊ and d₋ over a horizon `time` > 0, for the log of spot over strike."""
    root = jnp.sqrt(time)
    # Apart, each reciprocal is taken once and not at every quadrature point.
    centre = (log_moneyness + (put.rate - put.dividend_yield) * time) * (1 / put.vol) * (1 / root)
    return centre + put.vol / 2 * root, centre - put.vol / 2 * root


def put_legs(put: Put, time: Array, log_spot: Array, log_strike: Array | float) -> Array:
    """Today's values of 1 and of the stock, each paid at `time` if the spot is below the strike.

    They share a new first axis, so that each special function is compiled once.
    """
    d_plus, d_minus = d_plus_minus(put, time, log_spot - log_strike)
    stock = leading(np.arange(2), d_plus) > 0
    growth = jnp.where(stock, log_spot - put.dividend_yield * time, -put.rate * time)
    return exp(growth) * normal_cdf(-jnp.where(stock, d_plus, d_minus))


def european_put(put: Put, log_spot: Array) -> Array:
    """Price per unit of strike, for positive expiry and vol."""
    cash, stock = put_legs(put, put.expiry, log_spot, 0.0)
    return cash - stock
