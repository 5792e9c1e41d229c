"""Prices, Greeks and exercise regions from the grid."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.finite_difference.readout import Edge, Jet, read_edge, read_jet
from jaxput._methods.finite_difference.solver import solve
from jaxput._model.contract import Options
from jaxput._model.life import Life
from jaxput._numerics.directional import slopes_in, with_slope
from jaxput._pricing.solver import OWN_INPUTS, Case, Names, Region, Sensitivities, Solver
from jaxput._runtime.steps import Sizes

# Negative curvature below this, per unit of strike, is put down to the grid.
_CONCAVITY_NOISE = 1e-6
# The first grid of a search for the region reaches this far from the strike, in log spot. Each
# later one closes in.
_FIRST_REACH = 10.0
_GRIDS = 4
# The step of the differences for volga, as a part of the vol.
_VOL_STEP = 0.02


@dataclasses.dataclass(frozen=True)
class Grid(Solver):
    """Finite differences, which can model every case, at a resolution that suits `cases`."""

    # Hashing a module would be a tenth of the time of pricing one option.
    method: FiniteDifference = dataclasses.field(hash=False)
    cases: tuple[Case, ...]
    slight: float = 0.0

    @property
    def sizes(self) -> Sizes:
        width = 128 if self.method.nodes < 128 else 64
        return Sizes(width, width, 500_000 // (self.method.nodes * self.method.steps))

    def price(self, life: Life, reversible: bool) -> tuple[Array, Array]:
        price = self._jet(life, reversible).price(life.options)
        return price, _in_range(life) & jnp.isfinite(price)

    def _boundaries(self, life: Life) -> int:
        if not life.american or self.cases == (Case.DATES_ONLY,):
            return 0
        return 2 if Case.TWO_BOUNDARIES in self.cases else 1

    def _jet(self, life: Life, reversible: bool) -> Jet:
        """Prices and their derivatives in spot, with the floors applied."""
        options = life.options
        fixed = life._replace(options=options._replace(spot=lax.stop_gradient(options.spot)))
        jet = read_jet(solve(fixed, self.method, self._boundaries(life), reversible), _noise(life))
        payoff = lax.stop_gradient(options.sign * (options.spot - options.strike))
        held = lax.stop_gradient(jet.price(options))
        exercised = (payoff > 0) & life.exercise_now() & (held <= payoff)
        rounding = 32 * jnp.finfo(held.dtype).eps * jnp.maximum(-payoff, 0)
        worthless = ~exercised & (held <= rounding)
        return jet._replace(exercised=jet.exercised | exercised, worthless=worthless)

    def slopes(self, life: Life, names: Names, reversible: bool) -> tuple[Sensitivities, Array]:
        def moved(options: Options) -> tuple[Array, Jet]:
            jet = self._jet(life._replace(options=options), reversible)
            return jet.price(options), jet

        options, now = life.options, life.market(life.now)
        _, slopes, jet = slopes_in(moved, options, names)
        spot = options.spot
        (price, delta), (_, gamma) = with_slope(
            lambda s: with_slope(lambda s: jet.price(options._replace(spot=s)), s), spot
        )
        # A local vol need not be defined at zero spot, where its term vanishes.
        risky = spot - life.escrow(life.now)
        local = life.variance(now, jnp.where(risky > 0, risky, 1)[None], life.now).reshape(-1)
        theta = now.theta(price, spot, delta, local * risky * risky * gamma)
        theta = jnp.where(jet.exercised, 0, theta)
        if (vega := slopes.get("vol")) is not None:
            slopes["vol"] = jnp.where((vega < 0) & (vega > -_noise(life)), 0, vega)
        slopes = dict.fromkeys(OWN_INPUTS, jnp.zeros_like(price)) | slopes
        found = Sensitivities(price=price, spot=delta, gamma=gamma, theta=theta, **slopes)
        return found, _in_range(life) & jnp.isfinite(sum(found))

    def volga(self, life: Life, vega: Array, reversible: bool) -> Array | None:
        # Vega has a faint ripple as the boundary passes nodes, which a derivative would magnify.
        # The differences are one-sided, since a lower vol could bring the boundary past the spot.
        if not self._boundaries(life):
            return None
        options = life.options
        market = life.market(life.now, options.expiry)
        variance = life.variance(market, options.strike[None], life.now).reshape(-1)
        step = _VOL_STEP * jnp.sqrt(jnp.maximum(lax.stop_gradient(variance), 1e-4))

        def vega_at(vol: Array) -> Array:
            moved = life._replace(options=options._replace(vol=vol))
            return self.slopes(moved, ("vol",), reversible)[0].vol

        near, far = lax.map(vega_at, jnp.stack([options.vol + step, options.vol + 2 * step]))
        return jnp.where(vega == 0, 0, (4 * near - far - 3 * vega) / (2 * step))

    def region(self, life: Life, reversible: bool) -> tuple[Region, Array]:
        # A strike of zero is the limit of small ones.
        has_strike, sign = life.options.strike > 0, life.options.sign
        strike = jnp.where(has_strike, life.options.strike, 1e-12)
        now = lax.stop_gradient(life.market(life.now))
        earned, forgone = now.on_exercise(sign)
        bounded = (earned < 0) & (forgone < earned)
        # Then exercise can pay only between the strike and this multiple of it.
        ratio = jnp.where(bounded, now.rate / jnp.where(bounded, now.dividend_yield, 1), 1)
        centre = lax.stop_gradient(strike) * jnp.sqrt(ratio)
        reach = jnp.where(bounded, jnp.abs(jnp.log(ratio)), _FIRST_REACH)
        years = life.options.expiry - life.now
        deviation = jnp.sqrt(life.market(life.now, life.options.expiry).variance * years)

        # Each option is solved twice over, once around each end.
        twice, when, centre, reach, deviation = jax.tree.map(
            lambda column: jnp.tile(column, 2),
            (life.options._replace(strike=strike), life.now, centre, reach, deviation),
        )
        outward = jnp.arange(len(centre)) < len(sign)

        def look(carry: tuple[Array, Array], _: None) -> tuple[Any, Edge]:
            centre, reach = carry
            around = life._replace(options=twice._replace(spot=centre), now=when)
            edge = read_edge(
                solve(around, self.method, self._boundaries(life) or 1, reversible, reach), outward
            )
            reach = jnp.where(edge.beyond, 3 * reach, reach)
            reach = jnp.where(edge.seen, 4 * edge.cell + 2 * deviation, reach)
            return lax.stop_gradient((jnp.where(edge.seen, edge.spot, centre), reach)), edge

        edges = lax.scan(look, (centre, reach), length=_GRIDS)[1]
        (near, far), _, (found, closed), (lost, _) = (jnp.split(part[-1], 2) for part in edges)
        trusted = _in_range(life) & jnp.isfinite(near + far) & ~(lost & has_strike)
        beyond = jnp.where(sign < 0, 0, jnp.inf)
        near = jnp.where(found, near * has_strike, beyond)
        far = jnp.where(found & bounded & closed, far * has_strike, beyond)
        return Region(jnp.where(sign < 0, far, near), jnp.where(sign < 0, near, far)), trusted


def _in_range(life: Life) -> Array:
    """Growth and discount factors, times the grid's own range, must stay finite."""
    expiry = life.options.expiry
    rate, dividend_yield, variance = life.market(life.now, expiry)
    limit = jnp.log(jnp.finfo(expiry.dtype).max) / 4
    return ((jnp.abs(rate) + jnp.abs(dividend_yield)) * expiry < limit) & (variance * expiry < 1e8)


def _noise(life: Life) -> Array:
    """How negative S² gamma or vega must be to be real.

    A put is concave in spot where a cash dividend could take all of it. Nothing else is.
    """
    cash = life.terms is not None and jnp.any(life.terms.timeline.cash[life.rows] > 0, axis=1)
    return jnp.where(
        (life.options.sign < 0) & cash, _CONCAVITY_NOISE * life.options.strike, jnp.inf
    )
