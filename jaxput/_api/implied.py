"""`implied_vol`, and its companions."""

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
from jaxput._api.inversion import ImpliedVolTask, Inverted
from jaxput._api.plans import MethodChoice
from jaxput._api.pricing import priced
from jaxput._api.reporting import report
from jaxput._api.task import Result
from jaxput._api.validation import blank_failures
from jaxput._model.contract import Quotes
from jaxput._model.status import Status
from jaxput._model.terms import Exercise, Terms


class ImpliedVol(NamedTuple):
    """What `solve_implied_vol` returns.

    Attributes:
        vol: As from `implied_vol`.
        status: A `Status` for each quote, as integers.
        lower_bound: The option's value at zero vol. The bounds carry no derivative.
        upper_bound: Its value at infinite vol.
    """

    vol: Array
    status: Array
    lower_bound: Array
    upper_bound: Array


class DeAmericanized(NamedTuple):
    """What `de_americanize` returns.

    Attributes:
        vol: The American quote's implied vol.
        european_price: The European option's price at that vol.
        premium: The quote less `european_price`: what early exercise is worth.
        status: A `Status` for each quote, as integers.
    """

    vol: Array
    european_price: Array
    premium: Array
    status: Array


def implied_vol(
    price: Numbers,
    spot: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
    exercise: Exercise = "american",
) -> Array:
    """The vol at which `jaxput.price`, given the same other arguments, returns `price`.

    A quote that no vol or many vols fit gets NaN; `solve_implied_vol` says why. Derivatives in
    every input come from the implicit function theorem.
    """
    market = dict(price=price, spot=spot, strike=strike, expiry=expiry, rate=rate)
    call = parse(kind, dividends, exercise, method, **market, dividend_yield=dividend_yield)
    return as_jax(_invert(call).vol)


def solve_implied_vol(
    price: Numbers,
    spot: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
    exercise: Exercise = "american",
) -> ImpliedVol:
    """`implied_vol`, with each quote's status and the bounds between which it has an answer."""
    market = dict(price=price, spot=spot, strike=strike, expiry=expiry, rate=rate)
    call = parse(kind, dividends, exercise, method, **market, dividend_yield=dividend_yield)
    return as_jax(_invert(call))


def de_americanize(
    price: Numbers,
    spot: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    dividends: Any = None,
    method: MethodChoice = "standard",
) -> DeAmericanized:
    """Split an American quote into the European price at its implied vol, and the premium."""
    market = dict(price=price, spot=spot, strike=strike, expiry=expiry, rate=rate)
    call = parse(kind, dividends, "american", method, **market, dividend_yield=dividend_yield)
    vol, status, _, _ = _invert(call)
    terms = call.terms and dataclasses.replace(call.terms, exercise="european")
    european, outcome = priced(Call(call.inputs.at_vol(vol), terms, method, american=False))
    numpy: Any = jnp if isinstance(european, jax.Array) else np
    status = numpy.where(status == Status.OK, outcome, status)
    premium = numpy.where(status == Status.OK, numpy.asarray(call.inputs.price) - european, np.nan)
    return as_jax(DeAmericanized(vol, european, numpy.maximum(premium, 0), status))


def _invert(call: Call) -> ImpliedVol:
    if call.terms is not None:
        (vol, lower, upper), status = call.run_on_grid(_invert_on_grid)
    else:
        (vol, lower, upper), status = call.run(ImpliedVolTask(call.kernels(), call.american))
    bounds = {
        Status.BELOW_LOWER_BOUND: lower,
        Status.AT_INTRINSIC: lower,
        Status.ABOVE_UPPER_BOUND: upper,
    }
    report(status, call.inputs, bounds)
    return ImpliedVol(vol, status, lower, upper)


def _invert_on_grid(quotes: Quotes, status: Array, terms: Terms, method: Any) -> Result:
    options = quotes.at_vol(jnp.zeros_like(quotes.price))
    vol, outcome, *bounds = general.implied_vol(quotes.price, options, terms, method)
    known, _ = blank_failures(jax.lax.stop_gradient(bounds), status)
    vol, status = blank_failures(vol, status, outcome)
    return Inverted(vol, *known), status
