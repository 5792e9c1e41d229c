"""Greeks against the reference table, differences of prices, and a user's own autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxput
from tests import draws
from tests.reference import arguments, table

WORST = dict(delta=1e-5, gamma=2e-5, theta=5e-3, vega=5e-4, rho=2e-2, dividend_rho=2e-2)
INPUTS = ("spot", "strike", "expiry", "rate", "vol", "dividend_yield")
MARKET = table("market")
OPTIONS = arguments(MARKET)


@pytest.mark.parametrize(("method", "share"), [("standard", 1), ("precise", 0.1)])
def test_reference_greeks(method, share):
    greeks = jaxput.greeks(**OPTIONS, method=method)

    np.testing.assert_allclose(greeks.price, jaxput.price(**OPTIONS, method=method), atol=1e-11)
    for name, worst in WORST.items():
        known = MARKET[name].notna().to_numpy()
        error = np.abs(getattr(greeks, name) - MARKET[name].to_numpy())[known]
        assert error.max() < worst * share, name


def test_standard_holds_on_fresh_draws():
    options = draws.market(5000, seed=12)

    standard, precise = jaxput.greeks(**options), jaxput.greeks(**options, method="precise")

    for name, worst in WORST.items():
        assert np.abs(getattr(standard, name) - getattr(precise, name)).max() < worst, name


def test_signs_and_the_exercise_region():
    options = draws.market(3000, seed=13)
    options["spot"] *= np.resize([1, 0.5, 2, 1e-3, 1e3], 3000)
    contracts = {name: value for name, value in options.items() if name != "spot"}
    inside = options["kind"] * (options["spot"] - jaxput.exercise_boundary(**contracts)) > 0

    greeks = jaxput.greeks(**options)

    assert inside.sum() > 500
    assert np.all(greeks.gamma >= 0) and np.all(greeks.vega >= 0)
    np.testing.assert_array_equal(greeks.delta[inside], options["kind"][inside])
    for name in WORST.keys() - {"delta"}:
        assert not getattr(greeks, name)[inside].any(), name


def test_finite_in_every_edge_case():
    greeks = jaxput.greeks(**arguments(table("edge_cases")), higher=True)

    assert np.isfinite(np.array(greeks)).all()


def test_placeholder_vol_has_the_greeks_of_zero_vol():
    # Exercise comes when r·K = q·S(t), which makes the price a power of the spot.
    spot, rate, dividend_yield = 90.0, 0.02, 0.2
    power = -rate / (dividend_yield - rate)
    value = 100 * (1 - rate / dividend_yield) * (dividend_yield * spot / (100 * rate)) ** power

    greeks = jaxput.greeks(spot, 100, 30, rate, [0, 1e-5], dividend_yield)

    np.testing.assert_allclose(greeks.delta, value * power / spot, rtol=1e-6)
    np.testing.assert_allclose(greeks.gamma, value * power * (power - 1) / spot**2, rtol=1e-3)


def test_higher_greeks_against_differences_of_precise_prices():
    gap = np.abs(np.log(MARKET.spot / MARKET.boundary.clip(1e-9, 1e9)))
    rows = MARKET[(MARKET.gamma > 0) & (gap > 0.2 * MARKET.vol * np.sqrt(MARKET.expiry))]
    options = arguments(rows)
    deviation = options["vol"] * np.sqrt(options["expiry"])
    ds, dv, dt = (
        0.02 * deviation * options["spot"],
        0.005 * options["vol"],
        0.005 * rows.expiry.values,
    )

    def at(spot=0, vol=0, expiry=0):
        moves = {"spot": spot * ds, "vol": vol * dv, "expiry": expiry * dt}
        moved = {name: options[name] + move for name, move in moves.items()}
        return np.asarray(jaxput.price(**options | moved, method="precise"))

    differences = {
        "vanna": (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * ds * dv),
        "volga": (at(0, 1) - 2 * at() + at(0, -1)) / dv**2,
        "charm": -(at(1, 0, 1) - at(1, 0, -1) - at(-1, 0, 1) + at(-1, 0, -1)) / (4 * ds * dt),
        "speed": (at(2) - 2 * at(1) + 2 * at(-1) - at(-2)) / (2 * ds**3),
    }
    greeks = jaxput.greeks(**options, higher=True)

    for name, expected in differences.items():
        slack = 2e-3 * np.median(np.abs(expected))
        np.testing.assert_allclose(getattr(greeks, name), expected, 5e-3, slack, err_msg=name)


def total_price(inputs):
    return jaxput.price(**OPTIONS | inputs).sum()


def test_grad_gives_the_greeks():
    greeks = jaxput.greeks(**OPTIONS)

    slopes = jax.grad(total_price)({name: OPTIONS[name] * 1.0 for name in INPUTS})

    strike = (greeks.price - OPTIONS["spot"] * greeks.delta) / 100
    expected = greeks.delta, strike, -greeks.theta, greeks.rho, greeks.vega, greeks.dividend_rho
    for name, slope in zip(INPUTS, expected, strict=True):
        np.testing.assert_allclose(slopes[name], slope, atol=1e-11, err_msg=name)


def test_second_derivatives_hold_just_outside_the_boundary():
    greeks = jaxput.greeks(**OPTIONS, higher=True)
    point = {name: jnp.asarray(OPTIONS[name]) for name in ("spot", "vol")}

    def change_of_slopes(name):
        direction = {key: jnp.full_like(value, key == name) for key, value in point.items()}
        return jax.jvp(jax.grad(total_price), (point,), (direction,))[1]

    by_spot, by_vol = change_of_slopes("spot"), change_of_slopes("vol")

    np.testing.assert_allclose(by_spot["spot"], MARKET.gamma, atol=2e-5)
    np.testing.assert_allclose(by_spot["spot"], greeks.gamma, atol=1e-9)
    np.testing.assert_allclose(by_vol["spot"], greeks.vanna, atol=1e-7)
    np.testing.assert_allclose(by_vol["vol"], greeks.volga, atol=1e-7)


def test_third_derivative_is_speed():
    contract = dict(strike=100.0, expiry=1.0, rate=0.05, vol=0.25, method="fast")
    spot = 1.001 * float(jaxput.exercise_boundary(**contract))
    gamma = jaxput.greeks(
        spot * np.array([0.9995, 1.0005]), **contract | {"method": "precise"}
    ).gamma

    speed = jax.grad(jax.grad(jax.grad(lambda spot: jaxput.price(spot, **contract))))(spot)

    assert speed == pytest.approx(float(gamma[1] - gamma[0]) / (0.001 * spot), rel=2e-2)


def test_masked_loss_has_a_finite_gradient():
    def loss(vol):
        prices = jaxput.price([100.0, np.nan, -1.0], 100, 1, 0.05, vol * jnp.ones(3))
        return jnp.where(jnp.isnan(prices), 0, (prices - 5) ** 2).sum()

    good = jaxput.greeks([100.0, 100.0], 100, 1, 0.05, [0.25, 0.25])
    with pytest.warns(jaxput.PricingWarning):
        slope = jax.grad(loss)(0.25)

    assert slope == pytest.approx(float(2 * (good.price[0] - 5) * good.vega[0]))


def test_boundary_is_differentiable():
    vol = np.array([0.15, 0.3, 0.6])

    def boundary(vol, method="standard"):
        return jaxput.exercise_boundary(100, 1, 0.05, vol, [0, 0.05, 0.08], method=method)

    slopes = jax.grad(lambda vol: boundary(vol).sum())(vol)

    expected = (boundary(vol + 1e-4, "precise") - boundary(vol - 1e-4, "precise")) / 2e-4
    np.testing.assert_allclose(slopes, expected, rtol=2e-4)
