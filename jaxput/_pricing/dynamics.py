"""Prices and Greeks under random variance and jumps."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxput._methods import fourier
from jaxput._methods.adi import chain
from jaxput._methods.adi.march import Resolution
from jaxput._model.contract import Options
from jaxput._model.dynamics import Valued
from jaxput._model.life import Life
from jaxput._numerics.directional import slopes_in, with_slope
from jaxput._pricing.closed import ClosedForm
from jaxput._pricing.solver import OWN_INPUTS, Case, Names, Region, Sensitivities, Solver
from jaxput._runtime.steps import Sizes

Report = Callable[[Valued], Array]

# Empirical, per unit of the payoff: a smaller gain from holding on is the grid's noise.
_NO_GAIN = 1e-7


class _DynamicsSolver(Solver):
    """Takes the Greeks from a value that is a function of the spot and of time."""

    @abc.abstractmethod
    def _held(self, life: Life, report: Report, reversible: bool) -> tuple[Array, Array]:
        """What `report` makes of the value of holding on, and whether that can be trusted."""

    def _rows(self, life: Life, report: Report, reversible: bool) -> tuple[Array, Array]:
        """The same for an option that may be exercised today, and is never worth less than 0."""
        sign, strike = life.options.sign, life.options.strike
        held, trusted = self._held(life, report, reversible)
        payoff = report(lambda spot, _: sign * (spot - strike))
        exercised = life.exercise_now() & (payoff[0] > 0) & (held[0] <= payoff[0] * (1 + _NO_GAIN))
        rows = jnp.where(exercised, payoff, jnp.where(held[0] < 0, 0, held))
        return rows, trusted & jnp.isfinite(held).all(axis=0)

    def price(self, life: Life, reversible: bool) -> tuple[Array, Array]:
        rows, trusted = self._rows(
            life, lambda valued: valued(life.options.spot, life.now)[None], reversible
        )
        return rows[0], trusted

    def slopes(self, life: Life, names: Names, reversible: bool) -> tuple[Sensitivities, Array]:
        def moved(options: Options) -> tuple[Array, Any]:
            def report(valued: Valued) -> Array:
                (price, delta), (_, gamma) = with_slope(
                    lambda s: with_slope(lambda s: valued(s, life.now), s), options.spot
                )
                theta = with_slope(lambda passed: valued(options.spot, passed), life.now)[1]
                return jnp.stack([price, delta, gamma, theta])

            rows, trusted = self._rows(life._replace(options=options), report, reversible)
            return rows[0], (rows, trusted)

        _, slopes, ((price, delta, gamma, theta), trusted) = slopes_in(moved, life.options, names)
        slopes = dict.fromkeys(OWN_INPUTS, jnp.zeros_like(price)) | slopes
        return Sensitivities(price=price, spot=delta, gamma=gamma, theta=theta, **slopes), trusted

    def region(self, life: Life, reversible: bool) -> tuple[Region, Array]:
        raise ValueError(
            "under Heston the exercise boundary depends on the variance as well as on time, so "
            "there is no one critical spot; an option is exercised where its price is its payoff"
        )


@dataclasses.dataclass(frozen=True)
class Fourier(_DynamicsSolver):
    """The characteristic function, for options that are held to expiry and pay no cash."""

    panels: int
    cases: tuple[Case, ...] = (Case.CLOSED_FORM,)

    @property
    def sizes(self) -> Sizes:
        return Sizes(16, 256, 2048)

    def _held(self, life: Life, report: Report, reversible: bool) -> tuple[Array, Array]:
        assert life.terms is not None and life.terms.dynamics is not None
        valued, trusted = fourier.european(life, life.terms.dynamics, self.panels)
        return report(valued), trusted


@dataclasses.dataclass(frozen=True)
class AlternatingDirections(_DynamicsSolver):
    """Finite differences in spot and variance, which can model every case."""

    resolution: Resolution
    cases: tuple[Case, ...] = tuple(Case)[1:]

    @property
    def sizes(self) -> Sizes:
        # Only options in one chunk can share a march, and even one march repays optimising.
        return Sizes(512, 512, 0)

    def _held(self, life: Life, report: Report, reversible: bool) -> tuple[Array, Array]:
        return chain.solve(life, self.resolution, report, reversible)


# Each is the reference against which `solve` measures the one before it.
_LEVELS = {
    "fast": (Fourier(24), AlternatingDirections(Resolution(80, 16, 24))),
    "standard": (Fourier(24), AlternatingDirections(Resolution(160, 40, 80))),
    "precise": (Fourier(48), AlternatingDirections(Resolution(320, 72, 224))),
    "finest": (Fourier(96), AlternatingDirections(Resolution(480, 104, 384))),
}


def dynamics_solvers(accuracy: str, finer: bool) -> tuple[Solver, ...]:
    """The solvers of a named accuracy, or of the next one."""
    return ClosedForm((Case.SETTLED,)), *[*_LEVELS.values()][[*_LEVELS].index(accuracy) + finer]
