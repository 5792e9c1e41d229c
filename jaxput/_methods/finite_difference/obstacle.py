"""One implicit step: a tridiagonal system whose solution may not go below zero.

The unknown u is the option's value less the payoff, so u = 0 means exercise. Plain projection
would put the boundary on a node, which costs accuracy and makes Greeks saw-toothed. But near the
boundary b, u is a known parabola, ½ Γ (S − b)², with Γ fixed by the equation itself. The last
free node therefore sees that parabola's value at its exercised neighbour, not zero.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.finite_difference.mesh import AFTER, BEFORE, HERE, excess_beside
from jaxput._numerics.backend import stored
from jaxput._numerics.tridiagonal import sweep


class Side(NamedTuple):
    """How each node is tied to its neighbour on one side: see `Mesh`."""

    stencil: Array
    mass: Array


class Step(NamedTuple):
    """The system for u − `diffusion` S² ∂²u/∂S² = `known`, which is padded.

    Unless the vol is local, `diffusion` has no node axis, and `row_sum`, the sum of each row of
    the mass matrix, is None for 1.
    """

    left: Side
    right: Side
    row_sum: Array | None
    diffusion: Array
    known: Array


class Constraint(NamedTuple):
    """What the right to exercise depends on.

    Attributes:
        cost: what waiting one more step loses. Exercise never pays where it is not positive.
        previous: u before the step. Smoothing a kink leaves dips below zero beside it, which
            must fill by diffusion: lifting them would add value.
        least_stiffness: below this, the parabola is too narrow for the mesh and its effect fades.
    """

    cost: Array
    previous: Array
    least_stiffness: Array


def solve_free(step: Step) -> Array:
    """The solution with no right to exercise."""
    return _solution(step, None, False)


def solve(step: Step, constraint: Callable[[], Constraint], interval: Array | None) -> Array:
    """The solution with exercise on nodes 0 to i or, where `interval` is set, on nodes i to j.

    Brennan and Schwartz's sweep is exact from the exercise region onwards and too low before it,
    so the larger of two opposite sweeps is exact everywhere. `constraint` is a function so that
    its arrays need not be stored for the second.
    """

    values = _solution(step, constraint(), False)
    if interval is None:
        return values

    def both(values: Array) -> Array:
        opposite = _solution(step, constraint(), True)
        return jnp.where(interval & (opposite > values), opposite, values)

    return lax.cond(jnp.any(interval), both, lambda same: same, values)


def _solution(step: Step, constraint: Constraint | None, reverse: bool) -> Array:
    if step.row_sum is None and constraint is not None:
        return _implicit(step, constraint, reverse)
    return _sweep(step, constraint, reverse)[0]


def _weighted(step: Step, padded: Array) -> Array:
    """The product with the mass matrix."""
    here = padded[HERE]
    beside = excess_beside(padded, step.left.mass, step.right.mass)
    return (here if step.row_sum is None else step.row_sum * here) + beside


def _sweep(
    step: Step, constraint: Constraint | None, reverse: bool
) -> tuple[Array, Array, Array | None]:
    """The solution, the inverse pivots, and the floor."""
    behind, ahead = (step.right, step.left) if reverse else (step.left, step.right)
    local = None if step.row_sum is None else (step.row_sum, step.diffusion)

    def weight(side: Side, local: tuple[Array, Array] | None) -> Array:
        return (step.diffusion if local is None else local[1]) * side.stencil - side.mass

    def eliminate(carry: tuple[Array, Array], row: tuple) -> tuple[tuple, tuple]:
        # Afterwards u[i] = (1 − leak) u[i−1] + offset. Working with the leak avoids subtracting
        # large numbers, which single precision could not bear.
        (leak, offset), (behind, ahead, local, known) = carry, row
        lost = (1 if local is None else local[0]) + weight(ahead, local) * leak
        inverse_pivot = 1 / (lost + weight(behind, local))
        offset = (known + weight(ahead, local) * offset) * inverse_pivot
        return (lost * inverse_pivot, offset), (inverse_pivot, offset)

    def substitute(before: Array, row: tuple) -> tuple[Array, Array]:
        behind, local, inverse_pivot, offset, floor = row
        carried = weight(behind, local) * inverse_pivot * before
        value = carried + offset
        if floor is not None:
            # On a coarse mesh the weight is negative, and a free node behind lowers the floor too.
            lowered = floor + jnp.where((carried < 0) & (before > 0), carried, 0)
            floor = jnp.where((lowered < 0) & (floor > 0), 0, jnp.where(floor > 0, lowered, floor))
            # In this order a NaN survives, and is not mistaken for exercise.
            value = jnp.where(value < floor, floor, value)
        return value, value

    zero, rows = jnp.zeros_like(step.known[0]), (behind, ahead, local, _weighted(step, step.known))
    relation = lax.scan(eliminate, (zero, zero), rows, reverse=not reverse)[1]
    floor = constraint and _floor(constraint, step.diffusion * behind.stencil, *relation)
    values = lax.scan(substitute, zero, (behind, local, *relation, floor), reverse=reverse)[1]
    return values, relation[0], floor


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _implicit(step: Step, constraint: Constraint, reverse: bool) -> Array:
    return _sweep(step, constraint, reverse)[0]


@_implicit.defjvp
def _(reverse: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A tangent solves the same system on the free nodes, so it needs no new elimination."""
    (step, constraint), (moved, moved_constraint) = primals, tangents
    behind, ahead = (step.right, step.left) if reverse else (step.left, step.right)
    values, inverse_pivot, floor = _sweep(step, constraint, reverse)
    assert floor is not None
    padded = step.known.at[HERE].set(values)
    curvature = excess_beside(padded, step.left.stencil, step.right.stencil)
    source = _weighted(step, moved.known)
    up, down = (
        (step.diffusion * side.stencil - side.mass) * inverse_pivot for side in (behind, ahead)
    )

    # v is as in `_floor`: 0 at an exercised node, and 1 at a free one with a free node behind it.
    stiffness, least = step.diffusion * behind.stencil, constraint.least_stiffness
    per_twice = 0.5 / jnp.where(stiffness > least, stiffness, least)
    height, dip = constraint.cost * per_twice, jnp.minimum(constraint.previous, 0)
    held, lifted = values <= floor, values - dip
    inside = held & (lifted > 0) & (lifted < height * (1 - 1e-5))
    inside &= (up >= 0) | (padded[AFTER if reverse else BEFORE] <= 0)
    v = jnp.sqrt(jnp.where(inside, lifted, 1) / jnp.where(inside, height, 1))
    v = stored(jnp.where(held & (lifted <= 0), 0, v))
    # The parabola's height moves too: with the cost, and against the stiffness.
    curvature += behind.stencil * height * (1 - v) * jnp.where(stiffness > least, -v, 1 - v)
    source += moved.diffusion * stored(curvature)
    source += stored(stiffness * per_twice * (1 - v)) * moved_constraint.cost
    offset = sweep(down, source * inverse_pivot, reverse=not reverse)
    share = v / jnp.where(v > 0, v + stiffness * inverse_pivot * (1 - v), 1)
    offset = share * offset + jnp.where((v < 1) & (dip < 0), moved_constraint.previous, 0)
    return values, sweep(jnp.where(v < 1, 0, up), offset, reverse=reverse)


def _floor(constraint: Constraint, stiffness: Array, inverse_pivot: Array, offset: Array) -> Array:
    """Each node's value if the boundary lies in the cell behind it; none where waiting is free.

    The parabola rises by `height` = cost / (2 stiffness) over one cell, so a node at height v²
    has a neighbour at height (1 − v)². Then v² = pull (1 − v)² + offset / height.
    """
    pays = constraint.cost > jnp.finfo(offset.dtype).tiny ** 0.25
    cost = jnp.where(pays, constraint.cost, 1)
    least = constraint.least_stiffness
    twice = 2 * jnp.where(stiffness > least, stiffness, least)
    pull = stiffness * inverse_pivot
    excess, most = offset * twice + pull * cost, (1 + pull) * cost
    free = excess > 1e-6 * cost
    level = jnp.where(free & (excess < most), excess, most)
    # v is `level` over this.
    divisor = pull * cost + jnp.sqrt(cost * (pull * pull * cost + (1 - pull) * level))
    lifted = jnp.where(free, level * level * cost / (twice * divisor * divisor), 0)
    dip = jnp.where(constraint.previous < 0, constraint.previous, 0)
    return jnp.where(pays, lifted + dip, -jnp.inf)
