"""Cubic interpolation through four neighbouring nodes of an uneven mesh."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax


class Cubic(NamedTuple):
    """A cubic in Newton's form: its first three nodes and its four divided differences."""

    nodes: Array
    differences: Array

    @classmethod
    def through(cls, nodes: Array, values: Array, first: Array) -> Self:
        """Through the four points from index `first`, moved inward if they would overhang."""
        first = jnp.clip(first, 0, nodes.size - 4)
        x, y = (lax.dynamic_slice_in_dim(part, first, 4) for part in (nodes, values))
        differences = [y[0]]
        for gap in (1, 2, 3):
            y = jnp.diff(y) / (x[gap:] - x[:-gap])
            differences.append(y[0])
        return cls(x[:3], jnp.stack(differences))

    def __call__(self, x: Array) -> Array:
        (x0, x1, x2), (d0, d1, d2, d3) = self
        return d0 + (x - x0) * (d1 + (x - x1) * (d2 + (x - x2) * d3))


def crossing(nodes: Array, values: Array, index: Array) -> Array:
    """Where the local cubic falls through zero between nodes `index − 1` and `index`.

    The answer never leaves that cell, even where the mesh is too coarse for the cubic to mean
    much. Its error is of fourth order in the cell's width.
    """
    cubic = Cubic.through(nodes, values, index - 2)
    start, width = nodes[index - 1], nodes[index] - nodes[index - 1]
    height = values[index - 1]
    drop = height - values[index]
    drop = jnp.where(drop > 0, drop, 1)
    # With t the fraction of the cell, cubic = height − t·drop − t(1 − t)·bend(t), and bend is
    # linear. The secant's root is right to second order, and each pass gains one more.
    early, late = (4.5 * (height - t * drop - cubic(start + t * width)) for t in (1 / 3, 2 / 3))
    fraction = jnp.clip(height / drop, 0, 1)
    for _ in range(2):
        bend = early + (late - early) * (3 * fraction - 1)
        fraction = jnp.clip(height / jnp.maximum(drop + (1 - fraction) * bend, drop / 2), 0, 1)
    return start + fraction * width
