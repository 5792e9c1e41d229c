"""`log` and `expm1` in a form that vectorises.

In float64 on a CPU, XLA's own versions cost several times its `exp`. Elsewhere they are used
as they are.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._numerics.backend import on_cpu
from jaxput._numerics.polynomial import horner

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def _native(x: Array) -> bool:
    return x.dtype != jnp.float64 or not on_cpu()


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """Natural logarithm, to a few units in the last place."""
    if _native(x):
        return jnp.log(x)
    # x = 2**exponent · m with m in [√½, √2), and ln m = 2 atanh((m − 1)/(m + 1)).
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * horner([2 / (2 * k + 1) for k in range(10)], ratio * ratio)
    regular = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + series
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), regular, special)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
@jax.jit
def expm1(x: Array) -> Array:
    """eˣ − 1, to 14 digits."""
    if _native(x):
        return jnp.expm1(x)
    series = x * horner([1 / math.factorial(k + 1) for k in range(6)], x)
    return jnp.where(jnp.abs(x) < 1 / 64, series, jnp.exp(x) - 1)


expm1.defjvps(lambda tangent, value, _: tangent * (value + 1))
