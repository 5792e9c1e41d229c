import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxput
from jaxput import Status
from reproduction.printed import entries
from tests.quick_compile import quick_jit

SPOTS = np.array([0.0, 5, 8, 9, 10, 11, 12, 15, 18, 20, 21, 40, 1e6])
BOOK = {
    "put": (-1, 1.0, 0.05, 0.35, 0.0),
    "call": (1, 1.0, 0.1, 0.2, 0.05),
    "never exercised": (1, 1.0, 0.05, 0.2, 0.0),
    "no vol": (-1, 1.0, 0.05, 0.0, 0.1),
    "expired": (-1, 0.0, 0.05, 0.2, 0.0),
    "two boundaries": (-1, 1.0, -0.01, 0.2, -0.02),
    "invalid": (-1, 1.0, 0.05, -0.2, 0.0),
}
KIND, EXPIRY, RATE, VOL, YIELD = np.array(list(BOOK.values())).T


@functools.cache
def surfaces():
    with pytest.warns(jaxput.PricingWarning, match="two boundaries"):
        return jaxput.price_surface(SPOTS, 10, EXPIRY, RATE, VOL, YIELD, kind=KIND)


def test_today_matches_the_true_values_of_a_put_and_a_call():
    for index, item in enumerate(["Table 5.4 Algorithm", "Table 5.1 Algorithm"]):
        *prices, boundary = entries("kang", item)
        columns = np.searchsorted(SPOTS, [row.spot for row in prices])

        today = np.asarray(surfaces().prices)[index, -1, columns]

        assert_allclose(today, [row.true for row in prices], rtol=0, atol=2e-4)
        assert surfaces().boundary[index, -1] == pytest.approx(boundary.true, rel=1e-3)


def test_every_level_is_the_price_at_that_expiry_limit_cases_included():
    found = jax.tree.map(np.asarray, surfaces())
    kind, rate, vol, dividend_yield = (x[:5, None, None] for x in (KIND, RATE, VOL, YIELD))

    expected = jaxput.price(
        SPOTS, 10, found.times[:5, :, None], rate, vol, dividend_yield, kind=kind
    )

    assert_array_equal(found.times[:5, [0, -1]], np.outer(EXPIRY[:5], [0, 1]))
    assert_allclose(found.prices[:5], expected, rtol=0, atol=2e-4)
    assert_array_equal(found.boundary[:5, 0], [10, 20, np.inf, 5, 10])


def test_a_failure_costs_its_own_option():
    found = surfaces()

    assert_array_equal(found.status[:, 0], [0] * 5 + [Status.TWO_BOUNDARIES, Status.INVALID_VOL])
    assert np.isnan(found.prices[5:]).all()
    assert np.isnan(found.boundary[5:]).all()


@pytest.mark.parametrize(
    "method",
    [jaxput.FiniteElement(), jaxput.MovingMesh(), jaxput.Spectral()],
    ids=lambda method: type(method).__name__,
)
def test_the_other_solvers_agree_at_every_level(method):
    market = dict(strike=10, rate=0.1, vol=0.2, dividend_yield=0.05, kind="call")

    found = quick_jit(lambda x: jaxput.price_surface(x, expiry=1, **market, method=method))(SPOTS)

    expected = jaxput.price(SPOTS, expiry=np.asarray(found.times)[:, None], **market)
    assert_allclose(found.prices, expected, rtol=0, atol=2e-4)


def test_the_printed_finite_elements_leave_out_their_spiked_levels():
    market = dict(strike=10, rate=0.1, vol=0.2, dividend_yield=0.05, kind="call")
    method = jaxput.FiniteElement.paper(400, 50, algorithm="call", far_spot=25)

    found = quick_jit(lambda x: jaxput.price_surface(x, expiry=1, **market, method=method))(SPOTS)

    expected = jaxput.price(SPOTS, expiry=np.asarray(found.times)[:, None], **market)
    assert_allclose(found.prices, expected, rtol=0, atol=0.08)


def test_reverse_mode_passes_an_invalid_spot_and_a_closed_form():
    spots, rates = jnp.array([-1.0, 0.0, 95.0]), np.array([0.05, 0.0])

    def total(vol):
        return jnp.nansum(jaxput.price_surface(spots, 100, 1, rates, vol).prices[:, -1])

    def price(vol):
        return float(jaxput.price(95.0, 100, 1, rates, vol).sum())

    expected = (price(0.301) - price(0.299)) / 0.002
    assert quick_jit(jax.grad(total))(0.3) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(spots=100.0), "spots must be a vector"),
        (dict(method="standard"), "keeps no surface"),
        (dict(method=jaxput.GradedCollocation()), "keeps no surface"),
        (dict(vol=jaxput.VolCurve([1.0], [0.2])), "cannot model"),
        (dict(kind="straddle"), "kind must be"),
    ],
)
def test_a_malformed_call_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        jaxput.price_surface(**dict(spots=SPOTS, strike=10, expiry=1, rate=0.05, vol=0.2) | changes)
