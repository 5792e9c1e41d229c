"""Option chains as vendors and brokers export them."""

import dataclasses
import datetime
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import polars as pl

from jaxput._files import chain_market
from jaxput._files.chain_layout import Layout, find_layout
from jaxput._files.chain_symbols import Symbol
from jaxput._files.chain_titles import DATE
from jaxput._files.dates import DAYS_PER_YEAR, DateOrder, OrderEvidence, parse_dates
from jaxput._files.errors import InputError, note
from jaxput._files.numbers import DecimalEvidence, parse_numbers
from jaxput._files.tables import ReadOptions, column_key, read_rows

_NUMBERS = ("strike", "bid", "ask", "spot", "spot_bid", "spot_ask", "days")
_DATES = ("expiry", "section_expiry", "date", "last_trade")
_FIXES = {
    "strike": "name its column with --map strike=NAME",
    "kind": "pass --kind call or --kind put, or name its column with --map kind=NAME",
    "expiry": "pass --expiry YYYY-MM-DD, or name its column with --map expiry=NAME",
}
_SYMBOL = pl.Schema(
    {"symbol_root": pl.String(), "symbol_expiry": pl.Date(), "symbol_strike": pl.Float64()}
)


@dataclasses.dataclass(frozen=True)
class Given:
    """What the user says of a chain. Spot and date overrule the file; kind and expiry fill gaps."""

    spot: float | None = None
    date: datetime.date | None = None
    kind: int | None = None
    expiry: datetime.date | None = None
    underlying: str | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Chain:
    """`contracts` has a row for each contract, in the file's order, with null for the unknown.

    Its columns are row (in the file), symbol, kind (+1 call, −1 put), strike, expiry (a date),
    years, bid, ask, and problem: why the contract cannot be used, whatever its quotes.
    """

    contracts: pl.DataFrame
    spot: float
    date: datetime.date
    underlying: str | None
    date_order: DateOrder | None


def _date_text(cell: str) -> str:
    """The date in a cell that may hold more, as "10/17/25 (w)" does, or a Unix time."""
    if unix := re.fullmatch(r"(1\d{9}|2[0-4]\d{8})(\d{3}){0,3}(\.0*)?", cell):
        return str(datetime.datetime.fromtimestamp(int(unix[1]), datetime.UTC).date())
    return match[0] if (match := DATE.search(cell[:100])) else cell


def _date_texts(cells: Iterable[str | None], name: str) -> pl.Series:
    texts = pl.Series(name, list(cells), dtype=pl.String)
    return texts.replace({cell: _date_text(cell) for cell in texts.drop_nulls().unique()})


def _text_frame(layout: Layout) -> pl.DataFrame:
    records = layout.records

    def cells(meaning: str) -> list[str | None]:
        return [record.cells.get(meaning) or None for record in records]

    def spelled(symbol: Symbol | None) -> tuple[object, ...]:
        return (symbol.root, symbol.expiry, symbol.strike) if symbol else (None,) * 3

    return pl.DataFrame(
        [spelled(record.symbol) for record in records], _SYMBOL, orient="row"
    ).with_columns(
        *(pl.Series(name, cells(name), pl.String) for name in (*_NUMBERS, "symbol", "root")),
        *(_date_texts(cells(name), name) for name in _DATES),
        row=pl.Series([record.row for record in records]),
        half=pl.Series([record.half for record in records]),
        kind=pl.Series([record.kind for record in records], dtype=pl.Int64),
        problem=pl.Series([record.problem for record in records], dtype=pl.String),
    )


def _date_order(
    text: pl.DataFrame, titled: pl.Series, layout: Layout, name: str
) -> DateOrder | None:
    """Day or month first, by anything in the file that tells. None if no date depends on it."""
    evidence = OrderEvidence.of(pl.concat([titled, *(text[n] for n in _DATES[:3])]))
    if evidence == OrderEvidence():
        return None
    evidence += dataclasses.replace(OrderEvidence.of(text["last_trade"]), unclear=None)
    if evidence.day_first != evidence.month_first or evidence.unclear is None:
        return evidence.decide(name)

    def agreements(order: DateOrder) -> int:
        expiry = parse_dates(text["expiry"], order).fill_null(
            parse_dates(text["section_expiry"], order)
        )
        date = parse_dates(pl.concat([titled.head(1), text["date"].drop_nulls()]).head(1), order)
        count = int((expiry == text["symbol_expiry"]).sum())
        if len(date):
            days = (expiry.fill_null(text["symbol_expiry"]) - date).dt.total_days()
            count += int(((days - parse_numbers(text["days"], ".")).abs() <= 3).sum())
        return count

    lead = agreements("mdy") - agreements("dmy")
    if lead or any(titles.american_clock for titles in layout.titles):
        return "mdy" if lead >= 0 else "dmy"
    return evidence.decide(name)


def _decimal_mark(text: pl.DataFrame, name: str) -> str:
    cells = pl.concat([text[column] for column in ("strike", "bid", "ask", "spot")])
    return DecimalEvidence.of(cells).decide(name)


def _kinds_by_price(contracts: pl.DataFrame) -> pl.DataFrame:
    """Tell the halves of a row apart: calls fall in price as the strike rises, and puts rise.

    This outranks a label above the columns, which stays put when someone rearranges them.
    """
    loose = (pl.col("half") != 0) & pl.col("symbol").is_null()
    labelled = contracts.filter(loose)["kind"].count()
    contracts = contracts.with_columns(kind=pl.coalesce("kind", pl.when(loose).then("half")))
    ask = pl.when(loose, pl.col("ask") > 0).then("ask")
    step = (ask.diff() * pl.col("strike").diff() * pl.col("kind")).sign().fill_nan(None)
    # +1 for each step that goes the wrong way. An expiry with few steps follows the whole file.
    vote = pl.col("vote")
    own = pl.when(vote.count().over("expiry") >= 4).then(vote.mean().over("expiry"))
    wrong = loose & (pl.coalesce(own, vote.mean(), 0) > (0.5 if labelled else 0))
    swap = contracts.with_columns(vote=step.over("kind", "expiry")).select(wrong).to_series()
    if labelled and swap.any():
        note("the columns labelled as calls hold the prices of puts, so the two were swapped")
    return contracts.with_columns(kind=pl.when(swap).then(-pl.col("kind")).otherwise("kind"))


def _fill_in(contracts: pl.DataFrame, layout: Layout, given: Given) -> pl.DataFrame:
    """Take from the symbol, the section or the user whatever has no column."""
    strike, spelled = pl.col("strike"), pl.col("symbol_strike")
    in_thousandths = contracts.select((strike / spelled).median()).item() == 1000 or (
        {"cpflag", "strikeprice", "bestoffer"} <= set(map(column_key, layout.header))
        and contracts.select(((strike % 10 == 0) & (strike >= 500)).all()).item()
    )
    if in_thousandths:  # As OptionMetrics writes them.
        contracts = contracts.with_columns(strike / 1000)
    return contracts.with_columns(
        strike=pl.coalesce(strike, spelled),
        expiry=pl.coalesce(
            "expiry", "symbol_expiry", "section_expiry", pl.lit(given.expiry, pl.Date)
        ),
        kind=pl.coalesce("kind", pl.when(half=0).then(pl.lit(given.kind, pl.Int64))),
        root=pl.coalesce(
            "symbol_root",
            pl.when(pl.col("symbol_root").is_null().all()).then(
                pl.col("root").str.to_uppercase().str.extract(r"^\W?([A-Z][A-Z./\-]{0,8}\d?)$")
            ),
        ),
        spot=pl.coalesce("spot", (pl.col("spot_bid") + pl.col("spot_ask")) / 2),
        problem=pl.coalesce(
            "problem",
            pl.when((strike - spelled).abs() > 0.011).then(
                pl.lit("strike disagrees with the symbol")
            ),
            # Symbols of contracts listed before 2015 name the Saturday after the last trading day.
            pl.when((pl.col("expiry") - pl.col("symbol_expiry")).dt.total_days().abs() > 2).then(
                pl.lit("expiry disagrees with the symbol")
            ),
        ),
    )


def _require(contracts: pl.DataFrame, column: str, name: str) -> None:
    if contracts[column].is_null().all():
        raise InputError(f"{name} does not give the {column} of its contracts; {_FIXES[column]}")


def _mark_unreadable(contracts: pl.DataFrame, name: str) -> pl.DataFrame:
    missing = []
    for column in _FIXES:
        _require(contracts, column, name)
        cause = pl.lit(f"missing or unreadable {column}")
        missing.append(pl.when(pl.col(column).is_null()).then(cause))
    return contracts.with_columns(problem=pl.coalesce("problem", *missing))


def read_chain(path: Path, given: Given | None = None, options: ReadOptions | None = None) -> Chain:
    """Read the quotes of one underlying on one day. A bad row costs only its own contracts."""
    given, options, name = given or Given(), options or ReadOptions(), str(path)
    layout = find_layout(read_rows(path, options.encoding, options.sheet), given.columns, name)
    text = _text_frame(layout)

    # A date with no label counts only at the top of the file, and only if it is no expiry.
    labelled = [date for titles in layout.titles for date in titles.quote_dates]
    titled = _date_texts([] if given.date else labelled[:1] or layout.titles[0].bare_dates[:1], "")
    order = options.date_order or _date_order(text, titled, layout, name)
    decimal = options.decimal or _decimal_mark(text, name)
    contracts = text.with_columns(
        *(parse_numbers(text[column], decimal).fill_nan(None) for column in _NUMBERS),
        *(parse_dates(text[column], order or "mdy") for column in _DATES),
    )
    contracts = _fill_in(contracts, layout, given)
    title_date = parse_dates(titled, order or "mdy").first()
    if not isinstance(title_date, datetime.date) or (
        not labelled and (title_date in contracts["expiry"] or contracts["date"].count())
    ):
        title_date = None

    if not contracts["days"].count():
        _require(contracts, "expiry", name)
    contracts, underlying = chain_market.one_underlying(contracts, given.underlying, name)
    contracts, date = chain_market.one_date(contracts, given.date, title_date, name)
    if contracts["expiry"].is_null().all():
        days = pl.when(pl.col("days").abs() < 40_000).then(pl.col("days").round())
        contracts = contracts.with_columns(expiry=pl.lit(date) + pl.duration(days=days))
    contracts = _mark_unreadable(_kinds_by_price(contracts), name)
    if not (contracts["expiry"] > date).any():
        raise InputError(f"every contract in {name} has expired by {date}; check --date")

    found = [spot for titles in layout.titles for spot in titles.spots]
    values = parse_numbers(pl.Series([number for _, number in found], dtype=pl.String), decimal)
    spots = [(rank, value) for (rank, _), value in zip(found, values, strict=True) if value]
    spot = chain_market.find_spot(contracts, date, given.spot, spots, name)

    years = (pl.col("expiry") - date).dt.total_days() / DAYS_PER_YEAR
    kept = ("row", "symbol", "kind", "strike", "expiry", years.alias("years"), "bid", "ask")
    return Chain(contracts.select(*kept, "problem"), spot, date, underlying, order)
