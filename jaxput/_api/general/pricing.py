"""Prices under general terms."""

import jax.numpy as jnp
from jax import Array, lax

from jaxput._api.general.batches import checked, in_chunks, screen
from jaxput._api.general.derivatives import evaluate
from jaxput._methods.finite_difference.method import FiniteDifference, settings
from jaxput._methods.finite_difference.readout import Jet, read_jet
from jaxput._methods.finite_difference.solver import solve
from jaxput._model.contract import Options
from jaxput._model.dividends import CashDividends
from jaxput._model.terms import Bermudan, Terms

# Negative curvature below this, per unit of strike, is put down to the grid.
_CONCAVITY_NOISE = 1e-6


def price(options: Options, terms: Terms, method: str | FiniteDifference) -> tuple[Array, Array]:
    """(price, status)."""
    options, terms, status = screen(options, terms)
    value = in_chunks(lambda chunk: price_chunk(chunk, terms, settings(method)), options)
    return value, checked(status, value)


def error_estimate(
    options: Options, terms: Terms, method: str | FiniteDifference, value: Array
) -> Array:
    """A bound, not a strict one, on the error of `value`: from a grid twice as fine."""
    grid = settings(method)
    finer = price(options, terms, grid.refined())[0]
    # Errors in spot and in time can cancel in the difference; a typical error is added for that.
    typical = jnp.sqrt(value * options.strike) * 0.05 / grid.nodes**2 / grid.steps**0.5
    return lax.stop_gradient(1.2 * jnp.abs(value - finer) + typical)


def price_chunk(options: Options, terms: Terms, grid: FiniteDifference) -> Array:
    return spot_jet(options, terms, grid).price(options)


def can_exercise_now(terms: Terms) -> Array:
    if isinstance(terms.exercise, Bermudan):
        return jnp.any(terms.exercise.times == 0)
    return jnp.array(terms.american)


def noise(options: Options, terms: Terms) -> Array:
    """How negative S² gamma or vega must be to be real.

    A put is concave in spot where a cash dividend could take all of it. Nothing else is.
    """
    may_be_concave = (options.sign < 0) & isinstance(terms.dividends, CashDividends)
    return jnp.where(may_be_concave, _CONCAVITY_NOISE * options.strike, jnp.inf)


def spot_jet(options: Options, terms: Terms, grid: FiniteDifference) -> Jet:
    """One chunk's prices and derivatives in spot, with limit cases and floors applied."""

    def solved(options: Options, terms: Terms, reversible: bool) -> Jet:
        return read_jet(solve(options, terms, grid, reversible=reversible), noise(options, terms))

    # The jet holds the derivatives in spot.
    fixed = {name: lax.stop_gradient(getattr(options, name)) for name in ("sign", "spot")}
    jet = evaluate(solved, options._replace(**fixed), terms)

    expired = options.expiry == 0
    payoff = lax.stop_gradient(options.sign * (options.spot - options.strike))
    held = lax.stop_gradient(jet.price(options))
    exercised = (payoff > 0) & (expired | can_exercise_now(terms) & (held <= payoff))
    # A put with no strike and a call on nothing are worth nothing, however long they last.
    void = jnp.where(options.sign < 0, options.strike, options.spot) == 0
    rounding = 32 * jnp.finfo(held.dtype).eps * jnp.maximum(-payoff, 0)
    worthless = ~exercised & (expired | void | (held <= rounding))
    return jet.settled(exercised, worthless)
