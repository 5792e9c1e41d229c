"""The collocated smooth-pasting equation, its Newton step and its implicit derivative.

Delta is −1 on the boundary B. With d₊ in the integrals taken at (t, B(τ)/B(τ−t)), that reads

    e^(−qτ) N(d₊(τ, B(τ))) + ∫ q e^(−qt) N(d₊) dt = ∫ (r/B(τ−t) − q) e^(−qt) n(d₊)/(σ√t) dt.

We equate the logs of the two sides, which makes the Gaussian tails nearly linear. The unknown is
the depth ln(X/B) > 0 below the boundary's value X at expiry, in units of σ√τ. Every `put` here is
scaled to unit expiry, and its axes come last in every array.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxput._methods.collocation.mesh import Mesh
from jaxput._model.contract import Put
from jaxput._model.perpetual import boundary_at_expiry, perpetual_depth
from jaxput._numerics.elementary import expm1, log
from jaxput._numerics.linear import solve_dense
from jaxput._numerics.normal import normal_cdf, normal_pdf
from jaxput._numerics.quadrature import leading


def unit_expiry(put: Put, horizon: Array) -> Put:
    """The same put with time measured in units of `horizon`, which becomes its expiry."""
    return Put(
        jnp.ones_like(horizon),
        put.rate * horizon,
        put.vol * jnp.sqrt(horizon),
        put.dividend_yield * horizon,
    )


def starting_depth(mesh: Mesh, put: Put) -> Array:
    """A first guess, typically within 0.05, from the known limits joined by fitted constants."""
    root = leading(np.sqrt(mesh.times), put.vol)
    start = boundary_at_expiry(put)
    carry = jnp.maximum(put.rate - put.dividend_yield, 0) / put.vol
    # Near expiry the depth grows like the root of a log if r ≥ q, and is constant if r < q.
    pull = root * (3.2 * carry + 5.1 * put.rate * root)
    steep = jnp.sqrt(1.8 * log(1.8 + 1 / pull)) + 0.42 * put.vol * root
    gap = log(start) / put.vol * (1 / root)
    depth = 0.6 + (steep - 0.6) * steep**2 / (steep**2 + 7 * gap**2)
    # Far from expiry it stops at the perpetual boundary.
    share = depth * root * (put.vol / perpetual_depth(put))
    return depth / jnp.sqrt(1 + share**2)


def _row_residuals(mesh: Mesh, put: Put, depth: Array, behind: Array) -> Array:
    """Row i depends only on `depth[i]` and on `behind[:, i]`, ln(X/B)/σ at its earlier times."""
    rate, vol, dividend_yield = put.rate, put.vol, put.dividend_yield
    times, root_times, lags, root_lags, inverse_root_lags, weights = (
        leading(part, vol)
        for part in (
            mesh.times,
            np.sqrt(mesh.times),
            mesh.lags,
            np.sqrt(mesh.lags),
            1 / np.sqrt(mesh.lags),
            mesh.weights,
        )
    )
    drift = (rate - dividend_yield) / vol + vol / 2
    start = log(boundary_at_expiry(put)) / vol
    european = jnp.exp(-dividend_yield * times) * normal_cdf(
        start * (1 / root_times) - depth + drift * root_times
    )
    d_plus = (behind - depth * root_times) * inverse_root_lags + drift * root_lags
    weights = weights * jnp.exp(-dividend_yield * lags)
    held = jnp.sum(weights * normal_cdf(d_plus), axis=0)
    # (r/B − q)/σ as a sum of positive terms, since r/B and q can agree to many digits.
    above = dividend_yield > rate
    gain = jnp.where(above, dividend_yield, rate) / vol * expm1(vol * behind)
    gain += jnp.where(above, 0, rate - dividend_yield) / vol
    flux = jnp.sum(weights * inverse_root_lags * gain * normal_pdf(d_plus), axis=0)
    # A negative yield changes sides, to keep both positive.
    negative = dividend_yield < 0
    left = european + jnp.where(negative, 0, dividend_yield) * held
    return log(left / (flux - jnp.where(negative, dividend_yield, 0) * held))


def _interpolation(mesh: Mesh, like: Array) -> Array:
    return jnp.asarray(mesh.interpolation * np.sqrt(mesh.times), like.dtype)


def _behind(mesh: Mesh, depth: Array) -> Array:
    return jnp.tensordot(_interpolation(mesh, depth), depth, 1, precision="highest")


def residual(mesh: Mesh, put: Put, depth: Array) -> Array:
    """The equation's error at each node."""
    return _row_residuals(mesh, put, depth, _behind(mesh, depth))


def linearise(mesh: Mesh, put: Put, depth: Array) -> tuple[Array, Array]:
    """The residual and its Jacobian.

    The rows share no argument, so one reverse pass gives all their pointwise derivatives. The
    constant interpolation matrix then chains these to the nodes.
    """
    rows, pull_back = jax.vjp(
        lambda *depths: _row_residuals(mesh, put, *depths), depth, _behind(mesh, depth)
    )
    own, behind = pull_back(jnp.ones_like(rows))
    jacobian = jnp.einsum(
        "pij,pi...->ij...", _interpolation(mesh, depth), behind, precision="highest"
    )
    return rows, jacobian + leading(np.eye(len(depth)), put.vol) * own[:, None]


def newton_step(mesh: Mesh, put: Put, depth: Array) -> Array:
    """Newton's step, cut short where it would be long or take a depth most of the way to zero."""
    rows, jacobian = linearise(mesh, put, depth)
    return jnp.clip(-solve_dense(jacobian, rows), jnp.maximum(-1, -2 / 3 * depth), 1)


def implicit_root(
    mesh: Mesh, search: Callable[[Put], tuple[Array, Array]], put: Put
) -> tuple[Array, Array]:
    """`search(put)`, a depth and a measure of its last step, differentiable to any order.

    The depth's derivative comes from the implicit function theorem, not from the iterations.
    """
    root = jax.custom_jvp(search)

    @root.defjvp
    def _(primals: tuple[Put], tangents: tuple[Put]) -> tuple[tuple[Array, Array], ...]:
        depth, last_step = root(*primals)
        _, change = jax.jvp(lambda put: residual(mesh, put, depth), primals, tangents)
        jacobian = linearise(mesh, primals[0], depth)[1]
        return (depth, last_step), (-solve_dense(jacobian, change), jnp.zeros_like(last_step))

    return root(put)


def nodal_log_boundary(mesh: Mesh, put: Put, depth: Array) -> Array:
    """ln B at the nodes."""
    return log(boundary_at_expiry(put)) - put.vol * leading(np.sqrt(mesh.times), put.vol) * depth
