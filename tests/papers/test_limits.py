"""The perpetual option and the three regimes near expiry."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxput
from jaxput import limits
from jaxput._model.asymptotics import ALPHA
from reproduction import ma


@pytest.mark.parametrize("example", ma.FAR_BOUNDARIES)
def test_perpetual_boundaries_printed_by_ma(example):
    entry = ma.example_entries(example)[0]

    assert ma.perpetual_boundary(entry) == pytest.approx(entry.printed, abs=entry.tolerance)


def test_perpetual_prices_are_those_of_merton_for_puts_and_calls():
    spot, strike, rate, vol, dividend_yield = np.array([20.0, 60, 90, 400]), 80, 0.05, 0.3, 0.04
    powers = np.sort(np.roots([vol**2 / 2, rate - dividend_yield - vol**2 / 2, -rate]))[:, None]
    sign, boundary = np.array([[-1], [1]]), strike * powers / (powers - 1)
    live = abs(boundary - strike) * (spot / boundary) ** powers
    market = dict(strike=strike, rate=rate, vol=vol, dividend_yield=dividend_yield, kind=sign)

    assert_allclose(limits.perpetual_boundary(**market), boundary)
    expected = np.where(sign * (boundary - spot) > 0, live, sign * (spot - strike))
    assert_allclose(limits.perpetual_price(spot, **market), expected)


@pytest.mark.parametrize(
    ("kind", "spot", "rate", "vol", "dividend_yield", "expected"),
    [
        ("call", 90, 0.05, 0.2, 0.0, 90),
        ("put", 90, 0.0, 0.2, 0.0, 100),
        ("put", 0, 0.05, 0.2, 0.0, 100),
        ("call", 0, 0.05, 0.2, -0.01, 0),
        ("put", 90, -0.01, 0.2, 0.0, np.inf),
        ("call", 90, 0.05, 0.2, -0.01, np.inf),
        ("put", 90, 0.05, 0.0, 0.0, 10),
        ("put", 110, 0.05, 0.0, 0.05, 0),
        ("put", 90, 0.0, 0.0, 0.0, 10),
        # The spot falls to 50 after ln 2 / 0.05 years, over which the discount factor is one half.
        ("put", 100, 0.05, 0.0, 0.1, 25),
        # The power is 1, so the put is exercised at 50 and worth 50 × 50 / spot.
        ("put", 125, 0.0, 0.2, -0.04, 20),
    ],
)
def test_perpetual_limit_cases(kind, spot, rate, vol, dividend_yield, expected):
    found = limits.perpetual_price(spot, 100, rate, vol, dividend_yield, kind=kind)

    assert found == pytest.approx(expected, abs=1e-8)


def test_a_perpetual_put_under_a_negative_rate_waits_on_both_sides():
    # The powers are 1 and 2, so exercise is from 50 to 66⅔.
    market = dict(strike=100, rate=-0.04, vol=0.2, dividend_yield=-0.12)

    assert_allclose(limits.perpetual_price([25, 60, 100], **market), [100, 40, 400 / 27])
    with pytest.warns(jaxput.PricingWarning, match="two boundaries"):
        assert np.isnan(limits.perpetual_boundary(**market))


def test_the_perpetual_price_satisfies_its_equation_under_autodiff():
    def price(spot):
        return limits.perpetual_price(spot, 100, 0.05, 0.3, 0.02)

    delta, gamma = jax.grad(price)(90.0), jax.hessian(price)(90.0)

    assert 0.045 * 90**2 * gamma + 0.03 * 90 * delta == pytest.approx(0.05 * price(90.0))


def test_alpha_solves_the_corrected_equation():
    integral = mpmath.quad(lambda s: mpmath.exp(-(s**2) / 4), [-ALPHA, mpmath.inf])

    assert ALPHA**3 * np.exp(ALPHA**2 / 4) * float(integral) == pytest.approx(2 * (2 - ALPHA**2))


@pytest.mark.parametrize(
    ("rate", "dividend_yield", "tolerance"),
    [(0.001, 0.01, 1e-3), (0.01, 0.01, 0.07), (0.1, 0.01, 0.07)],
    ids=["yield above rate", "equal", "yield below rate"],
)
def test_each_regime_approaches_the_true_boundary(rate, dividend_yield, tolerance):
    market = (100, np.array([1e-2, 1e-4, 1e-6]), rate, 0.2, dividend_yield)
    start = 100 * min(1, rate / dividend_yield)

    true = jaxput.exercise_boundary(*market, method="precise")
    errors = abs((start - limits.near_expiry_boundary(*market)) / (start - true) - 1)

    assert np.all(np.diff(errors) < 0)
    assert errors[-1] < tolerance


def test_near_expiry_calls_and_limit_cases():
    rate, dividend_yield = np.array([0.05, 0.02, 0.02, 0.0]), np.array([0.02, 0.02, 0.05, 0.02])

    put = limits.near_expiry_boundary(50, 1e-3, rate, 0.3, dividend_yield)
    call = limits.near_expiry_boundary(50, 1e-3, dividend_yield, 0.3, rate, kind="call")

    assert_allclose((put * call)[:3], 50**2)
    assert (put[3], call[3]) == (0, np.inf)
    assert_allclose(limits.near_expiry_boundary(50, 0, rate, 0.3, dividend_yield), [50, 50, 20, 0])


def test_an_invalid_element_costs_only_itself():
    vol = np.array([0.2, -0.2])

    with pytest.warns(jaxput.PricingWarning, match=r"index 1: vol must .* \(vol=-0.2\)"):
        prices = limits.perpetual_price(100, 100, 0.05, vol)
    vega = jax.grad(lambda vol: limits.perpetual_price(100, 100, 0.05, vol)[0])(vol)

    assert np.isnan(prices).tolist() == [False, True]
    assert vega[0] > 0
    assert vega[1] == 0
