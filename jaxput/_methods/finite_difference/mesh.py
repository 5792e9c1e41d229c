"""A period's nodes, and the differences and interpolation on them.

Arrays have the shape (nodes, options). Nodes run from deep in the money to far out of it: upwards
for a put and downwards for a call. Everything here is exact for values linear in the spot.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span


class Mesh(NamedTuple):
    """Nodes, and a compact fourth-order stencil for w = S² ∂²u/∂S².

    At node i, `left (u[i−1] − u[i]) + right (u[i+1] − u[i])` equals
    `w[i] + left_mass (w[i−1] − w[i]) + right_mass (w[i+1] − w[i])`. At both ends w is 0.
    """

    spots: Array
    left: Array
    right: Array
    left_mass: Array
    right_mass: Array

    def curvature(self, values: Array) -> Array:
        """w to second order."""
        before, after = neighbours(values)
        return self.left * (before - values) + self.right * (after - values)


def neighbours(values: Array) -> tuple[Array, Array]:
    """The values at each node's predecessor and successor, with zeros beyond the ends."""
    zero = jnp.zeros((), values.dtype)
    return (
        lax.pad(values, zero, [(1, -1, 0), (0, 0, 0)]),
        lax.pad(values, zero, [(-1, 1, 0), (0, 0, 0)]),
    )


def _stretch(span: Span, sign: Array) -> Array:
    return -sign * jnp.arcsinh(span.reach / span.core)


def build_mesh(span: Span, sign: Array, nodes: int) -> Mesh:
    """A sinh-stretched mesh in log spot, with the centre on the middle node."""
    even = np.linspace(-1, 1, nodes, dtype=sign.dtype)[:, None]
    grown = jnp.exp(even * _stretch(span, sign))
    logs = span.core * (grown - 1 / grown) / 2
    spots = span.centre * jnp.exp(logs)

    # Numerov's weights on an uneven mesh, tilted because the operator is ∂²/∂y² − ∂/∂y.
    back, ahead = logs[1:-1] - logs[:-2], logs[2:] - logs[1:-1]
    second = (back * back - back * ahead + ahead * ahead) / 6
    first = (ahead - back) / 3 - second / 2
    across = back + ahead
    scale = 2 * spots[1:-1] / (across * (1 + (back - ahead) / 6))
    interior = (
        scale / (spots[1:-1] - spots[:-2]),
        scale / (spots[2:] - spots[1:-1]),
        jnp.clip((second - first * ahead) / (back * across), 0, 0.2),
        jnp.clip((second + first * back) / (ahead * across), 0, 0.2),
    )
    return Mesh(spots, *(jnp.pad(weights, ((1, 1), (0, 0))) for weights in interior))


class Profile(NamedTuple):
    """Values on a mesh, with what is needed to read them between its nodes."""

    span: Span
    mesh: Mesh
    values: Array

    def at(self, spots: Array, sign: Array) -> Array:
        """Cubic interpolation, continued linearly beyond the ends."""
        nodes, options = self.values.shape
        # Single precision is enough to find the cell, and its logarithm is much cheaper.
        ratio = jnp.maximum(lax.stop_gradient(spots) / self.span.centre, 1e-12).astype(jnp.float32)
        core, stretch = (a.astype(jnp.float32) for a in (self.span.core, _stretch(self.span, sign)))
        place = (jnp.arcsinh(jnp.log(ratio) / core) / stretch + 1) * ((nodes - 1) / 2)
        cell = jnp.clip(place, 0, nodes - 2).astype(jnp.int32)
        index = cell * options + jnp.arange(options, dtype=jnp.int32)

        def ends(table: Array) -> tuple[Array, Array]:
            flat = table.reshape(-1)
            first, second = (flat.at[i].get(mode="clip") for i in (index, index + options))
            return first, second

        tables = (self.mesh.spots, self.values, self.mesh.curvature(self.values))
        (x0, x1), (u0, u1), (w0, w1) = map(ends, tables)
        part = (spots - x0) / (x1 - x0)
        # The bend is cut off only outside the mesh, so that it has a slope at every inner node.
        inside = jnp.clip(part, -0.25, 1.25)
        inside = jnp.where((cell == 0) | (cell == nodes - 2), 0, inside)
        bend = w0 * (x1 / x0 - 1) ** 2 * (2 - inside) + w1 * (1 - x0 / x1) ** 2 * (1 + inside)
        return u0 + part * (u1 - u0) - inside * (1 - inside) * bend / 6


def smooth_positive_part(values: Array, widest: Array) -> Array:
    """max(values, 0), averaged over neighbouring cells so that the kink costs no accuracy.

    The average is taken with the kernel of cubic interpolation, a fourth-order smoothing in the
    sense of Kreiss, Thomée and Widlund. It reaches only values within 2 `widest` of zero.
    """
    fixed = lax.stop_gradient(values)
    slope = jnp.pad(jnp.abs(fixed[2:] - fixed[:-2]) / 2, ((1, 1), (0, 0)))
    width = jnp.minimum(slope, lax.stop_gradient(widest))
    near = jnp.abs(fixed) < 2 * width
    distance = jnp.where(fixed > 0, values, -values) / jnp.where(near, width, 1)
    distance = jnp.where(near, distance, 2)

    def ramp(p: Array) -> Array:
        return p**3 * (p * p / 120 - 1 / 36)

    excess = ramp(2 - distance) - 4 * ramp(jnp.maximum(1 - distance, 0))
    return jnp.where(fixed > 0, values, 0) + width * excess
