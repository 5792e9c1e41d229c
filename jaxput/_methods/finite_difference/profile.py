"""Values between the nodes of a mesh.

Gamma jumps at an exercise boundary, so no difference or interpolant may reach across one. Just
outside it u is a known parabola, and that is what a free node sees at an exercised neighbour.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span
from jaxput._methods.finite_difference.mesh import (
    AFTER,
    BEFORE,
    HERE,
    Mesh,
    excess_beside,
    node_number,
)
from jaxput._numerics.backend import stored
from jaxput._numerics.loops import only_if


class Level(NamedTuple):
    """u, the value less the unclipped payoff, at the start of a period. The arrays are padded.

    `contact` is S² gamma just outside an exercise boundary, were one at that node. It is zero
    where there can be none, and None if that is everywhere.
    """

    mesh: Mesh
    values: Array
    contact: Array | None

    def exercised(self, rows: slice = HERE) -> Array:
        if self.contact is None:
            return jnp.zeros_like(self.values[rows], bool)
        # The dips beside a fresh kink are no boundary, but the traces that they leave do no harm.
        trace = 1e-3 * self.contact[rows] * self.mesh.padded_widths[rows] ** 2
        return (self.values[rows] <= 0) & (self.values[rows] > -trace)

    def distance(self) -> Array:
        """How far, as a part of its spot, each node is from the foot of its parabola."""
        assert self.contact is not None
        values, contact = self.values[HERE], self.contact[HERE]
        clear = (values > 1e-14 * contact) & (contact > 0)
        ratio = 2 * jnp.where(clear, values, 1) / jnp.where(clear, contact, 1)
        return jnp.where(clear, jnp.sqrt(ratio), 0)

    def neighbours(self) -> tuple[Array, Array]:
        """The values that each node sees before and after it."""
        if self.contact is None:
            return self.values[BEFORE], self.values[AFTER]
        spots, distance = self.mesh.padded_spots, stored(self.distance())

        def seen(beside: slice) -> Array:
            assert self.contact is not None
            beyond = jnp.maximum(jnp.abs(spots[beside] / spots[HERE] - 1) - distance, 0)
            ghost = self.contact[HERE] * beyond * beyond / 2
            return jnp.where(self.exercised(beside), ghost, self.values[beside])

        return seen(BEFORE), seen(AFTER)

    def curvature(self, before: Array, after: Array) -> Array:
        """S² gamma to second order. At an exercised node it is that of the parabola."""
        mesh, values = self.mesh, self.values[HERE]
        rough = mesh.left * (before - values) + mesh.right * (after - values)
        return (
            rough
            if self.contact is None
            else jnp.where(self.exercised(), self.contact[HERE], rough)
        )

    def sharpened(self, rough: Array) -> Array:
        """S² gamma to fourth order, from a padded `curvature`."""
        return rough[HERE] - excess_beside(rough, self.mesh.left_mass, self.mesh.right_mass)


class Profile(NamedTuple):
    """A quartic for each cell, in the distance from its first node.

    It has the values and gammas of both nodes. Its fourth derivative makes the slope all but
    continuous: a short period would turn a corner into a spike in gamma. `side` is the sign of the
    slope on the free side of a boundary within the cell, or 0 if there is none.
    """

    span: Span
    node: Array
    coefficients: tuple[Array, ...]
    side: Array | None

    @classmethod
    def of(cls, level: Level, span: Span) -> "Profile":
        before, after = level.neighbours()
        mesh, values, exercised = level.mesh, level.values[HERE], level.exercised()
        rough = level.values.at[HERE].set(level.curvature(before, after))
        smooth = ~(level.exercised(BEFORE) | exercised | level.exercised(AFTER))
        spots, per_square = mesh.spots, 1 / (mesh.padded_spots * mesh.padded_spots)
        gamma = stored(jnp.where(smooth, level.sharpened(rough), rough[HERE]) * per_square[HERE])
        bend = mesh.differenced(rough * per_square) * per_square[HERE]
        bend = stored(jnp.where(smooth, bend, 0))

        low, high, cells = slice(None, -1), slice(1, None), len(spots) - 1
        # The outer cells are straight, and go on for ever.
        straight = (jnp.arange(cells) % (cells - 1) == 0)[:, None]
        straight |= exercised[low] & exercised[high]
        first, second = (jnp.where(straight, 0, gamma[end]) for end in (low, high))
        start = jnp.where(exercised[low] & ~straight, before[high], values[low])
        end = jnp.where(exercised[high] & ~straight, after[low], values[high])
        width = spots[high] - spots[low]
        quartic = jnp.where(straight, 0, (bend[low] + bend[high]) / 48)
        cubic = (second - first) / (6 * width) - 2 * width * quartic
        slope = (end - start) / width - width * (first / 2 + width * (cubic + width * quartic))
        side = jnp.where(exercised[low], width, -width)
        side = jnp.where(straight | (exercised[low] == exercised[high]), 0, side)
        coefficients = start, slope, first / 2, cubic, quartic
        return cls(span, spots[low], coefficients, None if level.contact is None else side)

    def at(self, spots: Array, sign: Array, needed: Array) -> tuple[Array, Array, Array]:
        """The value, slope and gamma. Unless they are `needed`, they are zero."""
        cells, options = self.node.shape
        place = node_number(self.span, sign, cells + 1, spots)
        cell = jnp.where(place > 0, jnp.minimum(place, cells - 1), 0).astype(jnp.int32)
        index = cell * options + jnp.arange(options, dtype=jnp.int32)

        def look_up(table: Array) -> Array:
            return table.reshape(-1).at[index].get(mode="promise_in_bounds")

        node, c, side = only_if(needed, lambda: jax.tree.map(look_up, self[1:]))
        x, found = spots - node, []
        for _ in range(3):
            found.append(functools.reduce(lambda total, term: total * x + term, reversed(c)))
            c = [power * term for power, term in enumerate(c)][1:]
        if side is not None:
            exercised = (found[1] * side < 0) | ((side != 0) & (found[0] < 0))
            found = [jnp.where(exercised, 0, part) for part in found]
        return found[0], found[1], found[2]


def smooth_positive_part(values: Array, rise: Array, bend: Array | None = None) -> Array:
    """max(values, 0), smoothed so that the kink costs no accuracy.

    `rise` and `bend` are the first and second differences of `values` from node to node. The kernel
    is that of cubic interpolation, which is a fourth-order smoothing, and reaches two nodes.
    """
    fixed, rise, bend = lax.stop_gradient((values, jnp.abs(rise), bend))
    # The rise where the values cross zero, and its mean on the way there.
    kink = mean = rise
    if bend is not None:
        square = jnp.maximum(rise * rise - 2 * bend * fixed, 0)
        kink = stored(jnp.sqrt(square))
        mean = (rise + kink) / 2
    near, sign = jnp.abs(fixed) < 2 * mean, jnp.where(fixed > 0, 1, -1)
    distance = stored(jnp.where(near, sign * values / jnp.where(near, mean, 1), 2))

    def smoothing(ramp: Callable[[Array], Array]) -> Array:
        return ramp(2 - distance) - 4 * ramp(jnp.maximum(1 - distance, 0))

    excess = kink * smoothing(lambda p: p**3 * (p * p / 120 - 1 / 36))
    if bend is not None:
        excess -= sign * bend * smoothing(lambda p: p**4 * (p * p / 720 - 1 / 144))
        # Among many exercise dates the values barely cross zero, and have no kink to smooth.
        excess *= 1 / (1 + 0.2 * (bend * bend / (square + 1e-15)) ** 2)
    return jnp.where(fixed > 0, values, 0) + excess
