"""Polynomial interpolation through a few nodes."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def lagrange_basis(nodes: np.ndarray, x: Array) -> Array:
    """The Lagrange polynomials of constant `nodes` at `x`, along a new last axis.

    The product form has no division by `x − node`, so it is differentiable on the nodes too.
    """
    others = np.array([np.delete(nodes, k) for k in range(len(nodes))])
    scale = 1 / np.prod(nodes[:, None] - others, axis=1)
    basis = jnp.broadcast_to(jnp.asarray(scale, x.dtype), (*x.shape, len(nodes)))
    for column in others.T:
        basis = basis * (x[..., None] - jnp.asarray(column, x.dtype))
    return basis
