"""A fitted chain, quote by quote and in summary."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxput._api.greeks import Greeks, greeks
from jaxput._model.status import Status
from jaxput.calibration._arbitrage import Arbitrage
from jaxput.calibration._best_expiry import best_expiry
from jaxput.calibration._borrow import quote_vols
from jaxput.calibration._quotes import Quotes
from jaxput.calibration._screening import QuoteStatus
from jaxput.calibration._surface import Surface


@dataclasses.dataclass(frozen=True)
class ChainSummary:
    """How well a surface fits its chain. Vols are decimals, so a vol point is 0.01.

    Attributes:
        quotes: The number of quotes given.
        fitted: The number in the fit.
        expiries: The number of expiries in the fit.
        out_of_the_money: The number that are two-sided and out of the money, fitted or not.
        inside_spread: The share of those whose model price is between bid and ask.
        call_put_gap: The median distance between call and put vols, at each expiry's strikes
            within 5% of the spot (the nearest 4 to 12); NaN if no strike has both.
        vol_error: The median distance between model and mid vols, over the quotes in the fit.
        arbitrage: The dense-grid check of the surface.
        left_out: The number of quotes left out for each reason.
        notes: Doubts about the inputs, as sentences.
    """

    quotes: int
    fitted: int
    expiries: int
    out_of_the_money: int
    inside_spread: float
    call_put_gap: float
    vol_error: float
    arbitrage: Arbitrage
    left_out: dict[str, int]
    notes: tuple[str, ...]


class ChainFit:
    """What `fit_chain` returns. Arrays are NumPy, with one element a quote, in the order given.

    The implied vols and the Greeks are computed when first read.

    Attributes:
        surface: The fitted `Surface`.
        summary: A `ChainSummary`.
        kind, strike, expiry, bid, ask: The quotes, with −1 for a put and +1 for a call.
        status: A `QuoteStatus` for each, as integers; 0 if the quote is in the fit.
        model_vol, model_price: From the surface; NaN if the contract is invalid or expired.
        inside: Whether the model price is between bid and ask.
        out_of_the_money: Whether the quote is two-sided and out of the money against the spot.
    """

    def __init__(
        self,
        surface: Surface,
        quotes: Quotes,
        status: np.ndarray,
        mid_vols: np.ndarray,
        gaps: np.ndarray,
        notes: tuple[str, ...],
        method: Any,
    ):
        self.surface, self.status = surface, status
        self.kind, self.strike, self.expiry, self.bid, self.ask = (
            np.array(x) for x in (quotes.kind, quotes.strike, quotes.expiry, quotes.bid, quotes.ask)
        )
        self._live = ~np.isin(status, (QuoteStatus.INVALID_CONTRACT, QuoteStatus.EXPIRED))
        point = surface(quotes)
        self._quotes, self._method = quotes.with_yield(point["dividend_yield"]), method
        self._fitted_vols, self._two_sided = mid_vols, quotes.usable()

        self.model_vol = np.where(self._live, point["vol"], np.nan)
        self.model_price, self._priced_to = self._over(
            self._live,
            lambda some: best_expiry(surface, some.strike, some.expiry, some.kind, method),
        )
        self.inside = (self.bid <= self.model_price) & (self.model_price <= self.ask)
        beyond = self.kind * (self.strike - float(surface.spot)) > 0
        self.out_of_the_money = self._two_sided & beyond
        fitted, judged = status == QuoteStatus.OK, self.inside[self.out_of_the_money]
        reasons = Counter(QuoteStatus(code).message for code in status[~fitted])
        self.summary = ChainSummary(
            quotes=status.size,
            fitted=int(fitted.sum()),
            expiries=surface.expiries.size,
            out_of_the_money=judged.size,
            inside_spread=float(judged.mean()) if judged.size else np.nan,
            call_put_gap=float(np.median(np.abs(gaps))) if gaps.size else np.nan,
            vol_error=float(np.median(np.abs(self.model_vol - mid_vols)[fitted])),
            arbitrage=surface.arbitrage(),
            left_out=dict(reasons.most_common()),
            notes=notes,
        )

    def __repr__(self) -> str:
        return f"ChainFit({self.summary})"

    @functools.cached_property
    def bid_vol(self) -> np.ndarray:
        """The American implied vol of each bid, at the surface's borrow; NaN if it has none."""
        return self._vols(self.bid, self._live & (self.bid > 0))

    @functools.cached_property
    def mid_vol(self) -> np.ndarray:
        """As `bid_vol`, for the mid of each two-sided quote."""
        fitted = self.status == QuoteStatus.OK
        others = self._vols(np.asarray(self._quotes.price), self._two_sided & ~fitted)
        return np.where(fitted, self._fitted_vols, others)

    @functools.cached_property
    def ask_vol(self) -> np.ndarray:
        """As `bid_vol`, for each ask."""
        return self._vols(self.ask, self._live & (self.ask > 0))

    @functools.cached_property
    def greeks(self) -> Greeks:
        """`Surface.greeks` of each contract."""

        def work(some: Quotes, expiry: np.ndarray) -> Greeks:
            arguments = self.surface.arguments(some.strike, expiry)
            return greeks(**arguments, kind=some.kind, method=self._method)

        found = self._over(self._live, work, self._priced_to)
        invalid = np.where(self.strike > 0, Status.INVALID_EXPIRY, Status.INVALID_STRIKE)
        return found._replace(status=np.where(self._live, found.status, invalid))

    def _over(self, wanted: np.ndarray, work: Callable[..., Any], *columns: np.ndarray) -> Any:
        """`work` on the wanted quotes, with NaN for the others."""
        # The grid solver is fastest when neighbours cross the same ex-dates.
        rows = np.flatnonzero(wanted)
        rows = rows[np.argsort(self.expiry[rows], kind="stable")]

        def scatter(values: Any) -> np.ndarray:
            whole = np.full(wanted.shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
            whole[rows] = values
            return whole

        return jax.tree.map(scatter, work(self._quotes.take(rows), *(x[rows] for x in columns)))

    def _vols(self, prices: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return self._over(wanted, functools.partial(quote_vols, method=self._method), prices)
