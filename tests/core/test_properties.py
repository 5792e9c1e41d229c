"""Facts that hold for every American option, on seeded random ones, and the limit cases."""

import itertools

import numpy as np
import pytest

import jaxput
from tests import draws, formulas

# Two prices, each within the standard accuracy on that range.
RANGES = [(draws.market, 2e-4), (draws.wide, 2e-3)]


@pytest.fixture(scope="module", params=RANGES, ids=["market", "wide"])
def case(request):
    draw, slack = request.param
    options = draw(3000, seed=5)
    return options, np.asarray(jaxput.price(**options)), slack


def scaled(options, name, factor):
    return np.asarray(jaxput.price(**options | {name: options[name] * factor}))


def test_at_least_intrinsic_and_european(case):
    options, prices, _ = case

    assert np.all(prices >= np.maximum(options["kind"] * (options["spot"] - 100), 0))
    assert np.all(prices >= formulas.european(**options) - 1e-11 * (1 + prices))


def test_monotone_and_convex_in_spot(case):
    options, prices, slack = case

    down, up = scaled(options, "spot", 0.99), scaled(options, "spot", 1.01)

    assert np.all(options["kind"] * (up - prices) >= 0)
    assert np.all(down - 2 * prices + up >= -slack / 10)


@pytest.mark.parametrize("name", ["vol", "expiry"])
def test_rises_with(case, name):
    options, prices, slack = case

    assert np.all(scaled(options, name, 1.02) >= prices - slack / 10)


def test_put_call_symmetry(case):
    options, prices, _ = case
    spot, strike, expiry, rate, vol, dividend_yield = (
        options[name] for name in ("spot", "strike", "expiry", "rate", "vol", "dividend_yield")
    )

    mirror = jaxput.price(strike, spot, expiry, dividend_yield, vol, rate, kind=-options["kind"])

    np.testing.assert_allclose(mirror, prices, rtol=1e-12)


@pytest.mark.parametrize("expiry", [2e3, 1e6])
def test_perpetual_limit(expiry):
    random = np.random.default_rng(7)
    spot, rate, vol, dividend_yield = random.uniform(
        [20, 0.02, 0.05, 0], [200, 0.2, 1.0, 0.2], (500, 4)
    ).T
    price, boundary = formulas.perpetual_put(spot, 100, rate, vol, dividend_yield)

    market = (100, expiry, rate, vol, dividend_yield)

    np.testing.assert_allclose(jaxput.price(spot, *market), price, atol=2e-5)
    np.testing.assert_allclose(jaxput.exercise_boundary(*market), boundary, rtol=1e-5)


RATES = [-0.03, -0.0, 0.0, 1e-14, 0.02, 0.2]


def limit_grid(**axes):
    defaults = dict(kind=[-1, 1], spot=[60.0, 100.0, 130.0], strike=[100.0], expiry=[0.5, 30.0])
    axes = defaults | dict(rate=RATES, dividend_yield=RATES) | axes
    return dict(zip(axes, np.array(list(itertools.product(*axes.values()))).T, strict=True))


@pytest.mark.parametrize("vol", [0.0, 1e-300, 1e-12, 1e-9, 1e-7])
def test_vanishing_vol(vol):
    options = limit_grid()

    prices = jaxput.price(**options, vol=vol)

    np.testing.assert_allclose(prices, formulas.without_vol(**options), atol=1e-7 + 1e3 * vol)


@pytest.mark.parametrize("expiry", [0.0, 1e-300, 1e-20])
def test_vanishing_expiry(expiry):
    options = limit_grid(expiry=[expiry])

    prices = jaxput.price(**options, vol=0.3)

    payoff = np.maximum(options["kind"] * (options["spot"] - 100), 0)
    np.testing.assert_allclose(prices, payoff, atol=1e-8)


@pytest.mark.parametrize("zeros", [["spot"], ["strike"], ["spot", "strike"]])
def test_zero_spot_or_strike(zeros):
    options = limit_grid(**{name: [0.0] for name in zeros})

    prices = jaxput.price(**options, vol=0.3)

    np.testing.assert_allclose(prices, formulas.without_vol(**options), atol=1e-9)


@pytest.mark.parametrize("rate", [-0.0, 0.0, 1e-300, 1e-13])
def test_no_jump_at_zero_rate(rate):
    # With vol 0.2 the second yield is −σ²/2, at which the log of the spot has no drift.
    dividend_yield = np.array([-0.1, -0.02, 0.0, 0.05])

    prices = jaxput.price(95, 100, 2, rate, 0.2, dividend_yield)

    np.testing.assert_allclose(
        prices, jaxput.price(95, 100, 2, 1e-9, 0.2, dividend_yield), atol=1e-5
    )


def test_boundary_limits():
    def boundary(expiry, rate, vol, dividend_yield):
        both = jaxput.exercise_boundary(
            100, expiry, rate, vol, dividend_yield, kind=["put", "call"]
        )
        return both.tolist()

    assert boundary(1, 0, 0.3, 0) == [0, np.inf]
    assert boundary(0, 0.02, 0.3, 0.08) == pytest.approx([25, 100])
    assert boundary(1, 0.08, 0, 0.02) == pytest.approx([100, 400])
