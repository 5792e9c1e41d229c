"""The standard normal distribution."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxput._numerics.backend import on_cpu
from jaxput._numerics.polynomial import horner

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# The Mills ratio times (x + _SHIFT) is a tame function of (x − _SHIFT)/(x + _SHIFT).
_SHIFT = 5.0


def _mills_ratio(x: float) -> float:
    """N(−x)/n(x), by Laplace's continued fraction where the quotient would lose digits."""
    if x < 2:
        return math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * _ROOT_TWO_PI / 2
    tail = 0.0
    for k in range(200, 0, -1):
        tail = k / (x + tail)
    return 1 / (x + tail)


@functools.cache
def _mills_polynomial(degree: int) -> list[float]:
    def scaled(points: np.ndarray) -> np.ndarray:
        return np.array(
            [_mills_ratio(x) * (x + _SHIFT) for x in _SHIFT * (1 + points) / (1 - points)]
        )

    # The points include x = 0, so the two halves of the distribution meet exactly.
    points = -np.cos(np.pi * np.arange(degree + 1) / (degree + 0.5))
    return chebyshev.cheb2poly(chebyshev.chebfit(points, scaled(points), degree)).tolist()


@jax.custom_jvp
def normal_pdf(x: Array) -> Array:
    """The density."""
    return jnp.exp(-0.5 * x * x) * (1 / _ROOT_TWO_PI)


normal_pdf.defjvps(lambda tangent, value, x: tangent * (-x * value))


@jax.custom_jvp
@jax.jit
def normal_cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    if not on_cpu():
        return lax.erfc(-x / math.sqrt(2)) / 2
    # On a CPU, XLA's erfc costs many times this, which also shares its `exp` with the density.
    inverse = 1 / (jnp.abs(x) + _SHIFT)
    degree = 21 if inverse.dtype == jnp.float64 else 9
    tail = normal_pdf(x) * inverse * horner(_mills_polynomial(degree), 1 - 2 * _SHIFT * inverse)
    return jnp.where(x > 0, 1 - tail, tail)


normal_cdf.defjvps(lambda tangent, _, x: tangent * normal_pdf(x))
