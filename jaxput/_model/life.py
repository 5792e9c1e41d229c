"""A chunk of options under their terms, with each life cut into periods at its dates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxput._model.contract import Options
from jaxput._model.terms import Terms

# Local vols such as CEV's are unbounded near zero spot, where this changes no price.
_MAX_LOCAL_VOL = 100.0


class Market(NamedTuple):
    """Forward rates and variance: at a moment, or their means over a stretch of time."""

    rate: Array
    dividend_yield: Array
    variance: Array

    def on_exercise(self, sign: Array) -> tuple[Array, Array]:
        """The rate that exercise starts to earn, and the rate that it gives up."""
        rates = (self.rate, self.dividend_yield)
        return jnp.where(sign < 0, *rates), jnp.where(sign > 0, *rates)

    def theta(self, price: Array, spot: Array, delta: Array, diffusion: Array) -> Array:
        """From the pricing equation, for an option that is held. `diffusion` is σ² S² gamma."""
        return self.rate * price - (self.rate - self.dividend_yield) * spot * delta - diffusion / 2


class Period(NamedTuple):
    """One period of each option, and what happens at its end.

    Exercise is allowed throughout if it is `open`. At the end the spot drops by `fraction` and
    `cash`. Just before that, an option for which `choice` is set may be exercised. An option is
    `final` in the period that holds its expiry, and in all later ones, which have no length.

    Escrowed dividends are not `cash`. They are the part `escrow` of the spot at the start, which
    grows with the forward, and the amount `released` leaves it at the end.
    """

    start: Array
    length: Array
    market: Market
    open: Array
    fraction: Array
    cash: Array
    choice: Array
    final: Array
    escrow: Array
    released: Array

    def cost(self, options: Options, spots: Array, interest: Array, lost: Array) -> Array:
        """Of putting off exercise, given the `interest` on a unit of cash and the yield `lost`."""
        fixed = interest * options.strike - lost * self.escrow
        return options.sign * lost * spots - options.sign * fixed


class Life(NamedTuple):
    """Options from the time `now`, which is today unless an exercise region is sought."""

    options: Options
    terms: Terms | None
    american: bool
    now: Array

    @classmethod
    def of(cls, options: Options, terms: Terms | None, american: bool) -> "Life":
        return cls(options, terms, american, jnp.zeros_like(options.expiry))

    @property
    def rows(self) -> Array:
        return self.options.schedule.astype(jnp.int32)

    @property
    def slack(self) -> Array:
        """Dates that differ from the expiry by no more than this, which is rounding, are on it."""
        return 8 * jnp.finfo(self.now.dtype).eps * self.options.expiry

    @property
    def escrowed(self) -> bool:
        return self.terms is not None and self.terms.escrowed

    @property
    def most_periods(self) -> int:
        return 1 if self.terms is None else self.terms.timeline.time.shape[1]

    def dates(self) -> tuple[Array, Array]:
        """Masks, of shape (options, dates), of those that are past and of those that count."""
        assert self.terms is not None
        time = self.terms.timeline.time[self.rows]
        past = time < (self.now - self.slack)[:, None]
        return past, ~past & (time <= (self.options.expiry + self.slack)[:, None])

    def extent(self) -> tuple[Array, Array]:
        """The index of each option's first period, and how many it has."""
        if self.terms is None:
            return jnp.zeros_like(self.rows), jnp.ones_like(self.rows)
        past, counted = (mask.sum(axis=1, dtype=jnp.int32) for mask in self.dates())
        return past, counted + 1

    def exercise_now(self) -> Array:
        """Whether each option may be exercised today."""
        if self.terms is None:
            return jnp.full(self.now.shape, self.american)
        return self.terms.timeline.exercise_now[self.rows]

    def market(self, start: Array, end: Array | None = None) -> Market:
        """The market just after `start`, or its mean from then until `end`."""
        options, terms = self.options, self.terms
        if terms is None:
            return Market(options.rate, options.dividend_yield, options.vol**2)
        rate, dividend_yield, variance, vol = (
            curve.at(start) if end is None else curve.average(start, end)
            for curve in (terms.rate, terms.dividend_yield, terms.variance, terms.vol)
        )
        variance += options.vol * (2 * vol + options.vol)
        variance = jnp.where(variance < 0, 0, variance)
        return Market(options.rate + rate, options.dividend_yield + dividend_yield, variance)

    def accrued(self, end: Array, length: Array) -> tuple[Array, Array]:
        """The integrals of the rate and of the yield over the `length` of time before `end`."""
        rate, dividend_yield = self.options.rate * length, self.options.dividend_yield * length
        if self.terms is not None:
            rate += self.terms.rate.integral(end - length, end)
            dividend_yield += self.terms.dividend_yield.integral(end - length, end)
        return rate, dividend_yield

    def period(self, index: Array) -> Period:
        """The period that ends at the date of this index, or at expiry."""
        options, zero = self.options, jnp.zeros_like(self.now)
        if self.terms is None:
            start, yes = self.now, zero == 0
            market, length = self.market(start), options.expiry - start
            is_open = yes & self.american
            return Period(start, length, market, is_open, zero, zero, yes, yes, zero, zero)
        line, rows = self.terms.timeline, self.rows
        date, fraction, cash, exercise = (x.at[rows, index].get(mode="clip") for x in line[:4])
        before = line.time.at[rows, index - 1].get(mode="clip", wrap_negative_indices=False)
        start = jnp.where((index > 0) & (before > self.now), before, self.now)
        start = jnp.where(start > options.expiry, options.expiry, start)
        final = date > options.expiry + self.slack
        end = jnp.where(date > options.expiry, options.expiry, jnp.where(date < start, start, date))

        # An American call is exercised ahead of a dividend on its last day, as if there were none.
        is_open = self.american & (line.opens[rows] <= start) & (line.opens[rows] < options.expiry)
        early_call, before_expiry = is_open & (options.sign > 0), date < options.expiry - self.slack
        paid = ~final & (before_expiry | ~early_call | self.escrowed)
        fraction, cash = jnp.where(paid, fraction, 0), jnp.where(paid, cash, 0)
        choice = final | (before_expiry & exercise) | (early_call & ((fraction > 0) | (cash > 0)))
        cash, released = (zero, cash) if self.escrowed else (cash, zero)
        ending = fraction, cash, choice, final, self.escrow(start, index), released
        return Period(start, end - start, self.market(start, end), is_open, *ending)

    def escrow(self, time: Array, first: Array | int = 0) -> Array:
        """The value at `time` of the escrowed dividends that count, from the date `first` on."""
        if self.terms is None or not self.escrowed:
            return jnp.zeros_like(time)
        line, index = self.terms.timeline, jnp.arange(self.most_periods)[:, None]
        counted = self.dates()[1].T & (index >= first)
        dates = jnp.where(counted, line.time[self.rows].T, time)
        interest, lost = self.accrued(dates, dates - time)
        return jnp.where(counted, line.cash[self.rows].T * jnp.exp(lost - interest), 0).sum(axis=0)

    def variance(self, market: Market, spots: Array, time: Array) -> Array:
        """σ² at spots of shape (points, options). Unless the vol is local, it has no first axis."""
        if self.terms is None or (local_vol := self.terms.local_vol) is None:
            return market.variance

        def at_point(spot: Array, time: Array) -> Array:
            vol = jnp.asarray(local_vol(spot, time))
            if vol.size != 1:
                raise ValueError(
                    "a local vol must return one number for one spot and time, "
                    f"not shape {vol.shape}"
                )
            return vol.reshape(()).astype(spot.dtype)

        vols = jax.vmap(jax.vmap(at_point), in_axes=(0, None))(spots, time)
        return jnp.minimum((vols + self.options.vol) ** 2, _MAX_LOCAL_VOL**2)
