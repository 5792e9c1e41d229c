"""Prices, Greeks and exercise regions: each option goes to the first solver that can model it."""

import dataclasses
import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._model.life import Life
from jaxput._model.status import Status
from jaxput._model.terms import Terms
from jaxput._numerics.directional import slopes_in
from jaxput._pricing.solver import (
    MARKET,
    OWN_INPUTS,
    Case,
    Ends,
    Price,
    PriceAndSlopes,
    Quantity,
    Region,
    Sensitivities,
    SharingSolver,
    Solver,
)
from jaxput._pricing.triage import OptionStep, Triage, life_of
from jaxput._runtime.steps import Mode, SharingStep, Sizes, rehearse, run
from jaxput._runtime.tracing import frozen
from jaxput._runtime.transforms import Result, Task, evaluate

Orders = tuple[tuple[str, ...], ...]


def _settled(values: Any, trusted: Array) -> tuple[Any, Array]:
    """A NaN that a solver let through cannot be trusted."""
    return values, trusted & ~jnp.isnan(jnp.stack(jax.tree.leaves(values))).any(axis=0)


def _modelled(status: Any, solver: Solver) -> Any:
    return functools.reduce(operator.or_, (status == case.value for case in solver.cases))


@dataclasses.dataclass(frozen=True)
class _Solve(OptionStep):
    solver: Solver
    quantity: Quantity
    american: bool
    orders: Orders

    @property
    def sizes(self) -> Sizes:
        return self.solver.sizes

    def __call__(self, inputs: Any, terms: Terms | None, reversible: bool) -> tuple[Any, Array]:
        return _settled(*self._solve(inputs, terms, reversible, self.orders))

    def _solve(self, inputs: Any, terms: Terms | None, reversible: bool, orders: Orders) -> Any:
        life = life_of(inputs, terms, self.american)
        if orders:
            first, second, trusted = slopes_in(
                lambda moved: self._solve(moved, terms, reversible, orders[:-1]), inputs, orders[-1]
            )
            if len(orders) == 1 and isinstance(self.quantity, PriceAndSlopes):
                self._mend_volga(first, second, life, reversible)
            return (first, second), trusted
        if isinstance(self.quantity, PriceAndSlopes):
            return self._needed(*self.solver.slopes(life, self.quantity.names, reversible))
        solve = self.solver.price if isinstance(self.quantity, Price) else self.solver.region
        return solve(life, reversible)

    def _mend_volga(self, first: Any, second: dict[str, Any], life: Life, reversible: bool) -> None:
        if "vol" in second and "vol" in getattr(self.quantity, "names", ()):
            volga = self.solver.volga(life, first.vol, reversible)
            second["vol"] = second["vol"] if volga is None else second["vol"]._replace(vol=volga)

    def _needed(self, values: Any, trusted: Array) -> tuple[Any, Array]:
        """Zeros for the slopes that were not asked for, so that XLA can drop their work."""
        if isinstance(self.quantity, PriceAndSlopes):
            idle = set(OWN_INPUTS) - set(self.quantity.names)
            idle |= set() if self.quantity.greeks else {"gamma", "theta"}
            values = values._replace(**dict.fromkeys(idle, jnp.zeros_like(values.price)))
        return values, trusted


@dataclasses.dataclass(frozen=True)
class _SharedSolve(_Solve, SharingStep):
    solver: SharingSolver

    def key(self, inputs: Any) -> list[Array]:
        return [inputs.sign, inputs.expiry, *(getattr(inputs, name) for name in MARKET)]

    def prepare(self, inputs: Any) -> Any:
        if not isinstance(asked := self.quantity, PriceAndSlopes):
            return self.solver.prepare(inputs, False)
        return self.solver.prepare(inputs, True, asked.greeks or not set(asked.names) <= {"strike"})

    def finish(self, prepared: Any, inputs: Any) -> Any:
        slopes = isinstance(self.quantity, PriceAndSlopes)
        values, trusted = self._needed(*self.solver.finish(prepared, inputs, slopes))
        return values, trusted & jnp.isfinite(sum(jax.tree.leaves(values)))


@dataclasses.dataclass(frozen=True)
class Valuation(Task):
    """A quantity, from the first of `solvers` that can model each option and vouch for it.

    For each of `orders`, the values become a pair: themselves, and their slopes in those inputs.
    """

    quantity: Quantity
    solvers: tuple[Solver, ...]
    american: bool
    orders: Orders = ()

    free = ("spot", "strike")
    labels = ("sign", "schedule")

    def __call__(self, inputs: Any, terms: Terms | None, mode: Mode, wanted: Any = None) -> Result:
        numpy: Any = jnp if mode.traced else np
        blank = numpy.full(len(inputs.sign), np.nan, inputs.sign.dtype)
        status, rank = self.triage(inputs, terms, mode, wanted)
        values, tried = self._filled(blank), numpy.zeros(len(blank), bool)
        if not mode.traced and len(blank) > 1:
            rehearse(self._first_tries(status, terms, mode), inputs, mode, (values, tried))
        for solver in self.solvers:
            if mode.reversible and not (solver.reads_terms and solver.reverses):
                continue
            marked = _modelled(status, solver)
            if not (mode.traced or marked.any()):
                continue
            own = terms if solver.reads_terms else None
            order = None if own is None else rank
            step = self._step(solver, mode)
            values, solved = run(step, inputs, own, mode, (values, marked), marked, order)
            status, tried = numpy.where(solved, 0, status), tried | marked
        two = (status == Case.TWO_BOUNDARIES.value) & ~tried
        failure = numpy.where(two, Status.TWO_BOUNDARIES.value, Status.NOT_CONVERGED.value)
        if mode.traced or status.any():
            values = jax.tree.map(lambda leaf: numpy.where(status == 0, leaf, np.nan), values)
        return values, numpy.where(status < 0, failure, status).astype(np.int32)

    def triage(self, inputs: Any, terms: Terms | None, mode: Mode, wanted: Any = None) -> Any:
        """`Triage` of a batch. An option that is not `wanted` gets the status OK."""
        numpy: Any = jnp if mode.traced else np
        if mode.reversible:
            inputs, terms = frozen((inputs, terms))
        blank = numpy.zeros(len(inputs.sign), np.int32), inputs.expiry
        step = Triage(self.american, max(solver.slight for solver in self.solvers))
        return run(step, inputs, terms, mode, blank, wanted)

    def _first_tries(self, status: Any, terms: Terms | None, mode: Mode) -> list[Any]:
        """The steps that some option is sure to need, each with its terms and those options."""
        jobs = []
        for solver in self.solvers:
            if (marked := _modelled(status, solver)).any():
                own = terms if solver.reads_terms else None
                jobs.append((self._step(solver, mode), own, marked))
                status = np.where(marked, 0, status)
        return jobs

    def _step(self, solver: Solver, mode: Mode) -> _Solve:
        quantity = self.quantity
        if isinstance(quantity, PriceAndSlopes) and not (mode.traced or solver.reads_terms):
            # One program then serves every gradient.
            quantity = PriceAndSlopes(OWN_INPUTS)
        if isinstance(solver, SharingSolver) and not (self.orders or isinstance(quantity, Ends)):
            return _SharedSolve(solver, quantity, self.american, ())
        return _Solve(solver, quantity, self.american, self.orders)

    def _filled(self, blank: Array) -> Any:
        values: Any = blank
        if not isinstance(self.quantity, Price):
            form: Any = Region if isinstance(self.quantity, Ends) else Sensitivities
            values = form(*[blank] * len(form._fields))
        for names in self.orders:
            values = values, dict.fromkeys(names, values)
        return values

    def partials(self, inputs: Any, terms: Any, names: tuple[str, ...], shared: bool) -> Result:
        if self.orders or not isinstance(self.quantity, Price):
            higher = dataclasses.replace(self, orders=(*self.orders, names))
            return evaluate(higher, inputs, terms, shared)
        greeks, status = self.slopes(inputs, terms, names, shared)
        return (greeks.price, {name: getattr(greeks, name) for name in names}), status

    def slopes(self, inputs: Any, terms: Any, names: tuple[str, ...], shared: bool) -> Result:
        """`Sensitivities` that hold the slopes in `names`."""
        names = tuple(name for name in inputs._fields if name in names and name != "spot")
        task = dataclasses.replace(self, quantity=PriceAndSlopes(names, greeks=False))
        return evaluate(task, inputs, terms, shared)
