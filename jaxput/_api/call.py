"""One call's arguments, checked and converted."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxput._api.arguments import Kind, convert
from jaxput._api.reporting import report
from jaxput._model.dividends import Dividends
from jaxput._model.exercise import Exercise, is_american
from jaxput._model.jumps import LognormalJumps
from jaxput._model.terms import Given, Terms, is_model
from jaxput._pricing.plans import MethodChoice, Plan, check_method
from jaxput._pricing.solver import Quantity
from jaxput._pricing.valuation import Valuation
from jaxput._runtime.batching import as_jax, elementwise, home_of
from jaxput._runtime.tracing import is_traced
from jaxput._runtime.transforms import Result, Task


@dataclasses.dataclass(frozen=True)
class Call:
    """`device` is the one to which the caller committed an input, if any."""

    inputs: Any
    terms: Terms | None
    plan: Plan
    device: Any

    def valuation(self, quantity: Quantity) -> Valuation:
        return Valuation(quantity, self.plan.solvers(), self.plan.american)

    def run(self, task: Task) -> Result:
        if self.device is None:
            return elementwise(task, self.inputs, self.terms)
        with jax.default_device(self.device):
            return elementwise(task, self.inputs, self.terms)

    def answer(self, result: Any, status: Any, **details: Any) -> Any:
        """The result for the caller, after a warning of any failures."""
        report(status, self.inputs, **details)
        return as_jax(result, self.device)


def _yield_of_futures(futures: Any, numbers: dict[str, Any], dividends: Dividends | None) -> Any:
    """A futures price has no drift, like a stock whose yield is the rate."""
    if not isinstance(futures, bool | np.bool_):
        raise TypeError(f"futures must be True or False for the whole call, not {futures!r}")
    given = numbers["dividend_yield"]
    if not futures:
        return given
    if dividends is not None or is_model(given) or is_traced(given) or np.any(given):
        raise ValueError(
            "a futures price already allows for dividends and carry, so futures=True takes "
            "neither dividends nor dividend_yield"
        )
    return numbers["rate"]


def parse(
    form: Any,
    market: Sequence[Any],
    kind: Kind = "put",
    dividends: Dividends | None = None,
    exercise: Exercise = "american",
    method: MethodChoice = "standard",
    futures: bool = False,
    jumps: LognormalJumps | None = None,
) -> Call:
    """Raise on a malformed call. Invalid elements pass, and fail one by one later.

    `market` holds the numbers of the `form`, in its order.
    """
    numbers = dict(zip(form._fields[1:-1], market, strict=True))
    if futures is not False:
        numbers["dividend_yield"] = _yield_of_futures(futures, numbers, dividends)
    models = {
        name: numbers[name]
        for name in ("rate", "vol", "dividend_yield")
        if type(numbers.get(name)) is not float and is_model(numbers.get(name))
    }
    named = isinstance(exercise, str) and exercise in ("american", "european")
    plain = named and not models and dividends is None and jumps is None
    given = None if plain else Given.of(dividends, exercise, jumps, **models)
    check_method(method, given)
    shape = given.shape if given else ()
    schedule = np.arange(np.prod(shape, dtype=int)).reshape(shape) if shape else 0
    inputs = convert(form, kind, numbers | dict.fromkeys(models, 0.0), schedule)
    terms = None if given is None else given.tabulated(inputs.sign.dtype)
    dynamic = given is not None and given.dynamics is not None
    local_vol = terms is not None and terms.local_vol is not None
    plan = Plan(method, is_american(exercise), not plain, bool(models), dynamic, local_vol)
    return Call(inputs, terms, plan, home_of([*inputs, *jax.tree.leaves(given)]))
