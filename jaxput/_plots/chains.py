"""Pictures of a fitted chain."""

import datetime
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxput._plots.style import BLUE, GREEN, GREY, INK, ORANGE, panels

if TYPE_CHECKING:
    from jaxput.calibration import ChainFit

_KINDS = ((-1, "put", BLUE), (1, "call", ORANGE))
_MOST_PANELS = 48
# Residuals further than this many half-spreads from the mid are drawn on the frame.
_FAR = 4.0


def _name(expiry: float, date: datetime.date | None) -> str:
    days = 365 * expiry
    return f"{days:.4g} days" if date is None else str(date + datetime.timedelta(round(days)))


def _fitted(fit: "ChainFit") -> np.ndarray:
    return fit.status == 0


def _two_sided(fit: "ChainFit") -> np.ndarray:
    return (fit.bid > 0) & (fit.ask >= fit.bid) & np.isfinite(fit.ask)


def _expiries(fit: "ChainFit") -> np.ndarray:
    return np.unique(fit.expiry[_fitted(fit) | (fit.out_of_the_money & np.isfinite(fit.model_vol))])


def _smile(ax: Axes, fit: "ChainFit", expiry: float) -> None:
    here = (fit.expiry == expiry) & np.isfinite(fit.model_vol)
    shown = here & (fit.out_of_the_money | _fitted(fit))
    forward = float(fit.surface.forward(expiry))
    low, high = (end(np.append(fit.strike[shown], forward)) for end in (np.min, np.max))
    margin = 0.03 * (high - low) + 0.005 * forward
    strikes = np.linspace(max(low - margin, low / 2), high + margin, 256)
    curve = np.asarray(fit.surface.vol(strikes, expiry))
    room = max(0.15 * np.ptp(curve), 0.015)

    # A bid at or under intrinsic value has no vol, so its band is open below.
    bid_vol = np.nan_to_num(fit.bid_vol)
    for sign, kind, colour in _KINDS:
        at = shown & (fit.kind == sign)
        band: Any = fit.strike[at], bid_vol[at], fit.ask_vol[at]
        ax.vlines(*band, color=colour, linewidth=2.2, capstyle="round", label=f"{kind}, bid to ask")
    ax.plot(strikes, curve, color=INK, linewidth=0.9, label="fit")
    missed = shown & ~fit.inside
    ring: dict[str, Any] = dict(color=GREEN, fillstyle="none", markersize=7)
    ax.plot(fit.strike[missed], fit.mid_vol[missed], "o", label="fit outside the spread", **ring)
    ax.axvline(forward, color=GREY, linestyle=":", linewidth=1, label="forward")
    ax.set(xlim=strikes[[0, -1]], ylim=(max(curve.min() - room, 0), curve.max() + room))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.tick_params(labelsize=8)


def smiles(
    fit: "ChainFit", *, date: datetime.date | None = None, figure: FigureBase | None = None
) -> FigureBase:
    """A panel for each expiry: the fitted smile, through the vols of each bid and ask.

    With the `date` of the quotes, expiries are named by date. Past 48 expiries, some are skipped.
    """
    expiries = _expiries(fit)
    expiries = expiries[:: math.ceil(len(expiries) / _MOST_PANELS)]
    columns = len(expiries) if len(expiries) <= 3 else math.ceil(math.sqrt(len(expiries)))
    figure, axes = panels(figure, len(expiries), min(columns, 6), (3.5, 2.5))
    for ax, expiry in zip(axes, expiries.tolist(), strict=True):
        _smile(ax, fit, expiry)
        ax.set_title(_name(expiry, date), fontsize=10)
    figure.supylabel("implied vol against strike", fontsize=10)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def _days_axis(ax: Axes, days: np.ndarray) -> None:
    """Days on a square-root scale, since listed expiries crowd at the short end."""
    ax.set_xscale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
    longest = days.max()
    ax.set_xticks([t for t in (1, 7, 30, 90, 180, 365, 730, 1825) if t >= longest / 150])
    ax.set(xlim=(0, 1.06 * longest), xlabel="days to expiry")


def term_structure(
    fit: "ChainFit", *, date: datetime.date | None = None, figure: FigureBase | None = None
) -> FigureBase:
    """By expiry: the vol at the forward, the forward, and the borrow rate that the quotes imply."""
    surface, expiries = fit.surface, _expiries(fit)
    times = np.linspace(math.sqrt(expiries[0]), math.sqrt(expiries[-1]), 256) ** 2
    forwards, at_expiries = np.asarray(surface.forward(times)), surface.forward(expiries)
    figure, (vol, forward, borrow) = panels(figure, 3, 3, (4.2, 3.4))

    vol.plot(365 * times, surface.vol(forwards, times), color=INK, linewidth=1, label="fit")
    for sign, kind, colour in _KINDS:
        quoted = []
        for expiry, level in zip(expiries, np.asarray(at_expiries), strict=True):
            at = (fit.expiry == expiry) & (fit.kind == sign) & _two_sided(fit) & (fit.mid_vol > 0)
            order = np.argsort(fit.strike[at])
            points = fit.strike[at][order], fit.mid_vol[at][order]
            quoted.append(np.interp(level, *points, np.nan, np.nan) if at.any() else np.nan)
        marker = "^" if sign > 0 else "v"
        vol.plot(365 * expiries, quoted, marker, color=colour, markersize=4, label=f"{kind} mids")
    vol.set_title("Vol at the forward")

    forward.plot(365 * times, forwards, color=INK, linewidth=1)
    forward.plot(365 * expiries, at_expiries, "o", color=INK, markersize=3)
    forward.axhline(float(surface.spot), color=GREY, linestyle="--", label="spot")
    forward.set_title("Forward")

    borrow.plot(365 * expiries, surface.borrow(expiries), "o-", color=INK, lw=1, markersize=3)
    borrow.update_datalim([(0, -0.005), (0, 0.005)])  # So that noise does not fill the panel.
    borrow.axhline(0, color=GREY, linewidth=1)
    borrow.set_title("Implied borrow rate")
    for ax in (vol, borrow):
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    for ax in (vol, forward):
        ax.legend(frameon=False)
    for ax in (vol, forward, borrow):
        _days_axis(ax, 365 * expiries)
        if date is not None:
            ax.set_xlabel(f"days from {date}")
    return figure


def residuals(
    fit: "ChainFit", *, date: datetime.date | None = None, figure: FigureBase | None = None
) -> FigureBase:
    """Model less mid in half-spreads, and the share of each expiry that is inside the spread."""
    figure, (cloud, bars) = panels(figure, 2, 2, (6.3, 4.2))
    priced = _two_sided(fit) & np.isfinite(fit.model_price)
    strike, expiry, bid, ask = (part[priced] for part in (fit.strike, fit.expiry, fit.bid, fit.ask))
    forward = np.asarray(fit.surface.forward(expiry))
    deviation = np.asarray(fit.surface.vol(forward, expiry)) * np.sqrt(expiry)
    moneyness = np.clip(np.log(strike / forward) / deviation, -8, 8)
    half_spread = np.maximum((ask - bid) / 2, 1e-12)
    miss = np.clip((fit.model_price[priced] - (bid + ask) / 2) / half_spread, -_FAR, _FAR)

    cloud.axhspan(-1, 1, color=GREEN, alpha=0.12, linewidth=0, label="inside the spread")
    outside = fit.out_of_the_money[priced]
    cloud.scatter(
        moneyness[~outside], miss[~outside], 6, GREY, lw=0, alpha=0.6, label="in the money"
    )
    for sign, kind, colour in _KINDS:
        at = outside & (fit.kind[priced] == sign)
        cloud.scatter(moneyness[at], miss[at], 9, colour, lw=0, alpha=0.7, label=f"{kind}s")
    cloud.set(ylim=(-_FAR - 0.1, _FAR + 0.1), ylabel="model less mid, in half-spreads")
    cloud.set(xlabel="strike less forward, in standard deviations", title="Residuals")
    figure.legend(loc="outside lower left", ncols=4, frameon=False, markerscale=2)

    expiries = np.unique(expiry[outside])
    shares = [fit.inside[priced][outside & (expiry == years)].mean() for years in expiries]
    bars.bar(range(len(expiries)), shares, color=GREEN, alpha=0.7)
    places = range(0, len(expiries), len(expiries) // 36 + 1)
    bars.set_xticks(places, [_name(expiries[i], date) for i in places], rotation=90, fontsize=8)
    bars.yaxis.set_major_formatter(PercentFormatter(1))
    bars.xaxis.grid(False)
    bars.set(ylim=(0, 1), title="Out-of-the-money quotes inside the spread")
    return figure
