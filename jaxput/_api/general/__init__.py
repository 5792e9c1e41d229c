"""The entry points' work when a call has dividends, curves, a vol model or Bermudan exercise.

Every function is pure and traceable. It takes flat arrays of valid options, the `Terms` that they
share, and a named accuracy or a `FiniteDifference`. Where `terms` holds a curve or a vol model,
the option's own number is a parallel shift of it. Failures come back as a status, beside a
number that means nothing.
"""

from jaxput._api.general.inversion import implied_vol
from jaxput._api.general.pricing import error_estimate, price
from jaxput._api.general.region import exercise_region
from jaxput._api.general.sensitivities import greeks

__all__ = ["error_estimate", "exercise_region", "greeks", "implied_vol", "price"]
