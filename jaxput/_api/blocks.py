"""Cutting a concrete batch into pieces for the devices, and into padded blocks for a program."""

import contextvars
import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

# Where this thread's blocks go. `jax.default_device` would have each device trace anew.
_DEVICE: contextvars.ContextVar[Any] = contextvars.ContextVar("device", default=None)


def _pieces(inputs: Any, size: int) -> list[Any]:
    starts = range(0, max(len(inputs.spot), 1), size)
    return [type(inputs)(*(column[start : start + size] for column in inputs)) for start in starts]


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)


def in_blocks(run: Callable[[Any, int], Any], inputs: Any, size: int) -> Any:
    """Join the results of `run(block, count)`, where a block stacks `size` of each input."""

    def padded(piece: Any) -> Any:
        count = len(piece.spot)
        block = np.empty((len(piece), size), piece.spot.dtype)
        for row, column in zip(block, piece, strict=True):
            row[:count] = column
        if count < size:
            # The padding is options at expiry, which cost nothing.
            block[:, count:] = 1
            block[piece._fields.index("expiry"), count:] = 0
        placed = block if _DEVICE.get() is None else jax.device_put(block, _DEVICE.get())
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], run(placed, count))

    # A caller may be tracing a function in which this batch is a constant.
    with jax.core.eval_context():
        return _joined([padded(piece) for piece in _pieces(inputs, size)])


def on_every_device(work: Callable[[Any], Any], inputs: Any, size: int) -> Any:
    """`work(inputs)`, in pieces of `size`, each on whichever local device is free."""
    if len(inputs.spot) <= size:
        return work(inputs)
    pieces, devices = _pieces(inputs, size), jax.local_devices()
    if len(devices) == 1:
        return _joined([work(piece) for piece in pieces])
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # None is the default device, whose program smaller batches share.
    for device in (None, *devices[1:]):
        free.put(device)
    # A setting made by a context manager would not reach another thread.
    x64 = jax.enable_x64.value

    def on_a_free_device(piece: Any) -> Any:
        device = free.get()
        _DEVICE.set(device)
        try:
            with jax.enable_x64(x64):
                return work(piece)
        finally:
            free.put(device)

    with ThreadPoolExecutor(len(devices)) as pool:
        return _joined(list(pool.map(on_a_free_device, pieces)))
