"""Prices, Greeks and implied vol beside QuantLib. Run as `python -m benchmarks.pricing`.

The workload is the benchmark grid, repeated with every vol nudged so that no two options share a
boundary. Both libraries are called from Python, warm, in float64, on one core.
"""

import time
import warnings

import jax
import numpy as np

import jaxput
from benchmarks.quantlib_fixed_point import SCHEMES, Pricer
from benchmarks.timing import print_setting, print_table, seconds, use_one_core
from tests.reference import arguments, table

GRID = table("grid")
# How many times jaxput prices the grid, and every how-manyth row QuantLib does.
EFFORT = {"fast": (16, 1), "standard": (8, 1), "precise": (1, 13)}
MARKET = ["spot", "expiry", "rate", "vol", "dividend_yield"]


def book(copies):
    options = {name: np.tile(column, copies) for name, column in arguments(GRID).items()}
    options["vol"] = options["vol"] + 1e-14 * np.arange(len(options["vol"]))
    return options | {"kind": "put"}


def each(work, count, repeats=5, warm=True):
    """Microseconds for each of `count` options."""
    return seconds(work, repeats, warm) / count * 1e6


def quantlib_each(function, rows, columns):
    """Microseconds for each row, and the results."""
    inputs, results = rows[columns].to_numpy().tolist(), []

    def work():
        results[:] = [function(*row) for row in inputs]

    return each(work, len(rows), repeats=3, warm=False), np.array(results)


def errors(name, method):
    rows = table(name)
    return np.abs(jaxput.price(**arguments(rows), method=method) - rows.price.to_numpy())


def rms(values):
    return f"{np.sqrt(np.mean(np.square(values))):.1e}"


def first_calls():
    option = (100.0, 100.0, 1.0, 0.05)
    for name, function in (("price", jaxput.price), ("greeks", jaxput.greeks)):
        for what, vol in (("one option", 0.25), ("any batch", [0.2, 0.3])):
            start = time.perf_counter()
            function(*option, vol)
            yield f"`{name}`, {what}", f"{time.perf_counter() - start:.1f}"


def price_row(method):
    copies, step = EFFORT[method]
    options, rows = book(copies), GRID[::step]
    ours = each(lambda: jaxput.price(**options, method=method), copies * len(GRID))
    theirs, prices = quantlib_each(Pricer(method, GRID.expiry).price, rows, MARKET)
    worst = (f"{errors(name, method).max():.1e}" for name in ("market", "wide"))
    accuracy = rms(errors("grid", method)), *worst, rms(prices - rows.price)
    return f"`{method}`", *accuracy, f"{ours:.2f}", f"{theirs:.0f}", f"{theirs / ours:.0f}×"


def standard_rows():
    options, pricer = book(8), Pricer("standard", GRID.expiry)
    count, rows = len(options["spot"]), GRID[::7]
    base = each(lambda: jaxput.price(**options), count)
    plain, _ = quantlib_each(pricer.price, rows, MARKET)

    def row(name, ours, theirs):
        return name, f"{ours:.2f}", f"{ours / base:.2f}", f"{theirs:.0f}", f"{theirs / ours:.1f}×"

    yield row("Price", base, plain)
    numbers = jax.device_put(options | {"kind": -1})
    jitted = jax.jit(lambda numbers: jaxput.price(**numbers))
    yield row("Price, inside `jit`", each(lambda: jitted(numbers), count), plain)
    single = {k: v if k == "kind" else v.astype(np.float32) for k, v in options.items()}
    yield row("Price, float32", each(lambda: jaxput.price(**single), count), plain)
    ladder = options | {name: options[name][::100, None] for name in [*MARKET, "strike"]}
    ladder["spot"] = np.linspace(70, 130, 100)
    yield row("Price, 100 spots to a boundary", each(lambda: jaxput.price(**ladder), count), plain)
    option = (100.0, 1.0, 0.05, 0.25, 0.02)
    alone = each(lambda: [jaxput.price(100.0, *option) for _ in range(300)], 300)
    yield row(
        "Price, one option a call",
        alone,
        each(lambda: [pricer.price(*option) for _ in range(300)], 300),
    )
    bumped, _ = quantlib_each(pricer.bumped_greeks, rows[::3], MARKET)
    yield row("Price and six Greeks", each(lambda: jaxput.greeks(**options), count), bumped)
    prices = np.asarray(jaxput.price(**options))
    quotes = {name: column for name, column in options.items() if name != "vol"}
    theirs, _ = quantlib_each(pricer.implied_vol, rows[::3], ["price", *MARKET[:3], MARKET[4]])
    yield row("Implied vol", each(lambda: jaxput.implied_vol(prices, **quotes), count), theirs)


def greek_row(method):
    rows = table("market")
    found = jaxput.greeks(**arguments(rows), method=method)
    worst = (np.nanmax(np.abs(getattr(found, name) - rows[name].to_numpy())) for name in GREEKS)
    return f"`{method}`", *(f"{error:.1e}" for error in worst)


GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")


def reverse_memory(count=100_000):
    inputs = [jax.ShapeDtypeStruct((count,), np.float64)] * 6
    gradient = jax.jit(jax.grad(lambda inputs: jaxput.price(*inputs).sum()))
    start = time.perf_counter()
    sizes = gradient.lower(inputs).compile().memory_analysis()
    print(
        f"`jit(grad(price))` over {count:,} options:"
        f" inputs {sizes.argument_size_in_bytes / 1e6:.1f} MB,"
        f" scratch {sizes.temp_size_in_bytes / 1e6:.1f} MB,"
        f" compiled in {time.perf_counter() - start:.0f} s."
    )


def main():
    use_one_core()
    # A sixth of the grid's prices are at intrinsic value, and have no implied vol.
    warnings.simplefilter("ignore", jaxput.PricingWarning)
    print_setting()
    print_table(["First call", "Seconds"], first_calls())
    accuracy = ["RMSE, grid", "Worst, market", "Worst, wide", "QuantLib RMSE, grid"]
    print_table(["`method`", *accuracy, "µs", "QuantLib µs", "Speed-up"], map(price_row, SCHEMES))
    print_table(["At `standard`", "µs", "In prices", "QuantLib µs", "Speed-up"], standard_rows())
    print_table(["Worst error, market", *GREEKS], map(greek_row, SCHEMES))
    reverse_memory()


if __name__ == "__main__":
    main()
