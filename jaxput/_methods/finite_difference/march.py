"""Time stepping through one period.

Nodes move with the forward and values are discounted to the period's start, which leaves
∂u/∂τ = ½ σ² S² ∂²u/∂S² − ∂payoff/∂τ for u, the value less the (unclipped) payoff. Rates enter
through the payoff alone, and there is no drift for a low vol to be swamped by.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span
from jaxput._methods.finite_difference.loops import run_rows
from jaxput._methods.finite_difference.mesh import AFTER, BEFORE, HERE, Mesh
from jaxput._methods.finite_difference.obstacle import Side, Step
from jaxput._methods.finite_difference.periods import Period, Variance, carry_on_exercise
from jaxput._model.contract import Options
from jaxput._numerics.elementary import expm1

# The backward differentiation formula of order 4, as weights on the last four values. They are
# rounded so as to sum to exactly 1 in single precision, where values would otherwise drift.
_ROUNDED = [round(weight / 25 * 2**21) / 2**21 for weight in (-36, 16, -3)]
_WEIGHTS = (1 - sum(_ROUNDED), *_ROUNDED)
_ORDER = len(_WEIGHTS)

# Empirical: a period takes between 3 steps and `_MOST_STEPS` times the setting. It takes more than
# the setting once carry over the period exceeds this part of the strike.
_FEWEST_STEPS = 3.0
_MOST_STEPS = 3
_USUAL_CARRY = 0.04


class _Tick(NamedTuple):
    """One time step. A step costs `spot_cost` S − `fixed_cost` in carry."""

    number: Array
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
    haste: Array,
    *,
    steps: int,
    reversible: bool,
) -> Array:
    """Take u from the period's end back to its start, in `count` steps for each option.

    The result is padded.
    """
    most = _MOST_STEPS * steps
    taken = jnp.ceil(jnp.max(jnp.where(period.live & (period.length > 0), count, 0)))
    first = most - taken.astype(jnp.int32)
    ring_weights = jnp.asarray(_ring_weights(most), values.dtype)

    def advance(ring: Array, tick: _Tick) -> Array:
        done = tick.number - first
        weights = _row(ring_weights, done)

        def cost(rows: slice) -> Array:
            return tick.spot_cost * mesh.padded_spots[rows] - tick.fixed_cost

        def known(rows: slice) -> Array:
            return sum(weights[k] * ring[k, rows] for k in range(_ORDER)) - cost(rows)

        growth = jnp.exp((period.rate - period.dividend_yield) * tick.time_in_period)
        time = period.start + tick.time_in_period
        half_variance = variance(period, mesh.padded_spots * growth, time) / 2
        step = Step(
            *_compact_scheme(mesh, half_variance, period.length * tick.fraction, known),
            cost=cost(HERE),
            previous=_row(ring, lax.rem(done, np.int32(_ORDER)))[HERE],
            least_stiffness=lax.stop_gradient(jnp.maximum(tick.fraction, 1e-6)),
        )
        return _stored(ring, solve(step), done + 1)

    # The last values form a ring, so that no step has to move them.
    ring = _stored(jnp.zeros_like(values, shape=(_ORDER, *mesh.padded_spots.shape)), values, 0)
    ticks = _ticks(options, period, count, haste, most)
    ring = run_rows(advance, ring, ticks, first, most, reversible=reversible)
    return _row(ring, (most - first) % _ORDER)


def _row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _stored(ring: Array, values: Array, done: Array | int) -> Array:
    place = (lax.rem(jnp.int32(done), np.int32(_ORDER)), np.int32(1), np.int32(0))
    return lax.dynamic_update_slice(ring, values[None], place, allow_negative_indices=False)


def _ring_weights(most: int) -> np.ndarray:
    """The formula's weight on each slot, by steps done. Before the start, u is held constant."""
    table, done = np.zeros((most, _ORDER)), np.arange(most)
    for lag, weight in enumerate(_WEIGHTS):
        table[done, np.maximum(done - lag, 0) % _ORDER] += weight
    return table


def step_count(options: Options, period: Period, span: Span, steps: int, american: bool) -> Array:
    """Each option's number of steps. It need not be whole, so prices are continuous in it."""
    end = period.start + period.length
    share = jnp.maximum(span.share, period.length / jnp.where(end > 0, end, 1))
    effort = share ** (1 / 3)
    if american:
        earned, forgone = carry_on_exercise(options, period)
        gain = jnp.maximum(earned, earned - forgone) * period.length
        effort *= jnp.maximum(gain / _USUAL_CARRY, 1) ** 0.4 * (1 + jnp.log1p(span.haste))
    return lax.stop_gradient(jnp.clip(steps * effort, _FEWEST_STEPS, _MOST_STEPS * steps))


def _ticks(options: Options, period: Period, count: Array, haste: Array, most: int) -> _Tick:
    """`most` steps. An option that needs fewer begins with steps of no length."""
    steps_left = np.arange(most + _ORDER, dtype=count.dtype)[::-1, None]
    # Steps start short, because the boundary first moves like √τ.
    done = jnp.maximum(1 - steps_left / count, 0) ** 2
    # They shorten again towards the period's start, if that is where exercise is decided.
    bend = jnp.log1p(5 * lax.stop_gradient(haste)) + 1e-3
    done = expm1(-bend * done) / expm1(-bend)

    def difference(series: Array) -> Array:
        # Step lengths come from the formula too, which keeps it consistent from the first step.
        past = (series[_ORDER - 1 - lag :][:most] for lag in range(_ORDER))
        terms = (w * (series[_ORDER:] - old) for w, old in zip(_WEIGHTS, past, strict=True))
        return functools.reduce(jnp.add, terms)

    def carry(rate: Array) -> Array:
        exponent = rate * period.length
        return options.sign * jnp.exp(-exponent) * difference(expm1(exponent * done))

    return _Tick(
        number=jnp.arange(most, dtype=jnp.int32),
        fraction=difference(done),
        time_in_period=period.length * (1 - done[_ORDER:]),
        spot_cost=carry(period.dividend_yield),
        fixed_cost=carry(period.rate) * options.strike,
    )


def _compact_scheme(
    mesh: Mesh, half_variance: Array, length: Array, known: Callable[[slice], Array]
) -> tuple[Side, Array | None, Side, Array, Array]:
    """The system for u − `length` `half_variance` S² ∂²u/∂S² = `known`.

    `known` takes the rows wanted, since XLA does not vectorise several slices of one formula.
    """
    local = half_variance.ndim == 2
    diffusion = length * (half_variance[HERE] if local else half_variance)
    row_sum, right_side, sides = jnp.ones_like(mesh.left), known(HERE), []
    for beside, stencil, mass in (
        (BEFORE, mesh.left, mesh.left_mass),
        (AFTER, mesh.right, mesh.right_mass),
    ):
        stiffness = diffusion * stencil
        # On very short steps the mass is cut back, since the sweeps need an M-matrix.
        mass = passed = jnp.where(mass < stiffness, mass, stiffness)
        if local:
            passed = mass * half_variance[HERE] / (half_variance[beside] + 1e-12)
            passed = jnp.where(passed < stiffness, passed, stiffness)
            row_sum += passed - mass
        right_side += passed * known(beside) - mass * known(HERE)
        sides.append(Side(stiffness - passed, stencil))
    return sides[0], row_sum if local else None, sides[1], right_side, diffusion
