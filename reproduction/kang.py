"""Kang, Kim and Kwon (2008): Tables 5.1 to 5.4 and Figures 5.1 to 5.4."""

import time

import jax
import numpy as np

import jaxput
from jaxput import FiniteElement
from reproduction import truth
from reproduction.printed import Entry, entries
from reproduction.report import Report
from reproduction.solving import computed, perpetual, quoted

# Table 5.2's CPU seconds for Algorithm 4.2, on a 2 GHz Pentium 4.
_PRINTED_SECONDS = {200: 0.004, 400: 0.016, 800: 0.063, 1600: 0.25, 3200: 1.02}


def call_algorithm(size: int) -> FiniteElement:
    """The setting of Tables 5.1 and 5.2."""
    return FiniteElement.paper(size, size, algorithm="call", far_spot=25)


def reproduce(report: Report) -> None:
    _one_year_call(report)
    _refinement(report)
    _century_call(report)
    _put(report)
    _start(report)


def _one_year_call(report: Report) -> None:
    ours, method = entries("kang", "Table 5.1 Algorithm"), call_algorithm(200)
    report.compare("Table 5.1", computed(ours, method) + quoted(entries("kang", "Table 5.1")))

    surface = jaxput.price_surface(np.linspace(0, 25, 51), **ours[0].market, method=method)
    dates, boundary = 1 - np.asarray(surface.times), np.asarray(surface.boundary)
    with report.figure("kang-5.1", "Figure 5.1: the call and its boundary", (7, 5.5)) as figure:
        axes = figure.add_subplot(projection="3d", computed_zorder=False)
        grid = np.meshgrid(surface.spots, dates)
        axes.plot_surface(*grid, np.asarray(surface.prices), cmap="viridis", alpha=0.85)
        axes.plot(boundary, dates, boundary - 10, "r", label="exercise boundary")
        axes.plot(boundary, dates, 0, "r:", label="its projection")
        axes.set(xlabel="spot", ylabel="time", zlabel="price")
        axes.view_init(25, -115)
        axes.legend()


def _refinement(report: Report) -> None:
    sizes = list(_PRINTED_SECONDS)[: 3 if report.quick else None]
    results, seconds = [], []
    for size in sizes:
        (entry,) = entries("kang", f"Table 5.2 Algorithm 4.2 Smax=25 M=N={size}")
        solve = jax.jit(call_algorithm(size).solve)
        results.append((entry, entry.strike / float(solve(entry.put).boundary())))
        put, start = entry.put, time.process_time()
        jax.block_until_ready(solve(put))
        seconds.append(time.process_time() - start)
    report.compare("Table 5.2", results + quoted(entries("kang", "Table 5.2")))

    with report.figure("kang-5.2", f"Figure 5.2: the call at M = N = {sizes[-1]}") as figure:
        left, right = figure.subplots(1, 2)
        _draw_boundary(left, entry, call_algorithm(sizes[-1]))
        right.loglog(sizes, seconds, "o-", label="ours, on this machine")
        right.loglog(*zip(*_PRINTED_SECONDS.items(), strict=True), "kx", label="printed, in 2008")
        right.set_xticks(list(_PRINTED_SECONDS), map(str, _PRINTED_SECONDS))
        right.set_xticks([], minor=True)
        right.set(xlabel="M = N", ylabel="CPU seconds")
        right.legend()


def _century_call(report: Report) -> None:
    ours = entries("kang", "Table 5.3 Algorithm")
    method = FiniteElement.paper(3000, 4000, algorithm="call")
    if not report.quick:
        results = computed(ours, FiniteElement.paper(30000, 40000, algorithm="call"))
        limit = perpetual(*entries("kang", "Section 5"))
        report.compare("Table 5.3", [*results, limit, *quoted(entries("kang", "Table 5.3"))])
    _boundary_and_price(report, "5.3", "a call of 100 years, on a tenth of the mesh", ours, method)


def _put(report: Report) -> None:
    ours = entries("kang", "Table 5.4 Algorithm")
    method = FiniteElement.paper(1200, 1200) if report.quick else FiniteElement.paper(12000, 12000)
    if not report.quick:
        report.compare("Table 5.4", computed(ours, method) + quoted(entries("kang", "Table 5.4")))
    _boundary_and_price(report, "5.4", f"the put at M = N = {method.cells}", ours, method)


def _start(report: Report) -> None:
    entry = entries("kang", "Table 5.1")[0]._replace(spot=10.0)
    mesh = dict(algorithm="call", far_spot=25)
    settings = {
        "printed, M = 3200, N = 100": FiniteElement.paper(3200, 100, **mesh),
        "implicit start, M = 3200, N = 101": FiniteElement.paper(
            3200, 101, **mesh, start="implicit"
        ),
        "FiniteElement()": FiniteElement(),
    }
    rows = [(name, f"{computed([entry], m)[0][1]:.6f}") for name, m in settings.items()]
    rows.append(("true", f"{truth.prices(entry, entry.spot):.6f}"))
    report.table("Ringing at the strike, and its repairs", ("Scheme", "Call at 10"), rows)


def _boundary_and_price(
    report: Report, number: str, caption: str, rows: list[Entry], method: FiniteElement
) -> None:
    with report.figure(f"kang-{number}", f"Figure {number}: {caption}") as figure:
        left, right = figure.subplots(1, 2)
        surface = _draw_boundary(left, rows[0], method)
        spots = np.asarray(surface.spots)
        right.plot(spots, surface.prices[-1], label="ours")
        right.plot(spots, truth.prices(rows[0], spots), "--", label="true")
        right.plot(spots, surface.prices[0], ":", color="grey", label="payoff")
        printed = [(row.spot, row.printed) for row in rows if row.spot]
        right.plot(*zip(*printed, strict=True), "kx", label="printed")
        right.set(xlabel="spot", ylabel="price today")
        right.legend()


def _draw_boundary(axes, entry: Entry, method: FiniteElement):
    spots = np.linspace(0, 30 if entry.kind == "call" else 20, 61)
    surface = jaxput.price_surface(spots, **entry.market, method=method)
    left = entry.expiry * np.linspace(0, 1, 60) ** 2
    true = truth.boundaries(entry, left)
    axes.plot(entry.expiry - surface.times, surface.boundary, label="ours")
    axes.plot(entry.expiry - left, true, "--", label="true")
    axes.set(xlabel="time", ylabel="exercise boundary")
    axes.legend()
    return surface
