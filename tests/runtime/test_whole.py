"""Solvers compiled as one kernel. A fault here may abort the process rather than raise."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxput._runtime import whole as module
from jaxput._runtime.whole import holds_whole, whole

X = np.linspace(0.1, 0.9, 64)
erf = np.vectorize(math.erf)


def run(function, *arguments):
    """The result, and whether it came from one kernel."""
    lowered = jax.jit(lambda *given: whole(function, *given)).lower(*arguments)
    return lowered.compile()(*arguments), holds_whole(lowered)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-14), (np.float32, 1e-5)])
def test_every_allowed_function_has_its_value(dtype, error):
    names = ["sqrt", "exp", "exp2", "expm1", "log", "log1p", "sin", "cos", "tanh", "arcsinh"]
    names += ["floor", "ceil", "sign", "square"]

    def functions(x):
        special = [lax.erf(x), lax.erfc(x), lax.rsqrt(x), x**x, lax.rem(x, dtype(0.25))]
        return jnp.stack([*(getattr(jnp, name)(x) for name in names), *special])

    found, as_one = run(functions, X.astype(dtype))

    special = [erf(X), 1 - erf(X), X**-0.5, X**X, X % 0.25]
    expected = np.array([*(getattr(np, name)(X) for name in names), *special])
    assert np.array(found) == pytest.approx(expected, abs=error)
    assert as_one == module._HELPS


def test_operands_that_are_idle_constant_or_empty():
    def work(x, idle, constant, empty):
        return jnp.sin(x) * constant + idle.astype(int) * 0 + empty.sum(), x

    def outer(x, empty):
        return whole(work, x, x + 1, jnp.ones(()) + 2, empty)

    found, same = jax.jit(outer)(X, np.zeros(0))

    assert np.array(found) == pytest.approx(3 * np.sin(X), abs=1e-14)
    assert np.array_equal(same, X)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x @ x, lambda x: x @ x),
        (lambda x: x.sum(0), lambda x: x.sum(0)),
        (lambda x: jnp.sort(-x), lambda x: np.sort(-x)),
        (lambda x: x.at[np.arange(64)[::-1]].set(x), lambda x: x[::-1]),
        (lambda x: lax.fori_loop(0, 1, lambda _, y: y @ x, x), lambda x: x @ x),
    ],
    ids=["product", "long sum", "sort", "scatter", "in a loop"],
)
def test_what_a_kernel_cannot_hold_is_compiled_as_usual(function, expected):
    matrix = np.outer(X, X**2)

    found, as_one = run(function, matrix)

    assert np.array(found) == pytest.approx(expected(matrix), abs=1e-12)
    assert not as_one


def test_the_longest_sum_that_a_kernel_holds():
    found, as_one = run(jnp.sum, np.ones(module._LONG_REDUCTION - 1))

    assert found == module._LONG_REDUCTION - 1
    assert as_one == module._HELPS
