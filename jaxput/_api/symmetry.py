"""Every option as a multiple of a unit-strike put.

A put scales with its strike. A call is the put with spot and strike swapped, and with rate and
yield swapped (McDonald and Schroder 1998).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxput._model.closed_forms import Slopes
from jaxput._model.contract import Options, Put


class Sensitivities(NamedTuple):
    """A price, its slope in each input, and gamma."""

    price: Array
    delta: Array
    strike_delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    dividend_rho: Array

    def by_input(self) -> dict[str, Array]:
        """The price's derivative in each field of `Options`."""
        return {
            "spot": self.delta,
            "strike": self.strike_delta,
            "expiry": -self.theta,
            "rate": self.rho,
            "vol": self.vega,
            "dividend_yield": self.dividend_rho,
        }


class UnitPut(NamedTuple):
    """An option that is worth `size` times `put` at `spot`. A worthless one has size 0."""

    put: Put
    spot: Array
    size: Array


def unit_put(options: Options) -> UnitPut:
    """Reduce valid options."""
    call = options.sign > 0
    rate, dividend_yield = _swap(call, options.rate, options.dividend_yield)
    given, size = _swap(call, options.spot, options.strike)
    spot = given / size
    worth = spot < jnp.inf
    put = Put(options.expiry, rate, options.vol, dividend_yield)
    return UnitPut(put, jnp.where(worth, spot, 2), jnp.where(worth, size, 0))


def _swap(call: Array, first: Array, second: Array) -> tuple[Array, Array]:
    return jnp.where(call, second, first), jnp.where(call, first, second)


def restore_price(options: Options, unit: UnitPut, value: Array, american: bool) -> Array:
    """Undo `unit_put`. An American option is worth at least, and often exactly, its payoff."""
    price = unit.size * jnp.maximum(value, 0)
    if not american:
        return price
    payoff = jnp.maximum(options.sign * (options.spot - options.strike), 0)
    return jnp.where((value <= 1 - unit.spot) | (price < payoff), payoff, price)


def restore_slopes(
    options: Options, unit: UnitPut, slopes: Slopes, american: bool
) -> Sensitivities:
    """Undo `unit_put` for a put's derivatives."""
    call, spot, size = options.sign > 0, unit.spot, unit.size
    exercised = (slopes.spot == -1) & (slopes.rate == 0)
    by_size = jnp.where(exercised, 1, slopes.value - spot * slopes.spot)
    delta, strike_delta = _swap(call, slopes.spot, by_size)
    gamma = jnp.where(call, slopes.curvature * spot * spot, slopes.curvature) / size
    rho, dividend_rho = _swap(call, slopes.rate, slopes.dividend_yield)
    scaled = (size * slope for slope in (-slopes.expiry, slopes.vol, rho, dividend_rho))
    greeks = (jnp.where(size > 0, g, 0) for g in (delta, strike_delta, gamma, *scaled))
    return Sensitivities(restore_price(options, unit, slopes.value, american), *greeks)
