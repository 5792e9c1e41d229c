"""Time stepping through one period.

Nodes move with the forward and values are discounted to the period's start, which leaves
∂u/∂τ = ½ σ² S² ∂²u/∂S² − ∂payoff/∂τ for u, the value less the (unclipped) payoff. Rates enter
through the payoff alone, and there is no drift for a low vol to be swamped by.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span
from jaxput._methods.finite_difference.loops import run_rows
from jaxput._methods.finite_difference.mesh import Mesh, neighbours
from jaxput._methods.finite_difference.obstacle import Side, Step
from jaxput._methods.finite_difference.periods import Period, Variance
from jaxput._model.contract import Options
from jaxput._numerics.elementary import expm1

# The backward differentiation formula of order 4, as weights on the last four values.
_WEIGHTS = np.array([48, -36, 16, -3]) / 25
_ORDER = len(_WEIGHTS)

# Empirical: a period takes between 3 steps and `_MOST_STEPS` times the setting. It takes more than
# the setting once carry over the period exceeds this part of the strike, or of the grid's core.
_FEWEST_STEPS = 3.0
_MOST_STEPS = 3
_USUAL_CARRY = 0.04
_USUAL_DRIFT = 0.25


class _Tick(NamedTuple):
    """One time step. A step costs `spot_cost` S − `fixed_cost` in carry."""

    slot: Array
    weights: Array
    fraction: Array
    time_in_period: Array
    spot_cost: Array
    fixed_cost: Array


def march(
    values: Array,
    options: Options,
    period: Period,
    mesh: Mesh,
    variance: Variance,
    solve: Callable[[Step], Array],
    count: Array,
    *,
    steps: int,
    reversible: bool,
) -> Array:
    """Take u from the period's end back to its start, in `count` steps for each option."""

    def advance(history: Array, tick: _Tick) -> Array:
        spots = mesh.spots * jnp.exp((period.rate - period.dividend_yield) * tick.time_in_period)
        half_variance = variance(period, spots, period.start + tick.time_in_period) / 2
        cost = tick.spot_cost * mesh.spots - tick.fixed_cost
        known = sum(tick.weights[k] * history[k] for k in range(_ORDER)) - cost
        previous = lax.dynamic_index_in_dim(history, (tick.slot - 1) % _ORDER, keepdims=False)
        left, diagonal, right, known = _compact_scheme(
            mesh, half_variance, period.length * tick.fraction, known
        )
        diffusion = half_variance * (period.length * tick.fraction)
        least = lax.stop_gradient(jnp.maximum(tick.fraction, 1e-6))
        step = Step(left, diagonal, right, known, diffusion, cost, previous, least)
        return lax.dynamic_update_index_in_dim(history, solve(step), tick.slot, 0)

    most = _MOST_STEPS * steps
    first = most - jnp.ceil(jnp.max(jnp.where(period.live & (count > 0), count, 0)))
    # The last values form a ring, so that no step has to move them.
    history = jnp.broadcast_to(values, (_ORDER, *values.shape))
    ticks = _ticks(options, period, count, most)
    history = run_rows(advance, history, ticks, first, most, reversible=reversible)
    return history[(most - 1) % _ORDER]


def step_count(options: Options, period: Period, span: Span, steps: int, american: bool) -> Array:
    """Each option's number of steps. It need not be whole, so prices are continuous in it."""
    end = period.start + period.length
    share = jnp.maximum(span.share, period.length / jnp.where(end > 0, end, 1))
    effort = share ** (1 / 3)
    if american:
        earned, forgone = carry_on_exercise(options, period)
        gain = jnp.maximum(earned, earned - forgone) * period.length
        drift = jnp.maximum(earned - forgone, 0) * period.length / span.core
        strain = jnp.maximum(gain / _USUAL_CARRY, (drift / _USUAL_DRIFT) ** 2)
        effort *= jnp.maximum(strain, 1) ** 0.4
    return lax.stop_gradient(jnp.clip(steps * effort, _FEWEST_STEPS, _MOST_STEPS * steps))


def carry_on_exercise(options: Options, period: Period) -> tuple[Array, Array]:
    """The rate that exercise starts to earn, and the rate that it gives up."""
    rates = (period.rate, period.dividend_yield)
    return jnp.where(options.sign < 0, *rates), jnp.where(options.sign > 0, *rates)


def _ticks(options: Options, period: Period, count: Array, most: int) -> _Tick:
    """`most` steps. An option that needs fewer begins with steps of no length."""
    dtype = count.dtype
    index = np.arange(most, dtype=np.int32)
    # Steps start short, because the boundary first moves like √τ.
    done = jnp.maximum(1 - jnp.arange(most + _ORDER, dtype=dtype)[::-1, None] / count, 0) ** 2

    def difference(series: Array) -> Array:
        # Step lengths come from the formula too, which keeps it consistent from the first step,
        # whose history is the starting value repeated.
        now = series[_ORDER:]
        return sum(
            float(w) * (now - series[_ORDER - 1 - k :][:most]) for k, w in enumerate(_WEIGHTS)
        )

    def carry(rate: Array) -> Array:
        exponent = rate * period.length
        return options.sign * jnp.exp(-exponent) * difference(expm1(exponent * done))

    return _Tick(
        slot=jnp.asarray(index % _ORDER),
        weights=jnp.asarray(_WEIGHTS[(index[:, None] - 1 - np.arange(_ORDER)) % _ORDER], dtype),
        fraction=difference(done),
        time_in_period=period.length * (1 - done[_ORDER:]),
        spot_cost=carry(period.dividend_yield),
        fixed_cost=carry(period.rate) * options.strike,
    )


def _compact_scheme(
    mesh: Mesh, half_variance: Array, length: Array, known: Array
) -> tuple[Side, Array, Side, Array]:
    """The system for u − `length` `half_variance` S² ∂²u/∂S² = `known`."""
    diagonal, right_side, sides = jnp.ones_like(known), known, []
    local = half_variance.ndim == 2
    for side, (stencil, mass) in enumerate(
        [(mesh.left, mesh.left_mass), (mesh.right, mesh.right_mass)]
    ):
        stiffness = length * half_variance * stencil
        # On very short steps the mass is cut back, since the sweeps need an M-matrix.
        mass = passed = jnp.where(mass < stiffness, mass, stiffness)
        if local:
            passed = mass * half_variance / (neighbours(half_variance)[side] + 1e-12)
            passed = jnp.where(passed < stiffness, passed, stiffness)
        diagonal += stiffness - mass
        right_side += passed * neighbours(known)[side] - mass * known
        sides.append(Side(stiffness - passed, stencil))
    return sides[0], diagonal, sides[1], right_side
