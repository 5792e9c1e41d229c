"""Compiling a function whole, into one piece of machine code.

XLA's CPU compiler makes each fused loop a kernel of its own, which takes some 25 ms to compile and
has to be dispatched at every step. The kernel that it makes of a small `while` loop instead can be
asked for by an attribute. That halves the time to compile a solver, and shortens its run.

The attribute is not documented, and such a kernel cannot hold every operation. So it is used only
on the release of jaxlib where it is known to help, and for operations that are known to work.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from jaxput._numerics.backend import on_cpu

Outputs = TypeVar("Outputs")

_HELPS = jaxlib.__version__ == "0.10.2"
_ATTRIBUTE = "xla_cpu_small_call"
_MARK = {_ATTRIBUTE: "true", "inlineable": "false"}
# A reduction of this many floats is handed to a library.
_LONG_REDUCTION = 4096
_REDUCTIONS = {f"reduce_{name}" for name in ("sum", "prod", "min", "max", "and", "or")}
_PLAIN = """
    add add_any sub mul div rem neg abs sign min max clamp floor ceil round square integer_pow
    pow sqrt rsqrt exp exp2 expm1 log log1p erf erfc sin cos tanh asinh stored stop_gradient copy
    eq ne lt le gt ge is_finite not and or xor select_n argmin argmax
    shift_left shift_right_logical shift_right_arithmetic convert_element_type bitcast_convert_type
    iota broadcast_in_dim reshape squeeze transpose rev pad slice split tile concatenate stack
    unstack dynamic_slice dynamic_update_slice gather jit custom_jvp_call while scan cond
""".split()  # noqa: SIM905


def whole(function: Callable[..., Outputs], *arguments: Any) -> Outputs:
    """`function(*arguments)`. The result must not be batched or transposed afterwards.

    Either could bring in operations that were not checked.
    """
    if not (_HELPS and on_cpu()):
        return function(*arguments)
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    operands = [*traced.consts, *jax.tree.leaves(arguments)]

    def run(operands: list[Any]) -> list[Any]:
        count = len(traced.consts)
        return jax.core.eval_jaxpr(traced.jaxpr, operands[:count], *operands[count:])

    results = _as_kernel(run, operands) if _fits(traced.jaxpr) else run(operands)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _as_kernel(run: Callable[[list[Any]], list[Any]], operands: list[Any]) -> list[Any]:
    """XLA aborts the process if it finds no use for one of a kernel's operands.

    So the kernel returns them all, behind barriers that hide which are constant or not needed.
    An empty one would be simplified away all the same, and is made inside instead.
    """

    @jax.jit
    def kernel(given: list[Any]) -> Any:
        rest = iter(given)
        results = run([next(rest) if x.size else jnp.zeros(x.shape, x.dtype) for x in operands])
        return lax.optimization_barrier((results, given))

    outputs = kernel(lax.optimization_barrier([x for x in operands if x.size]))
    return lax.optimization_barrier(set_xla_metadata(outputs, **_MARK))[0]


def holds_whole(lowered: jax.stages.Lowered) -> bool:
    """Whether some part of a program is to be compiled `whole`."""
    return _HELPS and _ATTRIBUTE in lowered.as_text()


def _fits(jaxpr: core.Jaxpr) -> bool:
    def allowed(equation: core.JaxprEqn) -> bool:
        name = equation.primitive.name
        operands: list[Any] = [value.aval for value in equation.invars]
        if name in _REDUCTIONS:
            inexact = jnp.issubdtype(operands[0].dtype, jnp.inexact)
            return not inexact or operands[0].size < _LONG_REDUCTION
        if name == "scatter":  # With one index, it becomes the update of a slice.
            return math.prod(operands[1].shape[:-1]) == 1
        return name in _PLAIN and all(map(_fits, core.jaxprs_in_params(equation.params)))

    return all(map(allowed, jaxpr.eqns))
