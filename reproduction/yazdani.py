"""Yazdani, Hadizadeh and Fakoor (2023): Tables 1 to 3, and Figures 1 to 6."""

import re

import numpy as np

from jaxput import ProductIntegration, limits
from reproduction import truth
from reproduction.printed import entries
from reproduction.report import Report

# Table 2, by expiry: boundary errors on 8 cells of 2 and of 3 points, then those of the methods of
# Zhu and of Lauko and Ševčovič. All are against a benchmark that the paper does not print.
BOUNDARY_ERRORS = {
    1e-5: (5.0e-4, 5.0e-4, 1.9e-3, 1.0e-4),
    0.01: (1.0e-3, 3.0e-4, 1.5e-2, 5.5e-3),
    0.1: (2.1e-3, 0.6e-4, 1.9e-2, 2.1e-3),
    1: (6.5e-3, 4.6e-3, 1.5e-2, 6.5e-3),
    2: (7.5e-3, 5.7e-3, 1.2e-2, 3.8e-2),
    5: (1.8e-2, 1.6e-2, 1.9e-2, 1.8e-2),
}
# Table 3, by number of cells: the error of the price.
PRICE_ERRORS = {6: 3.50e-4, 9: 1.17e-4, 12: 6.71e-6}


def cells(entry):
    return int(re.search(r"N=(\d+)", entry.item)[1])


def boundary(entry, method):
    return entry.strike * float(truth.solved(method, entry.put).boundary())


def table_1():
    """Each entry with our value, or with None if the paper quotes it from another method."""
    return [
        (e, boundary(e, ProductIntegration.paper(cells(e))) if "present" in e.item else None)
        for e in entries("yazdani", "Table 1")
    ]


def price(count):
    """The entry of Example 4, and our price on this many cells."""
    (row,) = entries("yazdani", "Example 4")
    curve = truth.solved(ProductIntegration.paper(count), row.put)
    return row, row.strike * truth.values(curve, [row.spot / row.strike])[0]


def reproduce(report: Report) -> None:
    results = table_1()
    report.compare("Table 1: ProductIntegration.paper(N)", results)
    _figures_1_and_2(report, [pair for pair in results if "baseline" in pair[0].item])
    _example_2(report)
    _example_3(report)
    rows = []
    for count, printed in PRICE_ERRORS.items():
        row, ours = price(count)
        error = abs(ours - row.true)
        verdict = report.check(f"yazdani: Table 3, N={count}", error <= printed)
        rows.append([count, f"{ours:.8f}", row.true, f"{printed:.2e}", f"{error:.2e}", verdict])
    header = ("N", "Ours", "True", "Printed error", "Our error", "Met or beaten")
    report.table("Table 3 (captioned 4): the price of Example 4", header, rows)


def _draw_boundary(axes, entry, method):
    curve = truth.solved(method, entry.put)
    times = np.ravel(curve.times)
    fine = entry.expiry * np.linspace(0, 1, 101) ** 2
    axes.plot(fine, truth.boundaries(entry, fine), "k", linewidth=1, label="true")
    axes.plot(times, entry.strike * np.exp(np.ravel(curve.log_values)), "+", label="ours")
    axes.set(xlabel="time to expiry τ", ylabel="boundary")


def _figures_1_and_2(report, baseline):
    with report.figure("yazdani-figures-1-2", "Figures 1 and 2: the baseline case") as figure:
        curve, errors = figure.subplots(1, 2)
        _draw_boundary(curve, baseline[0][0], ProductIntegration.paper(32))
        curve.legend()
        series = {
            "ours": [(e, ours) for e, ours in baseline if ours],
            "printed": [(e, e.printed) for e, ours in baseline if ours],
            "Kim et al., as printed": [(e, e.printed) for e, ours in baseline if not ours],
        }
        for label, points in series.items():
            gaps = [abs(value - e.true) for e, value in points]
            errors.loglog([cells(e) for e, _ in points], gaps, "o-", label=label)
        errors.set_xscale("log", base=2)
        errors.set(xlabel="cells N", ylabel="error of today's boundary")
        errors.legend()


def _example_2(report):
    rows = entries("yazdani", "Table 2")
    ours = {m: [boundary(e, ProductIntegration.paper(8, m)) - e.true for e in rows] for m in (2, 3)}
    lines = []
    for row, two, three in zip(rows, ours[2], ours[3], strict=True):
        printed = BOUNDARY_ERRORS[row.expiry]
        errors = (printed[0], abs(two), printed[1], abs(three), *printed[2:])
        lines.append([f"{row.expiry:g}", f"{row.true:.6f}", *(f"{e:.1e}" for e in errors)])
    header = ("τ", "True", "Printed, m=2", "Ours", "Printed, m=3", "Ours", "Zhu", "Lauko")
    report.table("Table 2: error of the boundary on 8 cells", header, lines)
    report.text(
        "The printed errors are against a benchmark that the paper does not give, and ours are"
        " against the true boundary, so the two can be compared in size only."
    )
    with report.figure("yazdani-figures-3-4", "Figures 3 and 4: long horizons") as figure:
        curve, errors = figure.subplots(1, 2)
        _draw_boundary(curve, rows[-1], ProductIntegration.paper(8, 3))
        curve.legend()
        for column, (m, colour) in enumerate(((2, "C0"), (3, "C1"))):
            times, printed = list(BOUNDARY_ERRORS), [e[column] for e in BOUNDARY_ERRORS.values()]
            errors.loglog(times, np.abs(ours[m]), f"{colour}o-", label=f"ours, m = {m}")
            errors.loglog(times, printed, f"{colour}x:", label=f"printed, m = {m}")
        errors.set(xlabel="expiry", ylabel="error of today's boundary")
        errors.legend()


def _example_3(report):
    rows, method = entries("yazdani", "Example 3"), ProductIntegration.paper(32)
    report.compare("Example 3", [(row, boundary(row, method)) for row in rows])
    last = rows[-1]
    limit = limits.perpetual_boundary(last.strike, last.rate, last.vol)
    with report.figure("yazdani-figure-5", "Figure 5: toward the perpetual", (13, 3.5)) as figure:
        for axes, row in zip(figure.subplots(1, 4, sharey=True), rows, strict=True):
            _draw_boundary(axes, row, method)
            axes.axhline(limit, linestyle=":", color="grey", label="perpetual")
            axes.set_title(f"T = {row.expiry:g}")
        axes.legend()
    with report.figure("yazdani-figure-6", "Figure 6: the price at large spots", (7, 4)) as figure:
        axes, spots = figure.subplots(), np.linspace(0.7, 2, 131)
        axes.plot(last.strike * spots, last.strike * np.maximum(1 - spots, 0), "k:", label="payoff")
        for row in rows:
            curve = truth.solved(method, row.put)
            values = np.where(spots > curve.boundary(), truth.values(curve, spots), 1 - spots)
            axes.plot(row.strike * spots, row.strike * values, label=f"T = {row.expiry:g}")
            marked = row.strike * spots[::10]
            axes.plot(marked, truth.prices(row, marked), "k.", markersize=3)
        axes.set(xlabel="spot", ylabel="price (dots: true)")
        axes.legend()
