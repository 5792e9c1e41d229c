"""Sorting options by the least that a solver must be able to model."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._model import closed_forms
from jaxput._model.contract import WatchedOptions
from jaxput._model.life import Life, Market
from jaxput._model.perpetual import perpetual_boundary
from jaxput._model.status import Status
from jaxput._model.terms import Terms
from jaxput._pricing.solver import Case
from jaxput._pricing.symmetry import unit_put
from jaxput._pricing.validation import validate
from jaxput._runtime.steps import Step

# Empirical: the usual grids lose accuracy beyond these: dividends as a part of the spot, variance
# over the whole life, years, and dates.
_LARGE_DROP, _LARGE_VARIANCE, _LONG_LIFE, _MANY_DATES = 0.2, 1.0, 4.0, 50
# And with an ex-date in this last part of the life.
_LATE = 0.005


class OptionStep(Step):
    """A step whose inputs have a `schedule`, and have `Terms` or None in common."""

    def narrowed(self, inputs: Any, common: Terms, size: int) -> tuple[Any, Terms]:
        own = np.arange(size, dtype=inputs.schedule.dtype)
        return inputs._replace(schedule=own), common.narrowed(inputs.schedule)


def life_of(inputs: Any, terms: Terms | None, american: bool) -> Life:
    """The life of `Options`, or of `WatchedOptions` from the time at which they are watched."""
    if isinstance(inputs, WatchedOptions):
        return Life(inputs.at_the_money(), terms, american, jnp.minimum(inputs.at, inputs.expiry))
    return Life.of(inputs, terms, american)


@dataclasses.dataclass(frozen=True)
class Triage(OptionStep):
    """Each option's `Case`, or the `Status` of an invalid one, and a rank that grows with cost.

    Under terms, exercise between dates is left out if it adds at most `slight` of the strike.
    """

    american: bool
    slight: float

    def __call__(self, inputs: Any, terms: Terms | None, reversible: bool) -> tuple[Array, Array]:
        inputs, status = validate(inputs, terms)
        life, priced = life_of(inputs, terms, self.american), not isinstance(inputs, WatchedOptions)
        options = life.options._replace(expiry=life.options.expiry - life.now)
        one = jnp.ones_like(life.now)
        unit = unit_put(options if priced else options._replace(spot=one, strike=one))
        put, case, rank = unit.put, jnp.full_like(status, Case.CLOSED_FORM), options.expiry
        if self.american:
            # The premium is at most what the interest on the strike and a negative yield can earn.
            most = (jnp.maximum(put.rate, 0) + jnp.maximum(-put.dividend_yield, 0)) * put.expiry
            closed = closed_forms.never_exercised(put) | closed_forms.is_certain(put, unit.spot)
            two = closed_forms.has_two_boundaries(put)
            closed &= priced | ~two
            if priced:
                closed |= most < jnp.finfo(most.dtype).eps / 16
                closed |= (put.rate >= 0) & (unit.spot <= perpetual_boundary(put))
            case = jnp.where(closed, case, jnp.where(two, Case.TWO_BOUNDARIES, Case.ONE_BOUNDARY))
        if terms is not None:
            case, rank = _under_terms(life, terms, case, self.slight * priced, reversible)
            if terms.escrowed and priced:
                escrow = life.escrow(life.now)
                short = (status == Status.OK) & (escrow > 0) & (escrow >= options.spot)
                status = jnp.where(short, Status.INVALID_TERMS, status)
        settled = (options.expiry == 0) | (unit.size == 0)
        case = jnp.where(settled, Case.SETTLED, case)
        return jnp.where(status == Status.OK, case, status).astype(jnp.int32), rank


def _under_terms(
    life: Life, terms: Terms, plain: Array, slight: float, reversible: bool
) -> tuple[Array, Array]:
    line, rows, options, counted = terms.timeline, life.rows, life.options, life.dates()[1]
    # A price has a derivative in a dividend of zero too.
    cash, fraction, exercise = (
        jnp.any(counted & flags[rows], axis=1)
        for flags in (line.cash != 0, line.fraction != 0, line.exercise)
    )
    if terms.escrowed:
        # What is random stays lognormal, as it does with proportional dividends.
        cash, fraction = jnp.zeros_like(cash), cash
    cash |= reversible & counted.any(axis=1)
    opens, american = line.opens[rows], life.american
    constant = ~(terms.curved | cash | fraction | exercise) & (opens <= life.now)
    constant &= terms.dynamics is None
    (earned, most_earned), (forgone, _) = _rates_on_exercise(life, terms)
    premium = _premium_bound(life, terms, most_earned, forgone) if american else 0
    premium = jnp.where(opens < options.expiry, premium, 0)
    chosen = jnp.where(opens < options.expiry, fraction, exercise | life.exercise_now())
    case = jnp.where(cash | chosen, Case.DATES_ONLY, Case.CLOSED_FORM)
    early = jnp.where((earned < 0) & (forgone < 0), Case.DEMANDING, Case.GENERAL)
    case = jnp.where(premium <= slight, case, early)
    case = jnp.where(_demanding(life, terms) & (case != Case.CLOSED_FORM), Case.DEMANDING, case)
    if american and terms.dynamics is None and options.spot.dtype == jnp.float64:
        smooth = terms.curved & ~(cash | fraction) & (opens <= 0) & (earned > 0)
        case = jnp.where(smooth & (case == Case.GENERAL), Case.CURVES_ONLY, case)
    case = jnp.where(constant & american & (not reversible), plain, case)
    case = case if terms.local_vol is None else jnp.full_like(case, Case.DEMANDING)
    return case, counted.sum(axis=1) + options.expiry / (1 + options.expiry)


def _demanding(life: Life, terms: Terms) -> Array:
    line, rows, options, counted = terms.timeline, life.rows, life.options, life.dates()[1]
    drops = jnp.where(counted, line.cash[rows] / options.spot[:, None] + line.fraction[rows], 0)
    variance = life.market(life.now, options.expiry).variance * (options.expiry - life.now)
    large = (drops.sum(axis=1) > _LARGE_DROP) | (variance > _LARGE_VARIANCE)
    long = (options.expiry > _LONG_LIFE) | (counted.sum(axis=1) > _MANY_DATES)
    # A call that may be exercised just before its expiry has two kinks within one cell.
    left = options.expiry[:, None] - line.time[rows]
    late = (drops > 0) & (left > life.slack[:, None]) & (left < _LATE * options.expiry[:, None])
    kinked = late.any(axis=1) & (options.sign > 0) & life.american
    return large | long | kinked | jnp.any(terms.vol.jumps != 0)


def _rates_on_exercise(life: Life, terms: Terms) -> tuple[Array, Array]:
    """The least and greatest of the rate that exercise earns, and of the rate that it gives up."""
    options = life.options
    rates = options.rate + jnp.stack(terms.rate.extremes(options.expiry))
    yields = options.dividend_yield + jnp.stack(terms.dividend_yield.extremes(options.expiry))
    return Market(rates, yields, options.vol**2).on_exercise(options.sign)


def _premium_bound(life: Life, terms: Terms, earned: Array, forgone: Array) -> Array:
    """The most, per unit of strike, that exercise between dates could add to the price."""
    options, call = life.options, life.options.sign > 0
    gain = jnp.maximum(earned, 0) - jnp.clip(forgone, max=0) * (forgone < earned)
    # Exercise pays only in the money, and where what it earns exceeds what it gives up.
    ratio = jnp.where((earned > 0) & (forgone > earned), forgone / earned, 1)
    drops = jnp.where(life.dates()[1], terms.timeline.cash[life.rows], 0).sum(axis=1)
    kept = jnp.where(life.dates()[1], 1 - terms.timeline.fraction[life.rows], 1).prod(axis=1)
    moneyness = jnp.where(
        call, options.spot / options.strike, (options.strike + 2 * drops) / (kept * options.spot)
    )
    moneyness = jnp.where(call & terms.escrowed, moneyness + drops / options.strike, moneyness)
    variance = life.market(life.now, options.expiry).variance * options.expiry
    drift = jnp.maximum(earned - forgone, 0) * options.expiry + variance / 2
    distance = jnp.maximum(jnp.log(ratio / moneyness) - drift, 0)
    chance = jnp.where(distance > 0, jnp.exp(-(distance**2) / (2 * variance)), 1)
    # Random variance and jumps make the tails fatter than that.
    chance = chance if terms.dynamics is None else jnp.ones_like(chance)
    # Theta feels the gain however short the life.
    return gain * (options.expiry + 0.1) * chance * jnp.where(call, jnp.maximum(moneyness, 1), 1)
