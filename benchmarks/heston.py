"""Heston's model, beside QuantLib's `FdHestonVanillaEngine`.

Run as `python -m benchmarks.heston`. Errors are at strike 100.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxput
from benchmarks.quantlib_heston import heston_price
from benchmarks.timing import print_setting, print_table, seconds, use_one_core
from tests.reference import table

QUANTLIB_GRID = (400, 200, 100)
CONTRACT = ("kind", "spot", "strike", "expiry", "rate", "dividend_yield")
CHAIN_DAYS = (7, 14, 30, 60, 91, 182, 273, 365, 547, 730)

Option = dict[str, Any]


def table_options() -> tuple[list[Option], np.ndarray]:
    """Unrelated options, each with its own model, and their reference prices."""
    rows = table("heston")
    options = [
        {**row[list(CONTRACT)], "vol": jaxput.Heston(*row[list(jaxput.Heston.ranges)])}
        for _, row in rows.iterrows()
    ]
    return options, rows["price"].to_numpy()


def draws(count: int) -> Iterator[Option]:
    """Options over the table's ranges, with spots up to 1.65 deviations from the strike."""
    uniform = np.random.default_rng(0).uniform
    for index in range(count):
        v0, theta, expiry = uniform(0.02, 0.2), uniform(0.03, 0.15), uniform(0.05, 2)
        yield dict(
            kind=("put", "call")[index % 2],
            spot=100 * np.exp(uniform(-1.65, 1.65) * np.sqrt((v0 + theta) / 2 * expiry)),
            strike=100.0,
            expiry=expiry,
            rate=uniform(0.01, 0.06),
            dividend_yield=uniform(0, 0.06),
            vol=jaxput.Heston(v0, uniform(0.5, 4), theta, uniform(0.2, 1), uniform(-0.8, 0)),
        )


def prices(options: list[Option], method: str) -> np.ndarray:
    return np.array([jaxput.price(**option, method=method) for option in options])


def speed_rows() -> Iterator[tuple[str, ...]]:
    options, reference = table_options()
    theirs: list[float] = []
    slow = seconds(lambda: theirs.extend(heston_price(**x, grid=QUANTLIB_GRID) for x in options))
    slow /= len(options)

    def row(name: str, error: float, each: float, slow: float = slow) -> tuple[str, ...]:
        return name, f"{error:.1e}", f"{1e3 * each:.3g}", f"{slow / each:,.0f}×"

    yield row("QuantLib, 400 × 200 × 100", np.abs(theirs - reference).max(), slow)
    for method in ("fast", "standard", "precise"):
        error = np.abs(prices(options, method) - reference).max()
        each = seconds(lambda method=method: prices(options, method)) / len(options)
        yield row(f"Unrelated options, {method}", error, each)

    kind, days, strike = np.meshgrid([-1, 1], CHAIN_DAYS, np.linspace(70, 130, 25))
    chain = dict(spot=100.0, strike=strike, expiry=days / 365, rate=0.04, dividend_yield=0.02)
    chain |= dict(kind=kind, vol=jaxput.Heston(0.06, 2.0, 0.08, 0.7, -0.6))
    error = np.abs(jaxput.price(**chain) - jaxput.price(**chain, method="precise")).max()
    each = seconds(lambda: jaxput.price(**chain), repeats=5) / kind.size
    # One option of each expiry stands for the chain in QuantLib's time.
    sample = [
        chain | dict(kind=("put", "call")[index % 2], strike=100.0, expiry=days / 365)
        for index, days in enumerate(CHAIN_DAYS)
    ]
    slow = seconds(lambda: [heston_price(**x, grid=QUANTLIB_GRID) for x in sample]) / len(sample)
    yield "QuantLib, on the chain below", "", f"{1e3 * slow:.3g}", ""
    yield row(f"A chain of {kind.size}, standard (error against precise)", error, each, slow)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="how many random options to check")
    count = parser.parse_args().draws
    use_one_core()
    print_setting()
    print_table(("", "Worst error", "ms an option", "Against QuantLib"), speed_rows())

    options = list(draws(count))
    errors = np.abs(prices(options, "standard") - prices(options, "precise"))
    row = count, f"{np.median(errors):.1e}", f"{errors.max():.1e}"
    print_table(("Random options", "Standard less precise, median", "Worst"), [row])


if __name__ == "__main__":
    main()
