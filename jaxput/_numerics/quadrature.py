"""Quadrature rules, built in NumPy so that they enter compiled code as constants."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._numerics.backend import on_cpu, stored, tuned

_MOST_WRITTEN_OUT = 10


@functools.cache
def gauss_legendre(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], in float64. Cast them to the working precision."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def gauss_jacobi(points: int, left: int, right: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] for integrands that vanish like u**left and (1 − u)**right.

    The weights apply to the whole integrand. Found by the Golub–Welsch algorithm.
    """
    k = np.arange(points)
    total = 2 * k + left + right
    diagonal = (left**2 - right**2) / np.maximum(total * (total + 2), 1)
    k, total = k[1:], total[1:]
    squares = 4 * k * (k + left) * (k + right) * (k + left + right) / (total**2 * (total**2 - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(np.sqrt(squares), -1))
    nodes = (roots + 1) / 2
    mass = 1 / ((left + right + 1) * math.comb(left + right, left))
    return nodes, mass * vectors[0] ** 2 / (nodes**left * (1 - nodes) ** right)


class Rule(NamedTuple):
    """A rule on [0, 1]. `rest` is 1 − `nodes`, free of cancellation."""

    nodes: np.ndarray
    rest: np.ndarray
    weights: np.ndarray


@functools.cache
def sine_rule(points: int, grading: int, vanishing: int) -> Rule:
    """A rule for t = sin²θ, which absorbs a square root at each end, with θ = (π/2)·u**grading.

    The integrand, as a function of u, is taken to start like u**vanishing.
    """
    u, weights = gauss_jacobi(points, vanishing, 1)
    angle = np.pi / 2 * u**grading
    slope = np.pi / 2 * grading * u ** (grading - 1) * np.sin(2 * angle)
    return Rule(np.sin(angle) ** 2, np.cos(angle) ** 2, weights * slope)


def leading(constant: np.ndarray, like: Array) -> Array:
    """`constant` in the precision of `like`, shaped to stand in front of all its axes."""
    return jnp.asarray(constant.reshape(constant.shape + (1,) * like.ndim), like.dtype)


def transform(matrix: np.ndarray, values: Array) -> Array:
    """The product of a constant matrix's last axis with the first of `values`.

    On a CPU it is written out, since a `dot` is handed to a library and to other threads.
    """
    if not on_cpu():
        return jnp.tensordot(matrix.astype(values.dtype), values, 1, precision="highest")
    pairs = zip(np.moveaxis(matrix, -1, 0), jnp.unstack(values), strict=True)
    return stored(functools.reduce(jnp.add, (leading(column, x) * x for column, x in pairs)))


def total(terms: Array, axis: int = 0) -> Array:
    """`jnp.sum`, written out a few terms at a time, which XLA's CPU compiler vectorises better."""
    count = terms.shape[axis]
    parts = max(k for k in range(1, 9) if count % k == 0) if count > _MOST_WRITTEN_OUT else count
    if parts <= 1 or not tuned(terms):
        return jnp.sum(terms, axis=axis)
    shape = (*terms.shape[:axis], parts, count // parts, *terms.shape[axis + 1 :])
    partial = functools.reduce(jnp.add, jnp.unstack(terms.reshape(shape), axis=axis))
    return partial.squeeze(axis) if parts == count else total(stored(partial), axis)
