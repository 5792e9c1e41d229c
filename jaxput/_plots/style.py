"""What the pictures have in common. Matplotlib's global settings are left alone."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#999999", "#222222"


def sized(figure: FigureBase | None, width: float, height: float) -> FigureBase:
    """The caller's figure or a new one, at this size in inches. A subfigure keeps its size."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
    if isinstance(figure, Figure):
        figure.set_size_inches(width, height)
    return figure


def panels(
    figure: FigureBase | None, count: int, columns: int, size: tuple[float, float]
) -> tuple[FigureBase, list[Axes]]:
    """A grid of `count` plain panels, each of `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = sized(figure, max(columns * size[0], 7), rows * size[1] + 0.6)
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[place]) for place in range(count)]
    for ax in axes:
        ax.grid(alpha=0.25)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes
