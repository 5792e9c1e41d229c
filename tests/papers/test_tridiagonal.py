import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxput._numerics.tridiagonal import Tridiagonal


def system(*shape):
    lower, diagonal, upper, right = np.random.default_rng(0).uniform(-1, 1, (4, *shape))
    return Tridiagonal(*map(jnp.asarray, (lower, diagonal + 4, upper))), jnp.asarray(right)


def dense(lower, diagonal, upper):
    return np.diag(lower[1:], -1) + np.diag(diagonal) + np.diag(upper[:-1], 1)


def test_a_batch_matches_dense_algebra():
    matrix, right = system(9, 3)

    solution, product = matrix.solve(right), matrix.times(right)

    for k in range(3):
        full = dense(*(band[:, k] for band in matrix))
        assert_allclose(solution[:, k], np.linalg.solve(full, right[:, k]), atol=1e-14)
        assert_allclose(product[:, k], full @ right[:, k], atol=1e-14)


def test_gradient_solves_the_transposed_system():
    matrix, right = system(9)

    gradient = jax.grad(lambda right: matrix.solve(right).sum())(right)

    assert_allclose(gradient, np.linalg.solve(dense(*matrix).T, np.ones(9)), atol=1e-14)
