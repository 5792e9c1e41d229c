"""The unit of work that the entry points batch, compile and differentiate."""

import abc
import dataclasses
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jaxput._model.status import Status

Result: TypeAlias = tuple[Any, Array]
"""A pytree of values, and the status of each element."""

Evaluate: TypeAlias = Callable[["Task", Any], Result]


class Stage(NamedTuple):
    """A part of a task, and the statuses of the elements that it takes over."""

    task: "Task"
    takes: tuple[Status, ...]


class Task(abc.ABC):
    """An elementwise function of a flat batch. Hashable, so that it can key a cache."""

    @abc.abstractmethod
    def __call__(self, inputs: Any, wanted: Array, shared: bool) -> Result:
        """Evaluate the `wanted` elements, differentiably in forward mode.

        `shared` says that neighbouring elements often have the same boundary.
        """

    @abc.abstractmethod
    def stages(self) -> tuple[Stage, ...]:
        """The same work in parts, so that a part is compiled only once some option needs it."""

    def partials(
        self, inputs: Any, names: tuple[str, ...], evaluate: Evaluate
    ) -> tuple[Result, dict[str, Any]]:
        """The result, and its values' elementwise derivative in each of the named inputs."""
        (values, partials), status = evaluate(Jacobian(self, names), inputs)
        return (values, status), partials


@dataclasses.dataclass(frozen=True)
class Jacobian(Task):
    """A task's values together with their derivatives in the named inputs."""

    task: Task
    names: tuple[str, ...]

    def __call__(self, inputs: Any, wanted: Array, shared: bool) -> Result:
        def evaluate(chosen: dict[str, Array]) -> Result:
            return self.task(inputs._replace(**chosen), wanted, shared)

        def along(direction: Array) -> tuple[Any, Any, Array]:
            chosen = {name: getattr(inputs, name) for name in self.names}
            parts = zip(self.names, direction, strict=True)
            tangents = {name: jnp.full_like(inputs.spot, part) for name, part in parts}
            return jax.jvp(evaluate, (chosen,), (tangents,), has_aux=True)

        directions = jnp.eye(len(self.names), dtype=inputs.spot.dtype)
        values, slopes, status = jax.vmap(along, out_axes=(None, 0, None))(directions)
        slopes = jax.tree.map(lambda slope: jnp.where(status == Status.OK, slope, jnp.nan), slopes)
        partials = {
            name: jax.tree.map(operator.itemgetter(row), slopes)
            for row, name in enumerate(self.names)
        }
        return (values, partials), status

    def stages(self) -> tuple[Stage, ...]:
        return tuple(Stage(Jacobian(task, self.names), takes) for task, takes in self.task.stages())
