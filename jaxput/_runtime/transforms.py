"""Tasks, and how they behave under JAX's transformations.

Elements are independent, so a derivative in their own inputs is a product with elementwise
partials. Those come from another task, and are all that reverse mode has to store. What they have
in common may hold any number of parameters, so there the task itself is made reversible.
`vmap` just lengthens the batch.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxput._numerics.backend import chunk_size, on_cpu
from jaxput._runtime.steps import Mode
from jaxput._runtime.tracing import Skeleton, is_traced, ordinary_rules, split
from jaxput._runtime.workers import cuts, in_parallel, worker_count

Result: TypeAlias = tuple[Any, Array]
"""A pytree of values, and the status of each element, which is 0 where all is well."""

# Empirical: a smaller batch is a brief job.
_LARGE = 1000
# A piece this long stays in the cache, and gives a fallback enough stragglers to fill its chunks.
_PIECE = 32768


class Task(abc.ABC):
    """An elementwise function of a flat batch, made of steps. Hashable, to key a cache."""

    free: ClassVar[tuple[str, ...]] = ()
    """The inputs that can vary among elements that share the costly part of their work."""

    labels: ClassVar[tuple[str, ...]] = ()
    """The inputs that have no derivative."""

    @abc.abstractmethod
    def __call__(self, inputs: Any, common: Any, mode: Mode) -> Result:
        """Evaluate a named tuple of vectors."""

    @abc.abstractmethod
    def partials(self, inputs: Any, common: Any, names: tuple[str, ...], shared: bool) -> Result:
        """As values: the task's own, and their elementwise derivative in each named input."""

    def through(self, found: Result, inputs: Any, common: Any) -> Callable[[Any], Any]:
        """A function of `common` with the derivative of the values `found`, in either mode."""

        def values(common: Any) -> Any:
            arrays, skeleton = split(common)
            return _reversible(self, skeleton, inputs, arrays)[0]

        return values

    def keys(self, inputs: Any) -> list[Any]:
        """The inputs that are not `free`."""
        return [value for name, value in inputs._asdict().items() if name not in self.free]


def run_on_host(task: Task, inputs: Any, common: Any, shared: bool) -> Result:
    """Evaluate NumPy inputs. A batch too short to give each worker a piece is shared by steps."""
    count = len(inputs[0])
    mode = Mode(shared=shared and count >= _LARGE, brief=count < _LARGE and on_cpu())
    most = chunk_size(_PIECE)
    if count <= most // 2 or count <= most * worker_count() // 2:
        return task(inputs, common, mode)
    parts = in_parallel(
        lambda cut: task(type(inputs)(*(column[cut] for column in inputs)), common, mode),
        cuts(count, most // 4, most),
    )
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _reversible(task: Task, skeleton: Skeleton, inputs: Any, arrays: list[Array]) -> Result:
    return task(inputs, skeleton.filled(arrays), Mode(traced=True, reversible=True))


@functools.lru_cache(maxsize=256)
def _traced(task: Task, shared: bool, skeleton: Skeleton) -> Callable[[Any, Any], Result]:
    def unbatched(inputs: Any, arrays: list[Array], batched: bool = False) -> Result:
        small = len(inputs[0]) < _LARGE
        mode = Mode(traced=True, shared=shared and not small, brief=small, batched=batched)
        return task(inputs, skeleton.filled(arrays), mode)

    run = custom_vmap(lambda inputs, arrays: unbatched(inputs, arrays))

    @run.def_vmap
    @ordinary_rules
    def _(size: int, batched: list[Any], inputs: Any, arrays: list[Array]) -> tuple[Result, Any]:
        if any(batched[1]):
            axes = jax.tree.map(lambda moves: 0 if moves else None, tuple(batched))
            result = jax.vmap(functools.partial(unbatched, batched=True), axes)(inputs, arrays)
        else:
            # Elements that share their costly part must end up side by side.
            sharing = not any(task.keys(batched[0]))
            shape, order = (size, inputs[0].shape[-1]), "F" if sharing else "C"
            flat = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(order), inputs)
            result = _dispatch(task, shared or sharing, skeleton, flat, arrays)
            result = jax.tree.map(lambda x: x.reshape(shape, order=order), result)
        return result, jax.tree.map(lambda _: True, result)

    return jax.jit(run)


def _dispatch(task: Task, shared: bool, skeleton: Skeleton, inputs: Any, arrays: Any) -> Result:
    if not is_traced((inputs, arrays)):
        inputs, arrays = jax.tree.map(np.asarray, (inputs, arrays))
        return run_on_host(task, inputs, skeleton.filled(arrays), shared)
    if inputs[0].size == 0:
        one = jax.tree.map(lambda x: jnp.zeros(1, x.dtype), inputs)
        return jax.tree.map(lambda x: x[:0], _traced(task, False, skeleton)(one, arrays))
    return _traced(task, shared, skeleton)(inputs, arrays)


def _moves(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and eqx.is_inexact_array(tangent)


_differentiable = jax.custom_jvp(_dispatch, nondiff_argnums=(0, 1, 2))


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
@ordinary_rules
def _(task: Task, shared: bool, skeleton: Skeleton, primals: Any, tangents: Any) -> Any:
    (inputs, arrays), common = primals, skeleton.filled(primals[1])
    moves = {k: t for k, t in tangents[0]._asdict().items() if k not in task.labels and _moves(t)}
    if moves:
        (values, partials), status = task.partials(inputs, common, tuple(moves), shared)
    else:
        (values, status), partials = evaluate(task, inputs, common, shared), {}
    good = status == 0

    def change(value: Any, *slopes: Any) -> Any:
        # This `where` keeps a failure's NaN from its neighbours.
        pairs = zip(slopes, moves.values(), strict=True)
        return sum((jnp.where(good, slope, 0) * t for slope, t in pairs), jnp.zeros_like(value))

    changes = jax.tree.map(change, values, *(partials[name] for name in moves))
    if any(chosen := [_moves(tangent) for tangent in tangents[1]]) and status.size:
        function = task.through((values, status), inputs, common)
        moving, still = eqx.partition(arrays, chosen)
        _, more = jax.jvp(
            lambda moving: function(skeleton.filled(eqx.combine(moving, still))),
            (jax.tree.map(jnp.asarray, moving),),
            (eqx.filter(tangents[1], chosen),),
        )
        changes = jax.tree.map(jnp.add, changes, more)
    # And this one stops the NaN that a loss sends back to a failure.
    changes = jax.tree.map(lambda change: jnp.where(good, change, 0), changes)
    return (values, status), (changes, np.zeros(status.shape, jax.dtypes.float0))


def evaluate(task: Task, inputs: Any, common: Any, shared: bool = False) -> Result:
    """Run a task on a flat batch, under any transformations or none."""
    arrays, skeleton = split(common)
    rule = _differentiable if is_traced((inputs, arrays)) else _dispatch
    return rule(task, shared, skeleton, inputs, arrays)
