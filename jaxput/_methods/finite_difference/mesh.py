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

# The rows of a padded array that hold each node's predecessor, the node itself and its successor.
BEFORE, HERE, AFTER = slice(None, -2), slice(1, -1), slice(2, None)


class Mesh(NamedTuple):
    """Nodes, and a compact fourth-order stencil for w = S² ∂²u/∂S².

    At node i, `left (u[i−1] − u[i]) + right (u[i+1] − u[i])` equals
    `w[i] + left_mass (w[i−1] − w[i]) + right_mass (w[i+1] − w[i])`. At both ends w is 0.
    """

    padded_spots: Array
    left: Array
    right: Array
    left_mass: Array
    right_mass: Array

    @property
    def spots(self) -> Array:
        return self.padded_spots[1:-1]

    def curvature(self, padded: Array) -> Array:
        """w to second order."""
        return self.left * (padded[:-2] - padded[1:-1]) + self.right * (padded[2:] - padded[1:-1])


def _stretch(span: Span, sign: Array) -> Array:
    ratio = span.reach / span.core
    return -sign * jnp.log(ratio + jnp.sqrt(ratio * ratio + 1))


def _angles(span: Span, sign: Array, nodes: int) -> Array:
    even = np.linspace(-1, 1, nodes + 2)[:, None] * (nodes + 1) / (nodes - 1)
    return even.astype(sign.dtype) * _stretch(span, sign)


def cell_widths(span: Span, sign: Array, nodes: int) -> Array:
    """The spacing in log spot around each node."""
    grown = jnp.exp(_angles(span, sign, nodes))[1:-1]
    return span.core * (grown + 1 / grown) * jnp.abs(_stretch(span, sign)) / (nodes - 1)


def build_mesh(span: Span, sign: Array, nodes: int) -> Mesh:
    """A sinh-stretched mesh in log spot, with the centre on the middle node."""
    grown = jnp.exp(_angles(span, sign, nodes))
    logs = stored(span.core * (grown - 1 / grown) / 2)
    spots = span.centre * jnp.exp(logs)

    # Numerov's weights on an uneven mesh, tilted because the operator is ∂²/∂y² − ∂/∂y.
    back, ahead = logs[1:-1] - logs[:-2], logs[2:] - logs[1:-1]
    second = (back * back - back * ahead + ahead * ahead) / 6
    first = (ahead - back) / 3 - second / 2
    across = back + ahead
    inner = np.pad(np.ones((nodes - 2, 1), sign.dtype), ((1, 1), (0, 0)))
    size, scale = 2 * inner * spots[1:-1], across * (1 + (back - ahead) / 6)
    return Mesh(
        spots,
        size / (scale * (spots[1:-1] - spots[:-2])),
        size / (scale * (spots[2:] - spots[1:-1])),
        jnp.clip((second - first * ahead) / (back * across), 0, 0.2),
        jnp.clip((second + first * back) / (ahead * across), 0, 0.2),
    )


class Profile(NamedTuple):
    """Values on a mesh, with what is needed to read them between its nodes."""

    span: Span
    mesh: Mesh
    padded_values: Array

    def at(self, spots: Array, sign: Array) -> tuple[Array, Array]:
        """Value and slope by cubic interpolation, continued linearly beyond the ends."""
        nodes, options = self.mesh.left.shape
        # Single precision is enough to find the cell, and its logarithm is much cheaper.
        ratio = jnp.maximum(spots / self.span.centre, 1e-12).astype(jnp.float32)
        core, stretch = (a.astype(jnp.float32) for a in (self.span.core, _stretch(self.span, sign)))
        sinh = jnp.log(ratio) / core
        angle = jnp.sign(sinh) * jnp.log(jnp.abs(sinh) + jnp.sqrt(sinh * sinh + 1))
        # All look-ups must see one cell; were it recomputed for each, rounding could differ.
        place = lax.stop_gradient((angle / stretch + 1) * ((nodes - 1) / 2))
        place = lax.optimization_barrier(stored(place))
        cell = jnp.clip(place, 0, nodes - 2).astype(jnp.int32)
        index = cell * options + jnp.arange(options, dtype=jnp.int32)

        def ends(table: Array, first_row: int) -> tuple[Array, ...]:
            rows = (first_row, first_row + 1)
            return tuple(table.reshape(-1).at[index + r * options].get(mode="clip") for r in rows)

        x0, x1 = ends(self.mesh.padded_spots, 1)
        u0, u1 = ends(self.padded_values, 1)
        w0, w1 = ends(self.mesh.curvature(self.padded_values), 0)
        part = (spots - x0) / (x1 - x0)
        inside = jnp.where((cell == 0) | (cell == nodes - 2), 0, part)
        first, second = w0 * (x1 / x0 - 1) ** 2 / 6, w1 * (1 - x0 / x1) ** 2 / 6
        bend = first * (2 - inside) + second * (1 + inside)
        turn = first * (3 * (1 - inside) ** 2 - 1) + second * (1 - 3 * inside**2)
        return u0 + part * (u1 - u0) - inside * (1 - inside) * bend, (u1 - u0 - turn) / (x1 - x0)


def smooth_positive_part(values: Array, width: Array) -> Array:
    """max(values, 0), smoothed so that the kink costs no accuracy.

    `width` is the change in `values` from node to node. The kernel is that of cubic interpolation,
    which is a fourth-order smoothing, and reaches only values within 2 `width` of zero.
    """
    fixed, width = lax.stop_gradient((values, width))
    near = jnp.abs(fixed) < 2 * width
    distance = jnp.where(fixed > 0, values, -values) / jnp.where(near, width, 1)
    distance = jnp.where(near, distance, 2)

    def ramp(p: Array) -> Array:
        return p**3 * (p * p / 120 - 1 / 36)

    excess = ramp(2 - distance) - 4 * ramp(jnp.maximum(1 - distance, 0))
    return jnp.where(fixed > 0, values, 0) + width * excess
