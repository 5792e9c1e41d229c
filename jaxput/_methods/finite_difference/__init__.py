"""The grid solver: dividends, curves, local vol, two boundaries and every exercise style.

`periods` cuts time at every date, `cone` places a grid in each period and `mesh` builds it.
`march` steps through a period, with `obstacle` solving each step. `solver` joins the periods,
and `readout` turns today's values into prices and boundaries.
"""

from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.finite_difference.two_boundaries import two_boundary_put

__all__ = ["FiniteDifference", "two_boundary_put"]
