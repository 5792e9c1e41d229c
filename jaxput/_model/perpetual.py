"""The two ends of a put's exercise boundary: at expiry, and infinitely far from it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxput._model.contract import Put
from jaxput._numerics.elementary import log

# Empirical: after this many decay times the boundary is within 1e-9 of its range of its limit.
_DECAY_TIMES = 16


def boundary_at_expiry(put: Put) -> Array:
    """The boundary's limit as expiry nears, min(1, r/q), per unit of strike."""
    above = put.dividend_yield > put.rate
    return jnp.where(above, put.rate / jnp.where(above, put.dividend_yield, 1), 1)


def perpetual_power(put: Put) -> Array:
    """The p ≥ 0 for which a live perpetual put is proportional to spot**−p."""
    variance = put.vol**2
    drift = put.rate - put.dividend_yield - variance / 2
    root = jnp.sqrt(drift**2 + 2 * put.rate * variance)
    # Two forms of one quadratic root; each is free of cancellation on its side.
    rising = drift >= 0
    return jnp.where(rising, root + drift, 2 * put.rate) / jnp.where(rising, variance, root - drift)


def perpetual_boundary(put: Put) -> Array:
    """Critical spot of a put that never expires. Every finite-expiry boundary lies above it."""
    power = perpetual_power(put)
    return power / (1 + power)


def perpetual_put(put: Put, spot: Array) -> Array:
    """Price of a put that never expires, per unit of strike. `put.expiry` is not used."""
    boundary = perpetual_boundary(put)
    live = (1 - boundary) * (jnp.maximum(spot, boundary) / boundary) ** -perpetual_power(put)
    return jnp.where(spot > boundary, live, 1 - spot)


def perpetual_depth(put: Put) -> Array:
    """ln of the boundary at expiry over the perpetual one, to three digits however small."""
    rates = put.rate, put.dividend_yield
    ordered = put._replace(rate=jnp.maximum(*rates), dividend_yield=jnp.minimum(*rates))
    excess = 1 / jnp.abs(perpetual_power(ordered))
    return jnp.where(excess < 1e-3, excess, log(1 + excess))


def settling_time(put: Put) -> Array:
    """The lesser of the expiry and the time in which the boundary reaches its perpetual level.

    The gap between the two decays like exp(−λτ), once the drift has had time to cross it. The
    result only places nodes, so it carries no derivative.
    """
    put = lax.stop_gradient(put)
    variance = put.vol**2
    drift = put.rate - put.dividend_yield - variance / 2
    crossing = jnp.where(drift < 0, -drift * perpetual_depth(put), 0)
    time = (_DECAY_TIMES * variance + crossing) / (put.rate * variance + drift**2 / 2)
    return jnp.where(time < put.expiry, time, put.expiry)
