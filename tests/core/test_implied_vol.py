"""Implied vol: round trips, quotes with no answer, and derivatives."""

import jax
import numpy as np
import pytest

import jaxput
from jaxput import Status
from tests import draws, formulas
from tests.reference import arguments, table


def without_vol(options):
    return {name: value for name, value in options.items() if name != "vol"}


def round_trip_errors(options, **choices):
    prices = jaxput.price(**options, **choices)
    bumped = jaxput.price(**options | {"vol": options["vol"] * (1 - 1e-4)}, **choices)
    sensitive = np.asarray((prices - bumped) / (1e-4 * options["vol"]) > 0.01)
    quotes = {k: np.broadcast_to(v, sensitive.shape)[sensitive] for k, v in options.items()}
    vols = jaxput.implied_vol(np.asarray(prices)[sensitive], **without_vol(quotes), **choices)
    return np.abs(vols - quotes["vol"])


@pytest.mark.parametrize("draw", [draws.market, draws.wide])
def test_round_trip(draw):
    options = draw(4000, seed=21)
    options["vol"][::3] = draws.log_uniform(np.random.default_rng(0), 0.01, 5, 4000)[::3]

    assert round_trip_errors(options).max() < 1e-8


@pytest.mark.parametrize("choices", [{"method": "precise"}, {"exercise": "european"}], ids=str)
def test_inverts_the_pricer_that_is_named(choices):
    assert round_trip_errors(draws.wide(500, seed=22), **choices).max() < 1e-8


def test_reference_prices_give_back_their_vols():
    rows = table("market").query("vega > 1")

    vols = jaxput.implied_vol(rows.price, **without_vol(arguments(rows)))

    np.testing.assert_allclose(vols, rows.vol, atol=1e-5)


def test_quote_with_no_answer_costs_one_element():
    quotes = [19.0, 20.0, 23.0, 100.0, np.nan, -1.0]

    with pytest.warns(jaxput.PricingWarning, match=r"5 of 6 .* index 0: .*price=19, bound=20"):
        found = jaxput.solve_implied_vol(quotes, 80, 100, 1, 0.05)

    assert found.status.tolist() == [
        Status.BELOW_LOWER_BOUND,
        Status.AT_INTRINSIC,
        Status.OK,
        Status.ABOVE_UPPER_BOUND,
        Status.INVALID_PRICE,
        Status.BELOW_LOWER_BOUND,
    ]
    assert np.isnan(found.vol).tolist() == [True, True, False, True, True, True]
    assert (found.lower_bound[2], found.upper_bound[2]) == (20, 100)


def test_lower_bound_allows_for_waiting():
    with pytest.warns(jaxput.PricingWarning, match="below"):
        found = jaxput.solve_implied_vol([50.0, 12.0], 90, 100, [30, 0], 0.02, 0.2)

    assert found.status.tolist() == [Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND]
    assert found.lower_bound[0] == pytest.approx(formulas.without_vol(90, 100, 30, 0.02, 0.2, -1))


def test_every_quote_between_its_bounds_is_solved():
    options = without_vol(draws.market(2000, seed=23))
    with pytest.warns(jaxput.PricingWarning):
        _, _, lower, upper = jaxput.solve_implied_vol(-1.0, **options)
    quotes = lower + (upper - lower) * draws.log_uniform(np.random.default_rng(1), 1e-9, 0.95, 2000)

    vols = jaxput.implied_vol(quotes, **options)

    np.testing.assert_allclose(jaxput.price(**options, vol=vols), quotes, atol=1e-4)


def test_derivatives_follow_from_the_reference_greeks():
    rows = table("market").query("vega > 5").dropna()
    quotes = without_vol(arguments(rows)) | {"price": rows.price.to_numpy()}
    moves = dict(
        spot=rows.delta, expiry=-rows.theta, rate=rows.rho, dividend_yield=rows.dividend_rho
    )
    moves["price"] = -1

    slopes = jax.grad(lambda moved: jaxput.implied_vol(**quotes | moved).sum())(
        {name: quotes[name] for name in moves}
    )

    for name, move in moves.items():
        np.testing.assert_allclose(slopes[name], -move / rows.vega, 1e-3, 1e-4, err_msg=name)


def test_de_americanize():
    rows = table("market").query("vega > 1")
    european = formulas.european(**arguments(rows))

    split = jaxput.de_americanize(rows.price, **without_vol(arguments(rows)))

    np.testing.assert_allclose(split.european_price, european, atol=2e-4)
    np.testing.assert_allclose(split.premium, rows.price - european, atol=2e-4)
