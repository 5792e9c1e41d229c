"""Implied vol under general terms: a secant search on the grid solver itself."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._api.general.batches import by_expiry, chunk_width, screen
from jaxput._api.general.bounds import price_bounds
from jaxput._api.general.derivatives import sparse_jvp
from jaxput._api.general.pricing import price, price_chunk
from jaxput._api.inversion import placement as placement
from jaxput._methods.finite_difference.method import FiniteDifference, settings
from jaxput._model.contract import Options, Put
from jaxput._model.european_vol import rough_european_vol
from jaxput._model.status import Status
from jaxput._model.terms import Terms
from jaxput._numerics.secant import MAX_STEPS, Search
from jaxput._numerics.sweep import sweep

# A search that leaves this range of vol √expiry is after a quote that the grid cannot tell from
# one of its bounds.
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-6, 50.0
# For this many quotes, a first search on a coarse grid saves more than it costs to compile.
_MANY = 512


class _Target(NamedTuple):
    """A quote, and a European put with like time value, whose implied vol stands in for price.

    That scale is nearly linear in the true vol. If the option may be exercised at once, its time
    value grows from zero like a square instead, and the scale is its square root.
    """

    options: Options
    quote: Array
    lower: Array
    unit: Array
    moneyness: Array
    by_root: Array

    def european_vol(self, value: Array) -> tuple[Array, Array]:
        zero = jnp.zeros_like(value)
        share = (value - self.lower) / (self.unit * self.moneyness.clip(max=1))
        share = jnp.clip(share, 1e-30, 0.89)
        # By symmetry the put may be taken out of the money, so that its value is all time value.
        spot = jnp.maximum(self.moneyness, 1 / self.moneyness)
        vol, vega = rough_european_vol(
            Put(self.options.expiry, zero, zero, zero), spot, share, share
        )
        return vol, vega * self.unit * self.moneyness.clip(max=1)

    def scale(self, value: Array) -> Array:
        root = jnp.sqrt(jnp.maximum(value - self.lower, 0))
        return jnp.where(self.by_root, root, self.european_vol(value)[0])


def implied_vol(
    quote: Array, options: Options, terms: Terms, method: str | FiniteDifference
) -> tuple[Array, Array, Array, Array]:
    """(vol, status, lower bound, upper bound). Only the vol is differentiable."""
    options, terms, status = screen(options._replace(vol=jnp.zeros_like(quote)), terms)
    arrays, rest = eqx.partition(terms, eqx.is_inexact_array)

    @jax.custom_jvp
    def root(quote: Array, options: Options, arrays: Terms) -> tuple[Array, ...]:
        return _search(quote, options, eqx.combine(arrays, rest), settings(method))

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        # The implicit function theorem, on price(vol, …) = quote.
        vol, outcome, lower, _ = found = root(*primals)
        solved = outcome == Status.OK
        at = jnp.where(solved, vol, 0.2)

        def miss(vol: Array, quote: Array, options: Options, arrays: Terms) -> Array:
            return price(options._replace(vol=vol), eqx.combine(arrays, rest), method)[0] - quote

        vega = jax.jvp(lambda vol: miss(vol, *primals), (at,), (jnp.ones_like(at),))[1]
        change = sparse_jvp(lambda *inputs: miss(at, *inputs), primals, tangents)[1]
        usable = solved & (vega > 0)
        slope = jnp.where(usable, -change / jnp.where(usable, vega, 1), 0)
        zero = jnp.zeros_like(lower)
        return found, (slope, np.zeros(outcome.shape, jax.dtypes.float0), zero, zero)

    root.defjvp(rule, symbolic_zeros=True)
    vol, outcome, lower, upper = root(quote, options, arrays)
    return vol, jnp.where(status == Status.OK, outcome, status), lower, upper


def _search(
    quote: Array, options: Options, terms: Terms, grid: FiniteDifference
) -> tuple[Array, ...]:
    order, back = by_expiry(options)
    quote, options = jax.tree.map(lambda column: column[order], (quote, options))
    lower, upper, stock, strike = price_bounds(options, terms)
    status = placement(quote, lower, upper)

    unit = jnp.maximum(strike, 1e-3 * stock)
    stock = jnp.where(lower > 0, strike + options.sign * lower, stock)
    moneyness = jnp.maximum(stock / unit, 1e-3)
    at_once = (lower > 0) & (lower <= options.sign * (options.spot - options.strike))
    by_root = at_once | (quote - lower > 0.7 * unit * moneyness.clip(max=1))
    target = _Target(options, quote, lower, unit, moneyness, by_root)
    guess, vega = target.european_vol(quote)
    slope = jnp.where(by_root, vega / (2 * jnp.sqrt(quote - lower)), 1)
    search = Search.begin(guess, slope)._replace(done=status != Status.OK)
    coarse = settings("fast")
    if len(quote) >= _MANY and grid.nodes > 2 * coarse.nodes:
        rough = _close_in(lambda chunk: price_chunk(chunk, terms, coarse), target, search, 1e-6)
        start = (jnp.where(rough.done, *pair) for pair in ((rough.x, guess), (rough.slope, slope)))
        search = Search.begin(*start)._replace(done=search.done)
    search = _close_in(lambda chunk: price_chunk(chunk, terms, grid), target, search, 1e-8)

    deviation = search.x * jnp.sqrt(options.expiry)
    outcome = jnp.where(search.done & jnp.isfinite(deviation), Status.OK, Status.NOT_CONVERGED)
    outcome = jnp.where(deviation < _LEAST_DEVIATION, Status.AT_INTRINSIC, outcome)
    status = jnp.where(status == Status.OK, outcome, status).astype(jnp.int32)
    vol = jnp.where(status == Status.OK, search.x, 0)
    return vol[back], status[back], lower[back], upper[back]


def _close_in(
    pricer: Callable[[Options], Array], target: _Target, search: Search, tolerance: float
) -> Search:
    """Advance every search, pricing in each round only the options that still need it."""
    tolerance = max(tolerance, 100 * float(jnp.finfo(search.x.dtype).eps))
    goal = target.scale(target.quote)

    def going(search: Search) -> Array:
        deviation = search.x * jnp.sqrt(target.options.expiry)
        return ~search.done & (deviation >= _LEAST_DEVIATION) & (deviation < _MOST_DEVIATION)

    def one_round(carry: tuple[Array, Search]) -> tuple[Array, Search]:
        count, search = carry

        def step(chunk: tuple[_Target, Array, Search]) -> Search:
            target, goal, search = chunk
            value = pricer(target.options._replace(vol=search.x))
            miss = target.scale(value) - goal
            # Where the scale is flat or rough, only the side of the quote is known.
            side = jnp.sign(value - target.quote)
            blind = (value <= target.lower) | (miss * side < 0)
            moved = search.advance(jnp.where(blind, side * jnp.inf, miss), count, tolerance)
            return moved._replace(x=jnp.where(jnp.isnan(value), jnp.nan, moved.x))

        return count + 1, sweep(step, chunk_width(), (target, goal, search), going(search), search)

    def unfinished(carry: tuple[Array, Search]) -> Array:
        return (carry[0] < MAX_STEPS) & jnp.any(going(carry[1]))

    return lax.while_loop(unfinished, one_round, (jnp.int32(0), search))[1]
