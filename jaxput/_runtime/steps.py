"""One elementwise step of a task, run on some elements of a flat batch.

Under a trace, a step becomes a loop in the caller's program. On concrete arrays it is a program of
its own, for blocks of a fixed size, that is compiled only once some element needs it.
"""

import abc
import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._numerics.backend import chunk_size
from jaxput._runtime.programs import compiled_call
from jaxput._runtime.sweep import positions, redo, sweep, sweep_runs
from jaxput._runtime.whole import whole
from jaxput._runtime.workers import cuts, in_parallel, worker_count

Outputs = TypeVar("Outputs")

_BRIEF_BLOCK, _FINISH_WIDTH = 4, 128

_done: collections.Counter[Any] = collections.Counter()


class Sizes(NamedTuple):
    """Elements on a CPU: in a chunk, in a block, and in all the brief jobs before optimising."""

    width: int
    block: int
    patience: int


@dataclasses.dataclass(frozen=True)
class Mode:
    """How a batch is to be run."""

    traced: bool = False  # It is part of a caller's program. Otherwise its arrays are NumPy's.
    shared: bool = False  # Neighbouring elements often have the same `SharingStep.key`.
    brief: bool = False  # It is too small, by itself, to repay optimising.
    reversible: bool = False  # Reverse mode must be able to pass through.
    batched: bool = False  # It is under `vmap`.
    rehearsal: bool = False  # Only the first element is run, to have its program ready.

    def call(self, function: Callable[..., Outputs], *arguments: Any) -> Outputs:
        """Trace a piece of work, to be compiled `whole` unless it is still to be transformed."""
        plain = self.reversible or self.batched
        return function(*arguments) if plain else whole(function, *arguments)


class Step(abc.ABC):
    """An elementwise function of a chunk. It is hashable, so that it can key a program."""

    @property
    def sizes(self) -> Sizes:
        return Sizes(2048, 2048, 2048)

    @abc.abstractmethod
    def __call__(self, inputs: Any, common: Any, reversible: bool) -> Any:
        """A pytree of vectors, from a pytree of vectors and what all elements have in common."""

    def narrowed(self, inputs: Any, common: Any, size: int) -> tuple[Any, Any]:
        """A concrete block, and the part of `common` that it needs, in shapes fixed by `size`."""
        return inputs, common


class SharingStep(Step):
    """A step whose costly part is the same for all elements with one key."""

    @abc.abstractmethod
    def key(self, inputs: Any) -> list[Array]:
        """All that `prepare` depends on."""

    @abc.abstractmethod
    def prepare(self, inputs: Any) -> Any:
        """A pytree of arrays whose last axis is the chunk's."""

    @abc.abstractmethod
    def finish(self, prepared: Any, inputs: Any) -> Any:
        """The step's outputs."""

    def __call__(self, inputs: Any, common: Any, reversible: bool) -> Any:
        return self.finish(self.prepare(inputs), inputs)


@dataclasses.dataclass(frozen=True)
class _Packing:
    """A pytree of vectors as the rows of one matrix, which XLA moves in one loop, not in many."""

    structure: Any
    dtypes: tuple[np.dtype, ...]

    @classmethod
    def of(cls, tree: Any) -> "_Packing":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(leaf.dtype for leaf in leaves))

    def unpack(self, matrix: Any) -> Any:
        rows = zip(
            jnp.unstack(matrix) if isinstance(matrix, Array) else matrix, self.dtypes, strict=True
        )
        return self.structure.unflatten(
            row if row.dtype == dtype else row.astype(dtype) for row, dtype in rows
        )


def _pack(tree: Any, dtype: np.dtype) -> Array:
    return jnp.stack([leaf.astype(dtype) for leaf in jax.tree.leaves(tree)])


def _sweep(
    step: Step, packing: _Packing, mode: Mode, common: Any, matrix: Array, *where: Array
) -> Array:
    def packed(work: Callable[..., Any]) -> Callable[..., Array]:
        def on_matrix(*given: Any) -> Array:
            return _pack(work(*given[:-1], packing.unpack(given[-1])), matrix.dtype)

        return functools.partial(mode.call, on_matrix)

    width = chunk_size(step.sizes.width)
    if isinstance(step, SharingStep) and mode.shared:
        keys = jnp.stack(step.key(packing.unpack(matrix)))
        return sweep_runs(
            lambda chunk: mode.call(step.prepare, packing.unpack(chunk)),
            packed(step.finish),
            (width, chunk_size(_FINISH_WIDTH)),
            keys,
            matrix,
            *where,
        )
    work = packed(lambda chunk: step(chunk, common, mode.reversible))
    if not where:
        return work(matrix)
    return (redo if mode.reversible else sweep)(work, width, matrix, *where)


def _block(
    step: Step, packing: _Packing, shared: bool, rows: int, common: Any, matrix: Array, count: Array
) -> Array:
    size, mode = matrix.shape[1], Mode(shared=shared)
    if size <= chunk_size(step.sizes.width) and not mode.shared:
        return _sweep(step, packing, mode, common, matrix)
    where = jnp.arange(size, dtype=jnp.int32), count, jnp.zeros((rows, size), matrix.dtype)
    return _sweep(step, packing, mode, common, matrix, *where)


def run(
    step: Step,
    inputs: Any,
    common: Any,
    mode: Mode,
    into: Outputs,
    marked: Any = None,
    rank: Any = None,
) -> Outputs:
    """`into`, with the step's outputs for the `marked` elements, or for all.

    A chunk may cost as much as its dearest element, so those of like `rank` are put together.
    """
    packing, results = _Packing.of(inputs), _Packing.of(into)
    dtype, size = packing.dtypes[0], len(jax.tree.leaves(inputs)[0])
    mode = mode if isinstance(step, SharingStep) else dataclasses.replace(mode, shared=False)
    if not mode.traced:
        return _run_on_host(step, inputs, common, mode, into, marked, rank)

    def at_once() -> Any:
        return mode.call(lambda: step(inputs, common, mode.reversible))

    if marked is None and size <= chunk_size(step.sizes.block):
        return at_once()
    if size == 1 and not mode.reversible:
        return _if_marked(at_once, marked[0], into)
    order = positions(
        jnp.ones(size, bool) if marked is None else marked,
        rank if size > chunk_size(step.sizes.width) else None,
    )
    matrix = _pack(inputs, dtype)
    return results.unpack(_sweep(step, packing, mode, common, matrix, *order, _pack(into, dtype)))


def _if_marked(work: Callable[[], Outputs], marked: Array, into: Outputs) -> Outputs:
    # Unlike a `cond`, a loop is skipped under `vmap` too.
    def once(_: Any) -> tuple[Any, Outputs]:
        return np.False_, jax.tree.map(lambda new, old: new.astype(old.dtype), work(), into)

    return lax.while_loop(lambda state: state[0], once, (marked, into))[1]


def _run_on_host(
    step: Step, inputs: Any, common: Any, mode: Mode, into: Outputs, marked: Any, rank: Any
) -> Outputs:
    columns, packing = jax.tree.leaves(inputs), _Packing.of(inputs)
    total = count = len(columns[0])
    chosen = None
    if marked is not None and (count := int(np.count_nonzero(marked))) < total:
        chosen = np.flatnonzero(marked)
    if not count:
        return into
    if rank is not None and count > step.sizes.width:
        chosen = np.argsort(rank) if chosen is None else chosen[np.argsort(rank[chosen])]
    done = _done[step] + max(count, _BRIEF_BLOCK)
    brief = mode.brief and done < step.sizes.patience
    size = (
        _BRIEF_BLOCK if brief else 1 if total == 1 and mode.brief else chunk_size(step.sizes.block)
    )
    targets = [leaf.copy() for leaf in jax.tree.leaves(into)]

    def fill(cut: slice) -> None:
        where = cut if chosen is None else chosen[cut]
        block, used = np.empty((len(columns), size), columns[0].dtype), cut.stop - cut.start
        for row, column in zip(block, columns, strict=True):
            row[:used] = column[where]
        block[:, used:] = block[:, used - 1 : used]
        part = common
        if common is not None:
            narrowed, part = step.narrowed(packing.unpack(block), common, size)
            block = np.array(jax.tree.leaves(narrowed), block.dtype)
        arguments = step, packing, mode.shared, len(targets), part, block, np.int32(used)
        found = np.asarray(compiled_call(_block, arguments, brief))
        for target, row in zip(targets, found, strict=True):
            target[where] = row[:used]

    width = min(chunk_size(step.sizes.width), size)
    least = count if brief else max(size // 16, width)
    if mode.rehearsal:
        fill(slice(0, 1))
    else:
        _done[step] = done
        in_parallel(fill, cuts(count, least, size, width))
    return jax.tree.unflatten(jax.tree.structure(into), targets)


def rehearse(jobs: Sequence[tuple[Step, Any, Any]], inputs: Any, mode: Mode, into: Any) -> None:
    """Compile new steps side by side. Each comes with the `common` and `marked` of its `run`."""
    new = [job for job in jobs if job[0] not in _done]
    if len(new) > 1 and worker_count() > 1:
        mode = dataclasses.replace(mode, rehearsal=True)
        in_parallel(lambda job: run(job[0], inputs, job[1], mode, into, job[2]), new)


def repeat(
    body: Callable[[Outputs], Outputs], state: Outputs, going: Callable[[Outputs], Any], mode: Mode
) -> Outputs:
    """Apply `body` for as long as any element is `going`."""
    if mode.traced:
        return lax.while_loop(lambda state: going(state).any(), body, state)
    while going(state).any():
        state = body(state)
    return state
