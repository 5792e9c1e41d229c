"""What `calibrate` minimises: a loss on the weighted errors of a model's prices."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxput._api.pricing import price_with_status
from jaxput._model.curves import VolCurve
from jaxput._model.local_vol import LocalVol
from jaxput._model.terms import is_model
from jaxput.calibration._minimise import Quadratic
from jaxput.calibration._parameters import Parameters
from jaxput.calibration._quotes import Quotes

LossName = Literal["squares", "huber", "cauchy"]
_INPUTS = ("vol", "dividend_yield", "rate", "spot", "dividends")


def pricer_inputs(model: Any, quotes: Quotes) -> dict[str, Any]:
    """The arguments of `jaxput.price` that a model sets."""
    if isinstance(model, LocalVol | VolCurve):
        return {"vol": model}
    if not callable(model):
        raise TypeError(
            f"a model must be callable on Quotes, or be a LocalVol or a VolCurve, "
            f"but got a {type(model).__name__}"
        )
    result = model(quotes)
    inputs = dict(result) if isinstance(result, Mapping) else {"vol": result}
    if "vol" not in inputs or not set(inputs) <= set(_INPUTS):
        raise ValueError(
            f"a model must return a vol, or a dict with 'vol' and any of {_INPUTS[1:]}, "
            f"but returned the keys {tuple(inputs)}"
        )
    return inputs


@eqx.filter_jit
def _run_model(parameters: Parameters, quotes: Quotes, x: Array) -> tuple[dict[str, Any], Array]:
    model = parameters.model_at(x)
    inputs = pricer_inputs(model, quotes)
    for name, value in inputs.items():
        if name != "dividends" and not is_model(value):
            if jnp.shape(value) not in ((), (1,), quotes.price.shape):
                raise ValueError(
                    f"a model must return one {name}, or one for each of the "
                    f"{quotes.price.size} quotes, but returned shape {jnp.shape(value)}"
                )
            inputs[name] = jnp.broadcast_to(value, quotes.price.shape)
    return inputs, penalties(model)


@jax.jit
def _weighted_errors(prices: Array, quoted: Array, weights: Array) -> Array:
    return jnp.where(weights > 0, prices - quoted, 0) * weights


class Loss(eqx.Module):
    """Half the square of a small error; for `huber` and `cauchy`, less beyond `scale`."""

    name: LossName = eqx.field(static=True)
    scale: Array

    def __call__(self, error: Array) -> Array:
        if self.name == "cauchy":
            return self.scale**2 * jnp.log1p((error / self.scale) ** 2) / 2
        if self.name == "huber":
            core = jnp.clip(error, -self.scale, self.scale)
            return core * (error - core / 2)
        return error**2 / 2

    def stiffness(self, error: Array) -> Array:
        """The slope over the error: the weight that reweighted least squares gives it."""
        if self.name == "cauchy":
            return 1 / (1 + (error / self.scale) ** 2)
        if self.name == "huber":
            return self.scale / jnp.maximum(jnp.abs(error), self.scale)
        return jnp.ones_like(error)


class Errors(NamedTuple):
    """Weighted price errors, and the model's own penalties; or the Jacobians of both."""

    quotes: Array
    penalties: Array

    @eqx.filter_jit
    def cost(self, loss: Loss) -> Array:
        return loss(self.quotes).sum() + self.penalties @ self.penalties / 2


class Linearised(NamedTuple):
    """Everything known at one point."""

    prices: Array
    errors: Errors
    jacobian: Errors

    @eqx.filter_jit
    def quadratic(self, loss: Loss) -> Quadratic:
        errors, (slopes, penalty_slopes) = self.errors, self.jacobian
        weighted = slopes.T * loss.stiffness(errors.quotes)
        return Quadratic(
            errors.cost(loss),
            weighted @ errors.quotes + errors.penalties @ penalty_slopes,
            weighted @ slopes + penalty_slopes.T @ penalty_slopes,
        )


class Objective(NamedTuple):
    """A fit's fixed ingredients. Every quote must be valid; one with weight 0 does not count."""

    parameters: Parameters
    quotes: Quotes
    weights: Array
    method: Any

    def errors(self, x: Array) -> tuple[Errors, Array]:
        """The errors at `x`, and the prices.

        The pricer stays outside `jit`: it then compiles only the solvers that the quotes need,
        once for all models. It finds each price's slopes in its own few inputs and applies the
        chain rule, so a model of many parameters costs no more prices than a model of one.
        """
        inputs, extra = _run_model(self.parameters, self.quotes, x)
        prices, _ = price_with_status(**(self.quotes.arguments() | inputs), method=self.method)
        return Errors(_weighted_errors(prices, self.quotes.price, self.weights), extra), prices

    def linearise(self, x: Array) -> Linearised:
        def errors(at: Array) -> tuple[Errors, tuple[Errors, Array]]:
            found = self.errors(at)
            return found[0], found

        jacobian, (values, prices) = jax.jacfwd(errors, has_aux=True)(x)
        return Linearised(prices, values, jacobian)


def penalties(model: Any) -> Array:
    """The extra residuals of a model that has a `penalty` method."""
    penalty = getattr(model, "penalty", None)
    return jnp.ravel(penalty()) if callable(penalty) else jnp.zeros(0)
