"""MovingMesh and Spectral: the papers' examples, orders, stability, surfaces, boundary solvers."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxput import Collocation, GradedCollocation, MovingMesh, ProductIntegration, Spectral
from jaxput._model.contract import Put
from reproduction import ma, song, truth
from tests.quick_compile import quick_jit
from tests.reference import table

both = pytest.mark.parametrize("solver", [MovingMesh, Spectral])


@functools.cache
def _above(method):
    def run(curve):
        solution = method.solve_above(curve)
        return solution.value(jnp.ones(())), solution.converged

    return quick_jit(run)


def at_the_money(method, entry, boundary=None):
    """The price's error and the verdict, above a boundary that is compiled just once."""
    value, converged = _above(method)(truth.solved(boundary or GradedCollocation(), entry.put))
    return entry.strike * value - entry.true, converged


@pytest.mark.parametrize(
    ("example", "error", "tolerance"),
    [("Example 4.1", 0.45, 5e-3), ("Example 4.2", -0.025, 1e-3), ("Example 4.3", -3e-4, 1e-4)],
)
def test_the_printed_moving_mesh_errs_as_an_independent_implementation_did(
    example, error, tolerance
):
    method = MovingMesh.paper(far_boundary=ma.FAR_BOUNDARIES[example])

    found, converged = at_the_money(method, ma.example_entries(example)[2], method.boundary)

    assert converged
    assert found == pytest.approx(error, abs=tolerance)


@both
@pytest.mark.parametrize("example", ma.FAR_BOUNDARIES)
def test_the_defaults_repair_the_examples_of_ma(solver, example):
    error, converged = at_the_money(solver(), ma.example_entries(example)[2])

    assert converged
    assert abs(error) < 5e-4


@pytest.mark.parametrize(
    ("order", "case", "meshes"),
    [(1, "II", [(400, 20), (400, 40)]), (2, "III", [(40, 20), (80, 40)])],
)
def test_order_of_the_moving_mesh(order, case, meshes):
    entry = song.entry("Table 2", case)

    coarse, fine = (at_the_money(MovingMesh(*mesh, order=order), entry)[0] for mesh in meshes)

    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_four_more_degrees_gain_the_spectral_method_a_digit():
    # The boundary is fine enough that its jumps do not set a floor.
    boundary = GradedCollocation(20, degree=3, max_defect=1e-3)

    coarse, fine = (song.price_errors(Spectral(n, boundary=boundary), "III")[1] for n in (8, 16))

    assert fine < coarse / 10**2


@pytest.mark.parametrize("case", song.PRICE_ERRORS)
def test_beats_table_2_of_song(case):
    degree, *printed = song.PRICE_ERRORS[case]

    assert np.all(np.less(song.price_errors(Spectral.paper(degree), case), printed))


def test_missing_the_jumps_of_the_boundary_gives_the_printed_error():
    degree, _, printed = song.PRICE_ERRORS["II"]

    largest = song.price_errors(Spectral.paper(degree, slope="pointwise"), "II")[1]

    assert largest == pytest.approx(printed, rel=0.1)


def test_an_unstable_step_count_is_refused_by_naming_the_minimum():
    minimum = Spectral.paper(96, steps=None).minimum_steps

    with pytest.raises(ValueError, match=f"10000 steps.*minimum is {minimum}"):
        Spectral.paper(96)
    assert Spectral.paper(96, minimum).steps == minimum


def test_the_minimum_step_count_is_sharp():
    # The paper's three domains, in standard deviations, and the counts at which an independent code
    # found the diffusion alone to be just stable. The boundary's motion takes a tenth more.
    for degree, deviations, count in ((43, 15.95, 459), (33, 12.99, 241), (15, 8.06, 28)):
        minimum = Spectral(degree, grading=1, deviations=deviations).minimum_steps
        assert minimum == pytest.approx(1.1 * count, abs=1)
    entry = song.entry("Table 2", "II")
    enough, too_few = (
        dataclasses.replace(Spectral.paper(33), steps=None, deviations=12.99) for _ in range(2)
    )
    object.__setattr__(too_few, "steps", 220)

    assert abs(at_the_money(enough, entry)[0]) < 1e-3
    assert not at_the_money(too_few, entry)[1]


def test_a_far_boundary_that_is_too_near_is_reported():
    method = MovingMesh(far_boundary=(1.01, 1.1, 0.0), subtract_european=False)

    error, converged = at_the_money(method, song.entry("Table 2", "III"))

    assert error < -0.01
    assert not converged


@pytest.mark.parametrize(
    "method",
    [MovingMesh(boundary=Collocation()), Spectral(boundary=ProductIntegration())],
    ids=lambda method: f"{type(method).__name__} above {type(method.boundary).__name__}",
)
def test_takes_any_boundary_solver_and_is_smooth_where_rate_meets_yield(method):
    rows = table("market").query("kind == 'put' and rate == dividend_yield and vega > 1")
    rows = rows[(rows.expiry > 0.05) & rows.rho.notna()]

    @quick_jit
    @jax.vmap
    def price_and_rho(spot, put):
        def price(rate):
            return 100 * method.solve(put._replace(rate=rate)).value(spot / 100)

        return jax.jvp(price, (put.rate,), (jnp.ones(()),))

    price, rho = price_and_rho(
        rows.spot.to_numpy(), Put(*(rows[n].to_numpy() for n in Put._fields))
    )

    assert len(rows) >= 3
    np.testing.assert_allclose(price, rows.price, rtol=0, atol=2e-3)
    np.testing.assert_allclose(rho, rows.rho, rtol=0, atol=0.05)


@both
def test_the_surface_is_the_price_at_every_earlier_expiry(solver):
    entry, spots = song.entry("Table 2", "III"), np.array([0.8, 0.9, 0.97, 1.0, 1.1, 1.5, 30.0])

    surface = quick_jit(solver().surface)(entry.put, spots)

    times, boundary = np.asarray(surface.times), np.asarray(surface.boundary)
    assert surface.converged
    assert len(times) >= 50
    assert times[-1] == pytest.approx(entry.expiry)
    ours = np.where(spots > boundary[:, None], surface.values, 1 - spots)
    true = truth.prices(entry, entry.strike * spots, times[:, None]) / entry.strike
    np.testing.assert_allclose(ours, true, rtol=0, atol=1e-5)


def test_float32_stays_float32_and_accurate():
    entry = song.entry("Table 2", "III")

    @quick_jit
    def price(put):
        solution = Spectral().solve(put)
        return solution.value(jnp.float32(1)), solution.converged

    value, converged = price(jax.tree.map(jnp.float32, entry.put))

    assert converged
    assert value.dtype == jnp.float32
    assert entry.strike * value == pytest.approx(entry.true, abs=1e-4)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: GradedCollocation(cells=0), ValueError, "cells must be at least 1, not 0"),
        (lambda: GradedCollocation(degree=2.5), TypeError, "degree must be a whole number"),
        (lambda: GradedCollocation(iteration="secant"), ValueError, "'newton' or 'diagonal'"),
        (lambda: GradedCollocation(tolerance=np.nan), ValueError, "tolerance must be positive"),
        (lambda: ProductIntegration(grading=0.5), ValueError, "grading must be from 1 to 6"),
        (lambda: ProductIntegration(max_defect="1"), TypeError, "max_defect must be a number"),
        (lambda: MovingMesh(order=3), ValueError, "order must be 1 or 2"),
        (lambda: MovingMesh(far_boundary=(0.9, 3, 5)), ValueError, "units of the strike"),
        (lambda: MovingMesh(boundary=Spectral()), TypeError, "must be a boundary solver"),
        (lambda: Spectral(boundary="precise"), TypeError, "must be a boundary solver"),
        (lambda: Spectral(degree=1000), ValueError, "degree must be at most"),
    ],
)
def test_a_bad_setting_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()
