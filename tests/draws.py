"""Seeded random options from the ranges of the reference tables."""

import numpy as np

import jaxput


def log_uniform(random, low, high, count):
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def market(count, seed):
    """One day to 3 years, vol 8–120%, and rates and yields up to 10%."""
    random = np.random.default_rng(seed)
    rate = random.uniform(0.001, 0.1, count)
    dividend_yield = random.uniform(0, 0.08, count) * (random.random(count) < 0.7)
    expiry, vol = log_uniform(random, 1 / 365, 3, count), log_uniform(random, 0.08, 1.2, count)
    return _options(random, expiry, rate, vol, dividend_yield)


def wide(count, seed):
    """One minute to 50 years, vol 1–300%, and rates and yields from −10% to 30%."""
    random = np.random.default_rng(seed)
    rate, dividend_yield = random.uniform(-0.1, 0.3, (2, count)) * (
        random.random((2, count)) < 0.85
    )
    rate = np.where((rate < 0) & (dividend_yield < 0), -rate, rate)
    shortest = np.where(random.random(count) < 0.5, 2e-6, 0.3)
    expiry, vol = log_uniform(random, shortest, 50, count), log_uniform(random, 0.01, 3, count)
    return _options(random, expiry, rate, vol, dividend_yield)


def _options(random, expiry, rate, vol, dividend_yield):
    """Some yields are at or next to the rate, and a quarter of the spots just off the boundary."""
    count = len(expiry)
    luck = random.random(count)
    nearby = rate * (1 + log_uniform(random, 1e-4, 0.3, count) * random.choice([-1, 1], count))
    dividend_yield = np.where((luck < 0.15) & (rate > 0), nearby, dividend_yield)
    dividend_yield = np.where(luck < 0.05, rate, dividend_yield)
    kind = random.choice([-1, 1], count)
    contract = dict(
        strike=100.0, expiry=expiry, rate=rate, vol=vol, dividend_yield=dividend_yield, kind=kind
    )
    boundary = np.asarray(jaxput.exercise_boundary(**contract, method="precise"))
    spread = np.minimum(vol * np.sqrt(expiry), 0.8)
    spot = 100 * np.exp(spread * random.normal(size=count).clip(-3, 3))
    near = (random.random(count) < 0.25) & (boundary > 5) & (boundary < 1500)
    off = boundary * np.exp(-kind * log_uniform(random, 1e-4, 3e-2, count))
    return dict(spot=np.where(near, off, spot), **contract)
