"""Concrete batches, run in blocks of fixed size so that few programs are ever compiled."""

import functools
import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._api.task import Jacobian, Result, Task
from jaxput._numerics.backend import on_cpu

_CPU_BLOCK = 4096
_LARGEST_BLOCK = 16**5


@functools.cache
def _accepted(name: str, value: Any) -> bool:
    """Whether this version of XLA knows an option."""
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(brief: bool = False) -> dict[str, Any]:
    """Options for programs that we compile ourselves.

    XLA's default leaves AVX-512 unused. Its older code generator takes half as long, which is
    worth slower code where the work is `brief`.
    """
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if brief:
        options["xla_cpu_use_fusion_emitters"] = False
    return {name: x for name, x in options.items() if on_cpu() and _accepted(name, x)}


def _block_size(count: int) -> int:
    """A task skips a block's padding at almost no cost, so a CPU needs just two sizes."""
    if count > 1 and on_cpu():
        return _CPU_BLOCK
    return min(16 ** -(-(count - 1).bit_length() // 4), _LARGEST_BLOCK)


@functools.lru_cache(maxsize=256)
def _program(
    task: Task, form: Any, shared: bool, brief: bool
) -> Callable[[np.ndarray, np.int32], Result]:
    def run(block: Array, count: Array) -> Result:
        return task(form(*block), jnp.arange(block.shape[1], dtype=count.dtype) < count, shared)

    return jax.jit(run, compiler_options=compiler_options(brief))


def in_blocks(run: Callable[[np.ndarray, int], Any], inputs: Any, size: int) -> Any:
    """Join the results of `run(block, count)`, where a block stacks `size` of each input.

    Blocks take turns on the process's devices, so that several devices work at once.
    """
    total = len(inputs.spot)

    def run_from(start: int) -> Any:
        count = min(size, total - start)
        block = np.empty((len(inputs), size), inputs.spot.dtype)
        for row, column in zip(block, inputs, strict=True):
            row[:count] = column[start : start + count]
        # The padding is options at expiry, which cost nothing.
        block[:, count:] = 1
        block[inputs._fields.index("expiry"), count:] = 0
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], run(block, count))

    starts, devices = range(0, max(total, 1), size), jax.local_devices()
    if len(starts) == 1 or len(devices) == 1:
        # A caller may be tracing a function in which this batch is a constant.
        with jax.core.eval_context():
            parts = [run_from(start) for start in starts]
    else:
        parts = _on_every_device(run_from, starts, devices)
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)


def _on_every_device(work: Callable[[int], Any], items: range, devices: list[Any]) -> list[Any]:
    """`map(work, items)`, each item on whichever device is free."""
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        free.put(device)
    # A setting made by a context manager would not reach another thread.
    x64 = jax.enable_x64.value

    def on_a_free_device(item: int) -> Any:
        device = free.get()
        try:
            with jax.default_device(device), jax.enable_x64(x64):
                return work(item)
        finally:
            free.put(device)

    with ThreadPoolExecutor(len(devices)) as pool:
        return list(pool.map(on_a_free_device, items))


def _run_stage(task: Task, inputs: Any, shared: bool) -> Result:
    size = _block_size(max(len(inputs.spot), 1))
    form: Any = type(inputs)
    # Higher derivatives take long enough to compile that few batches would repay a better program.
    program = _program(task, form, shared and size > 1, size == 1 or isinstance(task, Jacobian))
    return in_blocks(lambda block, count: program(block, np.int32(count)), inputs, size)


_stages = functools.lru_cache(maxsize=256)(lambda task: task.stages())


def run_on_host(task: Task, inputs: Any, shared: bool) -> Result:
    """Evaluate flat NumPy inputs. A later stage runs, and compiles, only if it has work."""
    first, *later = _stages(task)
    result = _run_stage(first.task, inputs, shared)
    for stage in later if result[1].any() else ():
        (chosen,) = np.nonzero(np.isin(result[1], stage.takes))
        if len(chosen):
            # A lone straggler stays in a full block, which has been or will be compiled anyway.
            chosen = chosen.repeat(2) if len(chosen) == 1 < len(inputs.spot) else chosen
            redone = _run_stage(stage.task, type(inputs)(*(x[chosen] for x in inputs)), shared)
            result = jax.tree.map(functools.partial(_replaced, chosen), result, redone)
    return result


def _replaced(positions: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    merged = old.copy()
    merged[positions] = new
    return merged
