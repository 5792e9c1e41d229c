"""Unoptimised compilation, for tests whose few options cost far less to solve than to compile."""

import functools

import jax


@functools.cache
def options():
    """Those of the options that this version of XLA knows."""
    wanted = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    known = {}
    for name, value in wanted.items():
        try:
            jax.jit(lambda x: x + 1, compiler_options={name: value})(1.0)
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def quick_jit(function):
    return jax.jit(function, compiler_options=options())
