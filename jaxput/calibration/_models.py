"""Models without a smile, and local volatility."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxput._model.curves import RateCurve, VolCurve
from jaxput._model.local_vol import LocalVolGrid
from jaxput._model.schedule import Numbers, numbers, require
from jaxput.calibration._objective import penalties, pricer_inputs
from jaxput.calibration._parameters import FIXED, VOL
from jaxput.calibration._quotes import Quotes


class FlatVol(eqx.Module):
    """One vol for every quote."""

    vol: Array = eqx.field(metadata=VOL)

    def __init__(self, vol: Numbers = 0.3):
        self.vol = jnp.asarray(numbers("FlatVol vol", vol))

    def __call__(self, quotes: Quotes) -> Array:
        return self.vol


class TermVol(eqx.Module):
    """A vol that depends on time alone, starting from Black `vols` at `times` (years).

    The parameters are the vols between pillars, so total variance cannot fall. Quotes are priced
    on the whole curve, by the grid solver. With `averaged`, each is priced at the flat Black vol
    of its own expiry instead, which is how the market quotes them, and is much faster.
    """

    times: Array = eqx.field(metadata=FIXED)
    forward_vols: Array = eqx.field(metadata=VOL)
    averaged: bool = eqx.field(static=True)

    def __init__(self, times: Numbers, vols: Numbers = 0.3, *, averaged: bool = False):
        curve = VolCurve(times, vols)
        self.times, self.averaged = curve.times, averaged
        self.forward_vols = jnp.sqrt(jnp.maximum(curve.forwards()[:-1], 0))

    @property
    def vols(self) -> Array:
        """The Black vol from now to each pillar."""
        periods = jnp.diff(self.times, prepend=0)
        return jnp.sqrt(jnp.cumsum(self.forward_vols**2 * periods) / self.times)

    @property
    def curve(self) -> VolCurve:
        """The term structure, for `vol=` in `jaxput.price`."""
        return VolCurve(self.times, self.vols)

    def __call__(self, quotes: Quotes) -> Array | VolCurve:
        return jnp.sqrt(self.curve.average(quotes.expiry)) if self.averaged else self.curve


class Borrow(eqx.Module):
    """Any model of vol, together with a borrow rate for each of `expiries` (years).

    A borrow rate is the flat yield, on top of any dividends, at which the options of one expiry
    are priced. It replaces the quotes' `dividend_yield`. Between expiries, rate × time is linear.
    """

    model: Any
    expiries: Array = eqx.field(metadata=FIXED)
    rates: Array

    def __init__(self, model: Any, expiries: Numbers, rates: Numbers = 0.0):
        curve = RateCurve(expiries, rates)
        self.model, self.expiries, self.rates = model, curve.times, curve.zero_rates

    def __call__(self, quotes: Quotes) -> dict[str, Any]:
        rates = RateCurve(self.expiries, self.rates).average(quotes.expiry)
        return pricer_inputs(self.model, quotes.with_yield(rates)) | {"dividend_yield": rates}

    def penalty(self) -> Array:
        return penalties(self.model)


class SmoothLocalVol(LocalVolGrid):
    """A `LocalVolGrid` whose fit also pays for roughness, which settles nodes far from any quote.

    `smoothing` multiplies the log vol's second differences in spot and first differences in time,
    and the products count as weighted errors. `vols` may be one number.
    """

    smoothing: Array = eqx.field(metadata=FIXED)

    def __init__(
        self, spots: Numbers, times: Numbers, vols: Numbers = 0.3, *, smoothing: float = 1e-3
    ):
        table = numbers("SmoothLocalVol vols", vols)
        shape = numbers("spots", spots).size, numbers("times", times).size
        super().__init__(spots, times, jnp.full(shape, table) if table.ndim == 0 else table)
        strength = numbers("smoothing", smoothing)
        require("smoothing", strength, lambda value: value >= 0, "not be negative")
        self.smoothing = jnp.asarray(strength)

    def penalty(self) -> Array:
        logs = jnp.log(self.vols)
        bends, drifts = jnp.diff(logs, 2, axis=0), jnp.diff(logs, axis=1)
        return self.smoothing * jnp.concatenate([bends.ravel(), drifts.ravel()])
