"""Greeks under general terms."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxput._api.general.batches import checked, in_chunks, screen
from jaxput._api.general.pricing import noise, spot_jet
from jaxput._methods.finite_difference.method import FiniteDifference, settings
from jaxput._methods.finite_difference.periods import cut_into_periods, today, variance_model
from jaxput._methods.finite_difference.readout import Jet
from jaxput._model.contract import Options
from jaxput._model.terms import Terms

_SHIFTS = {"vega": "vol", "rho": "rate", "dividend_rho": "dividend_yield"}


def greeks(
    options: Options, terms: Terms, method: str | FiniteDifference, higher: bool
) -> tuple[dict[str, Array], Array]:
    """(Greeks by name, status). Theta and charm are per year, with all dates drawing nearer."""
    options, terms, status = screen(options, terms)

    def first(chunk: Options) -> dict[str, Array]:
        return _chunk_greeks(chunk, terms, settings(method), higher)

    def second(chunk: Options) -> dict[str, Array]:
        found, by_vol = _slope(lambda vol: first(chunk._replace(vol=vol)), chunk.vol)
        return found | {"vanna": by_vol["delta"], "volga": by_vol["vega"]}

    found = in_chunks(second if higher else first, options)
    return found, checked(status, *found.values())


def _slope(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """The value and derivative of an elementwise function."""
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def _chunk_greeks(
    options: Options, terms: Terms, grid: FiniteDifference, higher: bool
) -> dict[str, Array]:
    def shifted(shifts: Array) -> tuple[Array, Jet]:
        moved = {
            name: getattr(options, name) + shifts[i] for i, name in enumerate(_SHIFTS.values())
        }
        jet = spot_jet(options._replace(**moved), terms, grid)
        return jet.price(options), jet

    slopes, jet = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(len(_SHIFTS), options.vol.dtype))
    now = today(cut_into_periods(options, terms))
    variance = variance_model(options, terms)

    def in_spot(spot: Array) -> dict[str, Array]:
        (price, delta), (_, gamma) = _slope(
            lambda s: _slope(lambda s: jet.price(options._replace(spot=s)), s), spot
        )
        # A local vol need not be defined at zero spot, where its term vanishes.
        local = variance(now, jnp.where(spot > 0, spot, jet.spot)[None], now.start).reshape(-1)
        carry = now.rate * price - (now.rate - now.dividend_yield) * spot * delta
        theta = jnp.where(jet.exercised, 0, carry - local * spot * spot * gamma / 2)
        return {"price": price, "delta": delta, "gamma": gamma, "theta": theta}

    found, by_spot = _slope(in_spot, options.spot)
    found |= {name: slopes[:, i] for i, name in enumerate(_SHIFTS)}
    spurious = (found["vega"] < 0) & (found["vega"] > -noise(options, terms))
    found["vega"] = jnp.where(spurious, 0, found["vega"])
    return found | ({"charm": by_spot["theta"], "speed": by_spot["gamma"]} if higher else {})
