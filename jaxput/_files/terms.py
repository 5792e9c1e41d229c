"""Dividends, curves and exercise style: what one call of the library cannot vary by option."""

import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

import jaxput
from jaxput._files.columns import Faults, keyword
from jaxput._files.dates import DateOrder, date_of_day
from jaxput._files.errors import InputError
from jaxput._files.market import Curve
from jaxput._files.schedules import (
    Schedule,
    When,
    dividend_times,
    parse_dividends,
    parse_exercise,
    years_until,
)

TERM_FIELDS = ("underlying", "dividends", "exercise")


def curve_field(curve: Curve) -> str:
    return "rate" if curve.quantity == "discount_factor" else curve.quantity


def _curve_object(curve: Curve, date: datetime.date | None) -> object:
    pillars = [(years_until(when, date, "the pillar"), value) for when, value in curve.pillars]
    try:
        if curve.quantity == "discount_factor":
            return jaxput.RateCurve.from_discount_factors(*zip(*pillars, strict=True))
        # An average over no time at all says nothing.
        pillars = [pillar for pillar in pillars if pillar[0] != 0] or pillars
        build = jaxput.VolCurve if curve.quantity == "vol" else jaxput.RateCurve
        return build(*zip(*pillars, strict=True))
    except ValueError as error:
        raise InputError(f"{curve.source}: {error}") from None


@dataclasses.dataclass(frozen=True)
class Terms:
    """What a group of options shares. Times are in years; `date` is set only for curves."""

    dividend_times: tuple[float, ...] = ()
    dividend_amounts: tuple[float, ...] = ()
    exercise: str | tuple[float, ...] = "american"
    curves: tuple[Curve, ...] = ()
    date: datetime.date | None = None

    def arguments(self) -> dict[str, Any]:
        """The library's keyword arguments for these terms."""
        arguments: dict[str, Any] = {
            curve_field(curve): _curve_object(curve, self.date) for curve in self.curves
        }
        style = self.exercise
        arguments["exercise"] = style if isinstance(style, str) else jaxput.Bermudan(style)
        if count := len(self.dividend_times):
            # Each length of schedule compiles anew, so round it up with dividends already past.
            padding = max(1 << (count - 1).bit_length(), 4) - count
            arguments["dividends"] = jaxput.CashDividends(
                (-1.0,) * padding + self.dividend_times, (0.0,) * padding + self.dividend_amounts
            )
        return arguments


@dataclasses.dataclass(frozen=True)
class TermSources:
    """The terms that flags and files give to rows with none of their own."""

    dividends: Schedule = ()
    by_underlying: Mapping[str, Schedule] | None = None
    exercise: str | tuple[When, ...] = "american"
    curves: tuple[Curve, ...] = ()
    order: DateOrder | None = None

    def _terms(self, cells: Mapping[str, Any]) -> Terms:
        """The terms of one row. An error here is a fault of that row."""
        date = None if cells["day"] is None else date_of_day(cells["day"])
        schedule, style = self.dividends, self.exercise
        if cells.get("dividends") not in (None, "", "0"):
            schedule = parse_dividends([cells["dividends"]], self.order, "dividends")
        elif self.by_underlying is not None:
            if not cells["underlying"]:
                raise InputError("underlying is empty")
            schedule = self.by_underlying.get(cells["underlying"], ())
        if cells.get("exercise"):
            style = parse_exercise(cells["exercise"], self.order, "exercise")
        times, amounts = dividend_times(schedule, date)
        if isinstance(style, str):
            exercise: str | tuple[float, ...] = style
        else:
            years = {years_until(when, date, "the exercise date") for when in style}
            exercise = tuple(sorted(time for time in years if time >= 0)) or "european"
        return Terms(
            tuple(times), tuple(amounts), exercise, self.curves, date if self.curves else None
        )

    def check(self, date: datetime.date | None, dated_rows: bool) -> None:
        """Refuse now what would otherwise fail on every row."""
        if date is None and dated_rows:
            return
        for schedule in (self.dividends, *(self.by_underlying or {}).values()):
            dividend_times(schedule, date)
        for when in () if isinstance(self.exercise, str) else self.exercise:
            years_until(when, date, "the exercise date")
        for curve in self.curves:
            _curve_object(curve, date)

    def _alike(self, cells: Mapping[str, pl.Series], days: np.ndarray) -> Iterator[dict[str, Any]]:
        """Each distinct combination of the cells that bear on terms, with its rows."""
        if not cells and self == TermSources(order=self.order):
            yield {"day": None, "rows": np.arange(days.size)}
            return
        keys = pl.DataFrame({"day": pl.Series(days, nan_to_null=True), **cells}).with_row_index(
            "rows"
        )
        groups = keys.group_by("day", *cells, maintain_order=True).agg("rows")
        groups = groups.with_columns(keyword(groups[field]) for field in cells)
        for key, rows in zip(
            groups.drop("rows").iter_rows(named=True), groups["rows"], strict=True
        ):
            yield key | {"rows": rows.to_numpy()}

    def groups(
        self, cells: Mapping[str, pl.Series], days: np.ndarray, expiry: np.ndarray
    ) -> tuple[list[tuple[Terms, np.ndarray]], Faults]:
        """The rows that share each set of terms, and the rows whose terms cannot be read.

        `cells` are the columns of any `TERM_FIELDS`, and `days` the valuation dates.
        """
        groups: dict[Terms, list[np.ndarray]] = {}
        faults: dict[str, list[np.ndarray]] = {}
        for alike in self._alike(cells, days):
            rows = alike["rows"]
            try:
                terms = self._terms(alike)
            except InputError as error:
                faults.setdefault(str(error), []).append(rows)
                continue
            if terms.dividend_times:
                # Options that expire before the first ex-date take the much faster solver.
                spared = expiry[rows] < terms.dividend_times[0]
                without = dataclasses.replace(terms, dividend_times=(), dividend_amounts=())
                groups.setdefault(without, []).append(rows[spared])
                rows = rows[~spared]
            groups.setdefault(terms, []).append(rows)
        return (
            [(terms, np.concatenate(rows)) for terms, rows in groups.items()],
            [(np.concatenate(rows), fault) for fault, rows in faults.items()],
        )
