"""Chebyshev collocation of the front-fixed pricing equation, with explicit Runge–Kutta steps."""

import dataclasses
import math
from typing import Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._methods.base import BoundaryCurve, BoundaryMethod
from jaxput._methods.graded_collocation import GradedCollocation
from jaxput._methods.parts.frame import (
    KnownBoundaryMethod,
    Level,
    March,
    downward_drift,
    level_times,
)
from jaxput._methods.parts.settings import (
    require_between,
    require_choice,
    require_count,
    require_positive,
)
from jaxput._model.contract import Put
from jaxput._model.perpetual import perpetual_boundary
from jaxput._numerics.directional import with_slope
from jaxput._numerics.lobatto import (
    differentiation_matrix,
    diffusion_radius,
    interpolate_lobatto,
    lobatto_points,
)

# RK4 is stable on the negative real axis out to here.
_RK4_LIMIT = 2.785
# Empirical. The boundary's fast early motion excites the stiffest mode, which at the limit itself
# is never damped.
_MARGIN = 1.1
# At low degrees accuracy needs more steps than stability does.
_FEWEST_STEPS = 100
# Derivatives at a step's start, middle and end of the parabola through those three values.
_STAGE_SLOPES = np.array([[-3.0, 4.0, -1.0], [-1.0, 0.0, 1.0], [1.0, -4.0, 3.0]])


class Spectral(KnownBoundaryMethod):
    """The PDE solver of Song, Zhang and Tian (2014).

    A domain of fixed length in log spot rides on the boundary. The unknown is one Chebyshev
    polynomial across it, stepped through time by the classical Runge–Kutta method.

    Attributes:
        degree: Degree of the polynomial. The stable step count grows with its fourth power.
        steps: Time steps. None picks a stable count; one below `minimum_steps` is refused.
        boundary: The solver of the exercise boundary.
        subtract_european: Solve for the early-exercise premium, which has no kink at expiry.
        grading: 1 for steps uniform in the time to expiry, 2 for uniform in its square root.
        deviations: The domain is at least this many times vol × √expiry long. That floor makes one
            step count stable for every option.
        truncation: None fits the domain to the diffusion. A number is ε/√(5K) in the paper's
            Lemma 3.2, which then sets the domain's length.
        remove_drift: Weight the unknown exponentially, as the paper does, to leave a heat
            equation. The weight magnifies errors when the yield is well above the rate.
        slope: How the boundary's speed is found. "differenced" takes it across each step.
            "pointwise" differentiates the boundary, and so misses its jumps between cells.
        max_defect: An option counts as unconverged if its prices differ from the premium integral
            by more than this fraction of the strike.
    """

    degree: int = eqx.field(static=True, default=24)
    steps: int | None = eqx.field(static=True, default=None)
    boundary: BoundaryMethod = eqx.field(static=True, default=GradedCollocation())
    subtract_european: bool = eqx.field(static=True, default=True)
    grading: Literal[1, 2] = eqx.field(static=True, default=2)
    deviations: float = eqx.field(static=True, default=6.0)
    truncation: float | None = eqx.field(static=True, default=None)
    remove_drift: bool = eqx.field(static=True, default=False)
    slope: Literal["differenced", "pointwise"] = eqx.field(static=True, default="differenced")
    max_defect: float = eqx.field(static=True, default=1e-4)

    def __check_init__(self) -> None:
        require_count(self, "degree", 4, 200)
        require_choice(self, "grading", 1, 2)
        require_between(self, "deviations", 3, 100)
        require_choice(self, "remove_drift", True, False)
        require_choice(self, "slope", "differenced", "pointwise")
        if self.truncation is not None:
            require_positive(self, "truncation")
            require_between(self, "truncation", 0, 1)
        if self.steps is not None:
            require_count(self, "steps", 1)
            if self.steps < self.minimum_steps:
                raise ValueError(
                    f"Spectral: {self.steps} steps can be unstable at degree {self.degree}; the"
                    f" minimum is {self.minimum_steps}. Leave steps out to have a stable count"
                    " picked, or lower the degree."
                )

    @classmethod
    def paper(
        cls,
        degree: int = 43,
        steps: int | None = 10_000,
        boundary: BoundaryMethod | None = None,
        slope: Literal["differenced", "pointwise"] = "differenced",
    ) -> Self:
        """The printed scheme, for the price itself. Its cases take degrees 43, 33 and 15.

        The paper does not say how it finds the boundary's speed. "pointwise" gives about the
        errors of its Table 2, and "differenced" smaller ones.
        """
        return cls(
            degree=degree,
            steps=steps,
            boundary=GradedCollocation.paper() if boundary is None else boundary,
            subtract_european=False,
            grading=1,
            truncation=1e-6 / math.sqrt(5 * 10),
            remove_drift=True,
            slope=slope,
            max_defect=1e-2,
        )

    @property
    def minimum_steps(self) -> int:
        """The fewest steps that are stable on the shortest domain that `deviations` allows."""
        # The longest step is about grading × T / steps, and the diffusion is 2σ²/L² in z.
        stiffness = diffusion_radius(self.degree) * 2 / self.deviations**2
        return math.ceil(_MARGIN * self.grading * stiffness / _RK4_LIMIT)

    def refined(self) -> Self:
        return dataclasses.replace(
            self,
            degree=min(self.degree * 3 // 2, 200),
            steps=None,
            boundary=self.boundary.refined(),
            slope="differenced",
        )

    def march(self, curve: BoundaryCurve) -> March:
        put, dtype = curve.put, curve.put.expiry.dtype
        count = self.steps or max(self.minimum_steps, _FEWEST_STEPS)
        alpha, beta = self._exponents(put)

        def edge(time: Array) -> Array:
            """The time, the boundary and the weighted unknown on it."""
            log_boundary = curve.log_boundary(time)
            unknown = self.unknown_if_exercised(put, time, log_boundary)
            return jnp.stack(
                [time, log_boundary, unknown * jnp.exp(alpha * log_boundary + beta * time)], -1
            )

        def by_stage(series: Array) -> Array:
            return jnp.stack([series[:-1:2], series[1::2], series[2::2]], axis=1)

        # `edges` and `speeds` run over [step, stage, quantity]; a speed is a change per step.
        times = level_times(put, 2 * count, self.grading)
        differences = jnp.asarray(_STAGE_SLOPES, dtype)[:, :, None]
        if self.slope == "pointwise":
            edges, speeds = map(by_stage, with_slope(edge, times))
            speeds = speeds * jnp.sum(differences * edges[:, None, :, :1], axis=2)
        else:
            edges = by_stage(edge(times))
            speeds = jnp.sum(differences * (edges - edges[:, :1])[:, None], axis=2)

        length = self._length(put, edges[0, 0, 1], edges[-1, -1, 1])
        half_variance, carry = put.vol**2 / 2, put.rate - put.dividend_yield
        nu = half_variance * (1 + 2 * alpha) - carry
        mu = put.rate + alpha * carry - half_variance * alpha * (1 + alpha) - beta
        z = jnp.asarray(lobatto_points(self.degree), dtype)
        ramp = (1 - z) / 2
        derivatives = jnp.asarray(
            np.stack([differentiation_matrix(self.degree, k)[1:-1] for k in (1, 2)]), dtype
        )

        # The state is the unknown less a ramp down from the boundary, and so is 0 at both ends.
        def whole(state: Array, edge_value: Array) -> Array:
            return jnp.pad(state, 1) + ramp * edge_value

        def change(state: Array, edge: Array, speed: Array) -> Array:
            values = whole(state, edge[2])
            first, second = jnp.matmul(derivatives, values, precision="highest")
            first, second = first * (2 / length), second * (2 / length) ** 2
            at_fixed_spot = half_variance * second - nu * first - mu * values[1:-1]
            return speed[0] * at_fixed_spot + speed[1] * first - speed[2] * ramp[1:-1]

        def advance(state: Array, step: tuple[Array, Array]) -> tuple[Array, Level]:
            edge, speed = step
            k1 = change(state, edge[0], speed[0])
            k2 = change(state + k1 / 2, edge[1], speed[1])
            k3 = change(state + k2 / 2, edge[1], speed[1])
            k4 = change(state + k3, edge[2], speed[2])
            state = state + (k1 + 2 * (k2 + k3) + k4) / 6
            time, log_boundary, edge_value = edge[2]
            return state, Level(time, log_boundary, log_boundary + length, whole(state, edge_value))

        start = jnp.zeros_like(z)
        if not self.subtract_european:
            log_spots = edges[0, 0, 1] + length * (1 + z) / 2
            start = jnp.maximum(-jnp.expm1(log_spots), 0) * jnp.exp(
                alpha * jnp.minimum(log_spots, 0)
            )
        return March(advance, (start - ramp * edges[0, 0, 2])[1:-1], (edges, speeds))

    def interpolate(self, put: Put, level: Level, log_spot: Array) -> Array:
        alpha, beta = self._exponents(put)
        z = 2 * (log_spot - level.log_boundary) / (level.log_far - level.log_boundary) - 1
        return interpolate_lobatto(level.values, z) * jnp.exp(-alpha * log_spot - beta * level.time)

    def _exponents(self, put: Put) -> tuple[Array | float, Array | float]:
        """The paper's α and β: the unknown is weighted by exp(α ln S + β τ)."""
        if not self.remove_drift:
            return 0.0, 0.0
        alpha = _relative_drift(put)
        return alpha, (put.vol * alpha) ** 2 / 2 + put.rate

    def _length(self, put: Put, first_log_boundary: Array, last_log_boundary: Array) -> Array:
        """The domain's length L in log spot."""
        floor = self.deviations * put.vol * jnp.sqrt(put.expiry)
        if self.truncation is None:
            # The premium spreads from the boundary's start, and the price itself from the strike.
            source = first_log_boundary if self.subtract_european else 0
            length = source - last_log_boundary + floor + downward_drift(put) * put.expiry
        else:
            spread = 1.25 * put.vol**2 * put.expiry
            shift = spread * _relative_drift(put)
            far = lax.sqrt(shift**2 - 2 * spread * math.log(self.truncation)) - shift
            length = far - jnp.log(perpetual_boundary(put))
        return jnp.maximum(length, floor)


def _relative_drift(put: Put) -> Array:
    """The paper's α₀: the drift of the log spot over its variance."""
    return (put.rate - put.dividend_yield) / put.vol**2 - 0.5
