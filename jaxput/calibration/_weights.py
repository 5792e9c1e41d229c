"""How much each quote's price error counts."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._model.schedule import Numbers
from jaxput._numerics.normal import normal_pdf
from jaxput.calibration._black import implied_deviation
from jaxput.calibration._quotes import Quotes

Weights = Literal["auto", "spread", "vega", "equal"] | Numbers

# Of the vega at the money. Without a floor, rounding in the cheapest quote would rule the fit.
_LEAST_VEGA = 0.05


def half_spreads(bid: np.ndarray, ask: np.ndarray) -> np.ndarray:
    """Half of each spread. A locked quote is taken to be as tight as the tightest other one."""
    half = (ask - bid) / 2
    if np.any(half > 0):
        return np.maximum(half, half[half > 0].min())
    return 1e-3 * (ask + np.median(ask))


@eqx.filter_jit
def _vegas(quotes: Quotes) -> Array:
    """Black's vega at each quote's own European vol, or at the money if it has none."""
    forward, k = quotes.forward(), quotes.log_moneyness()
    discount = quotes.discount()
    unit = discount * jnp.minimum(forward, quotes.strike)
    payoff = jnp.maximum(quotes.kind * (forward - quotes.strike), 0)
    value = (quotes.price - discount * payoff) / unit
    deviation = implied_deviation(k, jnp.log(value))
    d_plus = jnp.where((value > 0) & (value < 1), deviation / 2 - jnp.abs(k) / deviation, 0)
    floor = _LEAST_VEGA * discount * forward * normal_pdf(jnp.zeros(()))
    return jnp.maximum(unit * normal_pdf(d_plus), floor) * jnp.sqrt(quotes.expiry)


def quote_weights(weights: Weights, quotes: Quotes) -> np.ndarray:
    """What multiplies each price error."""
    if not isinstance(weights, str):
        given = np.asarray(weights, float)
        if given.size not in (1, quotes.price.size) or not np.all((given >= 0) & (given < np.inf)):
            raise ValueError(
                f"weights must be {quotes.price.size} finite numbers, none of them negative"
            )
        return np.broadcast_to(given.ravel(), quotes.price.shape)
    if weights == "equal":
        return np.ones(quotes.price.shape)
    if weights == "vega" or (weights == "auto" and quotes.bid is None):
        return 1 / np.asarray(_vegas(quotes))
    if weights not in ("spread", "auto"):
        raise ValueError(f'weights must be "spread", "vega", "equal" or numbers, not {weights!r}')
    if quotes.bid is None:
        raise ValueError('weights="spread" needs Quotes with a bid and an ask')
    return 1 / half_spreads(np.asarray(quotes.bid), np.asarray(quotes.ask))
