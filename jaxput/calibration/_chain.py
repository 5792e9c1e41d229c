"""From the quotes of an option chain to an arbitrage-free surface.

The American pricer turns each quote into a vol, and so into a European price, exactly. The
surface is fitted to those, which is cheap, and judged by its American prices.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxput._model.curves import RateCurve
from jaxput._model.dividends import Dividends
from jaxput._model.schedule import Numbers, numbers, require
from jaxput.calibration import _black, _screening
from jaxput.calibration._bootstrap import Bands, Expiry, bootstrap
from jaxput.calibration._borrow import (
    ImpliedBorrow,
    borrow_from_pairs,
    nearest_pairs,
    parity_forwards,
    quote_vols,
)
from jaxput.calibration._chain_fit import ChainFit
from jaxput.calibration._quotes import Quotes
from jaxput.calibration._screening import QuoteStatus
from jaxput.calibration._surface import Surface
from jaxput.calibration._weights import half_spreads

# How far an expiry's total variance may fall short of an earlier one's, beyond their spreads,
# before one of them is taken to be stale rather than bent into line.
_CALENDAR_SLACK = 0.03

_log_value = jax.jit(_black.log_value)


def _one_number(name: str, value: Any) -> np.ndarray:
    read = np.asarray(numbers(name, value))
    if read.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {read.shape}")
    return read.reshape(())


def _require_quotes(status: np.ndarray) -> None:
    if not np.any(status == QuoteStatus.OK):
        counts = Counter(QuoteStatus(code).message for code in status).most_common()
        causes = "; ".join(f"{count} {cause}" for cause, count in counts) or "there are none"
        raise ValueError(
            f"no expiry has usable quotes at {_screening.LEAST_STRIKES} strikes ({causes})"
        )


def _borrow_at(borrow: ImpliedBorrow, expiry: np.ndarray) -> np.ndarray:
    """As `Surface.borrow`: rate × time is linear between expiries, and the rate flat outside."""
    if not borrow.expiries.size:
        return np.zeros(expiry.shape)
    inside = np.clip(np.nan_to_num(expiry), borrow.expiries[0], borrow.expiries[-1])
    return np.interp(inside, borrow.expiries, borrow.rates * borrow.expiries) / inside


@np.errstate(invalid="ignore", divide="ignore")
def _european_bands(quotes: Quotes, status: np.ndarray, vols: np.ndarray) -> list[Expiry]:
    """Each expiry's quotes as bands of European value around their mid `vols`."""
    kind, strike, expiry, bid, mid, ask = map(
        np.asarray,
        (quotes.kind, quotes.strike, quotes.expiry, quotes.bid, quotes.price, quotes.ask),
    )
    forward, good = np.asarray(quotes.forward()), status == QuoteStatus.OK
    k = np.log(strike / forward)
    unit = np.asarray(quotes.discount()) * np.minimum(strike, forward)
    centre = np.asarray(_log_value(k, vols * np.sqrt(expiry)))
    half = np.zeros(k.shape)
    half[good] = half_spreads(bid[good], ask[good])
    # Across one spread, the American and the European time value move by the same factor.
    width = np.minimum(half / np.where(kind * k >= 0, mid, unit * np.exp(centre)), 0.99)
    bands = Bands(k, centre + np.log1p(-width), centre + np.log1p(width))
    asks = Bands(k, np.log(ask / unit / 2), np.log(ask / unit))
    unbid = (status == QuoteStatus.NO_BID) & (kind * k > 0) & (ask > 0) & (ask < unit)

    found = []
    for rows in _screening.expiry_rows(status, quotes):
        time, nearest = expiry[rows[0]], rows[np.argsort(np.abs(k[rows]))[:3]]
        vol = np.median(vols[nearest])
        found.append(Expiry(time, vol, bands.take(rows), asks.take(unbid & (expiry == time))))
    return found


def _consistent(expiries: list[Expiry]) -> np.ndarray:
    """Which expiries agree in time. One with no quotes around the money cannot be judged."""
    low, high = np.zeros(len(expiries)), np.full(len(expiries), np.inf)
    for i, (time, vol, bands, _) in enumerate(expiries):
        k = bands.log_moneyness
        near = np.argsort(np.abs(k))[:3]
        distance = np.abs(k[near]).max() / (vol * np.sqrt(time))
        if distance < 1:
            # At the money the value is proportional to the deviation. Off it, allow for skew.
            doubt = np.median((bands.high - bands.low)[near]) + _CALENDAR_SLACK + 0.3 * distance
            low[i], high[i] = vol**2 * time * np.exp([-doubt, doubt])
    return _screening.consistent(low, high, np.array([one.vol for one in expiries]))


def _notes(quotes: Quotes, borrow: ImpliedBorrow, times: np.ndarray) -> tuple[str, ...]:
    """What the implied forwards say about the spot, rate and dividends that were given."""
    notes = []
    later = borrow.rates[borrow.expiries > 0.2]
    carry = np.median(later) if later.size else 0.0
    if missing := np.setdiff1d(times, borrow.expiries).size:
        source = "interpolated from the others" if borrow.expiries.size else "taken to be 0"
        notes.append(
            f"{missing} of {times.size} expiries have no call and put at one strike to imply a "
            f"forward from, so their borrow rate is {source}."
        )
    pairs, expiry = nearest_pairs(quotes, quotes.usable()), np.asarray(quotes.expiry)
    if pairs.size:
        soonest = expiry[pairs[0, 0]]
        pairs = pairs[expiry[pairs[:, 0]] == soonest]
        given = np.asarray(quotes.forward())[pairs[0, 0]]
        ratio = np.median(parity_forwards(quotes, pairs)) / given
        if abs(ratio - 1) > 0.001 + (0.05 + abs(carry)) * soonest:
            spot = np.asarray(quotes.spot)[0]
            notes.append(
                f"The first expiry's quotes suggest a spot of {spot * ratio:.5g}, not {spot:g}. "
                "Check the spot, and any dividend before that expiry."
            )
    if abs(carry) > 0.01:
        notes.append(
            f"The implied borrow rate is about {carry:.1%} a year. Unless the stock is "
            "hard to borrow, check the rate and the dividends."
        )
    return tuple(notes)


def fit_chain(
    *,
    kind: Any,
    strike: Numbers,
    expiry: Numbers,
    bid: Numbers,
    ask: Numbers,
    spot: float,
    rate: float | RateCurve,
    dividends: Dividends | None = None,
    method: Any = "standard",
    progress: Callable[[str], object] | None = None,
) -> ChainFit:
    """Fit an arbitrage-free `Surface`, and each expiry's borrow rate, to a chain's quotes.

    Args:
        kind, strike, expiry, bid, ask: One element a quote, in any order; expiries in years.
            A bad quote costs only itself, and its status says why.
        spot, rate, dividends, method: As for `jaxput.price`, and the same for every quote.
        progress: Called with a few words at the start of each stage.

    Raises:
        ValueError: If the market is invalid, or no expiry has enough usable quotes.
    """
    announce = progress or (lambda _: None)
    level = _one_number("spot", spot)
    require("spot", level, lambda value: value > 0, "be positive")
    curve = rate if isinstance(rate, RateCurve) else _one_number("rate", rate)
    contracts: dict[str, Any] = {"kind": kind, "strike": strike, "expiry": expiry}
    given = Quotes(**contracts, bid=bid, ask=ask, spot=level, rate=curve, dividends=dividends)
    status, years = _screening.screen(given), np.asarray(given.expiry)
    _require_quotes(status)
    if not np.all(np.asarray(given.forward())[status == QuoteStatus.OK] > 0):
        raise ValueError(f"the dividends are worth more than the spot, {level:g}")

    announce("implying forwards")
    borrow = borrow_from_pairs(given, nearest_pairs(given, status == QuoteStatus.OK), method)
    quotes = given.with_yield(_borrow_at(borrow, years))
    _screening.mark_in_the_money(status, quotes)

    announce("implying vols")
    rows = np.concatenate(_screening.expiry_rows(status, quotes))
    chosen, vols = quotes.take(rows), np.full(status.shape, np.nan)
    vols[rows] = quote_vols(chosen, chosen.price, method)
    _screening.mark(status, ~(vols > 0), QuoteStatus.NO_VOL)
    _screening.mark_sparse(status, quotes)
    _require_quotes(status)

    announce("fitting the surface")
    expiries = _european_bands(quotes, status, vols)
    times = np.array([one.time for one in expiries])
    keep = _consistent(expiries)
    _screening.mark(status, np.isin(years, times[~keep]), QuoteStatus.INCONSISTENT_EXPIRY)
    times = times[keep]
    scheme = bootstrap([one for one, kept in zip(expiries, keep, strict=True) if kept])
    fields = level, curve, dividends, times, _borrow_at(borrow, times), *scheme
    surface = Surface(*jax.device_put(fields))

    announce("repricing the quotes")
    return ChainFit(surface, given, status, vols, borrow.gaps, _notes(given, borrow, times), method)
