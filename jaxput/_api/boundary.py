"""`exercise_boundary` and `exercise_region`."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._api import general
from jaxput._api.arguments import Numbers
from jaxput._api.batching import as_jax
from jaxput._api.call import Call, parse
from jaxput._api.constant import BoundaryTask
from jaxput._api.plans import MethodChoice
from jaxput._api.reporting import report
from jaxput._api.task import Result
from jaxput._api.transforms import is_traced
from jaxput._api.validation import blank_failures
from jaxput._model.contract import Options
from jaxput._model.status import Status
from jaxput._model.terms import Terms


class ExerciseRegion(NamedTuple):
    """What `exercise_region` returns: exercise today if the spot is from `lower` to `upper`.

    An ordinary put's `lower` is 0 and an ordinary call's `upper` is inf. If no spot calls for
    exercise, both ends are 0 for a put and inf for a call.
    """

    lower: Array
    upper: Array
    status: Array


def exercise_boundary(
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    vol: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
) -> Array:
    """Today's critical spot: exercise a put at or below it, and a call at or above it.

    Where early exercise never pays it is 0 for a put and inf for a call. An option with two
    boundaries gets NaN; use `exercise_region` for it. Pass an array of expiries for the curve.
    """
    call = _parse(strike, expiry, rate, vol, dividend_yield, kind, dividends, method)
    values, status = _boundary(call)
    report(status, call.inputs, hidden="spot")
    return as_jax(values)


def exercise_region(
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    vol: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
) -> ExerciseRegion:
    """Both ends of the interval of spots at which to exercise today.

    Negative rates and cash dividends can give it two ends, or close it.
    """
    call = _parse(strike, expiry, rate, vol, dividend_yield, kind, dividends, method)
    result = call.run_on_grid(_region_on_grid) if call.terms is not None else _plain_region(call)
    (lower, upper), status = result
    report(status, call.inputs, hidden="spot")
    return as_jax(ExerciseRegion(lower, upper, status))


def _parse(*arguments: Any) -> Call:
    strike, expiry, rate, vol, dividend_yield, kind, dividends, method = arguments
    market = dict(spot=1.0, strike=strike, expiry=expiry, rate=rate, vol=vol)
    return parse(kind, dividends, "american", method, **market, dividend_yield=dividend_yield)


def _boundary(call: Call) -> Result:
    if call.terms is not None:
        return call.run_on_grid(_boundary_on_grid)
    return call.run(
        BoundaryTask(tuple(k for k in call.kernels() if k.takes == Status.NOT_CONVERGED))
    )


def _plain_region(call: Call) -> Result:
    boundary, status = _boundary(call)
    numpy: Any = np if isinstance(boundary, np.ndarray) else jnp
    put, good = numpy.asarray(call.inputs.sign) < 0, status == Status.OK
    ends = numpy.where(put & good, 0, boundary), numpy.where(~put & good, np.inf, boundary)
    two = status == Status.TWO_BOUNDARIES
    if not isinstance(call.method, str):
        return ends, status

    def with_grid() -> Result:
        on_grid, outcome = dataclasses.replace(call, terms=Terms()).run_on_grid(_region_on_grid)
        merged = tuple(numpy.where(two, new, old) for new, old in zip(on_grid, ends, strict=True))
        return merged, numpy.where(two, outcome, status)

    if is_traced(two):
        return lax.cond(two.any(), with_grid, lambda: (ends, status))
    return with_grid() if two.any() else (ends, status)


def _region_on_grid(options: Options, status: Array, terms: Terms, method: Any) -> Result:
    lower, upper, outcome = general.exercise_region(options, terms, method)
    return blank_failures((lower, upper), status, outcome)


def _boundary_on_grid(options: Options, status: Array, terms: Terms, method: Any) -> Result:
    (lower, upper), status = _region_on_grid(options, status, terms, method)
    put = options.sign < 0
    two = jnp.where(put, lower > 0, upper < jnp.inf)
    return blank_failures(jnp.where(put, upper, lower), status, two * Status.TWO_BOUNDARIES)
