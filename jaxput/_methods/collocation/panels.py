"""Collocation under forward rates that are constant between pillars.

The boundary leaves each jump of a forward like a square root, as it leaves expiry. So the life is
cut into panels at the pillars, and they are solved in turn from expiry back to today. Within a
panel the rates are constant and `equation` holds, with the later panels beside its European term.
Times here are years from today, and the put has unit strike.
"""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.collocation import equation
from jaxput._methods.collocation.mesh import Mesh, abscissae, mesh
from jaxput._model.contract import Put
from jaxput._model.european import european_put, put_legs
from jaxput._model.life import Life
from jaxput._model.perpetual import boundary_at_expiry
from jaxput._numerics.backend import stored
from jaxput._numerics.directional import with_slope
from jaxput._numerics.elementary import exp, log
from jaxput._numerics.linear import solve_augmented
from jaxput._numerics.loops import row
from jaxput._numerics.normal import normal_cdf, normal_pdf
from jaxput._numerics.polynomial import chebyshev_matrix, horner
from jaxput._numerics.quadrature import gauss_jacobi, leading, total, transform

_MOST_PANELS = 24
# Empirical: within these, random options on random curves met the documented accuracy twice over.
_MAX_LAST_STEP, _MAX_DECAY, _MAX_KINK, _MAX_ROUGHNESS = 0.02, 0.085, 0.55, 8e-4


class _Panel(NamedTuple):
    """A stretch of time, its rates, and their integrals from its end to expiry."""

    start: Array
    end: Array
    rate: Array
    dividend_yield: Array
    interest: Array
    lost: Array

    def accrued(self, before: Array) -> tuple[Array, Array]:
        """The two integrals from this long before the end."""
        return self.interest + self.rate * before, self.lost + self.dividend_yield * before


class Boundary(NamedTuple):
    """The `solved` panels of each put. Those that end today or before are padding.

    A row of `table` is a `_Panel`, then ln B as a polynomial in √((end − t)/(end − start)).
    """

    expiry: Array
    vol: Array
    table: Array
    solved: Array

    def panel(self, index: Array) -> tuple[_Panel, list[Array]]:
        parts, size = list(jnp.unstack(stored(row(self.table, index)))), len(_Panel._fields)
        return _Panel(*parts[:size]), parts[size:]

    def points(
        self, index: Array, time: Array, rule: Any
    ) -> tuple[_Panel, Array, Array, Array, Array]:
        """A panel, and a rule over it as seen from an earlier `time`, along a new first axis.

        Returns the roots of the lags from `time`, the times before the panel's end, the weights,
        and ln B. The substitution is that of `mesh`, begun where the panel starts.
        """
        panel, powers = self.panel(index)
        reach, length, apart = panel.end - time, panel.end - panel.start, panel.start > time
        wait = jnp.where(apart, jnp.sqrt(jnp.where(apart, panel.start - time, 1)), 0)
        far, span = stored(jnp.sqrt(reach)), stored(jnp.sqrt(length))
        first = wait / (far + span)
        u = first + (1 - first) * leading(rule[0], time)
        scale = 1 / (1 + u * u)
        sine, cosine = 2 * u * scale, 2 * scale - 1
        weights = leading(4 * rule[1], time) * (1 - first) * reach * sine * cosine * scale
        edge = horner(powers, cosine * (far / span))
        return panel, far * sine, reach * cosine**2, weights, edge


class Today(NamedTuple):
    """A whole boundary, its log today, and the panel that starts today."""

    boundary: Boundary
    log_boundary: Array
    panel: _Panel


@dataclasses.dataclass(frozen=True)
class Panels:
    """A fixed amount of work on each panel: the sizes of its three rules, and Newton steps."""

    nodes: int = 5
    points: int = 5
    later_points: int = 4
    premium_points: int = 16
    steps: int = 2

    @property
    def mesh(self) -> Mesh:
        return mesh(self.nodes, self.points, 0.5)

    def solve(self, life: Life) -> tuple[Today, Array]:
        """The boundaries of a chunk's mirrored puts, and whether each can be trusted."""
        options, terms, zero = life.options, life.terms, jnp.zeros_like(life.now)
        assert terms is not None
        knots = jnp.concatenate([terms.rate.knots, terms.dividend_yield.knots])[:, None]
        vol, x = jnp.sqrt(life.market(zero).variance), abscissae(self.nodes)

        def advance(carry: tuple[Today, Array, Array]) -> tuple[Today, Array, Array]:
            (known, edge, last), strained, roughness = carry
            end, live = last.start, last.start > 0
            start = jnp.max(jnp.where(knots < end - life.slack, knots, 0), axis=0)
            rates = life.market(start).on_exercise(options.sign)
            start = jnp.where(live, start, -1)
            panel = _Panel(start, end, *rates, *last.accrued(last.end - end))
            guess, kink = self._guess(*lax.stop_gradient((known, edge, last, panel)))
            depth, step = self._root(known, panel, guess)
            nodal = equation.nodal_log_boundary(self.mesh, _scaled(panel, vol), depth)
            powers = transform(np.linalg.inv(np.vander(x, increasing=True)), nodal)
            table = known.table.at[known.solved].set(jnp.concatenate([jnp.stack(panel), powers]))
            doubts = self._doubts(*lax.stop_gradient((_scaled(panel, vol), nodal, step, kink)))
            strained |= live & ~doubts[0]
            roughness += jnp.where(live, doubts[1], 0)
            edge, last = jax.tree.map(partial(jnp.where, live), (nodal[-1], panel), (edge, last))
            known = known._replace(table=table, solved=known.solved + 1)
            return Today(known, edge, last), strained, roughness

        def unfinished(carry: tuple[Today, Array, Array]) -> Array:
            return jnp.any(carry[0].panel.start > 0) & (carry[0].boundary.solved < _MOST_PANELS)

        table = jnp.zeros((_MOST_PANELS, len(_Panel._fields) + self.nodes, len(zero)), zero.dtype)
        nothing = _Panel(options.expiry, options.expiry, zero, zero, zero, zero)
        begin = Today(Boundary(options.expiry, vol, table, jnp.int32(0)), zero, nothing)
        today, strained, roughness = lax.while_loop(unfinished, advance, (begin, zero > 0, zero))
        size = jnp.where(options.sign > 0, jnp.maximum(options.spot / options.strike, 1), 1)
        return today, ~strained & (roughness * size <= _MAX_ROUGHNESS) & (today.panel.start == 0)

    def _doubts(self, put: Put, nodal: Array, step: Array, kink: Array) -> tuple[Array, Array]:
        """Whether a panel is within the limits, and a gauge of its error in a price."""
        last_step = total(step * step * leading(self.mesh.times, kink))
        within = (last_step <= _MAX_LAST_STEP**2) & (equation.decay(put) <= _MAX_DECAY)
        tail = transform(chebyshev_matrix(abscissae(self.nodes))[-2:] * [[0.3], [1]], nodal)
        roughness = jnp.sqrt(total(tail * tail)) * put.rate / put.vol
        return within & (jnp.abs(kink) <= _MAX_KINK), roughness

    def _guess(
        self, known: Boundary, edge: Array, last: _Panel, panel: _Panel
    ) -> tuple[Array, Array]:
        """Depths that go on from `edge` as under constant rates, less a kink; and that kink."""
        put, root = _scaled(panel, known.vol), leading(np.sqrt(self.mesh.times), edge)
        top, deviation = log(boundary_at_expiry(put)), put.vol * root
        before = leading(np.append(0, self.mesh.times), edge) * (panel.end - panel.start)
        left = jnp.maximum(known.expiry - panel.end + before, 1e-12)
        flat = equation.unit_expiry(Put(left, panel.rate, known.vol, panel.dividend_yield), left)
        fall = equation.starting_depth(self.mesh._replace(times=np.ones(1)), flat)[0] * flat.vol
        # To first order, a jump in what exercise gains moves the boundary by 2 n(0) σ√t of it.
        gains = (part.rate - part.dividend_yield * exp(edge) for part in (panel, last))
        new, old = (jnp.maximum(gain, 1e-9) for gain in gains)
        kink = jnp.where(known.solved > 0, 1.6 * (new - old) / (new + old), 0)
        depth = (jnp.maximum(top - edge, 0) + fall[1:] - fall[0]) / deviation
        return jnp.maximum(depth - jnp.where(edge < top, kink, 0), 0.5), kink

    def _later(self, known: Boundary, panel: _Panel, depth: Array) -> tuple[Array, Array]:
        """What the time after a panel adds to the two sides of the equation at its nodes."""
        vol, rule = known.vol, gauss_jacobi(self.later_points, 0, 1)
        own = stored(equation.nodal_log_boundary(self.mesh, _scaled(panel, vol), depth))
        before = leading(self.mesh.times, vol) * (panel.end - panel.start)
        time, interest, lost = map(stored, (panel.end - before, *panel.accrued(before)))

        def d_plus(root: Array, rest: tuple[Any, Any], edge: Any) -> Array:
            return (own - edge + interest - rest[0] - lost + rest[1]) / (
                vol * root
            ) + vol * root / 2

        def add(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            later, root, ahead, weights, edge = known.points(index, time, rule)
            rest = later.accrued(ahead)
            d, weights = stored(d_plus(root, rest, edge)), stored(weights * exp(rest[1] - lost))
            gain = (later.rate * exp(-edge) - later.dividend_yield) / (vol * root)
            held, flux = total(weights * normal_cdf(d)), total(weights * normal_pdf(d) * gain)
            left, right = equation.sides(later.dividend_yield, held, flux)
            return sums[0] + left, sums[1] + right

        european = exp(-lost) * normal_cdf(d_plus(jnp.sqrt(known.expiry - time), (0, 0), 0))
        return lax.fori_loop(jnp.int32(0), known.solved, add, (european, jnp.zeros_like(european)))

    def _root(self, known: Boundary, panel: _Panel, guess: Array) -> tuple[Array, Array]:
        """A panel's depths, differentiable to any order, and the last Newton step."""

        def tangent_line(known: Boundary, panel: _Panel, at: Array) -> equation.Later:
            # Reverse mode cannot pass through the loop over later panels.
            sums, by = with_slope(partial(self._later, known, panel), at)
            return lambda depth: (sums[0] + by[0] * (depth - at), sums[1] + by[1] * (depth - at))

        @jax.custom_jvp
        def root(known: Boundary, panel: _Panel, guess: Array) -> tuple[Array, Array]:
            def advance(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
                put, later = _scaled(panel, known.vol), tangent_line(known, panel, pair[0])
                step = equation.newton_step(self.mesh, put, pair[0], later)
                return pair[0] + step, step

            return lax.fori_loop(0, self.steps, advance, (guess, jnp.zeros_like(guess)))

        @root.defjvp
        def _(primals: Any, tangents: Any) -> Any:
            (known, panel, _), (depth, step) = primals, root(*primals)

            def residual(known: Boundary, panel: _Panel) -> Array:
                later = partial(self._later, known, panel)
                return equation.residual(self.mesh, _scaled(panel, known.vol), depth, later)

            change = stored(jax.jvp(residual, primals[:2], tangents[:2])[1])
            put, later = _scaled(panel, known.vol), tangent_line(known, panel, depth)
            system = equation.linearise(self.mesh, put, depth, change, later=later)
            return (depth, step), (-solve_augmented(system)[:, 0], jnp.zeros_like(step))

        return root(known, panel, guess)

    def value(self, today: Today, log_spot: Array) -> Array:
        """Today's price where the put is not exercised."""
        (known, log_boundary, first), zero = today, jnp.zeros_like(log_spot)
        expiry, vol, (interest, lost) = known.expiry, known.vol, first.accrued(first.end)
        u, weights = gauss_jacobi(self.premium_points, 1, 1)
        rule = u * u, 2 * u * weights
        # Near the boundary gamma's integrand is a spike too narrow for any fixed rule. The same
        # spike belongs to gain · N(−gap/√t), which is taken out and integrated exactly.
        gain = first.rate - first.dividend_yield * exp(log_boundary)
        gap = (log_spot - log_boundary) / vol

        def add(index: Array, value: Array) -> Array:
            panel, root, before, weights, edge = known.points(index, zero, rule)
            lag, rest = root * root, panel.accrued(before)
            mean = Put(lag, (interest - rest[0]) / lag, vol, (lost - rest[1]) / lag)
            cash, stock = put_legs(mean, lag, log_spot, edge)
            terms = (
                panel.rate * cash - panel.dividend_yield * stock - gain * normal_cdf(-gap / root)
            )
            return value + jnp.where(panel.end > 0, total(weights * terms), 0)

        z = gap / jnp.sqrt(expiry)
        spike = gain * expiry * ((1 + z * z) * normal_cdf(-z) - z * normal_pdf(z))
        european = european_put(Put(expiry, interest / expiry, vol, lost / expiry), log_spot)
        return lax.fori_loop(jnp.int32(0), known.solved, add, european + spike)


def _scaled(panel: _Panel, vol: Array) -> Put:
    length = panel.end - panel.start
    return equation.unit_expiry(Put(length, panel.rate, vol, panel.dividend_yield), length)
