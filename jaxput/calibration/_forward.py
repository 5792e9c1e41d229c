"""Discount factors and forwards."""

import jax.numpy as jnp
from jax import Array

from jaxput._model.curves import RateCurve
from jaxput._model.dividends import Dividends


def accrued(rate: Array | RateCurve, time: Array) -> Array:
    """The integral of a rate from now to `time`."""
    return rate.integral(time) if isinstance(rate, RateCurve) else rate * time


def forward_price(
    spot: Array,
    expiry: Array,
    rate: Array | RateCurve,
    dividend_yield: Array | RateCurve,
    dividends: Dividends | None,
) -> Array:
    """The expected spot at `expiry`, but for the chance that a dividend exceeds the spot."""

    def log_growth(time: Array) -> Array:
        return accrued(rate, time) - accrued(dividend_yield, time)

    if dividends is not None and dividends.times.size:
        column = (-1,) + (1,) * jnp.ndim(expiry)
        times, fraction, cash = (x.reshape(column) for x in (dividends.times, *dividends.drops()))
        paid = (times > 0) & (times <= expiry)
        kept = jnp.cumprod(jnp.where(paid, 1 - fraction, 1), axis=0)
        today = cash * jnp.exp(-log_growth(jnp.where(paid, times, 0))) / kept
        spot = kept[-1] * jnp.maximum(spot - jnp.where(paid, today, 0).sum(0), 0)
    return spot * jnp.exp(log_growth(expiry))
