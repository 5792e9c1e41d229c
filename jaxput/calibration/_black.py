"""Black's formula for out-of-the-money options, in logs, so that far wings keep their digits.

A *value* is the undiscounted price of the out-of-the-money option over the lesser of strike and
forward. It is the same for log-moneyness k and −k. A *deviation* is vol × √expiry.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfcx

# Newton's method climbs to the root from below; this many steps reach deviations of about 8.
_NEWTON_STEPS = 12


def _log_value_and_slope(log_moneyness: Array, deviation: Array) -> tuple[Array, Array]:
    """The log of the value, and its derivative in the deviation."""
    # Not `abs`: at the money, derivatives must be those of the call.
    distance = jnp.where(log_moneyness < 0, -log_moneyness, log_moneyness)
    near = (distance / deviation - deviation / 2) / math.sqrt(2)
    gap = erfcx(near) - erfcx(near + deviation / math.sqrt(2))
    return jnp.log(gap / 2) - near**2, math.sqrt(2 / math.pi) / gap


def log_value(log_moneyness: Array, deviation: Array) -> Array:
    """The log of the value at a positive deviation."""
    return _log_value_and_slope(log_moneyness, deviation)[0]


def implied_deviation(log_moneyness: Array, log_price: Array) -> Array:
    """The inverse of `log_value`, for negative `log_price`. Derivatives hold to third order."""

    def improve(deviation: Array, k: Array, target: Array) -> Array:
        value, slope = _log_value_and_slope(k, deviation)
        return deviation + (target - value) / slope

    k, target = lax.stop_gradient((log_moneyness, log_price))
    # Two lower bounds, from value ≤ exp(−d₊²/2) and value ≤ deviation/√(2π). The log of the
    # value is concave in the deviation, so Newton's method never overshoots from there.
    tail = 2 * jnp.abs(k) / (jnp.sqrt(-2 * target) + jnp.sqrt(2 * jnp.abs(k) - 2 * target))
    start = jnp.maximum(tail, math.sqrt(2 * math.pi) * jnp.exp(target))
    root = lax.fori_loop(0, _NEWTON_STEPS, lambda _, guess: improve(guess, k, target), start)
    # Each step from the root doubles the number of derivatives that are right.
    return lax.fori_loop(0, 2, lambda _, guess: improve(guess, log_moneyness, log_price), root)
