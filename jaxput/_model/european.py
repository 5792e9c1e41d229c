"""The Black–Scholes formula."""

import jax.numpy as jnp
from jax import Array

from jaxput._model.contract import Put
from jaxput._numerics.normal import normal_cdf


def d_plus_minus(put: Put, time: Array, log_moneyness: Array) -> tuple[Array, Array]:
    """d₊ and d₋ over a horizon `time` > 0, for the log of spot over strike."""
    deviation = put.vol * jnp.sqrt(time)
    centre = (log_moneyness + (put.rate - put.dividend_yield) * time) / deviation
    return centre + deviation / 2, centre - deviation / 2


def european_put(put: Put, log_spot: Array) -> Array:
    """Price per unit of strike, for positive expiry and vol."""
    d_plus, d_minus = d_plus_minus(put, put.expiry, log_spot)
    cash = jnp.exp(-put.rate * put.expiry) * normal_cdf(-d_minus)
    return cash - jnp.exp(log_spot - put.dividend_yield * put.expiry) * normal_cdf(-d_plus)
