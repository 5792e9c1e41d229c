"""Implied vol under constant rates.

A search starts at the European vol, closes in with the cheapest American pricer, and ends on the
pricer that the caller named. Each round prices only the quotes that are still open.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._api.constant import GreeksTask, PriceTask
from jaxput._api.plans import FAST
from jaxput._api.symmetry import restore_price, unit_put
from jaxput._api.task import Evaluate, Result, Stage, Task
from jaxput._api.validation import blank_failures, validate
from jaxput._methods.kernel import Kernel
from jaxput._model.closed_forms import best_certain_time
from jaxput._model.contract import Put, Quotes
from jaxput._model.european_vol import rough_european_vol
from jaxput._model.status import Status
from jaxput._numerics.backend import chunk_size
from jaxput._numerics.elementary import log
from jaxput._numerics.secant import MAX_STEPS, Search
from jaxput._numerics.sweep import sweep

_ROUGH_TOLERANCE = 1e-3
_ROUGH_STEPS = 12


class Inverted(NamedTuple):
    """A vol, and the prices at zero and at infinite vol between which its quote had to lie."""

    vol: Array
    lower_bound: Array
    upper_bound: Array


class _Target(NamedTuple):
    """A quote on a unit-strike put. `put.vol` is not used."""

    put: Put
    spot: Array
    value: Array
    least: Array
    most: Array

    def straighten(self, value: Array) -> Array:
        """A function of the price that is nearer to linear in vol; −inf where it is flat.

        Just outside the boundary the excess over the payoff is a square. Elsewhere it has
        exponential tails.
        """
        excess, room = value - self.least, jnp.maximum(self.most - value, 0)
        straight = jnp.where(self.least == 1 - self.spot, jnp.sqrt(excess), log(excess / room))
        return jnp.where(excess > 0, straight, -jnp.inf)


@dataclasses.dataclass(frozen=True)
class ImpliedVolTask(Task):
    """The vol at which `PriceTask` with these kernels returns each quote."""

    kernels: tuple[Kernel, ...]
    american: bool = True

    def __call__(self, inputs: Quotes, wanted: Array, shared: bool) -> Result:
        quotes, status = validate(inputs)
        target, bounds = self._target(quotes)
        valid = status == Status.OK
        status = jnp.where(valid, placement(quotes.price, *bounds), status)
        vol, outcome = self._search(target, wanted & (status == Status.OK))
        vol, status = blank_failures(jnp.where(wanted, vol, 0), status, outcome)
        return Inverted(vol, *(jnp.where(valid, bound, jnp.nan) for bound in bounds)), status

    def _target(self, quotes: Quotes) -> tuple[_Target, tuple[Array, Array]]:
        options = quotes.at_vol(jnp.zeros_like(quotes.price))
        unit = unit_put(options)
        put, spot = unit.put, unit.spot
        time = best_certain_time(put, spot) if self.american else put.expiry
        least = jnp.exp(-put.rate * time) - spot * jnp.exp(-put.dividend_yield * time)
        least = jnp.maximum(least, 0)
        most = jnp.exp(-put.rate * put.expiry)
        most = jnp.maximum(most, 1) if self.american else most
        most = jnp.where((put.expiry == 0) | (spot == 0), least, most)
        lower, upper = (restore_price(options, unit, x, self.american) for x in (least, most))
        return _Target(put, spot, quotes.price / unit.size, least, most), (lower, upper)

    def _search(self, target: _Target, wanted: Array) -> tuple[Array, Array]:
        put, spot, value, least, most = target
        vol, vega = rough_european_vol(put, spot, value, (value - least) / (most - least))
        slope = jax.jvp(target.straighten, (value,), (vega,))[1]
        search = Search.begin(vol, slope)
        if self.kernels:
            rough = PriceTask((FAST,))
            search, _ = _close_in(rough, target, search, wanted, _ROUGH_TOLERANCE, _ROUGH_STEPS)
            search = Search.begin(search.x, search.slope)
        tolerance = 5e-10 if vol.dtype == jnp.float64 else 1e-5
        pricer = PriceTask(self.kernels, self.american)
        search, status = _close_in(pricer, target, search, wanted, tolerance, MAX_STEPS)
        return search.x, jnp.where(wanted & ~search.done, Status.NOT_CONVERGED, status)

    def stages(self) -> tuple[Stage, ...]:
        # A search can stray into any kernel's range, so each stage keeps the ones before it.
        parts = (
            Stage(dataclasses.replace(self, kernels=self.kernels[: count + 1]), (kernel.takes,))
            for count, kernel in enumerate(self.kernels)
        )
        return tuple(parts) or (Stage(self, ()),)

    def partials(
        self, inputs: Quotes, names: tuple[str, ...], evaluate: Evaluate
    ) -> tuple[Result, dict[str, Any]]:
        found, status = evaluate(self, inputs)
        greeks, _ = evaluate(GreeksTask(self.kernels, self.american), inputs.at_vol(found.vol))
        # The implicit function theorem, on price(vol, …) = quote.
        usable = (status == Status.OK) & (greeks.vega > 0)
        per_price = jnp.where(usable, 1 / jnp.where(usable, greeks.vega, 1), 0)
        slopes = {
            name: -jnp.where(usable, x, 0) * per_price for name, x in greeks.by_input().items()
        }
        slopes["price"], zero = per_price, jnp.zeros_like(per_price)
        return (found, status), {name: Inverted(slopes[name], zero, zero) for name in names}


def placement(price: Array, lower: Array, upper: Array) -> Array:
    """OK where the quote lies strictly between its bounds, give or take their rounding."""
    slack = 4 * jnp.finfo(price.dtype).eps * lower
    status = jnp.where(price >= upper, Status.ABOVE_UPPER_BOUND, Status.OK)
    status = jnp.where(price <= lower + slack, Status.AT_INTRINSIC, status)
    return jnp.where(price < lower - slack, Status.BELOW_LOWER_BOUND, status).astype(jnp.int32)


def _close_in(
    pricer: PriceTask, target: _Target, search: Search, wanted: Array, tolerance: float, steps: int
) -> tuple[Search, Array]:
    """Advance the searches. One ends early, with its pricer's status, if that pricer fails."""

    def one_round(carry: tuple[Array, Search, Array]) -> tuple[Array, Search, Array]:
        count, search, status = carry

        def step(chunk: tuple[_Target, Search]) -> tuple[Search, Array]:
            target, search = chunk
            put, every = target.put._replace(vol=search.x), jnp.ones_like(search.done)
            value, status = pricer.unit_values(put, target.spot, every, False)
            miss = target.straighten(value) - target.straighten(target.value)
            rounding = 2 * jnp.finfo(value.dtype).eps * value
            miss = jnp.where(jnp.abs(value - target.value) <= rounding, 0, miss)
            advanced = search.advance(miss, count, tolerance)
            kept = search._replace(done=every)
            return jax.tree.map(lambda a, b: jnp.where(status == 0, a, b), advanced, kept), status

        marked = wanted & ~search.done
        return count + 1, *sweep(step, chunk_size(128), (target, search), marked, (search, status))

    def unfinished(carry: tuple[Array, Search, Array]) -> Array:
        return (carry[0] < steps) & jnp.any(wanted & ~carry[1].done)

    start = jnp.int32(0), search, jnp.zeros_like(wanted, jnp.int32)
    return lax.while_loop(unfinished, one_round, start)[1:]
