"""Fast, differentiable American-option pricing on JAX."""

from typing import TYPE_CHECKING, Any

from jaxput import limits
from jaxput._api.boundary import exercise_boundary, exercise_region
from jaxput._api.greeks import Greeks, greeks
from jaxput._api.implied import de_americanize, implied_vol, solve_implied_vol
from jaxput._api.pricing import Solution, price, solve
from jaxput._api.surface import price_surface
from jaxput._methods.collocation.solver import Collocation
from jaxput._methods.finite_difference import FiniteDifference
from jaxput._methods.free_boundary.finite_element import FiniteElement
from jaxput._methods.free_boundary.method_of_lines import MethodOfLines
from jaxput._methods.known_boundary.moving_mesh import MovingMesh
from jaxput._methods.known_boundary.spectral import Spectral
from jaxput._methods.marching.graded_collocation import GradedCollocation
from jaxput._methods.marching.product_integration import ProductIntegration
from jaxput._model.curves import RateCurve, VolCurve
from jaxput._model.dividends import CashDividends, ProportionalDividends
from jaxput._model.local_vol import CEV, LocalVol, LocalVolGrid
from jaxput._model.status import PricingWarning, Status
from jaxput._model.terms import Bermudan

if TYPE_CHECKING:
    from jaxput import calibration
    from jaxput.calibration import calibrate

__all__ = [
    "CEV",
    "Bermudan",
    "CashDividends",
    "Collocation",
    "FiniteDifference",
    "FiniteElement",
    "GradedCollocation",
    "Greeks",
    "LocalVol",
    "LocalVolGrid",
    "MethodOfLines",
    "MovingMesh",
    "PricingWarning",
    "ProductIntegration",
    "ProportionalDividends",
    "RateCurve",
    "Solution",
    "Spectral",
    "Status",
    "VolCurve",
    "calibrate",
    "calibration",
    "de_americanize",
    "exercise_boundary",
    "exercise_region",
    "greeks",
    "implied_vol",
    "limits",
    "price",
    "price_surface",
    "solve",
    "solve_implied_vol",
]


def __getattr__(name: str) -> Any:
    # Calibration loads on first use, so that pricing does not pay for SciPy.
    if name in ("calibrate", "calibration"):
        import jaxput.calibration as package

        return package if name == "calibration" else package.calibrate
    raise AttributeError(f"module 'jaxput' has no attribute {name!r}")
