"""How a task behaves under JAX's transformations.

Elements are independent, so a derivative is a product with elementwise partials. Those come
from another task, and are all that reverse mode has to store. `vmap` just lengthens the batch.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxput._api.host import run_on_host
from jaxput._api.task import Result, Task
from jaxput._model.status import Status


def is_traced(tree: Any) -> bool:
    """Whether some transformation is at work on any leaf."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def boundary_inputs(inputs: Any) -> list[Any]:
    """The fields on which an exercise boundary depends, per unit of strike."""
    return [value for name, value in inputs._asdict().items() if name not in ("spot", "strike")]


@functools.lru_cache(maxsize=256)
def _traced(task: Task, shared: bool) -> Callable[[Any], Result]:
    @custom_vmap
    def run(inputs: Any) -> Result:
        return task(inputs, jnp.ones(inputs.spot.shape, bool), shared)

    @run.def_vmap
    def _(size: int, batched: list[Any], inputs: Any) -> tuple[Result, Any]:
        # Options that share a boundary must end up side by side.
        sharing = not any(boundary_inputs(batched[0]))
        shape = size, inputs.spot.shape[-1]
        flat = jax.tree.map(
            lambda x: jnp.broadcast_to(x, shape).ravel("F" if sharing else "C"), inputs
        )
        result = jax.tree.map(
            lambda x: x.reshape(shape, order="F" if sharing else "C"),
            _dispatch(task, shared or sharing, flat),
        )
        return result, jax.tree.map(lambda _: True, result)

    return jax.jit(run)


def _dispatch(task: Task, shared: bool, inputs: Any) -> Result:
    if not is_traced(inputs):
        return run_on_host(task, jax.tree.map(np.asarray, inputs), shared)
    if inputs.spot.size == 0:
        result = _traced(task, False)(jax.tree.map(lambda x: jnp.ones(1, x.dtype), inputs))
        return jax.tree.map(lambda x: x[:0], result)
    return _traced(task, shared and inputs.spot.size > 1)(inputs)


_differentiable = jax.custom_jvp(_dispatch, nondiff_argnums=(0, 1))


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _(task: Task, shared: bool, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Result, Any]:
    moving = {
        name: tangent
        for name, tangent in tangents[0]._asdict().items()
        if name != "sign" and not isinstance(tangent, SymbolicZero)
    }
    (values, status), partials = task.partials(
        primals[0], tuple(moving) or ("spot",), lambda task, inputs: evaluate(task, inputs, shared)
    )
    good = status == Status.OK

    def change(value: Any, *slopes: Any) -> Any:
        # The inner `where` keeps a failure's NaN from its neighbours, and the outer one stops
        # the NaN that a loss sends back to it.
        pairs = zip(slopes, moving.values(), strict=True)
        total = sum((jnp.where(good, slope, 0) * t for slope, t in pairs), jnp.zeros_like(value))
        return jnp.where(good, total, 0)

    changes = jax.tree.map(change, values, *(partials[name] for name in moving))
    return (values, status), (changes, np.zeros(status.shape, jax.dtypes.float0))


def evaluate(task: Task, inputs: Any, shared: bool) -> Result:
    """Run a task on a flat batch, under any transformations or none."""
    return (_differentiable if is_traced(inputs) else _dispatch)(task, shared, inputs)
