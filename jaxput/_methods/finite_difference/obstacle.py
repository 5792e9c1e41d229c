"""One implicit step: a tridiagonal system whose solution may not go below zero.

The unknown u is the option's value less the payoff, so u = 0 means exercise. Plain projection
would put the boundary on a node, which costs two orders of accuracy and makes Greeks saw-toothed.
But near the boundary b, u is a known parabola, ½ Γ (S − b)², with Γ fixed by the equation itself.
The last free node therefore sees that parabola's value at its exercised neighbour, not zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Side(NamedTuple):
    """How each node is tied to its neighbour on one side.

    `weight` is minus the matrix entry, and `stiffness` the part of it that is diffusion.
    """

    weight: Array
    stiffness: Array


class Step(NamedTuple):
    """The system, and `cost`: what waiting one more step loses where exercise pays.

    Below `least_stiffness` the parabola is too narrow for the mesh, and its effect fades.
    """

    left: Side
    diagonal: Array
    right: Side
    known: Array
    cost: Array
    least_stiffness: Array


def solve_free(step: Step) -> Array:
    """The solution with no right to exercise."""
    return _sweep(step, exercise=False, reverse=False)


def solve_one_boundary(step: Step) -> Array:
    """Brennan and Schwartz's sweep: exact if exercise happens on nodes 0 to i, for some i."""
    return _sweep(step, exercise=True, reverse=False)


def solve_two_boundaries(step: Step) -> Array:
    """The solution when exercise happens on any one interval of nodes.

    A sweep is exact from the interval onwards and too low before it, so the larger of two
    opposite sweeps is exact everywhere.
    """
    return jnp.maximum(solve_one_boundary(step), solve_from_far_side(step))


def solve_from_far_side(step: Step) -> Array:
    """As `solve_one_boundary`, if exercise happens from some node to the last."""
    return _sweep(step._replace(left=step.right, right=step.left), exercise=True, reverse=True)


def _sweep(step: Step, *, exercise: bool, reverse: bool) -> Array:
    def eliminate(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (gain, offset), (left, diagonal, right, known) = carry, row
        inverse_pivot = 1 / (diagonal - right * gain)
        offset = (known + right * offset) * inverse_pivot
        return (left * inverse_pivot, offset), (inverse_pivot, offset)

    def substitute(previous: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        value = row[0] * previous + row[1]
        if exercise:
            value = jnp.where(value < row[2], row[2], value)
        return value, value

    zero = jnp.zeros_like(step.known[0])
    rows = (step.left.weight, step.diagonal, step.right.weight, step.known)
    # Now u[i] = gain[i] u[i−1] + offset[i].
    inverse_pivot, offset = lax.scan(eliminate, (zero, zero), rows, reverse=not reverse)[1]
    relation = [step.left.weight * inverse_pivot, offset]
    if exercise:
        relation.append(_floor(step, inverse_pivot, offset))
    return lax.scan(substitute, zero, relation, reverse=reverse)[1]


def _floor(step: Step, inverse_pivot: Array, offset: Array) -> Array:
    """Each node's value if the boundary lies in the cell behind it; none where waiting is free.

    With `height` the parabola's rise over one cell, a node at height v² has a neighbour at
    height (1 − v)². So v² = pull (1 − v)² + offset / height, a quadratic in v.
    """
    pays = step.cost > jnp.finfo(offset.dtype).tiny ** 0.2
    height = jnp.where(pays, step.cost, 1) / (
        2 * jnp.maximum(step.left.stiffness, step.least_stiffness)
    )
    pull = step.left.stiffness * inverse_pivot
    excess = offset / height + pull
    in_cell = (excess > 1e-6) & (excess < 1 + pull)
    level = jnp.where(in_cell, excess, 1 + pull)
    root = level / (pull + jnp.sqrt(pull * pull + (1 - pull) * level))
    return jnp.where(pays, jnp.where(excess > 1e-6, height * root * root, 0), -jnp.inf)
