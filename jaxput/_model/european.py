"""The Black–Scholes formula."""

import jax.numpy as jnp
from jax import Array

from jaxput._model.contract import Put
from jaxput._numerics.elementary import exp
from jaxput._numerics.normal import normal_cdf


def d_plus_minus(put: Put, time: Array, log_moneyness: Array) -> tuple[Array, Array]:
    """d₊ and d₋ over a horizon `time` > 0, for the log of spot over strike."""
    root = jnp.sqrt(time)
    # Apart, each reciprocal is taken once and not at every quadrature point.
    centre = (log_moneyness + (put.rate - put.dividend_yield) * time) * (1 / put.vol) * (1 / root)
    return centre + put.vol / 2 * root, centre - put.vol / 2 * root


def european_put(put: Put, log_spot: Array) -> Array:
    """Price per unit of strike, for positive expiry and vol."""
    d_plus, d_minus = d_plus_minus(put, put.expiry, log_spot)
    cash = exp(-put.rate * put.expiry) * normal_cdf(-d_minus)
    return cash - exp(log_spot - put.dividend_yield * put.expiry) * normal_cdf(-d_plus)
