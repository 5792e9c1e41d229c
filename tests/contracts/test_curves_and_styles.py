"""Curves, local vol and Bermudan exercise, against QuantLib on fine grids and closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxput
from benchmarks.quantlib_grid import grid_price
from tests.quick_compile import options, quick_jit
from tests.reference import arguments, table

RATES = [(0.25, 0.06), (0.5, 0.02), (1.0, 0.045)]
YIELDS = [(0.6, 0.0), (1.0, 0.03)]
# The step from 0.3 to 0.304 is an earnings day.
VOLS = [(0.3, 0.2), (0.304, 0.25), (1.0, 0.23)]
CURVES = dict(
    rate=jaxput.RateCurve(*zip(*RATES, strict=True)),
    dividend_yield=jaxput.RateCurve(*zip(*YIELDS, strict=True)),
    vol=jaxput.VolCurve(*zip(*VOLS, strict=True)),
)


def quantlib(*arguments, **keywords):
    """Extrapolated in time, since the engine's early exercise is of first order."""
    coarse, fine = (grid_price(*arguments, **keywords, grid=(n, 1500)) for n in (1000, 2000))
    return 2 * fine - coarse


@pytest.mark.parametrize(("kind", "spot", "expiry"), [("put", 92.0, 1.0), ("call", 115.0, 0.8)])
def test_curves_against_quantlib(kind, spot, expiry):
    price = jaxput.price(spot, 100.0, expiry, **CURVES, kind=kind)

    assert price == pytest.approx(
        quantlib(kind, spot, 100.0, expiry, RATES, VOLS, YIELDS), abs=3e-4
    )


def test_flat_curves_give_the_constant_price():
    for _, row in table("market").iloc[:100].iterrows():
        price = jaxput.price(
            row.spot,
            row.strike,
            row.expiry,
            jaxput.RateCurve([0.1, 0.5, 2.0], row.rate),
            jaxput.VolCurve([0.1, 0.7, 1.0], row.vol),
            jaxput.RateCurve([0.2, 1.0], row.dividend_yield),
            kind=row.kind,
        )

        assert price == pytest.approx(row.price, abs=5e-4)


def test_gradient_gives_the_risk_to_each_pillar():
    def price(levels):
        rate = jaxput.RateCurve(CURVES["rate"].times, levels[:3])
        vol = jaxput.VolCurve(CURVES["vol"].times, levels[3:])
        return jaxput.price(92.0, 100.0, 0.9, rate, vol, CURVES["dividend_yield"])

    levels = np.array([level for _, level in RATES + VOLS])

    expected = [(price(levels + h) - price(levels - h)) / 2e-3 for h in 1e-3 * np.eye(6)]
    np.testing.assert_allclose(quick_jit(jax.jacfwd(price))(levels), expected, rtol=2e-3, atol=1e-3)


def test_a_curve_with_a_pillar_every_day_and_no_variance_at_weekends():
    days, spots = np.arange(1, 366), np.array([80.0, 100.0, 120.0])
    variance = np.cumsum((days % 7 > 1) * 0.25**2 / 260)
    vol = jaxput.VolCurve(days / 365, np.sqrt(variance * 365 / days))

    # With no interest to earn, only the total variance matters.
    prices = quick_jit(lambda vol: jaxput.price(spots, 100.0, 1.0, 0.0, vol))(vol)

    deviation = variance[-1] ** 0.5
    d = np.log(100 / spots) / deviation
    european = 100 * norm.cdf(d + deviation / 2) - spots * norm.cdf(d - deviation / 2)
    np.testing.assert_allclose(prices, european, atol=5e-4)


SMILE = jaxput.LocalVolGrid(
    [60, 90, 110, 150], [0.0, 0.5, 1.0], np.outer([0.45, 0.3, 0.22, 0.26], [1.2, 0.9, 1.0])
)


@pytest.mark.parametrize("vol", [jaxput.CEV(0.3, 0.4, 100.0), SMILE], ids=["CEV", "grid"])
@pytest.mark.parametrize("kind", ["put", "call"])
def test_local_vol_against_quantlib(vol, kind):
    tabulated = quick_jit(jax.vmap(jax.vmap(lambda *at: vol(*at), (None, 0)), (0, None)))

    price = jaxput.price(95.0, 100.0, 1.0, 0.05, vol, 0.04, kind=kind)

    assert price == pytest.approx(quantlib(kind, 95.0, 100.0, 1.0, 0.05, tabulated, 0.04), abs=3e-4)


class Network(eqx.Module):
    layers: eqx.nn.MLP

    def __call__(self, spot, time):
        return 0.1 + 0.3 * jax.nn.sigmoid(self.layers(jnp.stack([jnp.log(spot / 100), time])))


def test_gradient_reaches_the_weights_of_a_network():
    network = Network(eqx.nn.MLP(2, "scalar", 4, 1, jnp.tanh, key=jax.random.key(0)))
    solve = eqx.filter_jit(
        eqx.filter_value_and_grad(lambda vol: jaxput.price(95.0, 100.0, 1.0, 0.05, vol)),
        compiler_options=options(),
    )

    gradient = solve(network)[1]

    def moved(step):
        return solve(eqx.apply_updates(network, jax.tree.map(lambda g: step * g, gradient)))[0]

    size = sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(gradient))
    assert size > 1
    assert (moved(1e-3) - moved(-1e-3)) / 2e-3 == pytest.approx(float(size), rel=1e-3)


def test_a_local_vol_that_is_not_a_number_gives_no_price():
    def price(edge):
        return jaxput.price(90.0, 100.0, 1.0, 0.05, lambda spot, _: 0.03 * jnp.sqrt(spot - edge))

    solve = quick_jit(price)

    assert np.isnan(solve(60.0))
    same = jaxput.price(90.0, 100.0, 1.0, 0.05, jaxput.CEV(0.3, 1.5, 100.0))
    assert solve(0.0) == pytest.approx(float(same), abs=1e-9)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_bermudan_with_a_dividend_against_quantlib(kind):
    times, option = [0.2, 0.45, 0.7], (95.0, 100.0, 1.0, 0.06, 0.25, 0.05)
    dividends = jaxput.CashDividends([0.5], [3.0])

    price = jaxput.price(*option, kind=kind, dividends=dividends, exercise=jaxput.Bermudan(times))

    expected = grid_price(kind, *option, dividends=[(0.5, 3.0)], exercise=times, grid=(1000, 2000))
    assert price == pytest.approx(expected, abs=3e-4)


def test_bermudan_may_be_exercised_today_only_if_today_is_listed():
    def price(times):
        none = jaxput.CashDividends([9.0], [0.0])
        style = jaxput.Bermudan(times)
        return jaxput.price(20.0, 100.0, 1.0, 0.06, 0.2, dividends=none, exercise=style)

    assert price([0.0, 0.5, 2.0]) == 80
    assert price([-0.1, 0.5, 2.0]) == pytest.approx(100 * np.exp(-0.03) - 20, abs=1e-6)
    assert price([-0.1, 1.0, 2.0]) == pytest.approx(100 * np.exp(-0.06) - 20, abs=1e-6)


def test_two_boundaries_beside_ordinary_options():
    rows, ordinary = table("two_boundaries"), table("market").iloc[:60]
    both = [arguments(rows), arguments(ordinary)]

    prices = jaxput.price(**{key: np.concatenate([part[key] for part in both]) for key in both[0]})

    assert np.abs(prices - np.concatenate([rows.price, ordinary.price])).max() < 2e-4
