"""Fitting Heston's model, or Bates's, to the quotes of a fitted chain."""

import dataclasses
import json
import math
from typing import Any, Literal, get_args

import numpy as np

from jaxput._api.pricing import price
from jaxput._model.heston import Heston
from jaxput._model.jumps import LognormalJumps
from jaxput.calibration._calibrate import Calibration, calibrate
from jaxput.calibration._chain_fit import ChainFit
from jaxput.calibration._quotes import Quotes
from jaxput.calibration._screening import QuoteStatus
from jaxput.calibration._vols import quote_vols
from jaxput.calibration._weights import quote_weights

ModelName = Literal["heston", "bates"]

# Empirical. A chain's shortest smiles can pull a fit to these limits, and gain little beyond them.
_HESTON_BOUNDS = {"vol.kappa": (None, 30.0), "vol.xi": (None, 4.0), "vol.rho": (-0.98, 0.98)}
_JUMP_BOUNDS = {"jumps.intensity": (None, 5.0), "jumps.mean": (-1.0, 1.0), "jumps.vol": (None, 1.0)}
# Empirical: a first guess from more quotes than this saves no pass of the grid.
_GUESS_QUOTES = 200


@dataclasses.dataclass(frozen=True)
class ModelFit:
    """What `fit_model` returns. Arrays have one element a quote of the chain, in its order.

    Attributes:
        name: "heston" or "bates".
        model: The fitted `vol`, and `jumps` if any, as keywords for `jaxput.price`.
        parameters: The same by name, each with its standard error.
        converged: Whether the fit ended at a minimum, which may be a local one.
        at_bounds: The parameters that the quotes would push beyond the range of the search.
        model_price: In the quotes' own exercise style; NaN for quotes that are not in the fit.
        model_vol: The Black–Scholes vol of that price, in the same style.
        inside_spread: The share of the quotes in the fit whose model price is between bid and ask.
        vol_error: The median distance between model and mid vols, over those quotes.
    """

    name: ModelName
    model: dict[str, Any]
    parameters: dict[str, tuple[float, float]]
    converged: bool
    at_bounds: tuple[str, ...]
    model_price: np.ndarray
    model_vol: np.ndarray
    inside_spread: float
    vol_error: float

    def to_json(self) -> str:
        """All but the arrays. A standard error that is infinite becomes null."""
        parameters = {
            name: {"value": value, "standard_error": error if math.isfinite(error) else None}
            for name, (value, error) in self.parameters.items()
        }
        names = "converged", "at_bounds", "inside_spread", "vol_error"
        measures = {name: getattr(self, name) for name in names}
        return json.dumps({"model": self.name, "parameters": parameters, **measures}, indent=2)


def _spread_over(quotes: Quotes) -> np.ndarray:
    """The rows of at most `_GUESS_QUOTES` quotes, evenly spaced by expiry and strike."""
    order = np.lexsort((np.asarray(quotes.strike), np.asarray(quotes.expiry)))
    return order[np.linspace(0, len(order) - 1, min(len(order), _GUESS_QUOTES)).round().astype(int)]


def _first_guess(quotes: Quotes, vols: np.ndarray, weights: np.ndarray, name: ModelName) -> Any:
    """The fit to the European prices that have the quotes' vols, which needs no grid."""
    market: dict[str, Any] = dict(spot=quotes.forward(), strike=quotes.strike, expiry=quotes.expiry)
    market |= dict(rate=0.0, kind=quotes.kind, exercise="european")
    european = Quotes(price(**market, vol=vols), **market)
    weights = weights * np.asarray(quotes.discount())
    variance = np.median(vols) ** 2
    model: dict[str, Any] = {"vol": Heston(variance, 2.0, variance, 0.7, -0.5)}
    if name == "bates":
        model["jumps"] = LognormalJumps(0.3, -0.1, 0.15)
    return calibrate(model, european, weights=weights, bounds=_bounds(name)).model


def _bounds(name: ModelName) -> dict[str, tuple[float | None, float]]:
    return {**_HESTON_BOUNDS, **(_JUMP_BOUNDS if name == "bates" else {})}


def _by_name(found: Calibration[dict[str, Any]]) -> dict[str, tuple[float, float]]:
    """With the names that `bounds` and `freeze` take."""
    return {
        f"{part}.{name}": (
            float(getattr(found.model[part], name)),
            float(getattr(found.standard_errors[part], name)),
        )
        for part in ("vol", "jumps")
        if part in found.model
        for name in found.model[part].ranges
    }


def _label(key: str) -> str:
    return key.removeprefix("vol.").replace("jumps.", "jump_")


def fit_model(chain: ChainFit, name: ModelName = "heston") -> ModelFit:
    """Fit Heston's model, or Bates's, to the quotes that are in a chain's fit.

    The forwards are those that `fit_chain` implied, and errors are weighted to be roughly in vol.
    """
    if not isinstance(chain, ChainFit):
        raise TypeError(f"chain must be the result of fit_chain, not a {type(chain).__name__}")
    if name not in get_args(ModelName):
        raise ValueError(f'the model must be "heston" or "bates", not {name!r}')
    rows = np.flatnonzero(chain.status == QuoteStatus.OK)
    quotes, vols, method = chain._quotes.take(rows), chain._fitted_vols[rows], chain._method
    weights, bounds = quote_weights("vega", quotes), _bounds(name)
    some = _spread_over(quotes)
    model = _first_guess(quotes.take(some), vols[some], weights[some], name)
    # From the minimum on the coarsest grid, one or two passes of a finer one are enough.
    for accuracy in dict.fromkeys(["fast", method]):
        found = calibrate(model, quotes, weights=weights, bounds=bounds, method=accuracy)
        model = found.model

    prices, model_vols = np.full((2, len(chain.status)), np.nan)
    prices[rows], model_vols[rows] = found.prices, quote_vols(quotes, found.prices, method=method)
    parameters = _by_name(found)
    # A price too small to have a vol is as far off as any.
    distances = np.abs(np.nan_to_num(model_vols[rows]) - vols)
    return ModelFit(
        name,
        found.model,
        {_label(key): pair for key, pair in parameters.items()},
        found.converged,
        tuple(_label(key) for key, ends in bounds.items() if parameters[key][0] in ends),
        prices,
        model_vols,
        float(np.mean(((chain.bid <= prices) & (prices <= chain.ask))[rows])),
        float(np.median(distances)),
    )
