"""The early-exercise premium of a put, given its boundary."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._model.contract import Put
from jaxput._model.integral_equations import premium_integrand
from jaxput._numerics.quadrature import gauss_legendre


def premium(
    put: Put, log_spot: Array, log_boundary: Callable[[Array], Array], points: int = 96
) -> Array:
    """Premium per unit of strike. `log_boundary` maps an array of times to expiry to ln B."""
    nodes, weights = gauss_legendre(points)
    angle = np.pi / 2 * nodes**3
    weights = weights * 1.5 * np.pi * nodes**2 * np.sin(2 * angle)
    ahead, left, weight = (
        put.expiry * jnp.asarray(part, put.expiry.dtype)
        for part in (np.sin(angle) ** 2, np.cos(angle) ** 2, weights)
    )
    return jnp.sum(weight * premium_integrand(put, ahead, log_spot, log_boundary(left)))
