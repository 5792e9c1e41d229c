"""Chebyshev collocation on the Lobatto points of [−1, 1], in rising order."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev


def lobatto_points(degree: int) -> np.ndarray:
    """The `degree + 1` points."""
    return chebyshev.chebpts2(degree + 1)


@functools.cache
def _to_coefficients(degree: int) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(lobatto_points(degree), degree))


@functools.cache
def differentiation_matrix(degree: int, order: int) -> np.ndarray:
    """Maps values at the points to a derivative of their interpolant there."""
    coefficients = chebyshev.chebder(_to_coefficients(degree), order)
    return chebyshev.chebvander(lobatto_points(degree), degree - order) @ coefficients


@functools.cache
def diffusion_radius(degree: int) -> float:
    """Spectral radius of the second derivative with both ends held: about 0.048 degree⁴."""
    return float(np.abs(np.linalg.eigvals(differentiation_matrix(degree, 2)[1:-1, 1:-1])).max())


def interpolate_lobatto(values: Array, z: Array) -> Array:
    """The interpolant at one point, by Clenshaw's recurrence, which is smooth on the points too."""
    matrix = jnp.asarray(_to_coefficients(len(values) - 1), values.dtype)
    coefficients = jnp.matmul(matrix, values, precision="highest")

    def recur(later: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return (coefficient + 2 * z * later[0] - later[1], later[0]), None

    zero = jnp.zeros_like(z)
    (first, second), _ = lax.scan(recur, (zero, zero), coefficients, reverse=True)
    return first - z * second
