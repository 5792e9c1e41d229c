"""The backward pass over an option's periods."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.finite_difference import obstacle
from jaxput._methods.finite_difference.cone import Span, place_grids
from jaxput._methods.finite_difference.loops import run_rows
from jaxput._methods.finite_difference.march import march, step_count
from jaxput._methods.finite_difference.mesh import (
    Mesh,
    Profile,
    build_mesh,
    cell_widths,
    smooth_positive_part,
)
from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.finite_difference.periods import (
    Period,
    carry_on_exercise,
    cut_into_periods,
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
    reversible: bool = False,
    reach_today: Array | float = 0.0,
) -> Today:
    """Solve a batch small enough to stay in cache.

    Args:
        reversible: allow reverse-mode differentiation, at some cost in speed.
        reach_today: how far from the spot, in log spot, today's values are wanted too.
    """
    nodes, steps = method.nodes | 1, method.steps
    periods = cut_into_periods(options, terms)
    variance = variance_model(options, terms)
    spans = place_grids(options, periods, variance, terms.american, reach_today)
    counts = step_count(options, periods, spans, steps, terms.american)

    def cross(later: Profile | None, row: tuple[Period, Span, Array]) -> Profile:
        period, span, count = row
        mesh = build_mesh(lax.stop_gradient(span), lax.stop_gradient(options.sign), nodes)
        values = _values_at_end(later, options, period, span, mesh)
        stepper = _stepper(options, terms, period)
        values = march(
            values,
            options,
            period,
            mesh,
            variance,
            stepper,
            count,
            span.haste,
            steps=steps,
            reversible=reversible,
        )
        return Profile(span, mesh, values)

    rows = (periods, spans, counts)
    # Periods before today's end on dates that have passed.
    today = jnp.sum(~jnp.any(periods.live | periods.final, axis=1))
    now, span, _ = first_row = jax.tree.map(lambda column: column[today], rows)
    if len(counts) == 1:
        profile = cross(None, first_row)
    else:
        # Every option is final in the first period crossed, so only the shapes matter here.
        rising = jnp.arange(1, nodes + 3, dtype=span.core.dtype)[:, None] * jnp.ones_like(span.core)
        unused = Profile(span, Mesh(rising, *[rising[1:-1]] * 4), rising)
        after_expiry = jnp.sum(jnp.all(periods.final & ~periods.live, axis=1))
        backwards = jax.tree.map(lambda column: column[::-1], rows)
        stop = len(counts) - today
        profile = run_rows(cross, unused, backwards, after_expiry, stop, reversible=reversible)

    mesh, values = profile.mesh, profile.padded_values[1:-1]
    if not terms.american:
        return Today(mesh, values, jnp.zeros_like(values))
    cost = options.sign * (now.dividend_yield * mesh.spots - now.rate * options.strike)
    least = 1 / jnp.maximum(lax.stop_gradient(now.length) * mesh.left, 1e-6)
    half_variance = jnp.maximum(variance(now, mesh.spots, now.start) / 2, least)
    return Today(mesh, values, jnp.where(cost > 0, cost / half_variance, 0))


def _values_at_end(
    later: Profile | None, options: Options, period: Period, span: Span, mesh: Mesh
) -> Array:
    """u at a period's end, from the next period's values, the dividend and the holder's choice."""
    spots = mesh.spots * jnp.exp((period.rate - period.dividend_yield) * period.length)
    cells = cell_widths(span, options.sign, len(spots)) * spots
    # Holding is worth nothing at expiry.
    held, width = options.sign * (options.strike - spots), cells
    if later is not None:
        kept = 1 - period.fraction
        corner = jnp.minimum(cells, span.spread * period.cash / 2)
        dropped = smooth_positive_part(spots * kept - period.cash, corner)
        value, slope = later.at(dropped, options.sign)
        held = jnp.where(period.final, held, value + options.sign * (dropped - spots))
        slope = slope * kept - options.sign * period.fraction
        width = jnp.where(period.final, cells, jnp.abs(slope) * cells)
    # The limits on the widths matter only at zero vol, and on the coarse meshes of very high vols.
    chosen = smooth_positive_part(held, jnp.minimum(width, span.spread * options.strike / 4))
    return jnp.where(period.choice, chosen, held) * jnp.exp(-period.rate * period.length)


def _stepper(options: Options, terms: Terms, period: Period) -> Callable[[obstacle.Step], Array]:
    """The cheapest solver of one step that is right for the whole batch in this period."""
    if not terms.american:
        return obstacle.solve_free
    earned, forgone = carry_on_exercise(options, period)
    interval = period.live & (earned < 0) & (forgone < 0)
    any_interval = jnp.any(interval)

    def step_once(step: obstacle.Step) -> Array:
        def both(values: Array) -> Array:
            return jnp.where(interval, obstacle.solve_two_boundaries(step, values), values)

        return lax.cond(any_interval, both, lambda same: same, obstacle.solve_one_boundary(step))

    return step_once
