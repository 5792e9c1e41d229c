"""Derivatives of a function that treats each option by itself.

A reverse pass through the grid costs about as much as five forward ones, and far more to compile.
An option has only a few inputs, so derivatives in them are always taken forwards, for all options
at once. The reverse pass is kept for the shared terms, which may have any number of parameters.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxput._model.contract import Options
from jaxput._model.terms import Terms

# (options, terms, whether reverse mode must work) -> arrays with the options on their last axis.
Pointwise = Callable[[Options, Terms, bool], Any]


def evaluate(function: Pointwise, options: Options, terms: Terms) -> Any:
    """`function(options, terms, ...)`, differentiable in every mode and to every order."""
    arrays, rest = eqx.partition(terms, eqx.is_inexact_array)

    @jax.custom_jvp
    def run(options: Options, arrays: Terms) -> Any:
        return function(options, eqx.combine(arrays, rest), False)

    def rule(primals: tuple[Options, Terms], tangents: tuple[Options, Terms]) -> tuple[Any, Any]:
        options, terms = primals[0], eqx.combine(primals[1], rest)
        if any(map(_moves, jax.tree.leaves(tangents[1]))):
            return sparse_jvp(
                lambda options, arrays: function(options, eqx.combine(arrays, rest), True),
                primals,
                tangents,
            )
        moves = {name: move for name, move in tangents[0]._asdict().items() if _moves(move)}
        value, slopes = evaluate(with_slopes(function, list(moves)), options, terms)

        def chain(result: Any, slope: Any) -> Any:
            if not eqx.is_inexact_array(result):
                return np.zeros(result.shape, jax.dtypes.float0)
            return sum(slope[i] * move for i, move in enumerate(moves.values()))

        return value, jax.tree.map(chain, value, slopes)

    run.defjvp(rule, symbolic_zeros=True)
    return run(options, arrays)


def with_slopes(function: Pointwise, names: Sequence[str]) -> Pointwise:
    """`function`, and its derivatives in the named fields of `Options`, along a new first axis."""

    def both(options: Options, terms: Terms, reversible: bool) -> tuple[Any, Any]:
        def moved(*columns: Any) -> Any:
            return function(
                options._replace(**dict(zip(names, columns, strict=True))), terms, reversible
            )

        def along(direction: Any) -> tuple[Any, Any]:
            columns = [getattr(options, name) for name in names]
            units = [jnp.full_like(column, direction[i]) for i, column in enumerate(columns)]
            value, slope = jax.jvp(moved, columns, units)
            # Flags have no derivative; any array of their shape will do.
            return value, jax.tree.map(
                lambda v, s: s if eqx.is_inexact_array(v) else v, value, slope
            )

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(names), dtype=options.spot.dtype))

    return both


def sparse_jvp(function: Callable[..., Any], primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    """`jax.jvp` for a custom rule's tangents, which holds still the inputs that do not move."""
    moves = jax.tree.map(_moves, tangents)
    moving, still = eqx.partition(primals, moves)
    return jax.jvp(
        lambda moving: function(*eqx.combine(moving, still)),
        (moving,),
        (eqx.filter(tangents, moves),),
    )


def _moves(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero)
