"""`greeks`."""

from typing import Any, NamedTuple

from jax import Array

from jaxput._api import general
from jaxput._api.arguments import Numbers
from jaxput._api.batching import as_jax
from jaxput._api.call import parse
from jaxput._api.constant import GreeksTask
from jaxput._api.plans import MethodChoice
from jaxput._api.reporting import report
from jaxput._api.task import Jacobian, Result
from jaxput._api.validation import blank_failures
from jaxput._model.contract import Options
from jaxput._model.terms import Exercise, Terms


class Greeks(NamedTuple):
    """What `greeks` returns. Rates and vol move by 1.00, and time by a calendar year.

    Attributes:
        price: As from `price`.
        delta: ∂price/∂spot.
        gamma: ∂delta/∂spot.
        theta: The price's change as time passes, so usually negative.
        vega: ∂price/∂vol.
        rho: ∂price/∂rate.
        dividend_rho: ∂price/∂dividend_yield.
        status: A `Status` for each option, as integers.
        vanna: ∂delta/∂vol. This and the next three are None unless `higher` was set.
        volga: ∂vega/∂vol.
        charm: Delta's change as time passes.
        speed: ∂gamma/∂spot.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    dividend_rho: Array
    status: Array
    vanna: Array | None = None
    volga: Array | None = None
    charm: Array | None = None
    speed: Array | None = None


def greeks(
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
    higher: bool = False,
) -> Greeks:
    """The price and its sensitivities, from autodiff and exact identities.

    Takes the arguments of `price`. With `higher`, also finds vanna, volga, charm and speed. For
    a curve or a vol model, the rhos and vega are those of a parallel shift.
    """
    market = dict(spot=spot, strike=strike, expiry=expiry, rate=rate, vol=vol)
    call = parse(kind, dividends, exercise, method, **market, dividend_yield=dividend_yield)
    task = GreeksTask(call.kernels(), call.american) if call.terms is None else None
    if task is None:
        found, status = call.run_on_grid(_greeks_on_grid, bool(higher))
    elif higher:
        (main, by), status = call.run(Jacobian(task, ("spot", "vol")))
        found = main._asdict() | {
            "vanna": by["spot"].vega,
            "volga": by["vol"].vega,
            "charm": by["spot"].theta,
            "speed": by["spot"].gamma,
        }
    else:
        main, status = call.run(task)
        found = main._asdict()
    found.pop("strike_delta", None)
    report(status, call.inputs)
    return as_jax(Greeks(**found, status=status))


def _greeks_on_grid(
    options: Options, status: Array, terms: Terms, method: Any, higher: bool
) -> Result:
    found, outcome = general.greeks(options, terms, method, higher)
    return blank_failures(found, status, outcome)
