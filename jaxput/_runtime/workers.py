"""Threads that keep every core of a CPU busy, or every accelerator.

XLA runs one CPU program from several threads at once, so the cores need no device each and
share one compilation.
"""

import contextlib
import itertools
import math
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax

from jaxput._numerics.backend import on_cpu
from jaxput._runtime.tracing import ordinary_rules

# Only a worker has a `device`.
_thread = threading.local()


def usable_cores() -> int:
    """The cores that this process may run on, within any container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1


def worker_count() -> int:
    """How many pieces can run at once. A worker runs its own work alone."""
    if hasattr(_thread, "device"):
        return 1
    if not on_cpu():
        return 1 if jax.default_device.value else jax.local_device_count()
    # XLA passes each piece among its own threads. With a spare piece to hand, none falls asleep.
    cores = usable_cores()
    return 2 * cores if cores > 1 else 1


def cuts(count: int, least: int, most: int, unit: int = 1) -> list[slice]:
    """Even pieces of a batch, in whole `unit`s, that give each worker the same share.

    No piece exceeds `most`, and none is cut below `least` just to occupy a worker.
    """
    pieces = max(-(-count // most), 1)
    if count >= 2 * least:
        share = worker_count()
        pieces = max(pieces, min(-(-pieces // share) * share, count // least))
    units = -(-count // unit)
    edges = [units * i // pieces * unit for i in range(pieces + 1)]
    return [slice(start, min(stop, count)) for start, stop in itertools.pairwise(edges)]


@contextlib.contextmanager
def workers() -> Iterator[Callable[..., Future[Any]]]:
    """A function that queues a call for the next free worker. Leaving drops what is queued."""
    # A setting made by a context manager would not reach another thread.
    count, x64, chosen = worker_count(), jax.enable_x64.value, jax.default_device.value
    devices: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in [chosen] * count if on_cpu() or chosen else [None, *jax.local_devices()[1:]]:
        devices.put(device)

    def call(work: Callable[..., Any], *arguments: Any) -> Any:
        with jax.enable_x64(x64), jax.default_device(_thread.device):
            return ordinary_rules(work)(*arguments)

    pool = ThreadPoolExecutor(count, initializer=lambda: setattr(_thread, "device", devices.get()))
    try:
        yield lambda *arguments: pool.submit(call, *arguments)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_parallel(work: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    """`work` of each piece, on whichever worker is free."""
    if len(pieces) == 1 or worker_count() == 1:
        return [work(piece) for piece in pieces]
    with workers() as submit:
        return [future.result() for future in [submit(work, piece) for piece in pieces]]
