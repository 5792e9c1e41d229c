"""Quadrature rules, built in NumPy so that they enter compiled code as constants."""

import functools

import numpy as np


@functools.cache
def gauss_legendre(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], in float64. Cast them to the working precision."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2
