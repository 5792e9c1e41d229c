"""Newton's method, and derivatives of its root by the implicit function theorem."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._numerics.linear import solve_dense


class Root(NamedTuple):
    """Where an iteration stopped, how many steps it took, and the size of the last one."""

    value: Array
    steps: Array
    last_move: Array


def iterate(
    step: Callable[[Array], Array], guess: Array, *, tolerance: float, max_steps: int
) -> Root:
    """Repeat `x ← x + step(x)` until no unknown moves by more than `tolerance`.

    Unknowns run along the first axis. Further axes hold independent problems; each stops by
    itself, so that its result does not depend on its neighbours. Not differentiable.
    """

    def unfinished(root: Root) -> Array:
        return (root.last_move > tolerance) & (root.steps < max_steps)

    def advance(root: Root) -> Root:
        active, move = unfinished(root), step(root.value)
        return Root(
            jnp.where(active, root.value + move, root.value),
            root.steps + active,
            jnp.where(active, jnp.max(jnp.abs(move), axis=0), root.last_move),
        )

    start = Root(guess, jnp.zeros_like(guess[0], jnp.int32), jnp.full_like(guess[0], jnp.inf))
    return lax.while_loop(lambda root: jnp.any(unfinished(root)), advance, start)


def newton(
    residual: Callable[[Array], Array],
    guess: Array,
    *,
    tolerance: float,
    max_steps: int,
    max_move: Array | float = jnp.inf,
    step: Callable[[Array], Array] | None = None,
) -> Root:
    """Solve `residual(x) = 0` for one vector `x`, with the autodiff Jacobian.

    The root is differentiable, to any order, in whatever `residual` closes over. Steps are
    clipped to `max_move`. `step` replaces the Newton step, for quasi-Newton variants. The caller
    judges convergence from `last_move`, which is NaN after a breakdown.
    """

    def solve(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def clipped(x: Array) -> Array:
            move = step(x) if step else -solve_dense(jax.jacfwd(function)(x), function(x))
            return jnp.clip(move, -max_move, max_move)

        root = iterate(clipped, start, tolerance=tolerance, max_steps=max_steps)
        # `custom_root` cannot carry integers through a derivative.
        return root.value, jnp.stack([root.steps.astype(start.dtype), root.last_move])

    def solve_tangent(linear: Callable[[Array], Array], right: Array) -> Array:
        return solve_dense(jax.jacfwd(linear)(jnp.zeros_like(right)), right)

    value, report = lax.custom_root(residual, guess, solve, solve_tangent, has_aux=True)
    return Root(value, report[0].astype(jnp.int32), report[1])
