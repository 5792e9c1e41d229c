"""Option prices that are free of static arbitrage for any positive parameters.

Strikes are in units of the forward, and prices are undiscounted. Call prices on a fixed set of
strikes advance from one expiry to the next by a few implicit steps of Dupire's equation, which
keep them convex in strike and make them rise with time (Andreasen and Huge, "Volatility
interpolation", 2011). They then serve as the coefficients of a cubic B-spline, which passes both
properties on to every strike between, and adds a continuous density.

Saved surfaces hold the inputs of this scheme, so a change to it needs a new format version.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._numerics.tridiagonal import Tridiagonal

_STEPS = 4
_KNOTS = 200
_WIDEST_LOG_MONEYNESS = 8.0


def spline_knots(deviation: float) -> np.ndarray:
    """Knots in log-moneyness, dense enough at the money for this least vol × √expiry."""
    core = np.clip(deviation, 1e-4, 0.2)
    reach = np.arcsinh(_WIDEST_LOG_MONEYNESS / core)
    return core * np.sinh(np.linspace(-reach, reach, _KNOTS))


def _nodes(knots: Array) -> Array:
    """The strike that each coefficient belongs to, less 1: Greville's abscissae."""
    strikes = jnp.expm1(knots)
    return (strikes[:-2] + strikes[1:-1] + strikes[2:]) / 3


def no_time_values(knots: Array) -> Array:
    """The state at time 0. A state is the call price less its payoff at each node."""
    return jnp.zeros_like(knots[2:])


def advance(
    time_values: Array, knots: Array, pillars: Array, log_vols: Array, duration: Array
) -> Array:
    """The state `duration` years later, under local vols given at log-moneyness `pillars`."""
    nodes = _nodes(knots)
    gaps = jnp.diff(nodes)
    inner = nodes[1:-1]
    variance = jnp.exp(2 * jnp.interp(jnp.log1p(inner), pillars, log_vols)) * duration / _STEPS
    weight = variance * (1 + inner) ** 2 / (gaps[:-1] + gaps[1:])
    # The end nodes absorb, so their time value stays 0.
    lower, upper = jnp.pad(weight / gaps[:-1], 1), jnp.pad(weight / gaps[1:], 1)
    payoff_slopes = jnp.diff(jnp.maximum(-nodes, 0)) / gaps
    source = jnp.pad(weight * jnp.diff(payoff_slopes), 1)
    factors = Tridiagonal(-lower, 1 + lower + upper, -upper).factor()
    return lax.fori_loop(0, _STEPS, lambda _, now: factors.solve(now + source), time_values)


class Reading(NamedTuple):
    """How to read values (see `_black`) at some strikes off any state."""

    indices: Array
    weights: Array
    payoff: Array

    def log_values(self, time_values: Array) -> Array:
        values = (self.weights * time_values[self.indices]).sum(-1) + self.payoff
        limits = jnp.finfo(values.dtype)
        return jnp.log(jnp.clip(values, limits.tiny**0.8, 1 - 16 * limits.eps))


def within_knots(knots: Array, log_moneyness: Array) -> Array:
    """The nearest log-moneyness at which the spline is defined."""
    return jnp.clip(log_moneyness, knots[3], knots[-4])


def reading(knots: Array, log_moneyness: Array) -> Reading:
    """The four B-splines that reach each strike, by the Cox–de Boor recursion."""
    strikes, x = jnp.expm1(knots), jnp.expm1(log_moneyness)
    cell = jnp.clip(jnp.searchsorted(strikes, x) - 1, 2, knots.size - 4)
    weights = [jnp.ones_like(x)]
    for degree in (1, 2, 3):
        raised = [jnp.zeros_like(x)]
        for i, weight in enumerate(weights):
            left, right = strikes[cell + i + 1 - degree], strikes[cell + i + 1]
            share = (x - left) / (right - left)
            raised[-1] += weight * (1 - share)
            raised.append(weight * share)
        weights = raised
    indices = cell[..., None] + jnp.arange(-2, 2)
    is_put = log_moneyness < 0
    scaled = jnp.stack(weights, -1) * jnp.exp(jnp.where(is_put, -log_moneyness, 0))[..., None]
    payoffs = jnp.maximum(jnp.where(is_put, 1, -1)[..., None] * _nodes(knots)[indices], 0)
    return Reading(indices, scaled, (scaled * payoffs).sum(-1))
