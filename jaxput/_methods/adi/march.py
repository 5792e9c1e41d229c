"""One march back from a horizon to today, which prices every strike that shares it.

The grid holds undiscounted values per unit of strike, at nodes that move with the forward. Rates
and yields then enter only through the payoff, so the equation is the same at every time.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxput._methods.adi.jump_matrix import jump_matrix
from jaxput._methods.adi.ladder import Ladder
from jaxput._methods.adi.spot_axis import SpotAxis, larger
from jaxput._methods.adi.steps import Equation, State, Stepper
from jaxput._methods.adi.variance_axis import VarianceAxis, wander
from jaxput._model.dynamics import Dynamics
from jaxput._model.life import Life, Period
from jaxput._numerics.loops import count_down, row
from jaxput._numerics.stencils import interpolation_weights

# These shape the axis of log spot, and are empirical. The first four are in deviations.
_CORE = 0.55
_OFFSET = 0.4  # towards the money, where the exercise boundary lies
_REACH = 4.5
_RUIN = 3.0  # a fall that is unlikely enough to leave out
_LEAST_REACH, _MOST_REACH, _LEAST_CORE = 1.5, 16.0, 1e-4
# Empirical: nodes that move further than this, and than `_RUIN` deviations, lose the boundary.
_MOST_TRAVEL = 0.5
# A period takes this power of its share of the time as its share of the steps. Empirical.
_STEP_SHARE = 0.7
_FEWEST_STEPS = 3
# A horizon of fewer years than this takes fewer steps, down to this part of them. Empirical.
_LONG, _LEAST_PACE = 2.0, 0.35


class Resolution(NamedTuple):
    """The nodes in spot and in variance, and the most steps of the coarser of two marches."""

    spots: int
    variances: int
    steps: int


class Frame(NamedTuple):
    """How the nodes move, for the `life` of one option whose expiry is the horizon.

    They follow the forward, less the `drift` that is left in the equation.
    """

    life: Life
    drift: Array

    @classmethod
    def of(cls, life: Life) -> Self:
        """Nodes stand still where the forward moves away from an exercise boundary, which does."""
        options = life.options
        rate, dividend_yield, _ = life.market(life.now, options.expiry)
        carry = rate - dividend_yield
        still = life.american & (options.sign * carry < 0)
        return cls(life, jnp.where(still, carry, 0)[0])

    def at(self, left: Array) -> tuple[Array, Array]:
        """ln(node/spot) and the growth of money, for a row of times `left` to the horizon."""
        horizon = jnp.broadcast_to(self.life.options.expiry, left.shape)
        interest, lost = self.life.accrued(horizon, left)
        return interest - lost - self.drift * left, jnp.exp(interest)

    def exercise(self, period: Period, left: Array) -> "Exercise":
        """What exercise gains at a row of times in a period, of which the last is its start."""
        lead, growth = self.at(left)
        carry = lead + self.drift * left
        escrow = period.escrow / self.life.options.strike * jnp.exp(carry[-1] - carry)
        growth *= self.life.options.sign
        return Exercise(lead, growth, growth * escrow)


class Exercise(NamedTuple):
    """The gain from exercise at several times, which is negative out of the money."""

    lead: Array
    scale: Array
    escrow: Array

    def gain(self, logs: Array, level: Array) -> Array:
        """At one of the times, as a column."""
        lead, scale, escrow = (row(part, level) for part in self)
        return (scale * jnp.expm1(logs - lead) + escrow)[:, None]


class History(NamedTuple):
    """The values at today's variance, by step and node, in the period that starts today.

    That period has so many `steps`, which end at `times` in this `unit`, and ends `before` the
    horizon by so long.
    """

    values: Array
    times: Array
    steps: Array
    unit: Array
    before: Array


class March(NamedTuple):
    """The equation of one life, ready to be solved."""

    frame: Frame
    equation: Equation
    resolution: Resolution
    random_variance: bool
    deviation: Array

    @classmethod
    def of(cls, life: Life, dynamics: Dynamics, resolution: Resolution, focus: Array) -> Self:
        """With nodes that crowd around `focus`, a log of spot over strike."""
        frame, horizon = Frame.of(life), life.options.expiry[0]
        heston, jumps = dynamics = dynamics.shifted(life.options.vol[0])
        if heston is None:
            # With one variance, nodes and steps cost little.
            resolution = Resolution(2 * resolution.spots, 1, 2 * resolution.steps)
        usual, wide = _deviations(life, dynamics)
        # Where carry outruns diffusion, the value falls off within less than a deviation.
        outrun = jnp.where(life.exercise_now()[0], 2 * frame.drift * horizon / wide, 0)
        usual /= jnp.sqrt(1 + outrun**2)
        spot = _spot_axis(life, usual, wide, focus, resolution.spots)
        if heston is None:
            variance = VarianceAxis.certain(horizon)
        else:
            variance = VarianceAxis.of(heston, horizon, resolution.variances)
        equation = Equation(spot, variance, frame.drift, None)
        if jumps is not None:
            matrix = jump_matrix(jumps, spot)
            equation = equation._replace(drift=frame.drift - jumps.drift(), jumps=matrix)
        return cls(frame, equation, resolution, heston is not None, wide)

    @property
    def steps(self) -> Array:
        """How many the coarser march takes if it has one period."""
        horizon = lax.stop_gradient(self.frame.life.options.expiry[0])
        return self.resolution.steps * jnp.clip(jnp.sqrt(horizon / _LONG), _LEAST_PACE, 1)

    def solve(self, longest: Array, fine: Array, reversible: bool) -> History:
        """The coarser march, or the `fine` one, as far as the `longest` life that is to be read."""
        life, (spot, variance, _, _) = self.frame.life, self.equation
        zero = jnp.zeros_like(self.frame.drift)
        ladder = Ladder.of(self.resolution.steps, fine, zero.dtype)

        def cross(index: Array, carry: tuple[Array, History]) -> tuple[Array, History]:
            return self._cross(life.period(index), carry[0], longest, ladder, fine, reversible)

        nothing = jnp.zeros((len(spot.logs), len(variance.nodes)), zero.dtype)
        values = jnp.zeros((len(ladder.times), len(spot.logs)), zero.dtype)
        start = nothing, History(values, ladder.times, jnp.int32(0), zero, zero)
        return count_down(cross, start, life.extent()[1][0], life.most_periods, reversible)[1]

    def _cross(
        self,
        period: Period,
        value: Array,
        longest: Array,
        ladder: Ladder,
        fine: Array,
        reversible: bool,
    ) -> tuple[Array, History]:
        """The value at the start of a period, from that just after its end."""
        (times, ratios, inertia, firsts), (spot, variance, _, _) = ladder, self.equation
        horizon, length = self.frame.life.options.expiry[0], period.length[0]
        share = lax.stop_gradient(length / horizon) ** _STEP_SHARE
        steps = jnp.clip(jnp.ceil(share * self.steps - 0.01), _FEWEST_STEPS)
        steps = jnp.where(fine, 2 * steps, steps).astype(jnp.int32)
        unit, before = length / row(times, steps), horizon - period.start[0] - length
        lefts = before + jnp.where(jnp.arange(len(times)) < steps, unit * times, length)
        exercise = self.frame.exercise(period, lefts)
        scale = jnp.ones_like(unit) if self.random_variance else period.market.variance[0]
        # Reading takes two levels on each side. The third is a margin for rounding.
        taken = jnp.minimum(jnp.sum(before + unit * times <= longest, dtype=jnp.int32) + 2, steps)
        stages = jnp.where(length > 0, jnp.sum(firsts < taken, dtype=jnp.int32), 0)

        def today(value: Array) -> Array:
            return jnp.matmul(value, variance.today, precision="highest")

        def climb(stages_left: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            stage = stages - 1 - stages_left
            stepper = Stepper(self.equation, unit * (1 << stage), scale)
            first, stop = row(firsts, stage), jnp.minimum(row(firsts, stage + 1), taken)

            def advance(left: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
                level = stop - left
                payoff = exercise.gain(spot.logs, level)
                # A floor at zero would clip the harmless ripples of high-order differences.
                floor = jnp.where(period.open[0] & (payoff > 0), payoff, -jnp.inf)
                state = stepper(carry[0], floor, row(ratios, level - 1), row(inertia, level - 1))
                return state, lax.dynamic_update_index_in_dim(
                    carry[1], today(state.value), level, 0
                )

            carry = carry[0].doubled(), carry[1]
            return count_down(advance, carry, stop - first, len(ratios), reversible)

        value = self._before_date(value, period, exercise)
        start = State.at_rest(value), jnp.broadcast_to(today(value), (len(times), len(value)))
        state, values = count_down(climb, start, stages, len(firsts) - 1, reversible)
        return state.value, History(values, times, steps, unit, before)

    def _before_date(self, value: Array, period: Period, exercise: Exercise) -> Array:
        """The value just before the end of a period, from that just after."""
        spot = self.equation.spot
        cash = period.cash[0] / self.frame.life.options.strike[0]
        kept = 1 - period.fraction[0] - cash * jnp.exp(exercise.lead[0] - spot.logs)
        index, weights = spot.window(spot.logs + jnp.log(jnp.where(kept > 1e-20, kept, 1e-20)))
        value = (weights[..., None] * value[index]).sum(0)
        payoff = jnp.broadcast_to(exercise.gain(spot.logs, jnp.int32(0)), value.shape)
        return jnp.where(period.choice[0], larger(payoff, value), value)

    def covers(self, spots: Array) -> Array:
        """Whether the nodes lie where they are needed.

        They do not if carry takes them far past an exercise boundary, or if cash dividends may
        well take all of a spot, at a level below them.
        """
        life = self.frame.life
        travel = life.american * life.options.sign * self.frame.at(life.options.expiry)[0]
        near = travel < jnp.maximum(_RUIN * self.deviation, _MOST_TRAVEL)
        cash = _drops(life)[0] * (not life.escrowed)
        lowest = life.options.strike * jnp.exp(self.equation.spot.logs.min())
        return near & ((cash > 2 * lowest) | (spots >= cash * jnp.exp(_RUIN * self.deviation)))

    def read(self, history: History, log_moneyness: Array, left: Array) -> Array:
        """Today's values per unit of strike, for a row of options with these times `left`."""
        lead, growth = self.frame.at(left)
        nodes, along_spot = self.equation.spot.window(log_moneyness + lead)
        times, place = history.times, (left - history.before) / history.unit
        first = jnp.clip(jnp.sum(times[:, None] <= place, axis=0) - 2, 0, history.steps - 3)
        levels = first[None] + jnp.arange(4)[:, None]
        along_time = interpolation_weights(times[levels], place)
        values = history.values[levels[:, None], nodes[None]]
        return (along_time[:, None] * along_spot[None] * values).sum((0, 1)) / growth


def _deviations(life: Life, dynamics: Dynamics) -> tuple[Array, Array]:
    """How far the log of the spot moves by the horizon: on a usual path, and in the tails."""
    (heston, jumps), horizon = dynamics, life.options.expiry[0]
    variance = life.market(life.now, life.options.expiry).variance[0]
    variance = dynamics.diffusion(variance, horizon) + _LEAST_CORE**2
    usual = wide = jnp.sqrt(variance)
    if heston is not None:
        # The wilder the variance, the more paths are quiet, and the farther the rest go.
        noise = wander(heston, horizon) ** 2 * horizon
        usual, wide = usual / (1 + 0.3 * noise / (variance + noise / 8)), wide + _root(noise) / 2
    if jumps is not None:
        count, added = jumps.intensity * horizon, jumps.total_variance(horizon)
        usual = jnp.sqrt(usual**2 + added * count / (1 + count) / 2)
        wide = jnp.sqrt(wide**2 + added + jumps.mean**2 / 4 + jumps.vol**2)
    return usual, wide


def _drops(life: Life) -> tuple[Array, Array]:
    """The sum of the cash dividends, and about how far all dividends move the log of the spot."""
    assert life.terms is not None
    line, counted = life.terms.timeline, life.dates()[1][0]
    cash, fraction = (
        jnp.where(counted, part[life.rows[0]], 0) for part in (line.cash, line.fraction)
    )
    return cash.sum(), jnp.log1p(cash.sum() / life.options.strike[0]) - jnp.log1p(-fraction).sum()


def _spot_axis(life: Life, usual: Array, wide: Array, focus: Array, size: int) -> SpotAxis:
    """Nodes that crowd from the focus to the boundary, and as far as dividends move those."""
    sign, drop = life.options.sign[0], _drops(life)[1]
    core = jnp.sqrt((_CORE * usual) ** 2 + (drop / 2) ** 2 + (focus / 4) ** 2)
    reach = jnp.minimum(jnp.hypot(_REACH * wide, _LEAST_REACH), _MOST_REACH) + drop
    centre = sign * _OFFSET * jnp.minimum(usual, 1) + (-drop if life.escrowed else drop) / 2
    return SpotAxis.around(focus + centre, -sign * core, reach + sign * focus, size)


def _root(square: Array) -> Array:
    """A square root with a finite slope at zero."""
    return jnp.sqrt(square + _LEAST_CORE**2)
