"""A period with no exercise and a vol that does not depend on the spot, crossed in one go.

The values are then multiplied by exp(A), where A is ½ σ² τ S² ∂²/∂S². That exponential is close to
a short series in R = (1 − γ A)⁻¹, for smooth values and kinks alike. Every term solves the same
tridiagonal system, and no error arises from steps in time.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebvander

from jaxput._methods.finite_difference.mesh import HERE, Mesh
from jaxput._model.life import Life, Period
from jaxput._numerics.tridiagonal import Tridiagonal

# Each term takes the error down by a factor of about three.
_FEWEST_TERMS, _MOST_TERMS = 6, 22


@functools.cache
def _series(terms: int) -> tuple[float, np.ndarray]:
    """γ and the c for which exp(A) ≈ 1 + Σ c[k] T_k(2R − 1) (R − 1), with Chebyshev's T."""
    # A wave of frequency f decays by exp(−f²/2). A kink holds it with the amplitude 1/f².
    frequency = np.concatenate([np.linspace(0.05, 40, 400), np.geomspace(40, 1000, 40)])
    decay, weight = frequency**2 / 2, 1 / frequency**2 + 0.003

    def fit(gamma: float) -> tuple[float, float, np.ndarray]:
        r = 1 / (1 + gamma * decay)
        basis = ((r - 1) * weight)[:, None] * chebvander(2 * r - 1, terms - 1)
        c, miss, *_ = np.linalg.lstsq(basis, np.expm1(-decay) * weight)
        return miss.item(), gamma, c

    return min(fit(part / 20 / terms) for part in range(24, 36))[1:]


def leap(values: Array, life: Life, period: Period, mesh: Mesh, steps: int) -> Array:
    """Take u from the period's end back to its start, as `march` does."""
    gamma, c = _series(min(max(steps // 2, _FEWEST_TERMS), _MOST_TERMS))
    diffusion = gamma * period.length * period.market.variance / 2
    lower, upper = mesh.left_mass - diffusion * mesh.left, mesh.right_mass - diffusion * mesh.right
    factors = Tridiagonal(lower, 1 - lower - upper, upper).factor()

    def add_term(carry: tuple[Array, Array, Array], row: Any) -> tuple[Any, None]:
        # With t = T_k(2R − 1) u, Chebyshev's recurrence needs just (R − 1) t, as does the series.
        (earlier, term, total), (coefficient, twice) = carry, row
        change = factors.solve(diffusion * mesh.differenced(term))
        later = twice * (term[HERE] + 2 * change) - (twice - 1) * earlier
        return (term[HERE], term.at[HERE].set(later), total + coefficient * change), None

    # The payoff is left out of u, and has moved with the rates.
    rate, dividend_yield, _ = period.market
    interest, lost = -jnp.expm1(-jnp.stack([rate, dividend_yield]) * period.length)
    rows = np.stack([c, 1 + (np.arange(len(c)) > 0)], axis=1).astype(values.dtype)
    total = lax.scan(add_term, (values[HERE], values, values[HERE]), rows)[0][2]
    return values.at[HERE].set(total) - period.cost(life.options, mesh.padded_spots, interest, lost)
