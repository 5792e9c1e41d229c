"""Today's exercise region under general terms."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._api.general.batches import checked, in_chunks, screen
from jaxput._api.general.derivatives import evaluate
from jaxput._methods.finite_difference.method import FiniteDifference, settings
from jaxput._methods.finite_difference.periods import carry_on_exercise, cut_into_periods, today
from jaxput._methods.finite_difference.readout import read_edge
from jaxput._methods.finite_difference.solver import solve
from jaxput._model.contract import Options
from jaxput._model.terms import Terms

# The first grid reaches this far from the strike, in log spot. Each later one closes in.
_FIRST_REACH = 10.0
_GRIDS = 4


def exercise_region(
    options: Options, terms: Terms, method: str | FiniteDifference
) -> tuple[Array, Array, Array]:
    """(lower, upper, status) for American exercise. `options.spot` is not used.

    If no spot calls for exercise, both ends are 0 for a put and inf for a call.
    """
    if not terms.american:
        raise ValueError("only American options have an exercise region at every moment")
    options, terms, status = screen(options._replace(spot=options.strike), terms)

    def ends(chunk: Options) -> tuple[Array, ...]:
        return evaluate(functools.partial(_ends, grid=settings(method)), chunk, terms)

    near, far, found, bounded = in_chunks(ends, options)
    put, expired = options.sign < 0, options.expiry == 0
    beyond = jnp.where(put, 0, jnp.inf)
    status = checked(status, near, far)
    near = jnp.where(expired, options.strike, jnp.where(found, near, beyond))
    far = jnp.where(found & bounded & ~expired, far, beyond)
    return jnp.where(put, far, near), jnp.where(put, near, far), status


def _ends(
    options: Options, terms: Terms, reversible: bool, grid: FiniteDifference
) -> tuple[Array, ...]:
    """The ends nearer to and further from the strike, whether there are any, and whether two."""
    # A strike of zero is the limit of small ones.
    has_strike = options.strike > 0
    options = options._replace(strike=jnp.where(has_strike, options.strike, 1e-12))
    periods = lax.stop_gradient(cut_into_periods(options, terms))
    now = today(periods)
    earned, forgone = carry_on_exercise(options, now)
    bounded = (earned < 0) & (forgone < earned)
    # Then exercise can pay only between the strike and this multiple of it, maybe a narrow range.
    ratio = jnp.where(bounded, now.rate / jnp.where(bounded, now.dividend_yield, 1), 1)
    centre = lax.stop_gradient(options.strike) * jnp.sqrt(ratio)
    reach = jnp.where(bounded, jnp.abs(jnp.log(ratio)), _FIRST_REACH)
    deviation = jnp.sqrt(jnp.sum(periods.variance * periods.length, axis=0))

    # Each option is solved twice over, once around each end.
    twice, centre, reach, deviation = jax.tree.map(
        lambda column: jnp.tile(column, 2), (options, centre, reach, deviation)
    )
    outward = jnp.arange(len(centre)) < len(bounded)

    def look(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        centre, reach = lax.stop_gradient(carry)
        solved = solve(
            twice._replace(spot=centre), terms, grid, reversible=reversible, reach_today=reach
        )
        edge, cell, seen = read_edge(solved, outward)
        closer = jnp.where(seen, edge, centre), jnp.where(seen, 4 * cell + 2 * deviation, reach)
        return closer, (edge, seen)

    edges, seen = lax.scan(look, (centre, reach), length=_GRIDS)[1]
    (near, far), (found, closed) = (jnp.split(column[-1], 2) for column in (edges, seen))
    return near * has_strike, far * has_strike, found, bounded & closed
