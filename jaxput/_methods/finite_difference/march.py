"""Time stepping through one period.

Nodes move with the forward and values are discounted to the period's start, which leaves
∂u/∂τ = ½ σ² S² ∂²u/∂S² − ∂payoff/∂τ for u, the value less the (unclipped) payoff. Rates enter
through the payoff alone, and there is no drift for a low vol to be swamped by.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.finite_difference.cone import Span
from jaxput._methods.finite_difference.mesh import Mesh, neighbours
from jaxput._methods.finite_difference.obstacle import Side, Step
from jaxput._methods.finite_difference.periods import Period, Variance
from jaxput._model.contract import Options

# The backward differentiation formula of order 4, as weights on the last four values.
_HISTORY = (48 / 25, -36 / 25, 16 / 25, -3 / 25)
_FEWEST_STEPS = 3.0
_MOST_EXTRA = 2
KAPPA = 1.0
POWER = 1 / 3
BOOST = 0.0


def march(
    values: Array,
    options: Options,
    period: Period,
    span: Span,
    mesh: Mesh,
    variance: Variance,
    steps: int,
    solve: Callable[[Step], Array],
) -> Array:
    """Take u from the period's end back to its start."""
    count, past = _clock(period, span, steps)
    elapsed = period.length * past

    def backward_difference(series: Array) -> Array:
        # Taking the step length from the same formula keeps it consistent from the first step,
        # whose history is the starting value repeated.
        padded = jnp.pad(series, ((len(_HISTORY), 0), (0, 0)))
        lagged = (padded[len(_HISTORY) - 1 - k :][: len(series)] for k in range(len(_HISTORY)))
        return series - sum(weight * lag for weight, lag in zip(_HISTORY, lagged, strict=True))

    def carry_cost(rate: Array) -> Array:
        growth = jnp.exp(-rate * period.length) * jnp.expm1(rate * elapsed)
        return options.sign * backward_difference(growth)

    def advance(history: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[Array, ...]:
        fraction, remaining, per_spot, fixed = row
        spots = mesh.spots * jnp.exp((period.rate - period.dividend_yield) * remaining)
        diffusion = variance(period, spots, period.start + remaining) / 2
        cost = per_spot * mesh.spots - fixed
        known = sum(weight * old for weight, old in zip(_HISTORY, history, strict=True)) - cost
        step = _implicit_step(mesh, diffusion, period.length * fraction, known, cost, fraction)
        return (solve(step), *history[:-1])

    def advance_if_due(history: tuple[Array, ...], row: tuple) -> tuple[tuple[Array, ...], None]:
        return lax.cond(row[0], advance, lambda same, _: same, history, row[1:]), None

    rows = (
        np.arange(len(past))[::-1] < jnp.max(count),
        backward_difference(past),
        period.length - elapsed,
        carry_cost(period.dividend_yield),
        carry_cost(period.rate) * options.strike,
    )
    body = jax.checkpoint(advance_if_due, prevent_cse=False)
    return lax.scan(body, (values,) * len(_HISTORY), rows)[0][0]


def _clock(period: Period, span: Span, steps: int) -> tuple[Array, Array]:
    """Each option's number of steps, and the fraction of the period done after every step.

    The number need not be whole, so prices are continuous in it. Options with fewer steps than
    their neighbours begin with steps of no length, which change nothing.
    """
    period = lax.stop_gradient(period)
    ends = period.start + period.length
    share = jnp.maximum(span.share, period.length / jnp.where(ends > 0, ends, 1))
    drift = jnp.abs(period.rate - period.dividend_yield) * period.length / span.core
    count = steps * jnp.minimum(share**POWER * (1 + BOOST * drift), _MOST_EXTRA)
    count = jnp.maximum(count, _FEWEST_STEPS)
    left = np.arange(_MOST_EXTRA * steps, dtype=count.dtype)[::-1, None]
    clock = jnp.maximum(1 - left / count, 0)
    # The boundary first moves like √τ. Steps shorten again towards the end, where the spot is.
    return jnp.where(period.live, count, 0), clock**2 * (1 + KAPPA * (1 - clock))


def _implicit_step(
    mesh: Mesh, diffusion: Array, length: Array, known: Array, cost: Array, fraction: Array
) -> Step:
    """The compact scheme for u − `length` `diffusion` S² ∂²u/∂S² = `known`."""
    masses = [mesh.left_mass, mesh.right_mass]
    if diffusion.ndim == 2:
        positive = diffusion + 1e-12
        beside = neighbours(diffusion)
        masses = [m * positive / (b + 1e-12) for m, b in zip(masses, beside, strict=True)]
    stiffness = [length * diffusion * weight for weight in (mesh.left, mesh.right)]
    # On very short steps the mass is cut back, since the sweeps need an M-matrix.
    masses = [jnp.where(m < s, m, s) for m, s in zip(masses, stiffness, strict=True)]
    own = 1 - mesh.left_mass - mesh.right_mass
    if diffusion.ndim == 1:
        own = 1 - masses[0] - masses[1]
    else:
        own = 1 - sum(
            jnp.where(m < s, m, s)
            for m, s in zip((mesh.left_mass, mesh.right_mass), stiffness, strict=True)
        )
    before, after = neighbours(known)
    return Step(
        left=Side(stiffness[0] - masses[0], stiffness[0]),
        diagonal=own + stiffness[0] + stiffness[1],
        right=Side(stiffness[1] - masses[1], stiffness[1]),
        known=own * known + masses[0] * before + masses[1] * after,
        cost=cost,
        least_stiffness=jnp.maximum(fraction, 1e-6),
    )
