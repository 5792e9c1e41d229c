"""Tridiagonal systems, solved in plain JAX.

Unknowns run along the first axis and batch axes come last, so that each row of a sweep is one
vector operation. Batched LAPACK calls can deadlock on CPU in jaxlib 0.10.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


def sweep(multiplier: Array, addend: Array, *, reverse: bool = False) -> Array:
    """Solve `x[i] = multiplier[i] x[i−1] + addend[i]`, starting from `x[0] = addend[0]`.

    With `reverse`, `x[i+1]` stands in place of `x[i−1]` and the last row starts.
    """

    def advance(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        current = row[0] * previous + row[1]
        return current, current

    start = jnp.zeros_like(multiplier[0] * addend[0])
    return lax.scan(advance, start, (multiplier, addend), reverse=reverse)[1]


class Factors(NamedTuple):
    """A matrix after elimination: the inverse pivots, and the multipliers of the two sweeps."""

    inverse_pivot: Array
    down: Array
    up: Array

    def solve(self, right: Array) -> Array:
        """The solution for one right-hand side."""
        return sweep(self.up, sweep(self.down, right * self.inverse_pivot), reverse=True)


class Tridiagonal(NamedTuple):
    """The matrix whose row i is `lower[i] x[i−1] + diagonal[i] x[i] + upper[i] x[i+1]`.

    The three have one shape. `lower[0]` and `upper[-1]` are ignored, but must be finite.
    """

    lower: Array
    diagonal: Array
    upper: Array

    def times(self, x: Array) -> Array:
        """The product with a vector."""
        edge = jnp.zeros_like(x[:1])
        before, after = jnp.concatenate([edge, x[:-1]]), jnp.concatenate([x[1:], edge])
        return self.lower * before + self.diagonal * x + self.upper * after

    def factor(self) -> Factors:
        """Eliminate once for many right-hand sides.

        There is no pivoting, so the matrix should be diagonally dominant or positive definite.
        """

        def eliminate(ratio: Array, row: Tridiagonal) -> tuple[Array, Array]:
            inverse = 1 / (row.diagonal - row.lower * ratio)
            return row.upper * inverse, inverse

        inverse = lax.scan(eliminate, jnp.zeros_like(self.diagonal[0]), self)[1]
        return Factors(inverse, -self.lower * inverse, -self.upper * inverse)

    def solve(self, right: Array) -> Array:
        """The solution for one right-hand side; see `factor`."""
        return self.factor().solve(right)
