"""Prices and boundaries against the reference tables, and on fresh draws like them."""

import numpy as np
import pytest

import jaxput
from tests import draws, formulas
from tests.reference import arguments, table


def errors(name, **choices):
    rows = table(name)
    return np.abs(jaxput.price(**arguments(rows), **choices) - rows.price.to_numpy())


@pytest.mark.parametrize(
    ("method", "rmse"), [("fast", 4e-5), ("standard", 2e-6), ("precise", 1e-8)]
)
def test_benchmark_grid(method, rmse):
    assert np.sqrt(np.mean(errors("grid", method=method) ** 2)) < rmse


@pytest.mark.parametrize(
    ("method", "name", "worst"),
    [
        ("fast", "market", 1e-3),
        ("fast", "wide", 1e-2),
        ("fast", "edge_cases", 1e-3),
        ("standard", "market", 1e-4),
        ("standard", "wide", 1e-3),
        ("standard", "edge_cases", 1e-5),
        ("precise", "market", 1e-6),
        ("precise", "wide", 1e-5),
        ("precise", "edge_cases", 1e-7),
    ],
)
def test_worst_error(method, name, worst):
    assert errors(name, method=method).max() < worst


def test_collocation_by_name():
    assert errors("wide", method=jaxput.Collocation()).max() < 2e-5


@pytest.mark.parametrize(
    ("method", "draw", "worst"),
    [
        ("fast", draws.market, 1e-3),
        ("standard", draws.market, 1e-4),
        ("standard", draws.wide, 1e-3),
    ],
)
def test_cheap_solver_hands_on_what_it_cannot_do(method, draw, worst):
    options = draw(10_000, seed=11)

    gaps = jaxput.price(**options, method=method) - jaxput.price(**options, method="precise")

    assert np.abs(gaps).max() < worst


def test_published_premium():
    # Andersen, Lake and Offengenden (2016).
    option = (100, 100, 1, 0.05, 0.25, 0.05)

    premium = jaxput.price(*option, method="precise") - formulas.european(*option, "put")

    assert premium == pytest.approx(0.106952702747, abs=2e-9)


def test_float32():
    rows = table("market")
    single = {k: v if k == "kind" else v.astype(np.float32) for k, v in arguments(rows).items()}

    prices = jaxput.price(**single)

    assert prices.dtype == np.float32
    assert np.abs(prices - rows.price.to_numpy()).max() < 1e-3


@pytest.mark.parametrize(("method", "worst"), [("standard", 1e-4), ("precise", 1e-6)])
@pytest.mark.parametrize("name", ["market", "wide"])
def test_boundary(name, method, worst):
    rows = table(name)
    contracts = {k: v for k, v in arguments(rows).items() if k != "spot"}

    boundary = jaxput.exercise_boundary(**contracts, method=method)

    np.testing.assert_allclose(boundary, rows.boundary, rtol=worst, atol=1e-8)


@pytest.mark.parametrize("method", ["fast", "standard", "precise"])
@pytest.mark.parametrize("name", ["grid", "market", "wide"])
def test_error_estimate_is_honest_and_useful(name, method):
    rows = table(name)

    solution = jaxput.solve(**arguments(rows), method=method)

    error = np.abs(solution.price - rows.price.to_numpy())
    assert not solution.status.any()
    assert np.mean(solution.error_estimate >= error / 3) >= 0.99
    assert np.median(solution.error_estimate[error > 0] / error[error > 0]) < 100


def test_european_exercise_is_black_scholes():
    options = draws.wide(500, seed=3)

    prices = jaxput.price(**options, exercise="european")

    np.testing.assert_allclose(prices, formulas.european(**options), rtol=1e-12, atol=1e-11)
