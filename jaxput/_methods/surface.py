"""The interface by which a PDE solver returns its prices at every time level."""

import abc
from typing import NamedTuple

from jax import Array

from jaxput._methods.base import Method
from jaxput._model.contract import Put


class PutSurface(NamedTuple):
    """A put of unit strike at the solver's own time levels.

    `times` are times to expiry, rising from the first step to `put.expiry`; expiry itself is left
    out. `values[n, i]` is the price at `times[n]` and spot i. As with `PutSolution.value`, it must
    be right above `boundary[n]`, however far, and merely finite below.
    """

    times: Array
    boundary: Array
    values: Array
    converged: Array


class SurfaceMethod(Method):
    """A solver that passes through the price at every spot and time."""

    @abc.abstractmethod
    def surface(self, put: Put, spots: Array) -> PutSurface:
        """Solve one put, and read each time level at a vector of positive spots."""
