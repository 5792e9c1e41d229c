"""Song, Zhang and Tian (2014): Tables 1 and 2, and Figures 1 and 2.

The paper prints only error norms, and does not define its L₂ norms. Ours integrate the squared
error at the nodes over time (Table 1) and over spot (Table 2). In Table 2 that gives a larger
figure than log spot or a mean over the nodes would.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxput import GradedCollocation, Spectral
from jaxput._numerics.lobatto import lobatto_points
from reproduction import truth
from reproduction.printed import entries
from reproduction.report import Report

# Table 1: L₂ errors of collocation on 25 cells, and of a binomial tree of 10,000 steps.
BOUNDARY_ERRORS = {
    "I": (3.579464e-4, 4.690713e-4),
    "II": (6.811391e-4, 9.707295e-4),
    "III": (6.566997e-4, 8.645543e-4),
}
# Table 2: the degree, and the spectral method's L₂ and largest errors.
PRICE_ERRORS = {
    "I": (43, 1.413937e-2, 1.284660e-2),
    "II": (33, 5.173144e-3, 5.576551e-3),
    "III": (15, 1.809718e-4, 3.464621e-4),
}
# Table 2: the same for the finite elements that the paper compares with, but does not describe.
ELEMENT_ERRORS = {
    "I": (800, 1.414865e-2, 1.284730e-2),
    "II": (600, 5.175996e-3, 5.582139e-3),
    "III": (400, 1.901018e-4, 3.623287e-4),
}


def entry(table, case):
    return next(e for e in entries("song", table) if e.item.endswith(f" {case}"))


def boundary_errors(method, case):
    """The L₂ and the root-mean-square error at the collocation points."""
    row = entry("Table 1", case)
    curve = truth.solved(method, row.put)
    times = np.ravel(curve.times)
    errors = row.strike * np.exp(np.ravel(curve.log_values)) - truth.boundaries(row, times)
    return np.sqrt(np.trapezoid(errors**2, times)), np.sqrt(np.mean(errors**2))


def price_errors(method, case):
    """The L₂ and the largest error of today's prices at the Chebyshev points."""
    row = entry("Table 2", case)
    solution = truth.solved(method, row.put)
    near, far = solution.level.log_boundary, solution.level.log_far
    spots = np.exp(near + (far - near) * (1 + lobatto_points(method.degree)) / 2)
    errors = row.strike * truth.values(solution, spots) - truth.prices(row, row.strike * spots)
    return np.sqrt(np.trapezoid(errors**2, row.strike * spots)), np.abs(errors).max()


def reproduce(report: Report) -> None:
    _table_1(report)
    _table_2(report)
    results = []
    for case, (degree, *_) in PRICE_ERRORS.items():
        row = entry("Table 2", case)
        solution = truth.solved(Spectral.paper(degree), row.put)
        results.append((entry("Table 1", case), row.strike * solution.boundary()))
        results.append((row, row.strike * truth.values(solution, [1.0])[0]))
    report.compare("Today's boundary and price at the money, in the paper's setting", results)
    _figures(report)


def _table_1(report):
    rows = []
    for case, (printed, binomial) in BOUNDARY_ERRORS.items():
        ours = boundary_errors(GradedCollocation.paper(), case)
        repaired = boundary_errors(GradedCollocation(25), case)[0]
        verdict = report.check(f"song: Table 1 case {case}", max(ours) <= printed)
        rows.append([case, *(f"{e:.2e}" for e in (binomial, printed, *ours, repaired)), verdict])
    header = ("Case", "Printed, tree", "Printed", "Ours", "Ours, RMS", "Repaired", "Met or beaten")
    report.table("Table 1: L₂ error of the boundary on 25 cells", header, rows)


def _table_2(report):
    rows = []
    for case, (degree, *printed) in PRICE_ERRORS.items():
        ours = price_errors(Spectral.paper(degree), case)
        met = report.check(f"song: Table 2 case {case}", all(np.less_equal(ours, printed)))
        elements, *element_errors = ELEMENT_ERRORS[case]
        lines = [
            ("printed, finite elements", elements, element_errors, ""),
            ("printed", degree, printed, ""),
            ("ours, paper's setting", degree, ours, met),
        ]
        variants = {
            'ours, slope="pointwise"': Spectral.paper(degree, slope="pointwise"),
            "ours, repaired": Spectral(degree, boundary=GradedCollocation(25)),
        }
        if not report.quick:
            lines += [(name, degree, price_errors(m, case), "") for name, m in variants.items()]
        rows += [
            [case, name, n, *(f"{e:.2e}" for e in errors), ok] for name, n, errors, ok in lines
        ]
    header = ("Case", "Source", "N", "L₂", "Largest", "Met or beaten")
    report.table("Table 2: error of today's prices", header, rows)
    report.text(
        "Differentiating the discontinuous boundary cell by cell misses its jumps, and gives errors"
        " of the printed size. The printed run times belong to other hardware and are left out."
    )


def _figures(report):
    with report.figure("song-figure-1", "Figure 1: the boundary on 25 cells", (13, 4)) as figure:
        for axes, case in zip(figure.subplots(1, 3), BOUNDARY_ERRORS, strict=True):
            row = entry("Table 1", case)
            curve = truth.solved(GradedCollocation.paper(), row.put)
            times = np.ravel(curve.times)
            axes.plot(1 - times, truth.boundaries(row, times), "k", linewidth=1, label="true")
            axes.plot(1 - times, row.strike * np.exp(np.ravel(curve.log_values)), "+", label="ours")
            axes.set(title=f"Case {case}", xlabel="time t", ylabel="boundary")
            axes.legend()

    with report.figure("song-figure-2", "Figure 2: the price surface", (13, 4.5)) as figure:
        panels = figure.subplots(1, 3, subplot_kw={"projection": "3d"})
        for axes, (case, (degree, *_)) in zip(panels, PRICE_ERRORS.items(), strict=True):
            row, spots = entry("Table 2", case), jnp.linspace(0.3, 2, 69)
            surface = jax.jit(Spectral.paper(degree).surface)(row.put, spots)
            values = np.where(spots > surface.boundary[:, None], surface.values, 1 - spots)
            grid = np.meshgrid(row.strike * spots, 1 - surface.times)
            axes.plot_surface(*grid, row.strike * values, cmap="viridis", alpha=0.8)
            marked = row.strike * spots[::4]
            axes.plot(marked, 0 * marked, truth.prices(row, marked), "r.", zorder=5, label="true")
            axes.set(title=f"Case {case}", xlabel="spot", ylabel="time t", zlabel="price")
            axes.set_box_aspect(None, zoom=0.85)
            axes.legend()
