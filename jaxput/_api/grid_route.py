"""Calls that need the grid solver: what `general` leaves to its caller."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxput._api.host import compiler_options, in_blocks
from jaxput._api.task import Result
from jaxput._api.transforms import is_traced
from jaxput._api.validation import validate
from jaxput._model.terms import Terms
from jaxput._numerics.backend import chunk_size


@dataclasses.dataclass(frozen=True)
class GridJob:
    """`work(valid inputs, their status, terms, *settings)`, as a key for the caches."""

    work: Callable[..., Result]
    settings: tuple[Any, ...]

    def __call__(self, inputs: Any, terms: Terms) -> Result:
        return self.work(*validate(inputs), terms, *self.settings)


@functools.lru_cache(maxsize=256)
def _program(job: GridJob, top_level: bool) -> Callable[[Any, Terms], Result]:
    options = {"compiler_options": compiler_options()} if top_level else {}
    return eqx.filter_jit(lambda inputs, terms: job(inputs, terms), **options)


def run_on_grid(job: GridJob, inputs: Any, terms: Terms) -> Result:
    """Run a job on a flat batch, under any transformations or none."""
    if is_traced((inputs, terms)):
        return _program(job, False)(inputs, terms)
    # Here padding costs as much as real options, so the blocks are small.
    count, form = len(inputs.spot), type(inputs)
    size = 1 if count <= 2 else chunk_size(32)
    return in_blocks(
        lambda block, _: _program(job, True)(form(*block), terms),
        jax.tree.map(np.asarray, inputs),
        size,
    )
