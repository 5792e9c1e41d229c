"""Piecewise collocation of the value-matching equation on a graded mesh."""

import dataclasses
from typing import ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._methods.parts.cells import MarchingMethod, Residual
from jaxput._methods.parts.settings import require_choice, require_count, require_positive
from jaxput._model.contract import Put
from jaxput._model.european import d_plus_minus
from jaxput._numerics.directional import with_slope
from jaxput._numerics.newton import Root, newton
from jaxput._numerics.normal import normal_cdf
from jaxput._numerics.quadrature import gauss_legendre


class GradedCollocation(MarchingMethod):
    """The boundary solver of Ma, Xiang and Jiang (2010) and of Song, Zhang and Tian (2014).

    ln B is a polynomial on each cell, and the price on the boundary equals the intrinsic value at
    `degree + 1` evenly spaced points of the cell. Prices come from the premium integral.

    Attributes:
        cells: Number of cells. Work grows with its square.
        degree: Degree of the polynomials.
        grading: Cell n ends at T (n / cells)**grading.
        points: Gauss–Legendre points on each cell of the history integral.
        substitute_root: Integrate in the square root of the lag, in which the integrand is smooth.
            Without this the method is of first order, whatever its degree.
        iteration: "newton" uses the full autodiff Jacobian. "diagonal" is the papers' step, which
            divides all of a cell's residuals by one number.
        tolerance: A cell is solved once no ln B moves by more than this.
        max_defect: An option counts as unconverged if its price on the boundary misses the
            intrinsic value by more than this fraction of the strike.
    """

    cells: int = eqx.field(static=True, default=10)
    degree: int = eqx.field(static=True, default=3)
    grading: float = eqx.field(static=True, default=2.0)
    points: int = eqx.field(static=True, default=6)
    substitute_root: bool = eqx.field(static=True, default=True)
    iteration: Literal["newton", "diagonal"] = eqx.field(static=True, default="newton")
    tolerance: float = eqx.field(static=True, default=1e-8)
    max_defect: float = eqx.field(static=True, default=1e-4)
    polynomial_in_log: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count(self, "degree", 0)
        require_count(self, "points", 1)
        require_choice(self, "substitute_root", True, False)
        require_choice(self, "iteration", "newton", "diagonal")
        require_positive(self, "tolerance")

    @classmethod
    def paper(cls, cells: int = 25, degree: int = 3) -> Self:
        """The printed scheme: plain four-point Gauss and the diagonal step, stopped at 1e-6.

        Song et al. use 25 cells and Ma et al. 200.
        """
        return cls(
            cells=cells,
            degree=degree,
            points=4,
            substitute_root=False,
            iteration="diagonal",
            tolerance=1e-6,
            max_defect=1e-2,
        )

    def refined(self) -> Self:
        factor = 2 if self.substitute_root and self.degree > 1 else 4
        return dataclasses.replace(
            self, cells=factor * self.cells, points=self.points + 2, tolerance=self.tolerance / 10
        )

    def fractions(self) -> np.ndarray:
        return np.arange(1, self.degree + 2) / (self.degree + 1)

    def quadrature(self, near: Array, far: Array) -> tuple[Array, Array]:
        nodes, weights = (jnp.asarray(part, far.dtype) for part in gauss_legendre(self.points))
        near, far = near[..., None], far[..., None]
        if not self.substitute_root:
            return near + (far - near) * nodes, (far - near) * weights
        length = (far - near) / (jnp.sqrt(far) + jnp.sqrt(near))
        root = jnp.sqrt(near) + length * nodes
        return root**2, 2 * root * length * weights

    def residual(
        self, put: Put, time: Array, log_boundary: Array, lag: Array, weight: Array, log_past: Array
    ) -> Array:
        # The papers' F is price less intrinsic value. With N(−d) = 1 − N(d) its terms of order one
        # cancel by hand; the rest would otherwise drown in their rounding near expiry.
        def flow(horizon: Array, log_ratio: Array, cash: Array, stock: Array) -> Array:
            d_plus, d_minus = d_plus_minus(put, horizon, log_ratio)
            stock = stock * jnp.exp(log_boundary - put.dividend_yield * horizon)
            cash = cash * jnp.exp(-put.rate * horizon)
            return stock * normal_cdf(d_plus) - cash * normal_cdf(d_minus)

        one = jnp.ones_like(time)
        history = flow(lag, log_boundary - log_past, put.rate, put.dividend_yield)
        return flow(time, log_boundary, one, one) + jnp.sum(weight * history, axis=(0, 1))

    def solve_cell(self, residual: Residual, guess: Array, max_move: Array) -> tuple[Root, Array]:
        def diagonal_step(unknown: Array) -> Array:
            # The papers' slope, once corrected, is that of shifting the whole cell.
            value, slope = with_slope(residual, unknown)
            return -value / jnp.max(slope)

        diagonal = self.iteration == "diagonal"
        tolerance = max(self.tolerance, 400 * float(jnp.finfo(guess.dtype).eps))
        root = newton(
            residual,
            guess,
            tolerance=tolerance,
            max_steps=1000 if diagonal else 30,
            max_move=max_move,
            step=diagonal_step if diagonal else None,
        )
        return root, root.last_move <= tolerance
