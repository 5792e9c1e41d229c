"""The standard normal distribution."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._numerics.backend import on_cpu
from jaxput._numerics.elementary import exp
from jaxput._numerics.polynomial import horner

# The Mills ratio N(−x)/n(x) on [0, 40] as a quotient of polynomials, lowest power first. Each
# interpolates it, in 50-digit arithmetic, at the Chebyshev–Lobatto points of x/(x + 4).
_MILLS_END = 40
_MILLS_TO_7_DIGITS = (
    [
        1.2533141373155003,
        1.1928217622059238,
        0.5328482540608259,
        0.12771469689490883,
        0.014436598061549111,
    ],
    [
        1.0,
        1.7496202382848423,
        1.3211230012224873,
        0.547258931406337,
        0.1277152828799932,
        0.01443659290649294,
    ],
)
_MILLS_TO_16_DIGITS = (
    [
        1.2533141373155003,
        1.9507297438849258,
        1.5010671098558575,
        0.7337151352770902,
        0.24864057819196428,
        0.060337845488806524,
        0.0104847348744456,
        0.0012623734517450903,
        9.629352937546737e-05,
        3.597245717517391e-06,
    ],
    [
        1.0,
        2.354341705747574,
        2.5761711695533247,
        1.729697848029298,
        0.7915644008517636,
        0.25893271714821553,
        0.06159302475194951,
        0.010581028396379507,
        0.0012659706975856773,
        9.629352937424992e-05,
        3.5972457175228008e-06,
    ],
)


@jax.custom_jvp
def normal_pdf(x: Array) -> Array:
    """The density."""
    return exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


normal_pdf.defjvps(lambda tangent, value, x: tangent * (-x * value))


@jax.custom_jvp
@jax.jit
def normal_cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    if not on_cpu():
        return lax.erfc(-x / math.sqrt(2)) / 2
    # On a CPU, XLA's erfc costs many times this, which also shares its `exp` with the density.
    size = jnp.where(jnp.abs(x) > _MILLS_END, float(_MILLS_END), jnp.abs(x))
    above, below = _MILLS_TO_16_DIGITS if size.dtype == jnp.float64 else _MILLS_TO_7_DIGITS
    tail = normal_pdf(x) * horner(above, size) / horner(below, size)
    return jnp.where(x > 0, 1 - tail, tail)


normal_cdf.defjvps(lambda tangent, _, x: tangent * normal_pdf(x))
