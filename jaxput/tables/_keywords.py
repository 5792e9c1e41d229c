"""The keywords of the functions on frames, turned into what the flags would say."""

import dataclasses
import datetime
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict

import jax
import numpy as np
from narwhals.typing import IntoDataFrame

import jaxput
from jaxput._files.cells.tables import ReadOptions, read_options
from jaxput._files.contracts.layout import Request
from jaxput._files.contracts.market import read_market
from jaxput._files.contracts.market_files import Curve
from jaxput.tables import _frames
from jaxput.tables._jobs import ImpliedVols, Job

# As in a cell: 0.04 or "4%"; a date, a number of years or "30d".
Value: TypeAlias = float | str
When: TypeAlias = datetime.date | np.datetime64 | float | str
File: TypeAlias = str | os.PathLike[str]
FrameOrFile: TypeAlias = IntoDataFrame | File
DatedAmounts: TypeAlias = Mapping[Any, float] | Iterable[tuple[When, float]]

_SEVERAL = "for several schedules, pass a table of underlying, ex_date and amount"


class Reading(TypedDict, total=False):
    """The keywords that say how a table is written."""

    columns: Mapping[str, str]
    units: Mapping[str, str]
    date_order: Literal["dmy", "mdy"]
    decimal: Literal["point", "comma"]
    time_zone: str
    encoding: str
    sheet: str


class Keywords(Reading, total=False):
    """What a frame lacks. Each keyword does what the command line's flag of that name does."""

    date: When
    spot: Value | Mapping[str, Value]
    strike: Value
    expiry: When | datetime.timedelta
    rate: Value | jaxput.RateCurve
    dividend_yield: Value | jaxput.RateCurve
    vol: Value | jaxput.VolCurve
    price: Value
    kind: str
    multiplier: Value
    dividends: FrameOrFile | DatedAmounts
    curve: FrameOrFile | list[FrameOrFile]
    dividend_model: Literal["spot", "escrowed"]
    exercise: str | jaxput.American | jaxput.Bermudan
    futures: bool
    method: Any


def text(value: object) -> str:
    """A keyword's value as it would be typed. An exponent shows that 1.234 has no thousands."""
    if isinstance(value, np.generic | jax.Array) and np.issubdtype(value.dtype, np.number):
        value = value.item()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(1):.12f}d"
    return f"{value:.17e}" if isinstance(value, float) else str(value)


def pairs(mapping: Mapping[str, object] | None) -> list[str]:
    return [f"{key}={'' if value is None else value}" for key, value in (mapping or {}).items()]


def reading(keywords: Mapping[str, Any], allowed: Iterable[str]) -> ReadOptions:
    """How to read, once any keyword that is not `allowed` has been refused."""
    if unknown := sorted(keywords.keys() - set(allowed)):
        raise TypeError(f"unexpected keyword {unknown[0]!r}; the keywords are {', '.join(allowed)}")
    names = ("encoding", "sheet", "decimal", "date_order", "time_zone")
    return read_options(*map(keywords.get, names))


def _items(given: Any) -> Any:
    """The pairs in a mapping or a pandas Series, as a list. Anything else stays as it is."""
    keyed = hasattr(given, "items") and getattr(given, "ndim", 1) == 1
    return list(given.items()) if keyed else given


def dated_amounts(dividends: object) -> list[str] | None:
    """One schedule as DATE:AMOUNT entries, or None if `dividends` is a table of several."""
    if isinstance(dividends, jaxput.CashDividends | jaxput.EscrowedDividends):
        if dividends.times.ndim > 1:
            raise TypeError(_SEVERAL)
        dividends = list(zip(*map(np.asarray, (dividends.times, dividends.amounts)), strict=True))
    if isinstance(dividends, jaxput.ProportionalDividends):
        raise TypeError("a table's dividends are cash; jaxput.price takes proportional ones")
    if not isinstance(dividends := _items(dividends), list | tuple):
        return None
    if any(np.ndim(amount) or isinstance(amount, Mapping) for _, amount in dividends):
        raise TypeError(_SEVERAL)
    return [f"{_moment(when)}:{text(amount)}" for when, amount in dividends]


def _moment(when: object) -> str:
    return f"{when:.17f}" if isinstance(when, float | np.floating) else str(when)


def _exercise(style: object) -> str | None:
    if isinstance(style, jaxput.Bermudan):
        return "bermudan:" + ";".join(map(_moment, np.asarray(style.times)))
    if isinstance(style, jaxput.American):
        if style.start.ndim:
            raise TypeError("for several starts, write american:DATE in a column named exercise")
        return f"american:{_moment(float(style.start))}"
    return None if style is None else str(style)


def request(job: Job, frame: object, keywords: Mapping[str, Any]) -> Request:
    fields = [field for field in job.fields if field != "price" or isinstance(job, ImpliedVols)]
    unused = {"vol", "price", "multiplier"}.difference(fields)
    options = reading(keywords, [name for name in Keywords.__annotations__ if name not in unused])
    given = {name: value for name, value in keywords.items() if value is not None}
    given["valuation_date"] = given.get("date")
    spots = dict(given.pop("spot").items()) if hasattr(given.get("spot"), "items") else {}
    curves = {}
    for field in ("rate", "dividend_yield", "vol"):
        if isinstance(curve := given.get(field), jaxput.RateCurve | jaxput.VolCurve):
            columns = (np.asarray(column).tolist() for column in (curve.times, curve.averages()))
            times, levels = columns
            levels = np.sqrt(levels).tolist() if field == "vol" else levels
            curves[field] = Curve(field, field, tuple(zip(times, levels, strict=True)))
    flagged = [f for f in (*fields, "valuation_date") if given.get(f) is not None]
    for field in set(flagged).difference(curves):
        if np.ndim(given[field]):
            raise TypeError(f"{field} must be one value; put one for each row in a column")
        if dataclasses.is_dataclass(given[field]):
            raise TypeError(f"{field} must be a number or a curve; jaxput.price takes other models")
    schedule, files = dated_amounts(given.get("dividends", ())), given.get("curve", [])
    market = read_market(
        job.fields,
        flagged,
        options,
        units=pairs(given.get("units")),
        dividends=schedule or (),
        dividend_file=None
        if schedule is not None
        else _frames.source(given["dividends"], "dividends", unindex=True),
        curve_files=[
            _frames.source(one, "curve", unindex=True)
            for one in (files if isinstance(files, list) else [files])
        ],
        exercise=_exercise(given.get("exercise")),
        futures=bool(given.get("futures")),
        dividend_model="escrowed"
        if isinstance(given.get("dividends"), jaxput.EscrowedDividends)
        else given.get("dividend_model", "spot"),
    )
    return Request(
        _frames.source(frame, "the frame", unindex=True),
        job.fields,
        {field: text(given[field]) for field in flagged if field not in curves},
        pairs(given.get("columns")),
        pairs(given.get("units")),
        dataclasses.replace(market, curves={**market.curves, **curves}),
        options,
        {name: text(spot) for name, spot in spots.items()},
    )
