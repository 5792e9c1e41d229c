"""Fast, differentiable American-option pricing on JAX."""

from jaxput._methods.finite_difference import FiniteDifference
from jaxput._methods.known_boundary.moving_mesh import MovingMesh
from jaxput._methods.known_boundary.spectral import Spectral
from jaxput._methods.marching.graded_collocation import GradedCollocation
from jaxput._methods.marching.product_integration import ProductIntegration
from jaxput._model.curves import RateCurve, VolCurve
from jaxput._model.dividends import CashDividends, ProportionalDividends
from jaxput._model.local_vol import CEV, LocalVol, LocalVolGrid
from jaxput._model.status import PricingWarning, Status
from jaxput._model.terms import Bermudan

__all__ = [
    "CEV",
    "Bermudan",
    "CashDividends",
    "FiniteDifference",
    "GradedCollocation",
    "LocalVol",
    "LocalVolGrid",
    "MovingMesh",
    "PricingWarning",
    "ProductIntegration",
    "ProportionalDividends",
    "RateCurve",
    "Spectral",
    "Status",
    "VolCurve",
]
