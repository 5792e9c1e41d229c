"""Prices, Greeks and boundaries under constant rates and vol.

Each task sorts its options into those with a closed form and those that need a solver, and
passes the latter through its kernels until one of them succeeds.
"""

import abc
import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._api.symmetry import UnitPut, restore_price, restore_slopes, unit_put
from jaxput._api.task import Evaluate, Result, Stage, Task
from jaxput._api.validation import blank_failures, validate
from jaxput._methods.kernel import Kernel
from jaxput._methods.slopes import linearise, read_slopes
from jaxput._model import closed_forms
from jaxput._model.closed_forms import Slopes
from jaxput._model.contract import Options, Put
from jaxput._model.perpetual import boundary_at_expiry, perpetual_boundary
from jaxput._model.status import Status
from jaxput._numerics.backend import chunk_size
from jaxput._numerics.elementary import log
from jaxput._numerics.sweep import sweep, sweep_runs


@dataclasses.dataclass(frozen=True)
class _Cascade(Task):
    kernels: tuple[Kernel, ...]
    american: bool = True

    def __call__(self, inputs: Options, wanted: Array, shared: bool) -> Result:
        options, status = validate(inputs)
        unit = unit_put(options)
        values, outcome = self.unit_values(unit.put, unit.spot, wanted & (status == 0), shared)
        return blank_failures(self._restore(options, unit, values), status, outcome)

    def unit_values(self, put: Put, spot: Array, wanted: Array, shared: bool) -> Result:
        """The result for valid unit-strike puts."""
        values, pending = self._without_solver(put, spot, wanted)
        two = closed_forms.has_two_boundaries(put)
        unsolved = jnp.where(two, Status.TWO_BOUNDARIES, Status.NOT_CONVERGED)
        result = values, jnp.where(pending, unsolved, Status.OK).astype(jnp.int32)
        for kernel in self.kernels:
            result = self._try(kernel, put, spot, result, shared)
        return result

    def _try(self, kernel: Kernel, put: Put, spot: Array, result: Result, shared: bool) -> Result:
        def finish(prepared: tuple[Any, Array], spot: Array) -> Result:
            values = self._read(kernel, prepared[0], spot)
            trusted = prepared[1] & jnp.isfinite(sum(jax.tree.leaves(values)))
            return values, jnp.where(trusted, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)

        marked, prepare = result[1] == kernel.takes, functools.partial(self._prepare, kernel)
        widths = chunk_size(kernel.width), chunk_size(kernel.read_width)
        if shared:
            return sweep_runs(prepare, finish, widths, put, spot, marked, result)
        return sweep(lambda x: finish(prepare(x[0]), x[1]), widths[0], (put, spot), marked, result)

    def stages(self) -> tuple[Stage, ...]:
        parts = (Stage(dataclasses.replace(self, kernels=(k,)), (k.takes,)) for k in self.kernels)
        return tuple(parts) or (Stage(self, ()),)

    def _prepare(self, kernel: Kernel, put: Put) -> tuple[Any, Array]:
        return kernel.solve(put)

    @abc.abstractmethod
    def _without_solver(self, put: Put, spot: Array, wanted: Array) -> tuple[Any, Array]:
        """Values wherever no solver is needed, and a mask of where one is."""

    @abc.abstractmethod
    def _read(self, kernel: Kernel, prepared: Any, spot: Array) -> Any: ...

    @abc.abstractmethod
    def _restore(self, options: Options, unit: UnitPut, values: Any) -> Any: ...


class _Valuation(_Cascade):
    @abc.abstractmethod
    def _keep(self, slopes: Slopes) -> Any:
        """The part of a put's description that this task needs."""

    def _without_solver(self, put: Put, spot: Array, wanted: Array) -> tuple[Any, Array]:
        # The premium is at most what the interest on the strike and a negative yield can earn.
        most = (jnp.maximum(put.rate, 0) + jnp.maximum(-put.dividend_yield, 0)) * put.expiry
        closed = closed_forms.never_exercised(put) | closed_forms.is_certain(put, spot)
        closed |= (most < jnp.finfo(spot.dtype).eps / 16) | (not self.american)
        values = sweep(
            lambda x: self._keep(closed_forms.closed_form(x[0], x[1], self.american)),
            chunk_size(128),
            (put, spot),
            wanted & closed,
            self._keep(closed_forms.exercised_slopes(spot)),
        )
        surely_exercised = (put.rate >= 0) & (spot <= perpetual_boundary(put))
        return values, wanted & ~closed & ~surely_exercised


class PriceTask(_Valuation):
    """The price."""

    def _keep(self, slopes: Slopes) -> Array:
        return slopes.value

    def _read(self, kernel: Kernel, prepared: Any, spot: Array) -> Array:
        log_spot = log(spot)
        value = kernel.value(prepared, log_spot)
        return jnp.where(kernel.exercised(prepared, log_spot, value), 1 - spot, value)

    def _restore(self, options: Options, unit: UnitPut, values: Array) -> Array:
        return restore_price(options, unit, values, self.american)

    def partials(
        self, inputs: Options, names: tuple[str, ...], evaluate: Evaluate
    ) -> tuple[Result, dict[str, Any]]:
        greeks, status = evaluate(GreeksTask(self.kernels, self.american), inputs)
        return (greeks.price, status), greeks.by_input()


class GreeksTask(_Valuation):
    """The price with its `Sensitivities`."""

    def _keep(self, slopes: Slopes) -> Slopes:
        return slopes

    def _prepare(self, kernel: Kernel, put: Put) -> tuple[Any, Array]:
        return linearise(kernel, put)

    def _read(self, kernel: Kernel, prepared: Any, spot: Array) -> Slopes:
        log_spot = log(spot)
        live = read_slopes(kernel, prepared, spot, log_spot)
        # With a negative yield and no interest, the boundary's slope in the rate grows like 1/B.
        # Once that spans nine decades no solver here can follow it.
        lost = prepared.put.rate < -1e-9 * prepared.put.dividend_yield
        lost &= kernel.log_boundary(prepared.state) < -20
        live = live._replace(
            rate=jnp.where(lost, jnp.nan, live.rate),
            spot=_confine(live.spot, -1 if kernel.takes != Status.TWO_BOUNDARIES else None, 0),
            curvature=_confine(live.curvature, 0, None),
            expiry=_confine(live.expiry, 0, None),
            vol=_confine(live.vol, 0, None),
        )
        exercised = kernel.exercised(prepared.state, log_spot, live.value)
        return jax.tree.map(
            functools.partial(jnp.where, exercised), closed_forms.exercised_slopes(spot), live
        )

    def _restore(self, options: Options, unit: UnitPut, values: Slopes) -> Any:
        return restore_slopes(options, unit, values, self.american)


def _confine(slope: Array, least: float | None, most: float | None) -> Array:
    """Remove an error that crosses a bound known from theory, and keep the derivative."""
    return slope + lax.stop_gradient(jnp.clip(slope, least, most) - slope)


class BoundaryTask(_Cascade):
    """Today's critical spot. The options' own spot plays no part, but must be positive."""

    def _without_solver(self, put: Put, spot: Array, wanted: Array) -> tuple[Any, Array]:
        never = closed_forms.never_exercised(put)
        limit = closed_forms.is_certain(put, jnp.ones_like(spot))
        pending = wanted & (closed_forms.has_two_boundaries(put) | ~(never | limit))
        return jnp.where(never, 0, boundary_at_expiry(put)), pending

    def _read(self, kernel: Kernel, prepared: Any, spot: Array) -> Array:
        return jnp.exp(kernel.log_boundary(prepared))

    def _restore(self, options: Options, unit: UnitPut, values: Array) -> Array:
        call = jnp.where(values > 0, options.strike / values, jnp.inf)
        return jnp.where(options.sign > 0, call, options.strike * values)
