"""Integrands of the early-exercise premium and of the boundary's equations.

In each, `time` runs from now to a moment of possible exercise, and `log_boundary` is the
boundary at that moment.
"""

from jax import Array

from jaxput._model.contract import Put
from jaxput._model.european import put_legs


def premium_integrand(put: Put, time: Array, log_spot: Array, log_boundary: Array) -> Array:
    """Present value of the interest less the dividends earned at `time` by having exercised.

    With the spot on the boundary, this is also the kernel of the value-matching equation.
    """
    cash, stock = put_legs(put, time, log_spot, log_boundary)
    return put.rate * cash - put.dividend_yield * stock
