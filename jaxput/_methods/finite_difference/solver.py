"""The backward pass over an option's periods."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span, place_grids
from jaxput._methods.finite_difference.leap import leap
from jaxput._methods.finite_difference.march import march
from jaxput._methods.finite_difference.mesh import Mesh, build_mesh
from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.finite_difference.profile import Level, Profile, smooth_positive_part
from jaxput._model.contract import Options
from jaxput._model.life import Life, Period
from jaxput._numerics.backend import stored
from jaxput._numerics.loops import count_down, row


class Today(NamedTuple):
    """A solved batch, on a mesh centred on each spot.

    The spot at a node is the mesh's plus `escrow`. If `sudden`, a dividend is due this moment,
    and the values are those of holding through it.
    """

    level: Level
    escrow: Array
    sudden: Array


def solve(
    life: Life,
    method: FiniteDifference,
    boundaries: int,
    reversible: bool,
    reach: Array | None = None,
) -> Today:
    """Solve a chunk, whose options have at most 0, 1 or 2 exercise `boundaries` between dates.

    For an exercise region, `reach` is how far from the spot, in log spot, values are wanted too.
    """
    options, nodes, sign = life.options, method.nodes | 1, lax.stop_gradient(life.options.sign)
    (first, counts), between_dates = life.extent(), boundaries > 0
    spans = place_grids(life, nodes, between_dates, 0.0 if reach is None else reach)
    sudden = jnp.zeros_like(sign, bool)
    if reach is not None:
        opening = life.period(first)
        drop = opening.cash + opening.fraction + opening.released
        sudden = opening.open & (drop > 0) & (opening.length <= life.slack)

    def span_of(index: Array) -> Span:
        return jax.tree.map(lambda x: row(x, index), spans)

    def cross(index: Array, later: Level | None) -> Level:
        period, span = life.period(first + index), span_of(index)
        period = period._replace(choice=period.choice & ((index > 0) | ~sudden))
        mesh = build_mesh(span, sign, nodes)
        profile = later and Profile.of(
            later, span_of(jnp.minimum(index + 1, life.most_periods - 1))
        )
        values = _values_at_end(profile, options, period, span, mesh)
        if between_dates or (life.terms is not None and life.terms.local_vol is not None):
            values = march(values, life, period, span, mesh, method.steps, boundaries, reversible)
        else:
            values = leap(values, life, period, mesh, method.steps)
        return Level(mesh, values, _contact(life, period, mesh) if between_dates else None)

    if life.most_periods == 1:
        level = cross(jnp.int32(0), None)
    else:
        # Every option is final in the first period crossed, so only the shapes matter here.
        rising = jnp.arange(1, nodes + 3, dtype=sign.dtype)[:, None] * jnp.ones_like(sign)
        unused = Level(
            Mesh(rising, rising, *[rising[1:-1]] * 4), rising, rising if between_dates else None
        )
        level = count_down(cross, unused, jnp.max(counts), life.most_periods, reversible)
    return Today(level, life.escrow(life.now), sudden)


def _contact(life: Life, period: Period, mesh: Mesh) -> Array:
    """At a boundary u is at rest, so diffusion makes up for just the cost of waiting."""
    options, now, spots = life.options, life.market(period.start), mesh.padded_spots
    cost = jnp.where(period.open, period.cost(options, spots, now.rate, now.dividend_yield), 0)
    # A parabola that is too narrow for the mesh is widened.
    left = lax.stop_gradient(options.expiry - period.start)
    least = mesh.padded_widths**2 * (1 / jnp.maximum(left, 1e-12))
    half_variance = jnp.maximum(life.variance(now, spots, period.start) / 2, least)
    return jnp.where(cost > 0, cost, 0) / half_variance


def _values_at_end(
    later: Profile | None, options: Options, period: Period, span: Span, mesh: Mesh
) -> Array:
    """u at a period's end, from the next period's values, the dividend and the holder's choice."""
    rate, dividend_yield, _ = period.market
    growth = jnp.exp((rate - dividend_yield) * period.length)
    spots = mesh.padded_spots * growth
    cells = lax.stop_gradient(mesh.padded_widths * spots)
    # Holding is worth nothing at expiry.
    # The limits on the cells matter only at zero vol, and on the coarse meshes of very high vols.
    held, step = (
        options.sign * (options.strike - spots),
        jnp.minimum(cells, span.spread * options.strike / 4),
    )
    rise, bend = step, None
    if later is not None:
        kept = 1 - period.fraction
        corner = jnp.minimum(cells, span.spread * period.cash / 2)
        dropped = stored(smooth_positive_part(spots * kept - period.cash, corner))
        value, slope, gamma = later.at(dropped, options.sign, ~period.final.all())
        value += options.sign * (dropped - spots - period.released)
        held = stored(jnp.where(period.final, held, value))
        rise = step * jnp.where(period.final, 1, slope * kept - options.sign * period.fraction)
        bend = jnp.where(period.final, 0, gamma * (step * kept) ** 2)
    chosen = smooth_positive_part(held, rise, bend)
    return stored(jnp.where(period.choice, chosen, held) * jnp.exp(-rate * period.length))
