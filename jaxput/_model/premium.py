"""The early-exercise premium of a put, given its boundary."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._model.contract import Put
from jaxput._model.integral_equations import premium_integrand
from jaxput._model.perpetual import settling_time
from jaxput._numerics.quadrature import clustered_rule, leading, total


def premium(
    put: Put, log_spot: Array, log_boundary: Callable[[Array], Array], points: int = 96
) -> Array:
    """Premium per unit of strike. `log_boundary` maps an array of times to expiry to ln B.

    The integrand can turn sharply at four times: now, if the spot is near the boundary; when
    the drift alone would carry the spot there; when the boundary leaves its perpetual level;
    and at expiry. Three panels crowd their points at these.
    """
    edges = _panel_edges(put, log_spot - log_boundary(put.expiry))
    later = points // 4
    rules = (
        clustered_rule(points - 2 * later, 6, 2),
        clustered_rule(later, 2, 2),
        clustered_rule(later, 2, 3),
    )
    panel = np.repeat(np.arange(3), [len(rule.nodes) for rule in rules])
    nodes, rest, weights = (leading(np.concatenate(p), edges[0]) for p in zip(*rules, strict=True))
    start, end = edges[panel], edges[panel + 1]
    ahead = put.expiry * (start + (end - start) * nodes)
    left = put.expiry * (1 - end + (end - start) * rest)
    integrand = premium_integrand(put, ahead, log_spot, log_boundary(left))
    return put.expiry * total((end - start) * weights * integrand)


def _panel_edges(put: Put, gap: Array) -> Array:
    """Four rising fractions of the expiry, from 0 to 1."""
    settled = settling_time(put) / put.expiry
    travel = jnp.abs(put.rate - put.dividend_yield - put.vol**2 / 2) * put.expiry
    arrival = jnp.where(jnp.abs(gap) < travel, jnp.abs(gap) / travel, 1)
    arrival = jnp.clip(arrival, settled / 4, 0.999)
    departure = jnp.clip(1 - settled, 0.5, 0.999999)
    inner = jnp.minimum(arrival, departure), jnp.maximum(arrival, departure)
    return lax.stop_gradient(jnp.stack([jnp.zeros_like(arrival), *inner, jnp.ones_like(arrival)]))
