"""Finding the objective's minimum in few passes of the pricer.

Where the model gives each quote its own numbers, Levenberg–Marquardt runs to the end on
`LocalPrices`, the quotes are repriced there, and so on until that gains nothing. The stand-in has
the true prices and slopes at its centre, so the point where this stops is a true minimum.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxput._runtime.programs import program
from jaxput.calibration._european_prices import european_stand_in, has_dynamics, pays_cash
from jaxput.calibration._local_prices import has_local_prices, local_prices
from jaxput.calibration._minimise import (
    FIRST_DAMPING,
    STALLED_GAIN,
    Box,
    Quadratic,
    descend,
    is_negligible,
    levenberg_marquardt,
)
from jaxput.calibration._objective import Errors, Linearised, Loss, Objective

_TOLERANCE = 1e-9
# Empirical shares of the cost: a gain that is not worth another pass of the pricer, and one that
# the pricer's own error can hide. The second moves the parameters by a few hundredths of their
# standard errors, so a refit, which gets that near in one pass, does not double its time for it.
_SMALL_GAIN, _UNSURE_GAIN = 1e-7, 1e-5
# And one that cannot be told from the error of slopes that take cash dividends as proportional.
_ROUGH_GAIN = 2e-4
_MOST_PRICED_STEPS, _MOST_CHEAP_STEPS = 200, 2000


@program
def _cost(errors: Errors, loss: Loss) -> Any:
    return errors.cost(loss)


class Point(NamedTuple):
    """Parameters, the true objective there, and the stand-in around them if there is one."""

    x: np.ndarray
    exact: Linearised
    nearby: Callable[[np.ndarray], Linearised] | None
    doubt: float = 0.0

    def cost(self, loss: Loss) -> float:
        """Infinite where a search could not go on from here."""
        cost = float(self.exact.errors.cost(loss))
        return cost if np.isfinite(cost + self.exact.jacobian.quotes.sum()) else np.inf

    def quadratic_nearby(self, loss: Loss, x: np.ndarray) -> Quadratic:
        assert self.nearby is not None
        return (self.exact if x is self.x else self.nearby(x)).quadratic(loss)


def visit(objective: Objective, x: np.ndarray) -> Point:
    """One pass of the pricer."""
    inputs = objective.inputs(x)
    if has_dynamics(inputs):
        nearby = european_stand_in(objective, x)
        return Point(x, nearby(x), nearby, _ROUGH_GAIN * pays_cash(objective.quotes, inputs))
    if not has_local_prices(inputs):
        return Point(x, objective.linearise(x), None)
    stand_in = local_prices(objective.pricer, objective.quotes, inputs)
    nearby = objective._replace(pricer=stand_in).compiled()
    return Point(x, nearby(x), nearby)


def usual_steps(start: Point, optimizer: Any) -> int:
    """The default for `max_steps`."""
    return _MOST_PRICED_STEPS if optimizer is None and start.nearby is None else _MOST_CHEAP_STEPS


def _pricing_every_step(
    objective: Objective, loss: Loss, start: Point, box: Box, max_steps: int
) -> tuple[Point, int]:
    best = start

    def expand(x: np.ndarray) -> Quadratic:
        nonlocal best
        here = start if x is start.x else visit(objective, x)
        best = here if here.cost(loss) < best.cost(loss) else best
        return here.exact.quadratic(loss)

    steps = levenberg_marquardt(expand, start.x, box, max_steps, _TOLERANCE).steps
    return best, steps


def _pricing_seldom(
    objective: Objective, loss: Loss, start: Point, box: Box, max_steps: int
) -> tuple[Point, int]:
    here, best, steps, damping = start, start, 0, FIRST_DAMPING
    for passes in range(_MOST_PRICED_STEPS):
        expand = functools.partial(here.quadratic_nearby, loss)
        most = min(max_steps - steps, _MOST_PRICED_STEPS)
        # Rough slopes do not repay the last digits.
        tolerance = max(_TOLERANCE, here.doubt / 50)
        found = levenberg_marquardt(expand, here.x, box, most, tolerance, damping)
        steps, damping, least = steps + found.steps, found.damping, best.cost(loss)
        gain, enough = least - found.cost, _UNSURE_GAIN if passes == 1 else _SMALL_GAIN
        enough = max(4 * STALLED_GAIN if found.stalled else enough, here.doubt)
        still = is_negligible(found.x - here.x, here.x, _TOLERANCE)
        if here is best and (gain <= enough * least or still):
            break
        from_best, here = here is best, visit(objective, found.x)
        if here.cost(loss) < least:
            best = here
        elif from_best and gain <= max(_UNSURE_GAIN, 10 * here.doubt) * least:
            break
        elif steps < max_steps and not (from_best and np.isfinite(here.cost(loss))):
            # The stand-in has misled twice running, as it can at the exercise boundary.
            most = min(max_steps - steps, _MOST_PRICED_STEPS)
            best, taken = _pricing_every_step(objective, loss, best, box, most)
            return best, steps + taken
        if steps >= max_steps:
            break
    return best, steps


def minimise(
    objective: Objective, loss: Loss, optimizer: Any, start: Point, box: Box, max_steps: int
) -> tuple[Point, int]:
    """The best point found, and the number of steps."""
    if optimizer is not None:
        found = descend(
            lambda x: _cost(objective.errors(x)[0], loss),
            optimizer,
            start.x,
            box,
            max_steps,
            _TOLERANCE,
        )
        return visit(objective, found.x), found.steps
    search = _pricing_every_step if start.nearby is None else _pricing_seldom
    return search(objective, loss, start, box, max_steps)
