"""`price` and `solve`."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._api import general
from jaxput._api.arguments import Numbers
from jaxput._api.batching import as_jax
from jaxput._api.call import Call, parse
from jaxput._api.constant import PriceTask
from jaxput._api.plans import MethodChoice, finer_kernels
from jaxput._api.reporting import report
from jaxput._api.task import Result
from jaxput._api.validation import blank_failures
from jaxput._model.contract import Options
from jaxput._model.terms import Exercise, Terms


class Solution(NamedTuple):
    """What `solve` returns.

    Attributes:
        price: As from `price`.
        status: A `Status` for each option, as integers.
        error_estimate: The likely size of the price's numerical error, in its currency.
    """

    price: Array
    status: Array
    error_estimate: Array


def price(
    spot: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    vol: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
    exercise: Exercise = "american",
) -> Array:
    """The value of options under Black–Scholes dynamics.

    The numeric arguments and `kind` broadcast as in NumPy. An option that is invalid or cannot be
    solved gets NaN, and on concrete inputs one `PricingWarning` names the first such option.

    Args:
        spot: The underlying's price today.
        strike: In the currency of the spot.
        expiry: Years from today.
        rate: Continuously compounded, as a decimal; or a `RateCurve`.
        vol: Annual, as a decimal; or a `VolCurve` or a local vol.
        dividend_yield: Continuously compounded, as a decimal; or a `RateCurve`.
        kind: "put", "call", an array of those, or an array of −1 (put) and +1 (call).
        dividends: `CashDividends` or `ProportionalDividends`, shared by the whole batch.
        method: "fast", "standard" or "precise", or a method object.
        exercise: "american", "european" or a `Bermudan` schedule.
    """
    market = dict(spot=spot, strike=strike, expiry=expiry, rate=rate, vol=vol)
    call = parse(kind, dividends, exercise, method, **market, dividend_yield=dividend_yield)
    values, status = priced(call)
    report(status, call.inputs)
    return as_jax(values)


def price_with_status(
    spot: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    vol: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
    exercise: Exercise = "american",
) -> tuple[Array, Array]:
    """`price` for callers that report failures themselves."""
    market = dict(spot=spot, strike=strike, expiry=expiry, rate=rate, vol=vol)
    call = parse(kind, dividends, exercise, method, **market, dividend_yield=dividend_yield)
    return as_jax(priced(call))


def solve(
    spot: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    vol: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
    exercise: Exercise = "american",
) -> Solution:
    """`price`, with each option's status and an estimate of its error.

    The estimate comes from a second, finer solve, so this costs many times what `price` does.
    """
    market = dict(spot=spot, strike=strike, expiry=expiry, rate=rate, vol=vol)
    call = parse(kind, dividends, exercise, method, **market, dividend_yield=dividend_yield)
    if call.terms is not None:
        (values, error), status = call.run_on_grid(_solve_on_grid)
    else:
        values, status = priced(call)
        error = _error_estimate(call, values)
    report(status, call.inputs)
    return as_jax(Solution(values, status, error))


def priced(call: Call) -> Result:
    """A parsed call's prices and statuses."""
    if call.terms is not None:
        return call.run_on_grid(_price_on_grid)
    return call.run(PriceTask(call.kernels(), call.american))


def _price_on_grid(options: Options, status: Array, terms: Terms, method: Any) -> Result:
    values, outcome = general.price(options, terms, method)
    return blank_failures(values, status, outcome)


def _solve_on_grid(options: Options, status: Array, terms: Terms, method: Any) -> Result:
    values, outcome = general.price(options, terms, method)
    error = jax.lax.stop_gradient(general.error_estimate(options, terms, method, values))
    return blank_failures((values, jnp.where(jnp.isnan(error), jnp.inf, error)), status, outcome)


def _error_estimate(call: Call, values: Any) -> Any:
    """Twice the distance to a finer solution, plus what the two could have wrong in common."""
    numpy: Any = jnp if isinstance(values, jax.Array) else np
    values, inputs = (
        (values, call.inputs) if numpy is np else jax.lax.stop_gradient((values, call.inputs))
    )
    finer = PriceTask(finer_kernels(call.method) if call.american else (), call.american)
    better, _ = dataclasses.replace(call, inputs=inputs).run(finer)
    sign, spot, strike, expiry, rate, _, dividend_yield = (numpy.asarray(x) for x in inputs)
    two_boundaries = call.american & (numpy.maximum(rate, dividend_yield) < 0)
    two_boundaries &= numpy.where(sign > 0, rate < dividend_yield, dividend_yield < rate)
    # Empirical, per unit of strike: rounding, the finest solver's error where interest is large,
    # and the finest grid's.
    with np.errstate(all="ignore"):
        interest = numpy.minimum(numpy.maximum(abs(rate), abs(dividend_yield)) * expiry / 0.4, 1)
        floor = 2e-13 + 4 * float(np.finfo(values.dtype).eps) + 5e-11 * interest**4
        floor = numpy.where(two_boundaries, 2e-7, floor)
        error = 2 * abs(values - better) + floor * numpy.where(sign > 0, spot, strike)
    unknown = numpy.isnan(better) & ~numpy.isnan(values)
    return numpy.where(unknown, np.inf, error).astype(values.dtype)
