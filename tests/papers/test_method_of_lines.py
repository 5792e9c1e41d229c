import dataclasses
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxput import MethodOfLines
from jaxput._model.contract import Put
from reproduction import meyer
from reproduction.printed import entries
from reproduction.solving import computed, perpetual
from tests.papers.free_boundary import assert_as_printed, converges, order, price_error
from tests.quick_compile import quick_jit


@pytest.mark.parametrize("steps", [100, 500])
@pytest.mark.parametrize("column", meyer.COLUMNS)
def test_table_2(column, steps):
    assert_as_printed(meyer.table_2(column, steps, quick_jit))


def test_the_extrapolation_of_table_1():
    rows = entries("meyer", "Section 4")
    methods = (MethodOfLines.paper(steps, 1, far_field="zero") for steps in (100, 200))

    coarse, fine = (computed(rows, method, quick_jit)[0][1] for method in methods)

    assert_as_printed([(rows[0], meyer.extrapolated(coarse, fine))])
    assert np.log2((coarse - rows[0].true) / (fine - rows[0].true)) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    "item", ["first half N=100 ", "first half N=1000 ", "second half N=5000 X=10"]
)
def test_table_3(item):
    rows = entries("meyer", f"Table 3 {item}")

    assert_as_printed(meyer.table_3(rows, meyer.absorbed_put(rows[0], quick_jit)))


def test_the_bound_on_the_far_value_and_the_steady_state():
    assert_as_printed([meyer.far_value_time(row) for row in entries("meyer", "Section 3")])
    assert_as_printed([perpetual(*entries("meyer", "Table 2 steady"))])


@pytest.mark.parametrize("expected", [1, 2])
def test_graded_steps_give_the_full_order(expected):
    coarse, fine = MethodOfLines(60, 16, expected), MethodOfLines(240, 64, expected)

    assert expected - 0.1 < order(coarse, fine) < expected + 0.6


@pytest.mark.parametrize(
    "method",
    [
        MethodOfLines(riccati="trapezoidal"),
        MethodOfLines.paper(far_field="semi-analytic"),
        MethodOfLines(200, far_field="integral", far_spot=2),
    ],
    ids=["trapezoidal R", "second-order series", "closed-form R and a near far field"],
)
def test_the_variants_that_no_table_covers(method):
    assert price_error(method) < 2e-3


def test_the_series_stays_within_single_precision():
    (entry,) = entries("meyer", "Section 4")
    method = MethodOfLines.paper(1000, far_field="semi-analytic")
    put = Put(*(jnp.float32(number) for number in entry.put))

    price = quick_jit(lambda put: method.solve(put).value(jnp.float32(1.000001)))(put)

    assert price.dtype == jnp.float32
    assert 100 * price == pytest.approx(entry.true, abs=5e-3)


def test_the_printed_mesh_reports_a_market_that_it_cannot_hold():
    ordinary, too_short, too_long = ((expiry, 0.08, 0.3, 0) for expiry in (1, 1e-4, 100))

    method = MethodOfLines.paper(far_field="zero")

    assert converges(method, ordinary, too_short, too_long) == [True, False, False]


def black_scholes(entry, vol, limit):
    return dataclasses.replace(MethodOfLines.paper(), grading=2.0).solve_general(
        entry.expiry,
        diffusion=lambda x, time: (vol * x) ** 2 / 2,
        drift=lambda x, time: (entry.rate - entry.dividend_yield) * x,
        discount=lambda x, time: entry.rate,
        limit=limit,
        kind=entry.kind,
    )


def test_general_coefficients_price_a_call_directly_and_need_room_for_its_boundary():
    *prices, boundary = entries("kang", "Table 5.1 Algorithm")
    spots = np.array([row.spot for row in prices]) / 10

    @quick_jit
    def solve(limit):
        solution = black_scholes(boundary, boundary.vol, limit)
        return solution.price(spots), solution.boundary[-1]

    found, critical = solve(2.7)

    assert_allclose(10 * found, [row.true for row in prices], rtol=0, atol=3e-4)
    assert 10 * critical == pytest.approx(boundary.true, abs=5e-3)
    assert np.isnan(solve(2.1)[0]).all()


def test_general_coefficients_may_depend_on_time_and_be_differentiated():
    # With no interest or drift the put is European, and only the total variance matters.
    def price(vol):
        solution = MethodOfLines(200).solve_general(
            1.0,
            diffusion=lambda x, time: (vol * x) ** 2 * (0.25 + time / 2),
            drift=lambda x, time: 0.0,
            discount=lambda x, time: 0.0,
            limit=0.2,
            absorbing=True,
        )
        return solution.price(1.0)

    value, vega = quick_jit(jax.value_and_grad(price))(0.3)

    assert value == pytest.approx(2 * NormalDist().cdf(0.15) - 1, abs=3e-5)
    assert vega == pytest.approx(NormalDist().pdf(0.15), abs=2e-4)


def flat(x, time):
    return 0.05


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MethodOfLines(order=3), "order must be at most 2"),
        (lambda: MethodOfLines(far_field="none"), "far_field must be"),
        (lambda: MethodOfLines(far_field="semi-analytic"), "grading=1"),
        (lambda: MethodOfLines(far_spot=0.5), "far_spot must be"),
        (lambda: MethodOfLines().solve_general(0, flat, flat, flat, limit=0.5), "expiry must"),
        (lambda: MethodOfLines().solve_general(1, flat, flat, flat, limit=50), "put's limit"),
        (lambda: MethodOfLines().solve_general([1, 2], flat, flat, flat, limit=0.5), "vmap"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
