"""Small dense systems, solved in plain JAX.

Batched LAPACK calls can deadlock on CPU in jaxlib 0.10 and are slow on small matrices.
"""

import jax.numpy as jnp
from jax import Array, lax


def solve_dense(matrix: Array, right: Array) -> Array:
    """Solve `matrix[i, j, ...] x[j, ...] = right[i, ...]`; batch axes come last.

    Gauss–Jordan elimination without pivoting, so the leading minors must be well away from
    zero, as they are for the nearly triangular Jacobians of Volterra equations.
    """
    size = right.shape[0]
    rows = jnp.arange(size).reshape((size,) + (1,) * right.ndim)

    def eliminate(k: Array, system: Array) -> Array:
        pivot_row = system[k] / system[k, k]
        return jnp.where(rows == k, pivot_row, system - system[:, k][:, None] * pivot_row)

    system = jnp.concatenate([matrix, right[:, None]], axis=1)
    return lax.fori_loop(0, size, eliminate, system)[:, size]
