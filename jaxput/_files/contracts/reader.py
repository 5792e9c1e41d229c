"""From the cells of a book, a position file or a chain to contracts, checked against each other."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence

import polars as pl

from jaxput._files.cells.names import column_key
from jaxput._files.cells.tables import ReadOptions, Table
from jaxput._files.errors import Refusals, note, shown
from jaxput._files.values.columns import Column, survey, where
from jaxput._files.values.dates import DateOrder, OrderEvidence
from jaxput._files.values.symbols import are_symbols, parse_kinds, parse_symbols, product, tickers

TEXT_FIELDS = ("underlying", "dividends", "exercise", "side", "asset", "detail")
# These only help to check or complete the others, so doubt about them stops nothing.
_AUXILIARY = ("days", "last_trade", "spot_bid", "spot_ask", "worth")
_NUMBERS = "kind strike expiry days spot spot_bid spot_ask bid ask price rate vol dividend_yield"
_SIZES = "quantity short_quantity value worth multiplier shares"
_TYPES: dict[str, type[pl.DataType]] = {
    **dict.fromkeys(f"{_NUMBERS} {_SIZES}".split(), pl.Float64),
    **dict.fromkeys(["expiry_date", "section_expiry", "last_trade"], pl.Date),
    "valuation_date": pl.Datetime,
}
_TYPES |= dict.fromkeys([*TEXT_FIELDS, "root", *(f"{field}_fault" for field in _TYPES)], pl.String)
_DIFFERS = {
    "kind": pl.col("kind") != pl.col("symbol_kind"),
    "strike": (pl.col("strike") - pl.col("symbol_strike")).abs() > 0.011,
    # The symbol may name the Saturday after the last trading day.
    "expiry": (pl.col("expiry_date") - pl.col("symbol_expiry_date")).dt.total_days().abs() > 2,
}
_LAST_SATURDAY = datetime.date(2015, 2, 1)


class Reader:
    """Settles how a table is written, and then turns its rows into contracts.

    `names` gives each field's column, and `labels` the columns that may hold symbols. `head` is
    the first rows.
    """

    def __init__(
        self,
        table: Table,
        head: pl.DataFrame,
        names: Mapping[str, str],
        labels: Sequence[str],
        *,
        shared_symbols: bool = False,
    ):
        self._table, self._head, self._labels = table, head, labels
        self._texts = {field: name for field, name in names.items() if field in TEXT_FIELDS}
        self.columns, self.size = survey(
            table, {field: name for field, name in names.items() if field not in TEXT_FIELDS}
        )
        self._symbols = [name for name in labels if are_symbols(head[name]).any()]
        self.listed = bool(self._symbols)
        # A symbol that serves a call and a put in one row says nothing of their kinds.
        self._trusted = [field for field in _DIFFERS if field != "kind" or not shared_symbols]
        self._divisor, self._scaled = 1, "strike" if "strike" in names else "symbol_strike"
        self._title = Column("valuation_date", "", f"{table.name}, the title", table.from_1904)
        self.stamp: datetime.datetime | None = None
        # What keeps the valuation date from being read, which matters only if it is needed.
        self.date_refusals = Refusals()

    def settle(
        self,
        options: ReadOptions,
        units: Mapping[str, str],
        refusals: Refusals,
        stamp: str | None = None,
        american_clock: bool = False,
        unit_row: Mapping[str, str] | None = None,
    ) -> None:
        """Decide how the cells are written, and read the `stamp` in the title rows."""
        stamps = pl.Series([stamp], dtype=pl.String)
        self._title.observe(stamps)
        peers = [*self.columns.values(), self._title]
        if trades := self.columns.get("last_trade"):
            trades.orders = dataclasses.replace(trades.orders, unclear=None)
        order = options.date_order or self._order(peers, stamps, american_clock)
        options = dataclasses.replace(options, date_order=order)
        for column in peers:
            doubts = self.date_refusals if column.field == "valuation_date" else refusals
            with (Refusals() if column.field in _AUXILIARY else doubts).gathering():
                below = (unit_row or {}).get(column.name) or ""
                unit = units.get(column.field)
                column.settle(peers, options, unit, self._table.usual_decimal, below)
        self.stamp = self._title.read(stamps, self.listed)[0].item()

    def _order(self, peers: list[Column], stamps: pl.Series, american: bool) -> DateOrder | None:
        """Day or month first, by the symbols, day counts or clock, if the dates do not tell."""
        evidence = sum((column.orders for column in peers), OrderEvidence())
        if evidence.day_first != evidence.month_first or evidence.unclear is None:
            return None

        def agreements(order: DateOrder) -> int:
            for column in peers:
                column.order = order
            today = pl.coalesce(self._title.read(stamps)[0].first(), "valuation_date").dt.date()
            written = pl.coalesce("expiry_date", "section_expiry")
            days = (pl.coalesce(written, "symbol_expiry_date") - today).dt.total_days()
            tests = written == pl.col("symbol_expiry_date"), (days - pl.col("days")).abs() <= 3
            return self._cells(self._head).select(pl.sum_horizontal(tests).sum()).item()

        lead = agreements("mdy") - agreements("dmy")
        return "dmy" if lead < 0 else "mdy" if lead or american else None

    def weigh(self, spot: float | None, unit: str | None, header: Sequence[str]) -> str | None:
        """Check strikes and symbols against the rest. Returns any cause to refuse the file."""
        cells, strike, name = self._cells(self._head), pl.col(self._scaled), self._table.name
        sizes = strike / pl.coalesce("spot", pl.lit(spot, pl.Float64))
        ratio, typical, least, most, count, smallest, round_numbers = cells.select(
            (strike / pl.col("symbol_strike")).median(),
            sizes.median().alias("typical"),
            sizes.min().alias("least"),
            sizes.max().alias("most"),
            sizes.is_finite().sum().alias("count"),
            strike.min().alias("smallest"),
            ((strike % 10 == 0) & (strike >= 500)).all(ignore_nulls=True).alias("round"),
        ).row(0)
        optionmetrics = {"cpflag", "strikeprice"} <= set(map(column_key, header))
        # Without a spot, only the header and the round numbers tell OptionMetrics' thousandths.
        telling = count > 2 or optionmetrics or (count and least > 200 and smallest >= 5000)
        suspect = telling and (200 < typical < 5000 if count else ratio is None)
        if unit == "thousandths" or (not unit and (ratio == 1000 or (suspect and round_numbers))):
            self._divisor = 1000
            if not unit:
                note("strikes are read as thousandths; --units strike=plain takes them as written")
        elif not unit and count and (least > 50 or most < 0.02):
            doubt = f"the strikes in {name} are far from the spot: check that both are in one unit"
            # A penny strike is real, but a whole book struck at fifty times the spot is not.
            if least > 50 and count > 2:
                return f"{doubt}, and pass --units strike=thousandths or --units strike=plain"
            note(doubt)
        cells = cells.with_columns(strike / self._divisor)
        for field in ("strike", "expiry"):
            if (cells.select(_DIFFERS[field].mean()).item() or 0) > 0.5:
                self._trusted.remove(field)
                note(
                    f"the symbols in column {shown(self._symbols[0])} disagree with the {field} "
                    "column in most rows, so the column is used"
                )
        return None

    def _cells(self, frame: pl.DataFrame) -> pl.DataFrame:
        """What the columns say, and beside that what the symbols say."""
        read = [
            values
            for column in self.columns.values()
            for values in column.read(frame[column.name], self.listed)
        ]
        read += [frame[name].cast(pl.String).alias(field) for field, name in self._texts.items()]
        spelled = [parse_symbols(frame[name]) for name in self._symbols]
        parts = {
            f"symbol_{part}": pl.coalesce(
                *(one[part] for one in spelled), pl.lit(None, _TYPES[part])
            )
            for part in ("root", "expiry_date", "kind", "strike", "shares")
        }
        at_odds = pl.repeat(False, frame.height, eager=True)
        for other in spelled[1:]:
            at_odds |= (spelled[0]["expiry_date"] - other["expiry_date"]).dt.total_days().abs() > 2
            at_odds |= (spelled[0]["strike"] != other["strike"]) | (
                spelled[0]["kind"] != other["kind"]
            )
        cells = at_odds.to_frame("at_odds").with_columns(read, **parts)
        absent = (pl.lit(None, kind).alias(n) for n, kind in _TYPES.items() if n not in cells)
        return cells.with_columns(absent).with_columns(pl.col(self._scaled) / self._divisor)

    def _ticker(self, frame: pl.DataFrame, name: str | None) -> pl.Expr:
        if name is None:
            return pl.lit(None, pl.String)
        return pl.when(~are_symbols(frame[name])).then(tickers(frame[name]))

    def read(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A column for every field, and FIELD_fault. Symbols fill in what the columns lack.

        `fault` says where the two disagree. `named` is the underlying as a column gives it.
        `written` is the row's symbol, and `label` is that too unless it spells a contract.
        """
        cells = self._cells(frame)
        strikes = self.columns.get("strike")
        if strikes and not strikes.plain and frame[strikes.name].dtype == pl.String:
            suffix = parse_kinds(frame[strikes.name].str.extract(r"(?i)\d[ \-]?([CP])$"))
            cells = cells.with_columns(kind=pl.coalesce("kind", suffix))
        clashes = [where(_DIFFERS[f], f"{f} disagrees with the symbol") for f in self._trusted]
        at_odds = where(pl.col("at_odds"), "the symbol disagrees with the description")
        filled = {"fault": pl.coalesce(*clashes, at_odds)}
        for field in self._trusted:
            name = "expiry_date" if field == "expiry" else field
            gap = pl.col(field).is_null() & pl.col(f"symbol_{name}").is_not_null()
            filled[name] = pl.coalesce(name, pl.when(gap).then(f"symbol_{name}"))
            filled[f"{field}_fault"] = pl.when(~gap).then(f"{field}_fault")
        cells = cells.with_columns(**filled, root="symbol_root", shares="symbol_shares")
        named = self._ticker(frame, self._texts.get("underlying"))
        label = self._ticker(frame, self._labels[0] if self._labels else None)
        return cells.with_columns(
            named=named,
            label=label,
            written=tickers(frame[self._labels[0]]) if self._labels else label,
            underlying=pl.coalesce(named, product(pl.col("root")), label),
        )


def last_trading_days(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with each Saturday expiry before February 2015 moved to its Friday."""
    expiry = pl.col("expiry_date")
    saturday = ((expiry.dt.weekday() == 6) & (expiry < _LAST_SATURDAY)).fill_null(False)
    if not rows.select(saturday.any()).item():
        return rows
    note("Saturday expiries before February 2015 end on the Friday, their last trading day")
    return rows.with_columns(expiry - pl.duration(days=saturday.cast(pl.Int64)))
