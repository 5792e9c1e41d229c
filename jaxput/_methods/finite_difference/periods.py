"""Each option's life, cut at every date on which something happens.

Within a period the rate, the yield and (but for local vol) the variance are constant.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxput._model.contract import Options
from jaxput._model.curves import TermStructure, VolCurve
from jaxput._model.local_vol import LocalVolGrid
from jaxput._model.terms import Bermudan, Terms

# Local vols such as CEV's are unbounded near zero spot, where this changes no price.
_MAX_LOCAL_VOL = 100.0


class Period(NamedTuple):
    """One period for a batch of options, and what happens at its end.

    At the end the spot drops by `fraction` and `cash`. Just before that, an option for which
    `choice` is set may be exercised. An option is `final` in the period that holds its expiry,
    and in all later ones, which have no length and are not `live`.
    """

    start: Array
    length: Array
    rate: Array
    dividend_yield: Array
    variance: Array
    fraction: Array
    cash: Array
    choice: Array
    final: Array
    live: Array


class Dates(NamedTuple):
    """The dates that a batch shares, in order."""

    time: Array
    fraction: Array
    cash: Array
    bermudan: Array


def dates(terms: Terms, dtype: jnp.dtype) -> Dates:
    """All ex-dates, pillars and exercise dates, and last a date that never comes."""

    def plain(times: Array, bermudan: bool = False) -> Dates:
        nothing = jnp.zeros(times.shape, dtype)
        return Dates(times.astype(dtype), nothing, nothing, jnp.full(times.shape, bermudan))

    groups = []
    if terms.dividends is not None:
        fraction, cash = (part.astype(dtype) for part in terms.dividends.drops())
        groups.append(plain(terms.dividends.times)._replace(fraction=fraction, cash=cash))
    for model in (terms.rate, terms.dividend_yield, terms.vol):
        if isinstance(model, TermStructure | LocalVolGrid):
            groups.append(plain(model.times))
    if isinstance(terms.exercise, Bermudan):
        groups.append(plain(terms.exercise.times, bermudan=True))
    merged = jax.tree.map(
        lambda *parts: jnp.concatenate(parts), *groups, plain(jnp.array([jnp.inf]))
    )
    if len(groups) < 2:
        return merged
    # The sort is stable, so a dividend comes before an exercise date on the same day.
    order = jnp.argsort(merged.time, stable=True)
    return jax.tree.map(lambda column: column[order], merged)


def cut_into_periods(options: Options, terms: Terms) -> Period:
    """Every period, as arrays of shape (periods, options)."""
    dtype = options.expiry.dtype
    end, fraction, cash, bermudan = (column[:, None] for column in dates(terms, dtype))
    begin = jnp.concatenate([jnp.zeros_like(end[:1]), jnp.where(end > 0, end, 0)[:-1]])

    # Dates that differ from the expiry by rounding alone are on it.
    slack = 8 * jnp.finfo(dtype).eps * options.expiry
    final = end > options.expiry + slack
    live = (end > 0) & (begin <= options.expiry + slack)
    length = jnp.where(final, options.expiry, end) - begin
    length = jnp.where(live & (length >= 0), length, 0)

    # An American call is exercised ahead of a dividend on its last day, as if there were none.
    early_call = terms.american & (options.sign > 0)
    before_expiry = end < options.expiry - slack
    paid = live & ~final & (before_expiry | ~early_call)
    choice = before_expiry & (bermudan | (early_call & ((fraction > 0) | (cash > 0))))

    def forward(curve: TermStructure | None) -> Array:
        if curve is None:
            return jnp.zeros_like(begin)
        piece = jnp.sum(curve.times.astype(dtype) <= begin, axis=1, keepdims=True)
        return curve.forwards()[piece].astype(dtype)

    variance = options.vol**2
    if isinstance(terms.vol, VolCurve):
        curve = terms.vol
        shifted = jax.vmap(lambda shift: eqx.tree_at(lambda c: c.vols, curve, curve.vols + shift))
        variance = jax.vmap(forward, out_axes=1)(shifted(options.vol))[..., 0]
        variance = jnp.where(variance < 0, 0, variance)

    columns = Period(
        start=begin,
        length=length,
        rate=options.rate + forward(terms.rate),
        dividend_yield=options.dividend_yield + forward(terms.dividend_yield),
        variance=variance,
        fraction=jnp.where(paid, fraction, 0),
        cash=jnp.where(paid, cash, 0),
        choice=choice | final,
        final=final,
        live=live,
    )
    return Period(*jnp.broadcast_arrays(*columns))


def today(periods: Period) -> Period:
    """The period that starts today; those before it end on dates that have passed."""
    first = jnp.argmax(periods.live[:, 0])
    return jax.tree.map(lambda column: column[first], periods)


def carry_on_exercise(options: Options, period: Period) -> tuple[Array, Array]:
    """The rate that exercise starts to earn, and the rate that it gives up."""
    rates = (period.rate, period.dividend_yield)
    return jnp.where(options.sign < 0, *rates), jnp.where(options.sign > 0, *rates)


Variance = Callable[[Period, Array, Array], Array]


def variance_model(options: Options, terms: Terms) -> Variance:
    """σ² in a period, at spots of shape (points, options) and one time for each option.

    Unless the vol is local, the result has the shape (options,).
    """
    local_vol = terms.vol
    if not callable(local_vol):
        return lambda period, spots, time: period.variance

    def at_point(spot: Array, time: Array) -> Array:
        vol = jnp.asarray(local_vol(spot, time))
        if vol.size != 1:
            raise ValueError(
                f"a local vol must return one number for one spot and time, not shape {vol.shape}"
            )
        return vol.reshape(()).astype(spot.dtype)

    def variance(period: Period, spots: Array, time: Array) -> Array:
        vols = jax.vmap(jax.vmap(at_point), in_axes=(0, None))(spots, time)
        return jnp.minimum((vols + options.vol) ** 2, _MAX_LOCAL_VOL**2)

    return variance
