"""Ma, Xiang and Jiang (2010): Tables 1 to 3, Figures 1 to 9, and the cost of the diagonal step."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxput import GradedCollocation, MovingMesh, limits
from reproduction import truth
from reproduction.printed import entries
from reproduction.report import Report

# Each example's (a₀, a₁, γ), in units of the strike.
FAR_BOUNDARIES = {
    "Example 4.1": (1.5, 9.0, 0.0),
    "Example 4.2": (1.01, 5.0, 5.0),
    "Example 4.3": (1.01, 3.0, 5.0),
}
CELLS = 200


def long_horizon_table(table):
    """A table's entries and our values, read off one solve to its longest horizon."""
    rows = entries("ma", table)
    curve = truth.solved(GradedCollocation.paper(CELLS), rows[-1].put)
    ours = rows[-1].strike * truth.boundary_along(curve, [row.expiry for row in rows])
    return list(zip(rows, ours, strict=True))


def example_entries(example):
    """An example's perpetual boundary, its boundary at ten years, and its price at the money."""
    by_quantity = {entry.quantity: entry for entry in entries("ma", example)}
    return tuple(by_quantity[name] for name in ("perpetual_boundary", "boundary", "price"))


def perpetual_boundary(entry):
    return limits.perpetual_boundary(entry.strike, entry.rate, entry.vol, entry.dividend_yield)


def reproduce(report: Report) -> None:
    perpetual = [example_entries(example)[0] for example in FAR_BOUNDARIES]
    report.compare("Perpetual boundaries", [(e, perpetual_boundary(e)) for e in perpetual])
    for table in ("Table 1", "Table 2", "Table 3"):
        report.compare(f"{table}: GradedCollocation.paper({CELLS})", long_horizon_table(table))
    report.text(
        "Table 3 is printed as a copy of Table 1. Over its 800 years the printed four-point rule"
        " leaves errors of a few hundredths. With the root substituted, the same mesh gives:"
    )
    rows = entries("ma", "Table 3")
    curve = truth.solved(GradedCollocation(CELLS), rows[-1].put)
    ours = 100 * truth.boundary_along(curve, [row.expiry for row in rows])
    report.compare(f"Table 3: GradedCollocation({CELLS})", zip(rows, ours, strict=True))

    results = []
    for number, example in enumerate(FAR_BOUNDARIES):
        results += _example(report, example, first_figure=3 * number + 1)
    header = ("Example", "Quantity", "Paper's setting", "Default", "True")
    report.table("The examples at ten years (the paper prints only figures)", header, results)
    if not report.quick:
        _iteration_counts(report)


def _example(report, example, first_figure):
    _, boundary, price = example_entries(example)
    put, strike = price.put, price.strike
    method = MovingMesh.paper(far_boundary=FAR_BOUNDARIES[example])
    spots = jnp.linspace(0.02, 2.5, 125)
    surface = jax.jit(method.surface)(put, spots)
    times = np.asarray(surface.times)

    numbers = f"{first_figure} to {first_figure + 2}"
    caption = f"Figures {numbers}: {example}, r = {price.rate:g}, q = {price.dividend_yield:g}"
    with report.figure(f"ma-example-{example[-1]}", caption, (13, 4)) as figure:
        values, whole, start = figure.subplots(1, 3)
        for n in np.searchsorted(times, [0.1, 1, 4, 9.999]):
            ours = np.where(spots > surface.boundary[n], surface.values[n], 1 - spots)
            values.plot(strike * spots, strike * ours, label=f"τ = {times[n]:.1f}")
            true = truth.prices(price, strike * spots[::6], times[n])
            values.plot(strike * spots[::6], true, "k.", markersize=3)
        values.set(xlabel="spot", ylabel="price (dots: true)")
        values.legend()

        whole.plot(times, strike * surface.boundary, label="ours")
        whole.plot(times[::5], truth.boundaries(price, times[::5]), "k.", label="true")
        whole.set(xlabel="time to expiry τ", ylabel="boundary")
        whole.legend()

        short = np.geomspace(1e-6, 0.1, 21)
        market = price.market | {"expiry": short}
        limit = limits.near_expiry_boundary(**price.market | {"expiry": 0.0})
        ours = [
            strike
            * truth.solved(GradedCollocation(), put._replace(expiry=jnp.asarray(t))).boundary()
            for t in short
        ]
        start.loglog(short, 1 - np.array(ours) / limit, label="ours")
        start.loglog(short, 1 - truth.boundaries(price, short) / limit, "k.", label="true")
        start.loglog(
            short, 1 - limits.near_expiry_boundary(**market) / limit, "+", label="Theorem 2.1"
        )
        start.set(xlabel="time to expiry τ", ylabel="1 − B(τ) / B(0)")
        start.legend()

    solutions = [truth.solved(setting, put) for setting in (method, MovingMesh())]
    boundaries = [strike * solution.boundary() for solution in solutions]
    prices = [strike * truth.values(solution, [1.0])[0] for solution in solutions]
    return [
        [example, entry.quantity, *(f"{number:.6f}" for number in (*ours, entry.true))]
        for entry, ours in ((boundary, boundaries), (price, prices))
    ]


def _iteration_counts(report):
    puts = [example_entries(example)[2].put for example in FAR_BOUNDARIES]
    rows = []
    for iteration in ("diagonal", "newton"):
        for tolerance in (1e-6, 1e-10):
            method = dataclasses.replace(
                GradedCollocation(25), iteration=iteration, tolerance=tolerance
            )
            counts = [truth.solved(method, put).iterations for put in puts]
            rows.append(
                [iteration, f"{tolerance:g}", *(f"{c.mean():.1f} ({c.max()})" for c in counts)]
            )
    title = "Iterations on each of 25 cells: mean (most)"
    report.table(title, ("Iteration", "Tolerance", *FAR_BOUNDARIES), rows)
