"""Time stepping through one period.

Nodes move with the forward and values are discounted to the period's start, which leaves
∂u/∂τ = ½ σ² S² ∂²u/∂S² − ∂payoff/∂τ for u, the value less the (unclipped) payoff. Rates enter
through the payoff alone, and there is no drift for a low vol to be swamped by.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.finite_difference import obstacle
from jaxput._methods.finite_difference.cone import Span
from jaxput._methods.finite_difference.mesh import AFTER, BEFORE, HERE, Mesh
from jaxput._methods.finite_difference.obstacle import Constraint, Side, Step
from jaxput._model.life import Life, Period
from jaxput._numerics.backend import stored
from jaxput._numerics.elementary import expm1
from jaxput._numerics.loops import count_down, row

# The backward differentiation formula of order 4, as weights on the last four values. They are
# rounded so as to sum to exactly 1 in single precision, where values would otherwise drift.
_ROUNDED = [round(weight / 25 * 2**21) / 2**21 for weight in (-36, 16, -3)]
_WEIGHTS = (1 - sum(_ROUNDED), *_ROUNDED)
_ORDER = len(_WEIGHTS)

# Empirical, as is all of `_step_count`: a period takes between 3 steps and `_MOST_STEPS` times the
# setting. Each part of the strike this large that exercise earns over it adds the setting again.
_FEWEST_STEPS = 3.0
_MOST_STEPS = 6
_USUAL_CARRY = 0.027


def march(
    values: Array,
    life: Life,
    period: Period,
    span: Span,
    mesh: Mesh,
    steps: int,
    boundaries: int,
    reversible: bool,
) -> Array:
    """Take u from the period's end back to its start. The result is padded."""
    options, market, between_dates = life.options, period.market, boundaries > 0
    count, end = _step_count(life, period, span, steps, between_dates), period.start + period.length
    # Steps shorten towards the period's start, if that is where exercise is decided.
    bend = jnp.log1p(5 * span.haste) + 6 * span.care + 1e-3
    wait = _wait(life, period) * between_dates
    bend += 1.2 * jnp.clip(jnp.minimum(wait, 5 * (1.05 - wait)), 0, 1)
    knee = 1.4 * (1 - _freshness(life, period))
    discounts = jnp.exp(-jnp.stack([market.rate, market.dividend_yield]) * period.length)
    earned, forgone = market.on_exercise(options.sign)
    interval = period.open & (earned < 0) & (forgone < 0) if boundaries == 2 else None
    # The last values form a ring, so that no step has to move them.
    ring_weights = jnp.asarray([np.roll(_WEIGHTS, k + 1) for k in range(_ORDER)], values.dtype)

    def advance(left: Array, rings: tuple[Array, Array]) -> tuple[Array, Array]:
        ring, clocks = rings
        slot = lax.rem(left, np.int32(_ORDER))
        weights = row(ring_weights, slot)

        # Steps start short, because the boundary first moves like √τ, and stay so for longer after
        # a kink. An option that needs fewer than its neighbours begins with steps of no length.
        done = jnp.maximum(1 - left.astype(count.dtype) / count, 0)
        done = (1 + knee) * done * done / (1 + knee * done)
        done = expm1(-bend * done) / expm1(-bend)
        accrued = jnp.stack(life.accrued(end, done * period.length))
        clock = jnp.concatenate([done[None], discounts * expm1(accrued)])
        # Step lengths come from the formula too, which keeps it consistent from the first step.
        advanced: Any = sum(weights[k] * (clock - clocks[k]) for k in range(_ORDER))
        fraction, interest, lost = stored(advanced)

        def cost(spots: Array) -> Array:
            return period.cost(options, spots, interest, lost)

        def constraint() -> Constraint:
            return Constraint(
                cost=jnp.where(period.open, cost(mesh.spots), 0),
                previous=row(ring, lax.rem(left + 1, np.int32(_ORDER)))[HERE],
                least_stiffness=lax.stop_gradient(jnp.maximum(fraction, 1e-6)),
            )

        growth = jnp.exp(accrued[1] - accrued[0]) * discounts[1] / discounts[0]
        variance = life.variance(market, mesh.padded_spots * growth, end - done * period.length)
        known = stored(sum(weights[k] * ring[k] for k in range(_ORDER)) - cost(mesh.padded_spots))
        step = _compact_scheme(mesh, variance / 2, period.length * fraction, known)
        if between_dates:
            solved = obstacle.solve(step, constraint, interval)
        else:
            solved = obstacle.solve_free(step)
        return _written(ring, solved, slot, 1), _written(clocks, clock, slot, 0)

    ring = jnp.broadcast_to(values, (_ORDER, *values.shape))
    rings = ring, jnp.zeros_like(ring[:, :3])
    taken = jnp.ceil(jnp.max(jnp.where(lax.stop_gradient(period.length) > 0, count, 0)))
    marched = count_down(advance, rings, taken, _MOST_STEPS * steps, reversible)[0][0]
    # Steps of no length would round the zeros that mark exercise.
    return jnp.where(lax.stop_gradient(period.length) > 0, marched, values)


def _written(ring: Array, values: Array, slot: Array, first_row: int) -> Array:
    place = (slot, np.int32(first_row), np.int32(0))
    return lax.dynamic_update_slice(ring, values[None], place, allow_negative_indices=False)


def _freshness(life: Life, period: Period) -> Array:
    """1 if the values have a kink at the period's end, and less as that of expiry fades."""
    part = period.length / jnp.maximum(life.options.expiry - period.start, 1e-12)
    return lax.stop_gradient(jnp.where(period.choice, 1, part**6))


def _wait(life: Life, period: Period) -> Array:
    """The part of a period, at its end, in which a put does better to wait for the dividend."""
    strike = life.options.strike
    interest = jnp.maximum(period.market.rate * period.length * strike, 1e-12)
    dividend = period.cash + period.released + period.fraction * strike / 2
    return lax.stop_gradient(
        jnp.where(period.open & (life.options.sign < 0), dividend / interest, 0)
    )


def _step_count(life: Life, period: Period, span: Span, steps: int, between_dates: bool) -> Array:
    """Each option's number of steps. It need not be whole, so prices are continuous in it."""
    end = period.start + period.length - life.now
    share = jnp.maximum(span.share, period.length / jnp.where(end > 0, end, 1))
    earned, forgone = period.market.on_exercise(life.options.sign)
    gain = jnp.maximum(jnp.maximum(earned, earned - forgone), 0) * period.length
    gain = jnp.where(period.open & between_dates, gain, 0) * (0.42 + 0.58 * span.reached)
    effort = (1 + _freshness(life, period)) / 2 * share**0.4 + gain / _USUAL_CARRY
    effort = effort * (1 + 0.75 * jnp.log1p(span.haste)) + 0.73 * span.care
    return lax.stop_gradient(jnp.clip(steps * effort, _FEWEST_STEPS, _MOST_STEPS * steps))


def _compact_scheme(mesh: Mesh, half_variance: Array, length: Array, known: Array) -> Step:
    """The system for u − `length` `half_variance` S² ∂²u/∂S² = `known`."""
    left, right = Side(mesh.left, mesh.left_mass), Side(mesh.right, mesh.right_mass)
    if half_variance.ndim < 2:
        return Step(left, right, None, length * half_variance, known)
    # The masses weigh S² ∂²u/∂S², so each neighbour's is divided by its own variance.
    here, row_sum = half_variance[HERE], 1 - left.mass - right.mass
    left, right = (
        side._replace(mass=side.mass * jnp.minimum(here / (half_variance[beside] + 1e-12), 2))
        for side, beside in ((left, BEFORE), (right, AFTER))
    )
    return Step(left, right, row_sum + left.mass + right.mass, length * here, known)
