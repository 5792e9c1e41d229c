"""American options under rate and yield curves, with no dividend before expiry."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.collocation.panels import Panels, Today
from jaxput._model.contract import Options
from jaxput._model.life import Life
from jaxput._numerics.directional import slopes_in
from jaxput._numerics.elementary import log
from jaxput._pricing.solver import OWN_INPUTS, Case, Names, Region, Sensitivities, Solver
from jaxput._pricing.symmetry import restore_price, unit_put
from jaxput._runtime.steps import Sizes


@dataclasses.dataclass(frozen=True)
class UnderCurves(Solver):
    """The integral equation, panel by panel. A grid must follow it, for what it declines."""

    reverses = False

    panels: Panels
    cases: tuple[Case, ...] = (Case.CURVES_ONLY,)

    @property
    def sizes(self) -> Sizes:
        return Sizes(32, 512, 512)

    def price(self, life: Life, reversible: bool) -> tuple[Array, Array]:
        today, trusted = self.panels.solve(life)
        return self._read(today, life.options), trusted

    def _read(self, today: Today, options: Options) -> Array:
        unit = unit_put(options)
        value = self.panels.value(today, log(unit.spot))
        exercised = _exercised(today, options)
        price = restore_price(options, unit, jnp.where(exercised, 0, value), True)
        # The floor mends the price alone, so that the Greeks hold right up to the boundary.
        smooth = jnp.where(
            exercised, options.sign * (options.spot - options.strike), unit.size * value
        )
        return lax.stop_gradient(price) + (smooth - lax.stop_gradient(smooth))

    def slopes(self, life: Life, names: Names, reversible: bool) -> tuple[Sensitivities, Array]:
        def moved(options: Options) -> tuple[Array, tuple[Today, Array]]:
            today, trusted = self.panels.solve(life._replace(options=options))
            return self._read(today, options), (today, trusted)

        def in_spot(options: Options) -> tuple[Array, Array]:
            price, by, _ = slopes_in(lambda x: (self._read(today, x), None), options, ("spot",))
            return by["spot"], price

        options, now, spot = life.options, life.market(life.now), life.options.spot
        _, slopes, (today, trusted) = slopes_in(moved, options, names)
        delta, by, price = slopes_in(in_spot, options, ("spot",))
        gamma = jnp.maximum(by["spot"], 0)
        theta = now.theta(price, spot, delta, now.variance * spot**2 * gamma)
        theta = jnp.where(_exercised(today, options), 0, theta)
        slopes = dict.fromkeys(OWN_INPUTS, jnp.zeros_like(price)) | slopes
        found = Sensitivities(price=price, spot=delta, gamma=gamma, theta=theta, **slopes)
        return found, trusted & jnp.isfinite(sum(found))

    def region(self, life: Life, reversible: bool) -> tuple[Region, Array]:
        """Declined, since the test of trust is made for prices."""
        return Region(life.now, life.now), jnp.zeros_like(life.now, bool)


def _exercised(today: Today, options: Options) -> Array:
    return log(unit_put(options).spot) <= today.log_boundary
