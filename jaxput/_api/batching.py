"""From inputs that broadcast together to a flat batch, and back."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxput._api.grid_route import GridJob, run_on_grid
from jaxput._api.host import run_one
from jaxput._api.sharding import Layout, layout_of
from jaxput._api.task import Result, Task
from jaxput._api.transforms import boundary_inputs, evaluate, is_traced
from jaxput._model.terms import Terms


def elementwise(job: Task | GridJob, inputs: Any, terms: Terms | None) -> Result:
    """Run a job, and give each result the inputs' broadcast shape and their sharding."""
    if isinstance(job, Task) and all(type(x) is np.ndarray and not x.ndim for x in inputs):
        return run_one(job, inputs)
    layout = layout_of(inputs)
    if layout is None:
        return _flattened(job, inputs, terms)
    return _per_shard(job, layout)(inputs, terms)


@functools.lru_cache(maxsize=64)
def _per_shard(job: Task | GridJob, layout: Layout) -> Callable[[Any, Terms | None], Result]:
    return eqx.filter_jit(
        lambda inputs, terms: layout.map(functools.partial(_flattened, job), inputs, terms)
    )


def _flattened(job: Task | GridJob, inputs: Any, terms: Terms | None) -> Result:
    def run(flat: list[Any], shared: bool) -> Result:
        if isinstance(job, GridJob):
            return run_on_grid(job, type(inputs)(*flat), terms or Terms())
        return evaluate(job, type(inputs)(*flat), shared)

    numpy: Any = jnp if is_traced(inputs) else np
    arrays = [numpy.asarray(x) for x in inputs]
    if not any(x.ndim for x in arrays):
        return jax.tree.map(lambda x: x.reshape(()), run([x.reshape(1) for x in arrays], False))
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    own = np.broadcast_shapes((1,) * len(shape), *(x.shape for x in boundary_inputs(inputs)))
    # Axes along which only spot and strike vary go last, to put equal boundaries side by side.
    axes = sorted(range(len(shape)), key=lambda axis: own[axis] != shape[axis])
    flat = [numpy.broadcast_to(x, shape).transpose(axes).reshape(-1) for x in arrays]
    moved, back = [shape[axis] for axis in axes], np.argsort(axes).tolist()
    return jax.tree.map(lambda x: x.reshape(moved).transpose(back), run(flat, own != shape))


def as_jax(tree: Any) -> Any:
    """Results for the caller. Those of concrete batches are in NumPy until now."""
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), tree)
