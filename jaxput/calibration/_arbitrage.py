"""Looking for static arbitrage on a dense grid."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jax import Array
from scipy.special import ndtr

_STRIKES = 401
_WIDEST_LOG_MONEYNESS = 5.0


@dataclasses.dataclass(frozen=True)
class Arbitrage:
    """What a check of European prices at a surface's vols found.

    Attributes:
        butterfly: Grid points where prices are not convex and monotone in strike, or have no vol.
        calendar: Grid points where the price, in units of the forward, falls to the next expiry.
        worst: The largest violation, as a fraction of the forward.
        points: The size of the grid.
    """

    butterfly: int
    calendar: int
    worst: float
    points: int

    @property
    def free(self) -> bool:
        """Whether there was none."""
        return self.butterfly == 0 and self.calendar == 0


def find_arbitrage(
    total_variance: Callable[[np.ndarray, np.ndarray], Array], expiries: np.ndarray
) -> Arbitrage:
    """Check `total_variance(log_moneyness, expiry)` at these expiries and halfway to each.

    Strikes reach eight deviations of the last expiry, and crowd the money for the first.
    """
    times = np.union1d(expiries, expiries - np.diff(expiries, prepend=0) / 2)[:, None]
    at_the_money = np.nan_to_num(np.asarray(total_variance(np.zeros(1), times)))
    first, last = np.sqrt(np.maximum(at_the_money[[0, -1], 0], 1e-8))
    reach = np.arcsinh(np.clip(8 * last, 1, _WIDEST_LOG_MONEYNESS) / first)
    k = first * np.sinh(np.linspace(-reach, reach, _STRIKES))
    variance = np.asarray(total_variance(k, times))
    rounding = 500 * np.finfo(variance.dtype).eps
    missing = ~(variance > 0)
    deviation, strike = np.sqrt(np.where(missing, np.nan, variance), dtype=float), np.exp(k)
    d_plus = deviation / 2 - k / deviation
    calls = ndtr(d_plus) - strike * ndtr(d_plus - deviation)

    # A call struck at 0 is worth the forward, so convexity from there bounds the slope below.
    strike, calls = np.pad(strike, (1, 0)), np.pad(calls, ((0, 0), (1, 0)), constant_values=1)
    share = np.diff(strike)[1:] / (strike[2:] - strike[:-2])
    bulge = calls[:, 1:-1] - share * calls[:, :-2] - (1 - share) * calls[:, 2:]
    butterfly = np.nan_to_num(np.column_stack([bulge, calls[:, -1] - calls[:, -2]]))
    calendar = np.nan_to_num(-np.diff(calls, axis=0))
    worst = max(butterfly.max(), calendar.max())
    return Arbitrage(
        butterfly=int(np.count_nonzero((butterfly > rounding) | missing)),
        calendar=int(np.count_nonzero(calendar > rounding)),
        worst=float(worst) if worst > rounding else 0.0,
        points=variance.size,
    )
