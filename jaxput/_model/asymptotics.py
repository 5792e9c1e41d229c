"""A unit put just before expiry and with no expiry, for any rates and any vol from zero up."""

import math

import jax.numpy as jnp
from jax import Array

from jaxput._model.closed_forms import never_exercised
from jaxput._model.contract import Put
from jaxput._model.perpetual import boundary_at_expiry, perpetual_power

# The root of α³ exp(α²/4) ∫ exp(−s²/4) ds = 2 (2 − α²), with the integral from −α to ∞.
ALPHA = 0.9034465978843439
# Stands in for zero vol, whose limit it gives to about as many digits.
_LEAST_VOL = 1e-12


def near_expiry_boundary(put: Put) -> Array:
    """The boundary to leading order in the expiry (Ma, Xiang and Jiang 2010, Theorem 2.1).

    It is held above the perpetual boundary, as the true one is.
    """
    expiry = jnp.where(put.expiry > 0, put.expiry, 1)
    logarithm = jnp.abs(jnp.log(expiry)) * jnp.where(put.dividend_yield == put.rate, 2, 1)
    deviations = jnp.sqrt(jnp.where(put.dividend_yield > put.rate, ALPHA**2 / 2, logarithm))
    fall = jnp.where(put.expiry > 0, deviations * put.vol * jnp.sqrt(expiry), 0)
    boundary = jnp.maximum(boundary_at_expiry(put) * (1 - fall), perpetual_region(put)[1])
    return jnp.where(never_exercised(put), 0, boundary)


def perpetual_region(put: Put) -> tuple[Array, Array]:
    """The ends of the interval in which to exercise a perpetual put; both 0 if there is none."""
    exercised, powers = _perpetual_powers(put)
    lower, upper = (jnp.where(exercised, power / (1 + power), 0) for power in powers)
    return lower, upper


def perpetual_value(put: Put, spot: Array) -> Array:
    """The price of a perpetual put. Under a negative rate it can be infinite."""
    exercised, (below, above) = _perpetual_powers(put)

    def waiting(power: Array, chosen: Array) -> Array:
        """The value of exercising when the spot reaches the end that belongs to this power."""
        power = jnp.where(chosen, power, 1)
        distance = jnp.log(jnp.where(chosen, spot, 1)) + jnp.log1p(1 / power)
        return jnp.exp(-power * distance) / (1 + power)

    high, low = spot > above / (1 + above), spot < below / (1 + below)
    value = jnp.where(high, waiting(above, high), jnp.where(low, waiting(below, low), 1 - spot))
    # With no interest to lose, the holder can wait for the spot to come as near zero as wished.
    unexercised = jnp.where(put.rate < 0, math.inf, 1)
    frozen = (put.vol == 0) & (put.rate == put.dividend_yield) & ((put.rate == 0) | (spot >= 1))
    return jnp.where(frozen, jnp.maximum(1 - spot, 0), jnp.where(exercised, value, unexercised))


def _perpetual_powers(put: Put) -> tuple[Array, tuple[Array, Array]]:
    """Whether the put is ever exercised, and its decay powers below and above that region.

    The lower power is 0, and the region reaches down to zero, unless the rate is negative.
    """
    vol = jnp.maximum(put.vol, _LEAST_VOL)
    drift = put.rate - put.dividend_yield - vol**2 / 2
    exercised = (put.rate > 0) | ((drift > 0) & (drift**2 + 2 * put.rate * vol**2 > 0))
    rate, vol = (jnp.where(exercised, part, 1) for part in (put.rate, vol))
    above = perpetual_power(Put(put.expiry, rate, vol, put.dividend_yield))
    # The product of the two powers is −2r/σ².
    return exercised, (jnp.where(rate < 0, -2 * rate / (vol**2 * above), 0), above)
