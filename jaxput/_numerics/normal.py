"""The standard normal distribution."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr


def normal_pdf(x: Array) -> Array:
    """The density."""
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def normal_cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the lower tail."""
    return ndtr(x)
