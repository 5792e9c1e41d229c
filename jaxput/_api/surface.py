"""`price_surface`."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxput._api.arguments import Numbers
from jaxput._api.call import parse
from jaxput._api.reporting import report
from jaxput._api.symmetry import restore_price, unit_put
from jaxput._api.validation import validate
from jaxput._methods.free_boundary.method_of_lines import MethodOfLines
from jaxput._methods.surface import PutSurface, SurfaceMethod
from jaxput._model import closed_forms
from jaxput._model.contract import Options, Put
from jaxput._model.european import european_put
from jaxput._model.perpetual import boundary_at_expiry
from jaxput._model.status import Status

_STAND_IN = Put(expiry=1.0, rate=0.05, vol=0.2, dividend_yield=0.0)  # type: ignore[arg-type]


class PriceSurface(NamedTuple):
    """What `price_surface` returns. Any axes of a batch of options come first.

    Attributes:
        spots: The spots that were asked for.
        times: The solver's time levels, as years to expiry, rising from 0 to the expiry.
        prices: `prices[..., n, i]` is the price at `times[..., n]` and `spots[i]`.
        boundary: The critical spot at each time, as from `exercise_boundary`.
        status: A `Status` for each spot, as integers.
    """

    spots: Array
    times: Array
    prices: Array
    boundary: Array
    status: Array


def price_surface(
    spots: Numbers,
    strike: Numbers,
    expiry: Numbers,
    rate: Numbers,
    vol: Numbers,
    dividend_yield: Numbers = 0.0,
    *,
    kind: Any = "put",
    method: SurfaceMethod | None = None,
) -> PriceSurface:
    """An option's price at many spots and at every time until expiry, from one PDE solve.

    `spots` is a vector. The other arguments are those of `price`, and broadcast with each other
    but not with `spots`. `method` is a `MethodOfLines` (the default), `FiniteElement`,
    `MovingMesh` or `Spectral`.
    """
    method = MethodOfLines() if method is None else method
    market = dict(strike=strike, expiry=expiry, rate=rate, vol=vol, dividend_yield=dividend_yield)
    if np.ndim(spots) != 1:
        raise ValueError(f"spots must be a vector, but has shape {np.shape(spots)}")
    rank = max(np.ndim(value) for value in (kind, *market.values()))
    column = (spots if isinstance(spots, jax.Array) else np.asarray(spots))[:, *[None] * rank]
    inputs = parse(kind, None, "american", method, spot=column, **market).inputs
    if not isinstance(method, SurfaceMethod):
        name = repr(method) if isinstance(method, str) else type(method).__name__
        raise ValueError(
            f"method {name} keeps no surface. Use MethodOfLines, FiniteElement, MovingMesh or "
            "Spectral, or call price with a row of spots and a column of expiries."
        )
    inputs = Options(*(x[..., None] for x in inputs))._replace(spot=inputs.spot.ravel())
    surface = _surfaces(method, inputs)
    report(surface.status, inputs)
    return surface


@functools.partial(jax.jit, static_argnums=0)
def _surfaces(method: SurfaceMethod, inputs: Options) -> PriceSurface:
    spots = inputs.spot
    options = Options(*jnp.broadcast_arrays(*inputs._replace(spot=jnp.ones(1, spots.dtype))))
    flat = jax.tree.map(jnp.ravel, options)
    found = lax.map(lambda option: _surface(method, option, spots), flat)
    batch = options.spot.shape[:-1]
    return PriceSurface(spots, *(part.reshape(batch + part.shape[1:]) for part in found))


def _surface(method: SurfaceMethod, option: Options, spots: Array) -> tuple[Array, ...]:
    """One option's times, prices, boundary and statuses."""
    row, status = validate(Options(*jnp.broadcast_arrays(*option._replace(spot=spots))))
    option, market_status = validate(option)
    put, unit = unit_put(option).put, unit_put(row)
    unit_surface = _put_surface(method, put, unit.spot)

    prices = restore_price(row, unit, unit_surface.values, american=True)
    never = unit_surface.boundary == 0
    call = jnp.where(never, jnp.inf, option.strike / jnp.where(never, 1, unit_surface.boundary))
    boundary = jnp.where(option.sign > 0, call, option.strike * unit_surface.boundary)

    two = closed_forms.has_two_boundaries(put)
    solved = unit_surface.converged & ~two
    cause = jnp.where(two, Status.TWO_BOUNDARIES, Status.NOT_CONVERGED)
    broken = ~solved | jnp.any(jnp.isnan(prices), axis=0)
    status = jnp.where((status == Status.OK) & broken, cause, status).astype(jnp.int32)
    valid = market_status == Status.OK
    return (
        jnp.where(valid, unit_surface.times, jnp.nan),
        jnp.where(status == Status.OK, prices, jnp.nan),
        jnp.where(valid & solved, boundary, jnp.nan),
        status,
    )


def _put_surface(method: SurfaceMethod, put: Put, spots: Array) -> PutSurface:
    """The surface of any valid put with one boundary or none, from expiry itself onward."""
    never = closed_forms.never_exercised(put)
    closed = never | closed_forms.is_certain(put, jnp.ones_like(put.vol))
    skipped = closed | closed_forms.has_two_boundaries(put)
    posed = Put(*(jnp.where(skipped, *pair) for pair in zip(_STAND_IN, put, strict=True)))
    positive = jnp.where(spots > 0, spots, 1)
    solved = method.surface(posed, positive)

    floor = european_put(posed._replace(expiry=solved.times[:, None]), jnp.log(positive))
    held = spots > solved.boundary[:, None]
    values = jnp.where(held, jnp.maximum(solved.values, floor), 1 - spots)
    times = solved.times / solved.times[-1] * put.expiry
    grid = jnp.broadcast_arrays(*put._replace(expiry=times[:, None]), spots)
    values = jnp.where(closed, _closed_form(Put(*grid[:-1]), grid[-1]), values)

    start = jnp.where(never, 0, boundary_at_expiry(put))
    return PutSurface(
        jnp.pad(times, (1, 0)),
        jnp.append(start, jnp.where(closed, start, solved.boundary)),
        jnp.concatenate([jnp.maximum(1 - spots, 0)[None], values]),
        closed | solved.converged,
    )


@jax.custom_jvp
def _closed_form(put: Put, spot: Array) -> Array:
    return closed_forms.closed_form(put, spot, american=True).value


@_closed_form.defjvp
def _(primals: tuple[Put, Array], tangents: tuple[Put, Array]) -> tuple[Array, Array]:
    # Autodiff of the formula would meet 0/0 in the limits that it is there for.
    slopes = closed_forms.closed_form(*primals, american=True)
    change = sum(getattr(slopes, name) * part for name, part in tangents[0]._asdict().items())
    return _closed_form(*primals), change + slopes.spot * tangents[1]
