"""One call's arguments, checked, and the choice between the two families of solvers."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxput._api.arguments import Numbers, convert, split_terms
from jaxput._api.batching import elementwise
from jaxput._api.grid_route import GridJob
from jaxput._api.plans import check_method, kernels
from jaxput._api.task import Result, Task
from jaxput._methods.base import Method
from jaxput._methods.finite_difference import FiniteDifference
from jaxput._methods.kernel import Kernel
from jaxput._model.contract import Options, Quotes
from jaxput._model.terms import Terms


@dataclasses.dataclass(frozen=True)
class Call:
    """`terms` is None unless the call needs the grid solver."""

    inputs: Any
    terms: Terms | None
    method: Any
    american: bool

    def kernels(self) -> tuple[Kernel, ...]:
        """The constant-coefficient solvers to try. European options need none."""
        return kernels(self.method) if self.american else ()

    def run(self, task: Task) -> Result:
        """Run a constant-coefficient task."""
        return elementwise(task, self.inputs, None)

    def run_on_grid(self, work: Callable[..., Result], *settings: Any) -> Result:
        """Run `work(inputs, status, terms, method, *settings)`."""
        return elementwise(GridJob(work, (self.method, *settings)), self.inputs, self.terms)


def parse(kind: Any, dividends: Any, exercise: Any, method: Any, **numbers: Numbers) -> Call:
    """Raise on a malformed call. Invalid elements pass, and fail one by one later."""
    check_method(method)
    terms = split_terms(numbers, dividends, exercise)
    if terms is None and isinstance(method, FiniteDifference):
        terms = Terms(exercise=exercise)
    if terms is not None and isinstance(method, Method):
        raise ValueError(
            f"{type(method).__name__} cannot model {_beyond_constant(terms)}. Use "
            'jaxput.FiniteDifference(), or "fast", "standard" or "precise", which choose it.'
        )
    inputs: Any
    if "price" in numbers:
        inputs = convert(Quotes, kind, numbers)
    else:
        inputs = convert(Options, kind, numbers)
    return Call(inputs, terms, method, isinstance(exercise, str) and exercise == "american")


def _beyond_constant(terms: Terms) -> str:
    features = {
        "discrete dividends": terms.dividends is not None,
        "a rate curve": terms.rate is not None,
        "a yield curve": terms.dividend_yield is not None,
        "a vol that varies": terms.vol is not None,
        "Bermudan exercise": not isinstance(terms.exercise, str),
    }
    return " or ".join(name for name, present in features.items() if present)
