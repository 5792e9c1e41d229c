"""Heston's model and jumps.

Each model compiles a program of its own, so these tests share few shapes: every call has at least
two options, and all are in one file, which one process runs.
"""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy.stats import poisson

import jaxput
from benchmarks.quantlib_heston import heston_price
from jaxput import Heston, LognormalJumps, Status
from jaxput._api.pricing import price_with_status
from jaxput._cli import run
from jaxput._methods.adi.chain import _groups
from jaxput._model.contract import Options
from jaxput._model.life import Life
from jaxput._model.terms import Given
from jaxput.calibration import Quotes
from tests.quick_compile import quick_jit
from tests.reference import table

MODEL, JUMPS = Heston(0.06, 1.5, 0.09, 0.7, -0.6), LognormalJumps(0.5, -0.15, 0.2)
OPTION = dict(kind="put", spot=95.0, strike=100.0, expiry=1.0, rate=0.05, dividend_yield=0.01)
CASH = jaxput.CashDividends([0.2, 0.6], [1.5, 2.5])


def one(spot, **arguments):
    """The price of one option, from the program for a batch."""
    return float(jaxput.price(np.full(2, spot), **arguments)[0])


def contract(row):
    return {name: getattr(row, name) for name in OPTION}


def certain(vol):
    """Heston's model with no randomness in the variance, which is Black and Scholes's."""
    return Heston(vol**2, 1.0, vol**2, 0.0, 0.0)


def parameters(model):
    return np.array(jax.tree.leaves(model))


@pytest.mark.parametrize("row", list(table("heston").itertuples()), ids=lambda row: str(row.Index))
def test_heston_table(row):
    option = contract(row) | {"vol": Heston(row.v0, row.kappa, row.theta, row.xi, row.rho)}

    assert one(**option) == pytest.approx(row.price, abs=2e-3)
    assert one(**option, exercise="european") == pytest.approx(row.european, abs=1e-7)


def test_published_cases():
    heston, merton = (rows for _, rows in table("published").groupby("model"))
    usual, crash = Heston(0.0625, 5, 0.16, 0.9, 0.1), LognormalJumps(0.1, -0.9, 0.45)

    found = jaxput.price(heston.spot.to_numpy(), 10, 0.25, 0.1, usual)
    assert np.array(found) == pytest.approx(heston.price.to_numpy(), abs=2e-4)
    found = jaxput.price(merton.spot.to_numpy(), 100, 0.25, 0.05, 0.15, jumps=crash)
    assert np.array(found) == pytest.approx(merton.price.to_numpy(), abs=1e-3)


# From `heston_price` at 400 × 200 × 100 and at twice that, extrapolated: its error falls threefold.
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (dict(dividends=CASH), 11.9011),
        (dict(dividends=CASH, kind="call", spot=110.0), 16.4886),
        (dict(dividends=CASH, exercise="european"), 11.3604),
        (dict(rate=jaxput.RateCurve([0.2, 0.6, 1.0], [0.02, 0.04, 0.06])), 10.1988),
        (dict(exercise=jaxput.Bermudan([0.2, 0.4, 0.6, 0.8]), spot=80.0), 19.6721),
        (dict(jumps=JUMPS), 12.1302),
    ],
    ids=["cash put", "cash call", "cash European", "curve", "Bermudan", "Bates"],
)
def test_contracts_match_quantlib(terms, expected):
    assert one(**OPTION | terms, vol=MODEL) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("strike", "days"), [(60, 30), (100, 1), (100, 365), (300, 3650)])
def test_european_bates_matches_quantlib(strike, days):
    option = OPTION | dict(strike=strike, expiry=days / 365, vol=MODEL, exercise="european")

    expected = heston_price(**option, jumps=JUMPS, grid=None)

    assert one(**option, jumps=JUMPS) == pytest.approx(expected, abs=1e-7)


def test_european_merton_is_his_series():
    counts, growth = np.arange(30), math.exp(-0.15 + 0.2**2 / 2)
    option = OPTION | {"exercise": "european"}
    spots = OPTION["spot"] * growth**counts * math.exp(-0.5 * (growth - 1))
    terms = jaxput.price(**option | {"spot": spots}, vol=np.sqrt(0.25**2 + counts * 0.2**2))

    found = one(**option, vol=0.25, jumps=JUMPS)

    assert found == pytest.approx(poisson.pmf(counts, 0.5) @ np.array(terms), abs=1e-7)


@pytest.mark.parametrize("name", ["market", "two_boundaries"])
def test_without_randomness_or_jumps_prices_are_black_scholes(name):
    for row in table(name).query("expiry < 3").head(8).itertuples():
        no_jumps = dict(vol=row.vol, jumps=LognormalJumps(0.0, -0.1, 0.2))

        assert one(**contract(row), vol=certain(row.vol)) == pytest.approx(row.price, abs=2e-3)
        assert one(**contract(row), **no_jumps) == pytest.approx(row.price, abs=5e-4)


def test_a_value_that_falls_off_well_within_a_deviation():
    rows = table("wide").head(150).query("expiry > 5")
    gain = np.where(rows.kind == "put", 1, -1) * (rows.rate - rows.dividend_yield)
    rows = rows[gain * np.sqrt(rows.expiry) > rows.vol]

    found = [one(**contract(row), vol=certain(row.vol)) for row in rows.itertuples()]

    assert len(rows) > 5
    assert found == pytest.approx(rows.price.to_list(), abs=5e-3)


def test_escrowed_dividends_in_single_precision():
    option = {name: np.full(2, x, np.float32) for name, x in OPTION.items() if name != "kind"}
    escrowed = jaxput.EscrowedDividends([0.2, 0.6], [1.5, 2.5])

    with jax.enable_x64(False):
        found = jaxput.price(**option, kind=[-1, 1], vol=certain(0.25), dividends=escrowed)

    expected = jaxput.price(**OPTION | {"kind": [-1, 1]}, vol=0.25, dividends=escrowed)
    assert found.dtype == np.float32
    assert np.array(found) == pytest.approx(np.array(expected), abs=2e-3)


def test_exercise_window_and_futures():
    window = dict(strike=100.0, expiry=2.0, rate=0.06, exercise=jaxput.American(start=1.0))
    call = OPTION | dict(kind="call", spot=115.0, vol=MODEL, dividend_yield=0.0)

    assert one(90.0, **window, vol=certain(0.3)) == pytest.approx(16.04147, abs=5e-4)
    assert one(**call, futures=True) == one(**call | {"dividend_yield": call["rate"]})


def test_a_price_does_not_depend_on_its_neighbours():
    strikes, expiries = np.array([90.0, 110.0, np.nan, 100.0]), np.array([0.6, 1.0, 1.0, 0.1])
    market = dict(spot=100.0, rate=0.05, vol=MODEL)

    with pytest.warns(jaxput.PricingWarning, match="strike"):
        together = jaxput.price(**market, strike=strikes, expiry=expiries)

    assert np.isnan(together[2])
    for i in (0, 1, 3):
        alone = one(**market, strike=strikes[i], expiry=expiries[i])
        assert together[i] == pytest.approx(alone, abs=1e-12)


def test_solve_estimates_the_error():
    rows = table("published").query("model == 'heston'")
    market = rows.spot.to_numpy(), 10, 0.25, 0.1, Heston(0.0625, 5, 0.16, 0.9, 0.1)

    found = jaxput.solve(*market, method="fast")

    errors = np.abs(found.price - rows.price.to_numpy())
    assert (found.status == Status.OK).all()
    assert (errors <= found.error_estimate).all()
    assert found.error_estimate.max() < 10 * errors.max()


@pytest.mark.parametrize(
    "terms",
    [
        dict(vol=0.2, jumps=LognormalJumps(1000.0, 0.0, 0.01)),
        dict(vol=certain(0.105), spot=56.6, expiry=14.4, dividend_yield=0.27),
    ],
    ids=["too many jumps", "too much carry"],
)
def test_what_the_grid_cannot_resolve_gets_a_status(terms):
    with pytest.warns(jaxput.PricingWarning, match="vouch|converge"):
        found = one(**OPTION | terms)

    assert math.isnan(found)


def test_greeks_match_differences():
    option = OPTION | dict(spot=np.array([90.0, 110.0]), vol=MODEL, method="fast")

    def moved(name, step):
        if name != "vol":
            return np.array(jaxput.price(**option | {name: option[name] + step}))
        v0, theta = ((math.sqrt(variance) + step) ** 2 for variance in (0.06, 0.09))
        return np.array(jaxput.price(**option | {"vol": Heston(v0, 1.5, theta, 0.7, -0.6)}))

    found = jaxput.greeks(**option)

    inputs = dict(delta="spot", vega="vol", rho="rate", dividend_rho="dividend_yield")
    for greek, name in (inputs | {"theta": "expiry"}).items():
        slope = (moved(name, 1e-6) - moved(name, -1e-6)) / (-2e-6 if greek == "theta" else 2e-6)
        assert np.array(getattr(found, greek)) == pytest.approx(slope, rel=1e-4), greek
    bend = (moved("spot", 0.01) - 2 * moved("spot", 0) + moved("spot", -0.01)) / 0.01**2
    assert np.array(found.gamma) == pytest.approx(bend, rel=1e-4)


def test_gradient_in_every_parameter_matches_differences_and_lowers_for_cuda():
    def total(x):
        model = dict(vol=Heston(*x[:5]), jumps=LognormalJumps(*x[5:]))
        return jaxput.price(np.array([90.0, 110.0]), 100, 1, 0.05, **model).sum()

    x = parameters((MODEL, JUMPS))
    with jax.numpy_rank_promotion("raise"):
        traced = quick_jit(jax.grad(total)).trace(x)
    gradient = traced.lower().compile()(x)

    differences = [(total(x + step) - total(x - step)) / 2e-7 for step in 1e-7 * np.eye(8)]
    assert np.array(gradient) == pytest.approx(np.array(differences), rel=1e-4)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_vmap_over_models_and_a_traced_parameter_out_of_range():
    option = OPTION | {"exercise": "european"}

    def solve(rho):
        return price_with_status(**option, vol=Heston(0.06, 1.5, 0.09, 0.7, rho))

    prices, statuses = quick_jit(jax.vmap(solve))(jnp.array([-0.6, 1.5]))

    assert prices[0] == pytest.approx(heston_price(**option, vol=MODEL, grid=None), abs=1e-7)
    assert np.isnan(prices[1])
    assert statuses.tolist() == [Status.OK, Status.INVALID_TERMS]


def test_options_share_no_march_in_a_mixed_derivative_of_their_own_numbers():
    terms = Given.of(None, "american", None, vol=MODEL).tabulated(np.dtype(float))

    def marches(rates):
        options = Options(*jnp.ones((len(Options._fields), 3)))
        life = Life.of(options._replace(rate=rates, schedule=jnp.zeros(3)), jnp_terms, True)
        return 1.0 * _groups(life, jnp.zeros(3), reversible=True)[1]

    jnp_terms, rates = jax.device_put(terms)._replace(escrowed=False), jnp.full(3, 0.05)
    assert quick_jit(marches)(rates) == 1
    assert quick_jit(lambda x: jax.jvp(marches, (x,), (x,))[0])(rates) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Heston(-0.01, 1, 0.04, 0.5, 0), "v0 must not be negative"),
        (lambda: Heston(0.04, 1, 0.04, 0.5, -1.2), "rho must be between -1 and 1"),
        (lambda: Heston([0.04, 0.05], 1, 0.04, 0.5, 0), "one number"),
        (lambda: LognormalJumps(1, math.nan, 0.1), "mean must be finite"),
        (lambda: jaxput.price(**OPTION, vol=0.2, jumps=0.1), "must be jaxput.LognormalJumps"),
        (lambda: jaxput.price(**OPTION, vol=jaxput.CEV(0.2, 0.5, 100), jumps=JUMPS), "local vol"),
        (lambda: jaxput.price(**OPTION, vol=MODEL, method=jaxput.Spectral()), "cannot model"),
        (lambda: jaxput.exercise_boundary(100, 1, 0.05, MODEL), "depends on the variance"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


STRIKES, DAYS = (x.ravel() for x in np.meshgrid(np.arange(80, 125, 5.0), [73, 146, 365]))
KINDS = np.repeat([-1, 1], len(STRIKES))
CHAIN = dict(spot=100.0, strike=np.tile(STRIKES, 2), expiry=np.tile(DAYS, 2) / 365, rate=0.05)


def test_calibration_recovers_the_parameters_within_its_standard_errors():
    market = {name: np.broadcast_to(x, KINDS.shape)[::2] for name, x in CHAIN.items()}
    market |= dict(kind=KINDS[::2], dividends=CASH)
    fair = np.array(jaxput.price(**market, vol=MODEL))
    quotes = Quotes(fair + np.random.default_rng(0).normal(0, 0.01, fair.size), **market)

    guess = Heston(0.04, 3.0, 0.04, 0.4, -0.2)
    fit = jaxput.calibrate(guess, quotes, weights="equal", method="fast")

    errors = parameters(fit.standard_errors)
    assert fit.converged
    assert (np.abs(parameters(fit.model) - parameters(MODEL)) < 3 * errors).all()
    assert (errors < 0.1 * np.abs(parameters(MODEL))).all()
    true_prices = jaxput.price(**market, vol=fit.model, method="fast")
    assert fit.residuals == pytest.approx(np.array(true_prices - quotes.price), abs=1e-12)


def test_chain_command_recovers_the_model(tmp_path, capsys):
    fair = np.array(jaxput.price(**CHAIN, kind=KINDS, vol=MODEL))
    expiries = np.datetime64("2026-03-04") + np.tile(DAYS, 2)
    columns = dict(kind=np.where(KINDS > 0, "call", "put"), strike=CHAIN["strike"], expiry=expiries)
    pl.DataFrame(columns | dict(bid=0.995 * fair, ask=1.005 * fair)).write_csv(tmp_path / "in.csv")
    flags = "--spot 100 --date 2026-03-04 --rate 0.05 --method fast --model"
    command = ["chain", str(tmp_path / "in.csv"), "-o", str(tmp_path / "fit"), *flags.split()]

    assert run([*command, "sabr"]) != 0
    assert "heston, bates" in capsys.readouterr().err
    assert run([*command, "heston"]) == 0

    saved = json.loads((tmp_path / "fit" / "model.json").read_text())
    found = Heston(**{name: entry["value"] for name, entry in saved["parameters"].items()})
    assert parameters(found) == pytest.approx(parameters(MODEL), rel=0.1)
    assert f"{float(found.rho):.4g}, standard error" in capsys.readouterr().out
    quotes = pl.read_csv(tmp_path / "fit" / "quotes.csv").filter(status="ok")
    assert quotes["heston_vol"].to_numpy() == pytest.approx(quotes["mid_vol"].to_numpy(), abs=2e-3)
