"""Dividend files and curve files. One bad row refuses the file: it would misprice many options."""

import collections
import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from jaxput._files import limits
from jaxput._files.columns import keyword, survey
from jaxput._files.dates import date_of_day
from jaxput._files.errors import InputError, note, shown
from jaxput._files.fields import OTHER_NAMES, columns_keyed, known_keys, list_columns
from jaxput._files.schedules import Schedule, When
from jaxput._files.tables import Batch, ReadOptions, Table, column_key, open_table, read_whole

_DIVIDEND_NAMES = {
    "underlying": OTHER_NAMES["underlying"],
    "ex_date": "exdividenddate exdivdate date time",
    "amount": "dividend dividends cash cashamount",
}
_CURVE_NAMES = {
    "time": "date tenor expiry maturity pillar years days term",
    "rate": "zerorate zero interestrate",
    "discount_factor": "discount df",
    "dividend_yield": "divyield",
    "vol": "volatility impliedvol impliedvolatility",
}


@dataclasses.dataclass(frozen=True)
class Curve:
    """The pillars of one `quantity`, which is a column's name in a curve file."""

    source: str = dataclasses.field(repr=False)
    quantity: str
    pillars: Schedule


def _find(table: Table, names: Mapping[str, str], required: list[str]) -> dict[str, str]:
    found = {}
    for field, others in names.items():
        columns = columns_keyed(table, [column_key(field)]) or columns_keyed(table, others.split())
        if len(columns) > 1:
            both = " or ".join(map(shown, columns))
            raise InputError(f"{table.name}: {field} could be column {both}; name one {field}")
        if columns:
            found[field] = columns[0]
        elif field in required:
            raise InputError(
                f"{table.name} has no column {field}; its columns are {list_columns(table)}"
            )
    return found


def _refuse(table: Table, batch: Batch, mask: np.ndarray, fault: str) -> None:
    if mask.any():
        raise InputError(f"{table.name}, row {batch.rows[int(mask.argmax())]}: {fault}")


def _read(
    table: Table,
    batch: Batch,
    names: dict[str, str],
    options: ReadOptions,
    units: Mapping[str, str],
) -> tuple[list[When], dict[str, np.ndarray]]:
    """The moment of each row, from the first of `names`, and the numbers in the others."""
    _refuse(table, batch, batch.spills.to_numpy(), "it has more cells than the header")
    # A moment is written just as an expiry is, but the book's unit for expiries does not apply.
    moment, *others = names
    fields = {"expiry": names[moment]} | {field: names[field] for field in others}
    columns, _ = survey(table, fields, options, {f: units[f] for f in others if f in units})
    values = {field: column.read(batch.frame[column.name]) for field, column in columns.items()}
    for read in values.values():
        for mask, fault in read.faults:
            _refuse(table, batch, mask, fault.replace("expiry", moment, 1))
    years, days, _ = values.pop("expiry")
    _refuse(table, batch, np.isnan(years) & np.isnan(days), f"{moment} is empty")
    moments: list[When] = [
        float(time) if np.isnan(day) else date_of_day(day)
        for time, day in zip(years, days, strict=True)
    ]
    return moments, {field: read.numbers for field, read in values.items()}


def read_dividends(path: Path, options: ReadOptions) -> dict[str, Schedule]:
    """The cash dividends of each underlying, keyed as `keyword` spells it."""
    table = open_table(path, known_keys(_DIVIDEND_NAMES), options)
    names, batch = _find(table, _DIVIDEND_NAMES, list(_DIVIDEND_NAMES)), read_whole(table)
    underlyings = keyword(batch.frame[names.pop("underlying")])
    moments, numbers = _read(table, batch, names, options, {})
    amounts = numbers["amount"]
    _refuse(table, batch, underlyings.is_null().to_numpy(), "underlying is empty")
    _refuse(table, batch, ~np.isfinite(amounts), "amount is empty or not finite")
    _refuse(table, batch, amounts < 0, "amount must not be negative")
    schedules = collections.defaultdict(list)
    for underlying, when, amount in zip(underlyings, moments, amounts.tolist(), strict=True):
        schedules[underlying].append((when, amount))
    for underlying, schedule in schedules.items():
        where = f"{shown(underlying.upper())} in {path}"
        limits.require_at_most(limits.DIVIDENDS, len(schedule), "dividends", where)
        if len(set(schedule)) < len(schedule):
            note(f"{where} has the same dividend twice, and both are paid")
    return {underlying: tuple(schedule) for underlying, schedule in schedules.items()}


def read_curves(path: Path, options: ReadOptions, units: Mapping[str, str]) -> Iterator[Curve]:
    """Each curve in a file. An empty cell leaves that pillar out of that curve."""
    table = open_table(path, known_keys(_CURVE_NAMES), options)
    names, batch = _find(table, _CURVE_NAMES, ["time"]), read_whole(table)
    if len(names) == 1:
        raise InputError(
            f"{path} needs a column rate, discount_factor, dividend_yield or vol; "
            f"its columns are {list_columns(table)}"
        )
    limits.require_at_most(limits.PILLARS, batch.frame.height, "pillars", path)
    if unused := [column for column in table.columns if column not in names.values()]:
        note(f"{path}: {', '.join(map(shown, unused))} is not used")
    moments, numbers = _read(table, batch, names, options, units)
    spelled = pl.Series([str(m) if isinstance(m, datetime.date) else f"{m:.12g}" for m in moments])
    for quantity, values in numbers.items():
        given = ~np.isnan(values)
        if not given.any():
            raise InputError(f"{path}: the column {shown(names[quantity])} is empty")
        repeats = np.zeros_like(given)
        repeats[given] = ~spelled.filter(given).is_first_distinct().to_numpy()
        _refuse(table, batch, repeats, "duplicate pillar; an earlier row has the same time")
        pillars = tuple((moments[i], float(values[i])) for i in np.flatnonzero(given))
        yield Curve(str(path), quantity, pillars)
