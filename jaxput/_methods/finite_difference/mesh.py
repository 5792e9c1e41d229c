"""A period's nodes, and the differences and interpolation on them.

Arrays have the shape (nodes, options). Nodes run from deep in the money to far out of it: upwards
for a put and downwards for a call. Everything here is exact for values linear in the spot.

A padded array has one more row at each end, which carries no weight. It makes neighbours plain
slices: XLA does not vectorise a loop that pads or concatenates.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span
from jaxput._numerics.backend import stored
from jaxput._numerics.elementary import exp, log

# The rows of a padded array that hold each node's predecessor, the node itself and its successor.
BEFORE, HERE, AFTER = slice(None, -2), slice(1, -1), slice(2, None)


class Mesh(NamedTuple):
    """Nodes, and a compact fourth-order stencil for w = S² ∂²u/∂S².

    At node i, `left (u[i−1] − u[i]) + right (u[i+1] − u[i])` equals
    `w[i] + left_mass (w[i−1] − w[i]) + right_mass (w[i+1] − w[i])`. At both ends w is 0.
    The widths are the spacing in log spot around each node.
    """

    padded_spots: Array
    padded_widths: Array
    left: Array
    right: Array
    left_mass: Array
    right_mass: Array

    @property
    def spots(self) -> Array:
        return self.padded_spots[1:-1]

    def differenced(self, padded: Array) -> Array:
        """S² times the second derivative, to second order."""
        return excess_beside(padded, self.left, self.right)


def excess_beside(padded: Array, left: Array, right: Array) -> Array:
    """At each node, the weighted sum of the amounts by which its two neighbours exceed it."""
    here = padded[HERE]
    return left * (padded[BEFORE] - here) + right * (padded[AFTER] - here)


def _stretch(span: Span, sign: Array) -> Array:
    ratio = span.reach / span.core
    return -sign * jnp.log(ratio + jnp.sqrt(ratio * ratio + 1))


def _angles(span: Span, sign: Array, nodes: int) -> Array:
    even = np.linspace(-1, 1, nodes + 2)[:, None] * (nodes + 1) / (nodes - 1)
    return even.astype(sign.dtype) * _stretch(span, sign)


def build_mesh(span: Span, sign: Array, nodes: int) -> Mesh:
    """A sinh-stretched mesh in log spot, with the centre on the middle node."""
    grown = exp(_angles(span, sign, nodes))
    shrunk = 1 / grown
    logs = stored(span.core * (grown - shrunk) / 2)
    spots = stored(span.centre * exp(logs))

    # Numerov's weights on an uneven mesh, tilted because the operator is ∂²/∂y² − ∂/∂y.
    back, ahead = logs[1:-1] - logs[:-2], logs[2:] - logs[1:-1]
    second = (back * back - back * ahead + ahead * ahead) / 6
    first = (ahead - back) / 3 - second / 2
    across = back + ahead
    inner = np.pad(np.ones((nodes - 2, 1), sign.dtype), ((1, 1), (0, 0)))
    size, scale = 2 * inner * spots[1:-1], across * (1 + (back - ahead) / 6)
    return Mesh(
        spots,
        span.core * (grown + shrunk) * jnp.abs(_stretch(span, sign)) / (nodes - 1),
        size / (scale * (spots[1:-1] - spots[:-2])),
        size / (scale * (spots[2:] - spots[1:-1])),
        inner * jnp.clip((second - first * ahead) / (back * across), 0, 0.2),
        inner * jnp.clip((second + first * back) / (ahead * across), 0, 0.2),
    )


def node_number(span: Span, sign: Array, nodes: int, spots: Array) -> Array:
    """Where spots fall among the nodes."""
    ratio = lax.stop_gradient(spots) * (1 / span.centre)
    sinh = stored(log(jnp.where(ratio > 1e-12, ratio, 1e-12)) * (1 / span.core))
    angle = log(jnp.abs(sinh) + jnp.sqrt(sinh * sinh + 1))
    return (jnp.where(sinh < 0, -angle, angle) / _stretch(span, sign) + 1) * ((nodes - 1) / 2)
