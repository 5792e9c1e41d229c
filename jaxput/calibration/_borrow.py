"""The borrow rate of each expiry, from the calls and puts near the money."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxput._api.implied import implied_vol
from jaxput._model.status import PricingWarning
from jaxput.calibration._quotes import Quotes
from jaxput.calibration._weights import half_spreads

_PAIRS = 8
_MOST_STEPS = 8
_VOL_TOLERANCE = 2e-5


class ImpliedBorrow(NamedTuple):
    """What `implied_borrow` returns. Only expiries that have a usable pair appear.

    Attributes:
        expiries: In years, increasing.
        rates: The flat `dividend_yield` of each expiry, on top of the quotes' dividends.
        forwards: The forward price that goes with each rate.
        gaps: Call vol less put vol at those rates, for every pair that was used.
    """

    expiries: np.ndarray
    rates: np.ndarray
    forwards: np.ndarray
    gaps: np.ndarray


def quote_vols(quotes: Quotes, prices: Any, method: Any) -> np.ndarray:
    """The American implied vols of `prices` for these contracts; NaN where there is none."""
    with warnings.catch_warnings(action="ignore", category=PricingWarning):
        return np.array(implied_vol(prices, **quotes.arguments(), method=method), float)


def nearest_pairs(quotes: Quotes, usable: np.ndarray) -> np.ndarray:
    """Rows of (call, put) indices: for each expiry in turn, the strikes nearest the spot."""
    kind, spot, strike, expiry = map(
        np.asarray, (quotes.kind, quotes.spot, quotes.strike, quotes.expiry)
    )
    pairs = [np.zeros((0, 2), int)]
    for time in np.unique(expiry[usable]):
        calls, puts = (np.flatnonzero(usable & (expiry == time) & (kind == k)) for k in (1, -1))
        both, i, j = np.intersect1d(strike[calls], strike[puts], return_indices=True)
        nearest = np.argsort(np.abs(np.log(both / spot[calls[i]])))[:_PAIRS]
        pairs.append(np.column_stack([calls[i], puts[j]])[nearest])
    return np.concatenate(pairs)


def parity_forwards(quotes: Quotes, pairs: np.ndarray) -> np.ndarray:
    """The forward that each pair would imply if it were European."""
    price, calls = np.asarray(quotes.price)[pairs], pairs[:, 0]
    discount = np.asarray(quotes.discount())[calls]
    return np.asarray(quotes.strike)[calls] + (price[:, 0] - price[:, 1]) / discount


def _robust_mean(values: np.ndarray, widths: np.ndarray) -> float:
    """A mean weighted by precision, in which a stale value counts for little."""
    known = np.isfinite(values)
    if not known.any():
        return np.nan
    values, widths = values[known], widths[known]
    centre = np.median(values)
    widths = np.maximum(widths, np.median(np.abs(values - centre)))
    for _ in range(10):
        centre = np.average(values, weights=1 / (widths**2 + (values - centre) ** 2))
    return float(centre)


def implied_borrow(quotes: Quotes, *, method: Any = "standard") -> ImpliedBorrow:
    """For each expiry, the yield at which American call and put vols agree near the money.

    European parity gives only the start, since early exercise breaks it. The quotes' own
    `dividend_yield` is replaced. The rate also absorbs any error in spot, rate or dividends.
    """
    return borrow_from_pairs(quotes, nearest_pairs(quotes, quotes.usable()), method)


def borrow_from_pairs(quotes: Quotes, pairs: np.ndarray, method: Any) -> ImpliedBorrow:
    """`implied_borrow` on chosen pairs, by secant steps on all expiries at once."""
    if not pairs.size:
        return ImpliedBorrow(*np.zeros((4, 0)))
    calls = pairs[:, 0]
    expiry, strike, price = map(np.asarray, (quotes.expiry, quotes.strike, quotes.price))
    times, first, group = np.unique(expiry[calls], return_index=True, return_inverse=True)
    bid, ask = (price, price) if quotes.bid is None else map(np.asarray, (quotes.bid, quotes.ask))
    half = half_spreads(bid[pairs], ask[pairs])
    # A price error of one spread moves the rate by about this much.
    widths = np.hypot(*half.T) / (strike * expiry)[calls]

    def by_expiry(values: np.ndarray) -> np.ndarray:
        return np.array([_robust_mean(*(x[group == i] for x in (values, widths))) for i in ids])

    def carried(rates: np.ndarray) -> Quotes:
        return quotes.with_yield(np.interp(np.nan_to_num(expiry), times, rates))

    ids = np.arange(times.size)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.asarray(carried(0 * times).forward())[calls] / parity_forwards(quotes, pairs)
        rates = np.nan_to_num(by_expiry(np.log(ratios) / expiry[calls]))
    vols = np.full(pairs.shape, np.nan)
    moving, gain = np.ones(times.size, bool), np.ones(times.size)
    step, last_miss = np.zeros((2, times.size))
    for _ in range(_MOST_STEPS):
        rates = rates + step
        market = carried(rates)
        chosen = market.take(pairs[moving[group]].ravel())
        vols[moving[group]] = quote_vols(chosen, chosen.price, method).reshape(-1, 2)
        forwards = np.asarray(market.forward())[calls]
        deviation = vols.mean(1) * np.sqrt(expiry[calls])
        d_plus = np.clip(np.log(forwards / strike[calls]) / deviation + deviation / 2, -8, 8)
        # The European slope of the gap in the rate; `gain` learns how far off that is.
        slope = np.sqrt(2 * np.pi * expiry[calls]) * np.exp(d_plus**2 / 2)
        miss = by_expiry((vols[:, 1] - vols[:, 0]) / slope)
        learnt = (step != 0) & (np.abs(last_miss - miss) > 0)
        gain[learnt] = np.clip(step[learnt] / (last_miss - miss)[learnt], 0.3, 4)
        moving = np.abs(miss) * np.sqrt(2 * np.pi * times) > _VOL_TOLERANCE
        step, last_miss = np.where(moving, gain * miss, 0), miss
        if not moving.any():
            break
    found, gaps = np.isfinite(miss), vols[:, 0] - vols[:, 1]
    return ImpliedBorrow(times[found], rates[found], forwards[first][found], gaps[~np.isnan(gaps)])
