"""Fitting the scheme of `_diffusion` through bid–ask bands, one expiry after another.

Everything here is European and in the units of `_black`. The constants are empirical.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput.calibration import _diffusion
from jaxput.calibration._minimise import Box, Quadratic, levenberg_marquardt

_PILLARS = 28
_CEILINGS = 96
_LEAST_PADDING = 256
_LOG_VOL_RANGE = (np.log(0.005), np.log(100.0))

# Costs of bending the log of the local vol, of tilting it, and of leaving the first guess.
_BENDING, _TILTING, _STRAYING = 0.3, 0.03, 0.003
_CEILING_WEIGHT = 0.3

# Each stage widens the bands by a slack in log price, and has a wall at their edges of some
# height. Wide bands find the smile from afar; the wall then draws near misses inside.
_STAGES = ((0.5, 0.0), (0.05, 0.0), (0.005, 0.0), (0.0, 0.0), (0.0, 4.0))


class Bands(NamedTuple):
    """Quotes of one expiry, as intervals of log value."""

    log_moneyness: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def take(self, rows: np.ndarray) -> "Bands":
        return Bands(*(column[rows] for column in self))


class Expiry(NamedTuple):
    """What is known at one expiry. `asks` are of the contracts that nobody bids for."""

    time: float
    vol: float
    quotes: Bands
    asks: Bands


class _Targets(NamedTuple):
    log_moneyness: Array
    centre: Array
    half_width: Array
    weight: Array
    is_ceiling: Array


def _band_loss(miss: Array, wall: Array) -> tuple[Array, Array]:
    """The loss of a miss in half spreads, and its slope over the miss.

    It grows only logarithmically, so that a stale quote cannot drag the smile along.
    """
    square = miss**2
    inner = square + wall * square**4
    return jnp.log1p(inner) / 2, (1 + 4 * wall * square**3) / (1 + inner)


@jax.jit
def _fit_expiry(
    earlier: Array,
    knots: Array,
    pillars: Array,
    guess: Array,
    duration: Array,
    roughness: Array,
    targets: _Targets,
) -> tuple[Array, Array]:
    """The log local vols at `pillars`, and the state that they lead to."""
    reading = _diffusion.reading(knots, _diffusion.within_knots(knots, targets.log_moneyness))
    box = Box(*(jnp.full_like(guess, bound) for bound in _LOG_VOL_RANGE))

    def state(log_vols: Array) -> Array:
        return _diffusion.advance(earlier, knots, pillars, log_vols, duration)

    def stage(start: Array, setting: Array) -> tuple[Array, Array]:
        slack, wall = setting

        def misses(log_vols: Array) -> tuple[Array, Array]:
            miss = reading.log_values(state(log_vols)) - targets.centre
            miss = jnp.where(targets.is_ceiling & (miss < 0), 0, miss)
            miss = jnp.clip(miss / (targets.half_width + slack), -1e4, 1e4)
            return miss, miss

        def expand(log_vols: Array) -> Quadratic:
            jacobian, miss = jax.jacfwd(misses, has_aux=True)(log_vols)
            loss, stiffness = _band_loss(miss, wall)
            weighted = jacobian.T * (targets.weight * stiffness)
            rough, stray = roughness @ log_vols, log_vols - guess
            return Quadratic(
                targets.weight @ loss + (log_vols @ rough + _STRAYING * stray @ stray) / 2,
                weighted @ miss + rough + _STRAYING * stray,
                weighted @ jacobian + roughness + _STRAYING * jnp.eye(guess.size),
            )

        return levenberg_marquardt(expand, start, box, 40, 1e-3, longest_step=1.0)

    log_vols, _ = lax.scan(stage, guess, jnp.array(_STAGES))
    return log_vols, state(log_vols)


def _ceilings(expiries: Sequence[Expiry], deviation: float) -> Bands:
    """The quotes that cap the first expiry's prices: for each range of strikes, the soonest.

    Without them, a wing that no quote holds down could rise above a later expiry's quotes.
    """
    sources = [expiries[0].asks]
    for later in expiries[1:]:
        sources += [later.quotes, later.asks]
    bands = Bands(*map(np.concatenate, zip(*sources, strict=True)))
    place = np.arcsinh(bands.log_moneyness / deviation)
    ranges = np.floor(np.clip(place / 12 + 0.5, 0, 0.999) * _CEILINGS)
    return bands.take(np.unique(ranges, return_index=True)[1])


def _targets(quotes: Bands, ceilings: Bands) -> _Targets:
    """Both kinds of band, padded to one of a few sizes so that chains share a compilation."""
    count = quotes.low.size
    size = max(_LEAST_PADDING, 1 << (count - 1).bit_length()) + _CEILINGS
    k, low, high = map(np.concatenate, zip(quotes, ceilings, strict=True))
    is_ceiling = np.arange(k.size) >= count
    weight = np.where(is_ceiling, _CEILING_WEIGHT, 1.0)
    columns = (k, (low + high) / 2, np.maximum(high - low, 1e-5) / 2, weight, is_ceiling)
    padded = [np.resize(column, size) for column in columns]
    padded[3][k.size :] = 0
    return _Targets(*jax.device_put(padded))


def _roughness(spacing: float) -> np.ndarray:
    identity = np.eye(_PILLARS)
    tilt, bend = np.diff(identity, 1, axis=0), np.diff(identity, 2, axis=0)
    return _BENDING * bend.T @ bend / spacing**3 + _TILTING * tilt.T @ tilt / spacing


def bootstrap(expiries: Sequence[Expiry]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spline's knots, and for each expiry its pillars and its local vols at them."""
    knots = _diffusion.spline_knots(expiries[0].vol * np.sqrt(expiries[0].time))
    state = _diffusion.no_time_values(jnp.asarray(knots))
    all_pillars, all_log_vols, now = [], [], 0.0
    for i, expiry in enumerate(expiries):
        deviation = expiry.vol * np.sqrt(expiry.time)
        place = np.arcsinh(expiry.quotes.log_moneyness / deviation)
        ends = min(place.min(), -1.5) - 0.3, max(place.max(), 1.5) + 0.3
        places, spacing = np.linspace(*ends, _PILLARS, retstep=True)
        pillars = deviation * np.sinh(places)
        guess = np.log(expiry.vol * np.cosh(places) ** 0.5).clip(*_LOG_VOL_RANGE)
        targets = _targets(expiry.quotes, _ceilings(expiries[i:], deviation))
        duration = np.float64(expiry.time - now)
        log_vols, state = _fit_expiry(
            state, knots, pillars, guess, duration, _roughness(spacing), targets
        )
        all_pillars.append(pillars)
        all_log_vols.append(log_vols)
        now = expiry.time
    return knots, np.array(all_pillars), np.exp(np.array(all_log_vols))
