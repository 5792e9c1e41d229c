"""Minimising over a box: Levenberg–Marquardt, or any Optax optimiser."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

if TYPE_CHECKING:
    import optax

# Empirical: without a floor, a parameter that barely matters takes huge steps.
_LEAST_RELATIVE_SCALE = 1e-4
_FIRST_DAMPING = 1e-3
_HOPELESS_DAMPING = 1e6


class Quadratic(NamedTuple):
    """A cost at one point, its gradient, and a positive semi-definite stand-in for its Hessian."""

    cost: Array
    gradient: Array
    curvature: Array


class Box(NamedTuple):
    """Bounds on each parameter; either may be infinite."""

    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        """The nearest point inside. On a face, the derivative is that of the interior."""
        return jnp.where(x < self.lower, self.lower, jnp.where(x > self.upper, self.upper, x))

    def free(self, x: Array, gradient: Array) -> Array:
        """Which parameters are not pressed against a bound."""
        return ~(((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0)))


def _damped_step(local: Quadratic, free: Array, damping: Array | float) -> Array:
    limits = jnp.finfo(local.cost.dtype)
    diagonal = jnp.diag(local.curvature)
    scale = jnp.maximum(diagonal, _LEAST_RELATIVE_SCALE * diagonal.max() + limits.tiny**0.5)
    matrix = jnp.where(free & free[:, None], local.curvature, 0)
    matrix += jnp.diag(jnp.maximum(damping, 100 * limits.eps) * scale)
    return cho_solve(cho_factor(matrix), jnp.where(free, -local.gradient, 0))


def _negligible(step: Array, x: Array, tolerance: float) -> Array:
    least = max(tolerance, 10 * float(jnp.finfo(x.dtype).eps))
    return jnp.all(jnp.abs(step) <= least * (jnp.abs(x) + 0.1))


@jax.jit
def is_stationary(local: Quadratic, x: Array, box: Box) -> Array:
    """Whether a Gauss–Newton step would gain under 0.1% of the cost, or leave five digits alone.

    The second test is for exact fits, where any remaining cost is a large share of itself.
    """
    step = _damped_step(local, box.free(x, local.gradient), 1e-5)
    return (-step @ local.gradient / 2 <= 1e-3 * local.cost) | _negligible(step, x, 1e-5)


class _Search(NamedTuple):
    x: Array
    local: Quadratic
    damping: Array
    trial: Array
    promised: Array
    steps: Array
    done: Array


@partial(jax.jit, static_argnames=("tolerance", "longest_step"))
def _judge(
    search: _Search, tried: Quadratic, box: Box, tolerance: float, longest_step: float
) -> _Search:
    """Accept or refuse the trial point, and choose the next."""
    gain = search.local.cost - tried.cost
    better = (gain > 0) & jnp.isfinite(tried.gradient.sum() + tried.curvature.sum())
    x, local = jax.tree.map(
        lambda new, old: jnp.where(better, new, old),
        (search.trial, tried),
        (search.x, search.local),
    )
    # Nielsen's rule: damp less when the quadratic foretold the gain well.
    quality = jnp.where(search.steps > 0, gain / search.promised, 0.5)
    damping = search.damping * jnp.where(better, jnp.clip(1 - (2 * quality - 1) ** 3, 0.1, 2), 8)
    step = _damped_step(local, box.free(x, local.gradient), damping)
    # Judged before the step is cut short, which can spoil it far from the minimum.
    done = (-step @ local.gradient <= tolerance * local.cost) | _negligible(step, x, tolerance)
    done |= damping > _HOPELESS_DAMPING
    trial = box.clip(x + step * jnp.minimum(1, longest_step / jnp.abs(step).max()))
    promised = -(trial - x) @ (local.gradient + local.curvature @ (trial - x) / 2)
    return _Search(x, local, damping, trial, promised, search.steps + 1, done)


@jax.jit
def _begin(start: Array) -> _Search:
    one = jnp.ones((), start.dtype)
    nowhere = Quadratic(one * jnp.inf, jnp.zeros_like(start), jnp.eye(start.size, dtype=one.dtype))
    return _Search(start, nowhere, one * _FIRST_DAMPING, start, one, jnp.zeros((), int), one < 0)


def levenberg_marquardt(
    expand: Callable[[Array], Quadratic],
    start: Array,
    box: Box,
    max_steps: int,
    tolerance: float,
    longest_step: float = math.inf,
) -> tuple[Array, Array]:
    """The best point found, and the number of calls of `expand`.

    Stops once a step promises less than `tolerance` of the cost, or of the parameters. A point
    where `expand` is not finite is stepped back from. On concrete input the loop runs in Python,
    so that it can be interrupted and `expand` need not be traceable.
    """

    def advance(search: _Search) -> _Search:
        return _judge(search, expand(search.trial), box, tolerance, longest_step)

    def unfinished(search: _Search) -> Array:
        return ~search.done & (search.steps < max_steps)

    search = _begin(start)
    if isinstance(start, jax.core.Tracer):
        search = lax.while_loop(unfinished, advance, search)
    else:
        while unfinished(search):
            search = advance(search)
    return search.x, search.steps


def descend(
    cost: Callable[[Array], Array],
    optimizer: "optax.GradientTransformation",
    start: Array,
    box: Box,
    max_steps: int,
    tolerance: float,
) -> tuple[Array, int]:
    """The best point that projected steps of `optimizer` visit, and the number of steps."""
    import optax

    def cost_inside(x: Array) -> Array:
        with jax.disable_jit(False):
            return cost(box.clip(x))

    update = optax.with_extra_args_support(optimizer).update
    x, state = start, optimizer.init(start)
    best, least, steps, still = start, math.inf, 0, 0
    # One small step proves nothing: momentum turns, and schedules may start at zero.
    while steps < max_steps and still < 5:
        value, gradient = jax.value_and_grad(cost)(x)
        if not math.isfinite(value):
            break
        if value < least:
            best, least = x, float(value)
        gradient = jnp.where(box.free(x, gradient), gradient, 0)
        # A line search would otherwise compile the whole pricer into its loop, at every step.
        with jax.disable_jit():
            step, state = update(
                gradient, state, x, value=value, grad=gradient, value_fn=cost_inside
            )
        before, x = x, box.clip(x + step)
        steps, still = steps + 1, still + 1 if _negligible(x - before, x, tolerance) else 0
    return best, steps
