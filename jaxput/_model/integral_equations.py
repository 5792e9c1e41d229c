"""Integrands of the early-exercise premium and of the boundary's equations.

In each, `time` runs from now to a moment of possible exercise, and `log_boundary` is the
boundary at that moment.
"""

from jax import Array

from jaxput._model.contract import Put
from jaxput._model.european import d_plus_minus
from jaxput._numerics.elementary import exp
from jaxput._numerics.normal import normal_cdf


def premium_integrand(put: Put, time: Array, log_spot: Array, log_boundary: Array) -> Array:
    """Present value of the interest less the dividends earned at `time` by having exercised.

    With the spot on the boundary, this is also the kernel of the value-matching equation.
    """
    d_plus, d_minus = d_plus_minus(put, time, log_spot - log_boundary)
    interest = put.rate * exp(-put.rate * time) * normal_cdf(-d_minus)
    dividends = put.dividend_yield * exp(log_spot - put.dividend_yield * time)
    return interest - dividends * normal_cdf(-d_plus)
