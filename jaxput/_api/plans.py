"""Which kernels a `method` stands for, in the order they are tried."""

import dataclasses
from typing import Any, ClassVar, Literal, TypeAlias

import jax.numpy as jnp
from jax import Array

from jaxput._methods.base import Method
from jaxput._methods.collocation.quick import QuickKernel
from jaxput._methods.collocation.solver import Collocation, CollocationKernel
from jaxput._methods.finite_difference import FiniteDifference, two_boundary_put
from jaxput._methods.kernel import Kernel, MethodKernel
from jaxput._model.contract import Put
from jaxput._model.status import Status

Accuracy: TypeAlias = Literal["fast", "standard", "precise"]
MethodChoice: TypeAlias = Accuracy | str | Method | FiniteDifference


@dataclasses.dataclass(frozen=True)
class TwoBoundaryKernel(Kernel):
    """The grid solver, for the few options of a batch that have two boundaries."""

    takes: ClassVar[Status] = Status.TWO_BOUNDARIES
    read_width: ClassVar[int] = 16
    width: ClassVar[int] = 16

    accuracy: str

    def solve(self, put: Put) -> tuple[Put, Array]:
        # The grid is laid around the spot, so all the work waits for `value`.
        return put, jnp.ones_like(put.vol, bool)

    def log_boundary(self, state: Put) -> Array:
        return jnp.zeros_like(state.vol)

    def value(self, state: Put, log_spot: Array) -> Array:
        value, converged = two_boundary_put(state, jnp.exp(log_spot), self.accuracy)
        return jnp.where(converged, value, jnp.nan)

    def exercised(self, state: Put, log_spot: Array, value: Array) -> Array:
        payoff = 1 - jnp.exp(log_spot)
        return (payoff > 0) & (value <= payoff + 8 * jnp.finfo(value.dtype).eps)


# The limits are the loosest at which 50,000 random options all met the documented accuracy.
FAST = QuickKernel(
    nodes=5, points=5, premium_points=11, sharp_points=23, max_last_step=0.05, max_roughness=0.55
)
STANDARD = QuickKernel(
    nodes=10, points=8, premium_points=20, sharp_points=39, max_last_step=0.02, max_roughness=0.15
)
_THOROUGH = CollocationKernel(Collocation())
_PRECISE = CollocationKernel(Collocation(nodes=32, points=24, premium_points=192))
_FINEST = CollocationKernel(Collocation(nodes=48, points=36, premium_points=384))

_NAMED: dict[str, tuple[Kernel, ...]] = {
    "fast": (FAST, _THOROUGH, TwoBoundaryKernel("fast")),
    "standard": (STANDARD, _THOROUGH, TwoBoundaryKernel("standard")),
    "precise": (_PRECISE, TwoBoundaryKernel("precise")),
}


def check_method(method: Any) -> None:
    """Raise unless `method` is a named accuracy or a method object."""
    if (
        method in _NAMED
        if isinstance(method, str)
        else isinstance(method, Method | FiniteDifference)
    ):
        return
    hint = f"; write {method.__name__}() to build it" if isinstance(method, type) else ""
    raise (ValueError if isinstance(method, str) else TypeError)(
        'method must be "fast", "standard", "precise" or a method object such as '
        f"jaxput.Collocation(), not {method!r}{hint}"
    )


def kernels(method: str | Method) -> tuple[Kernel, ...]:
    """Each kernel gets the options that those before it left unsolved."""
    if isinstance(method, str):
        return _NAMED[method]
    return (CollocationKernel(method) if isinstance(method, Collocation) else MethodKernel(method),)


def finer_kernels(method: str | Method) -> tuple[Kernel, ...]:
    """Kernels with several times less error, against which `solve` measures."""
    if not isinstance(method, str):
        return kernels(method.refined())
    return (_FINEST if method == "precise" else _PRECISE, TwoBoundaryKernel("precise"))
