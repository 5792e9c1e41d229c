"""Fast, differentiable American-option pricing on JAX."""

from jaxput._model.curves import RateCurve, VolCurve
from jaxput._model.dividends import CashDividends, ProportionalDividends
from jaxput._model.local_vol import CEV, LocalVol, LocalVolGrid
from jaxput._model.status import PricingWarning, Status
from jaxput._model.terms import Bermudan

__all__ = [
    "CEV",
    "Bermudan",
    "CashDividends",
    "LocalVol",
    "LocalVolGrid",
    "PricingWarning",
    "ProportionalDividends",
    "RateCurve",
    "Status",
    "VolCurve",
]
