"""Compiling our own functions: once for all threads and processes, with options to suit the job."""

import contextlib
import functools
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import jax
from jax.experimental import serialize_executable

from jaxput._numerics.backend import on_cpu
from jaxput._runtime import cache
from jaxput._runtime.cache import LOGGER
from jaxput._runtime.fingerprint import fingerprint
from jaxput._runtime.tracing import Skeleton, is_traced, ordinary_rules, split
from jaxput._runtime.whole import holds_whole

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _knows(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(brief: bool, whole: bool = False) -> dict[str, Any]:
    """Options for a program that one worker runs on one core, less any that XLA does not know."""
    wanted: dict[str, Any] = {
        # The default leaves AVX-512 unused.
        "xla_cpu_prefer_vector_width": 512,
        # A loop split over the cores only moves its chunk between their caches.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
    if brief:
        wanted |= {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
    elif whole:
        # There, higher levels take half as long again and gain nothing.
        wanted["xla_backend_optimization_level"] = 1
    return {name: value for name, value in wanted.items() if on_cpu() and _knows(name, value)}


def _apply(function: Callable[..., Any], skeleton: Skeleton, *arrays: Any) -> Any:
    return function(*skeleton.filled(arrays))


traced_call = jax.jit(_apply, static_argnums=(0, 1))
"""`function(*arguments)`, traced once for each shape, given `split(arguments)`."""


@functools.lru_cache(maxsize=512)
def _slot(*key: Any) -> SimpleNamespace:
    return SimpleNamespace(lock=threading.Lock(), executable=None)


_slots = threading.Lock()


def compiled_call(function: Callable[..., Any], arguments: Any, brief: bool = False) -> Any:
    """`function(*arguments)` on concrete arrays. A `brief` job is not worth optimising for."""
    arrays, skeleton = split(arguments)
    types = tuple((x.shape, x.dtype) for x in arrays)
    with _slots:
        slot = _slot(
            function, skeleton, types, brief, jax.enable_x64.value, jax.default_device.value
        )
    # A caller may be tracing a function in which these arguments are constants.
    with jax.core.eval_context():
        with slot.lock:
            if slot.executable is None:
                slot.executable, result = _first_call((function, skeleton, types, brief), arrays)
                return result
        return slot.executable(*arrays)


@ordinary_rules
def _first_call(recipe: tuple[Any, ...], arrays: list[Any]) -> tuple[Any, Any]:
    """A program and its result. It comes from the cache, or else is compiled and added to it."""
    chosen = jax.default_device.value
    device = chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]
    folder = cache.cache_folder()
    name = folder and fingerprint((recipe, on_cpu()), device)
    if folder and name and (entry := cache.read(folder, name)):
        try:
            payload, inputs, outputs = pickle.loads(entry)
            executable = serialize_executable.deserialize_and_load(
                payload, inputs, outputs, device.client, [device]
            )
            # One that came out of JAX's own cache is saved without its code, and fails only here.
            return executable, jax.block_until_ready(executable(*arrays))
        except Exception as error:
            # JAX calls this interface experimental, and does not say what it raises.
            LOGGER.info("a cached program is of no use: %s", error)
    executable = _compile(*recipe)
    if folder and name:
        _save(folder, name, executable)
    return executable, executable(*arrays)


def _save(folder: Path, name: str, executable: Any) -> None:
    try:
        entry = pickle.dumps(serialize_executable.serialize(executable))
    except Exception as error:
        LOGGER.info("a program cannot be cached: %s", error)
    else:
        cache.write(folder, name, entry)


_tracing = threading.RLock()


@contextlib.contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Tracing holds the interpreter, and compiling does not. In turns, the two overlap sooner."""
    # Nothing depends on the turn, and a user's function that is being traced may start threads.
    granted = _tracing.acquire(timeout=10)
    try:
        yield
    finally:
        if granted:
            _tracing.release()


def _compile(function: Callable[..., Any], skeleton: Skeleton, types: Any, brief: bool) -> Any:
    start = time.perf_counter()
    LOGGER.info("compiling a program for this kind of job", extra={"compiling": 1})
    try:
        with jax.disable_jit(False), _turn_to_trace():
            bound = jax.jit(functools.partial(_apply, function, skeleton))
            lowered = bound.lower(*(jax.ShapeDtypeStruct(*pair) for pair in types))
        return lowered.compile(compiler_options(brief, holds_whole(lowered)))
    finally:
        LOGGER.info("compiling took %.1f s", time.perf_counter() - start, extra={"compiling": -1})


def _unpacked(function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    return function(*arguments, **keywords)


def program(function: Function) -> Function:
    """`equinox.filter_jit` for our own functions: arrays are traced, and all else is static."""

    @functools.wraps(function)
    @ordinary_rules
    def call(*arguments: Any, **keywords: Any) -> Any:
        given = function, arguments, keywords
        if not is_traced(given):
            return compiled_call(_unpacked, given)
        arrays, skeleton = split(given)
        return traced_call(_unpacked, skeleton, *arrays)

    return cast(Function, call)
