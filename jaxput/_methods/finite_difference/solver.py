"""The backward pass over an option's periods."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.finite_difference import obstacle
from jaxput._methods.finite_difference.cone import Span, place_grids
from jaxput._methods.finite_difference.march import march
from jaxput._methods.finite_difference.mesh import Mesh, Profile, build_mesh, smooth_positive_part
from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.finite_difference.periods import (
    Period,
    cut_into_periods,
    first_period,
    variance_model,
)
from jaxput._model.contract import Options
from jaxput._model.terms import Terms


class Today(NamedTuple):
    """A solved batch: the value less the unclipped payoff, on a mesh centred on each spot.

    `contact` is S² gamma just outside an exercise boundary, were one at that node. It is zero
    where there can be none.
    """

    mesh: Mesh
    values: Array
    contact: Array


def solve(
    options: Options,
    terms: Terms,
    method: FiniteDifference,
    *,
    reach_today: Array | float = 0.0,
    two_boundaries: bool = False,
) -> Today:
    """Solve a batch small enough to stay in cache.

    Args:
        reach_today: how far from the spot, in log spot, today's values are wanted too.
        two_boundaries: say that every option may have two, which compiles to less code.
    """
    nodes = method.nodes | 1
    periods = cut_into_periods(options, terms)
    variance = variance_model(options, terms)
    spans = place_grids(options, periods, variance, reach_today)

    def cross(later: Profile | None, period: Period, span: Span) -> Profile:
        mesh = build_mesh(span, options.sign, nodes)
        values = _values_at_end(later, options, period, span, mesh)
        stepper = (
            obstacle.solve_two_boundaries if two_boundaries else _stepper(options, terms, period)
        )
        values = march(values, options, period, span, mesh, variance, method.steps, stepper)
        return Profile(span, mesh.spots, values, mesh.curvature(values))

    def cross_if_live(later: Profile, row: tuple[Period, Span]) -> tuple[Profile, None]:
        return lax.cond(jnp.any(row[0].live), cross, lambda same, *_: same, later, *row), None

    last_period, last_span = jax.tree.map(lambda column: column[-1], (periods, spans))
    if len(periods.start) == 1:
        profile = cross(None, last_period, last_span)
    else:
        # Every option is final in the first period crossed, so only the shapes matter here.
        distinct = jnp.arange(1, nodes + 1, dtype=options.spot.dtype)[:, None] + 0 * last_span.core
        unused = Profile(last_span, distinct, jnp.zeros_like(distinct), jnp.zeros_like(distinct))
        body = jax.checkpoint(cross_if_live, prevent_cse=False)
        profile = lax.scan(body, unused, (periods, spans), reverse=True)[0]

    mesh = build_mesh(lax.stop_gradient(profile.span), options.sign, nodes)
    if not terms.american:
        return Today(mesh, profile.values, jnp.zeros_like(profile.values))
    now = first_period(periods)
    cost = options.sign * (now.dividend_yield * mesh.spots - now.rate * options.strike)
    least = 1 / jnp.maximum(lax.stop_gradient(now.length) * mesh.left, 1e-6)
    diffusion = jnp.maximum(variance(now, mesh.spots, now.start) / 2, least)
    return Today(mesh, profile.values, jnp.where(cost > 0, cost / diffusion, 0))


def _values_at_end(
    later: Profile | None, options: Options, period: Period, span: Span, mesh: Mesh
) -> Array:
    """u at a period's end, from the next period's values, the dividend and the holder's choice."""
    spots = mesh.spots * jnp.exp((period.rate - period.dividend_yield) * period.length)
    # Holding is worth nothing at expiry.
    held = options.sign * (options.strike - spots)
    if later is not None:
        dropped = spots * (1 - period.fraction) - period.cash
        floored = smooth_positive_part(dropped, span.spread * period.cash / 2)
        carried = later.at(floored, options.sign) + options.sign * (floored - spots)
        held = jnp.where(period.final, held, carried)
    chosen = smooth_positive_part(held, span.spread * options.strike / 4)
    return jnp.where(period.choice, chosen, held) * jnp.exp(-period.rate * period.length)


def _stepper(options: Options, terms: Terms, period: Period) -> Callable[[obstacle.Step], Array]:
    """The cheapest solver of one step that is right for the whole batch in this period."""
    if not terms.american:
        return obstacle.solve_free
    # Exercise gives up one of the two rates and earns the other.
    earned = jnp.where(options.sign < 0, period.rate, period.dividend_yield)
    forgone = jnp.where(options.sign < 0, period.dividend_yield, period.rate)
    interval = period.live & (earned < 0) & (forgone < 0)

    def step_once(step: obstacle.Step) -> Array:
        def both(values: Array) -> Array:
            return jnp.where(
                interval, jnp.maximum(values, obstacle.solve_from_far_side(step)), values
            )

        return lax.cond(jnp.any(interval), both, lambda v: v, obstacle.solve_one_boundary(step))

    return step_once
