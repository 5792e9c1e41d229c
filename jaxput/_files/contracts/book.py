"""A book of options, with its rows as contracts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from jaxput._files.cells import tables
from jaxput._files.cells.tables import Batch
from jaxput._files.contracts.flags import flag_for
from jaxput._files.contracts.layout import CONTRACT, Layout
from jaxput._files.contracts.reader import last_trading_days
from jaxput._files.contracts.strays import stray_kinds, under_another_header
from jaxput._files.errors import listed, note
from jaxput._files.values.columns import where
from jaxput._files.values.dates import years_between
from jaxput._files.values.symbols import EUROPEAN, index_name, respell
from jaxput._model.day_count import DAYS_PER_YEAR


class Lot(NamedTuple):
    """Rows of the file, their numbers there, and what was `read` in them.

    `read` has the fields, with expiry in years. A row with a `fault` cannot be priced, and is
    `skipped` if it was never meant to be.
    """

    frame: pl.DataFrame
    rows: pl.Series
    read: pl.DataFrame


class Book(Layout):
    """Reads the rows in lots, completes them from the flags, and marks those at fault."""

    @staticmethod
    def look_up(rows: pl.DataFrame, prices: Mapping[str, float]) -> pl.Series:
        """The price of each row's underlying, or null."""
        names = respell(rows["underlying"], prices)
        return names.replace_strict(prices, default=None, return_dtype=pl.Float64).cast(pl.Float64)

    def _fill(self, rows: pl.DataFrame, field: str, flag: Mapping[str, Any]) -> pl.DataFrame:
        parts = [field, "expiry_date"] if field == "expiry" else [field]
        empty = pl.all_horizontal(pl.col(*parts, f"{field}_fault").is_null())
        if field in CONTRACT and field not in self.names and self.reader.listed:
            if "expiry" in flag:  # Years cannot be held against a symbol's date.
                return rows.with_columns(
                    expiry=pl.lit(flag["expiry"]), expiry_date=pl.lit(None, pl.Date)
                )
            if any((rows[part] != value).any() for part, value in flag.items()):
                note(f"{flag_for(field)} gives way to the symbols; --map symbol= ignores them")
        return rows.with_columns(
            pl.when(empty).then(pl.lit(value)).otherwise(part).alias(part)
            for part, value in flag.items()
        )

    def _complete(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with every flag applied."""
        if self.spots:
            spots = self.look_up(rows, self.spots)
            unread = pl.when(spots.is_null()).then("spot_fault")
            fault = pl.coalesce("fault", adjusted(pl.lit(spots).is_not_null()))
            rows = rows.with_columns(
                spot=pl.coalesce(spots, "spot"), spot_fault=unread, fault=fault
            )
        for field, flag in self.flags.items():
            rows = self._fill(rows, field, flag)
        index = self._listing().is_in(EUROPEAN) & pl.col("exercise").is_null()
        if not self.market.exercise and rows.select(index.any()).item():
            note("options on indexes such as SPX are taken as European; --exercise overrules that")
            rows = rows.with_columns(exercise=pl.coalesce(where(index, "european"), "exercise"))
        return rows

    def _listing(self) -> pl.Expr:
        """The exchange's name for each row's underlying, where the row shows one."""
        return index_name(pl.col("underlying"))

    def _faults(self, fields: Sequence[str]) -> list[pl.Expr]:
        """What is wrong with each field in turn, where anything is."""
        faults = []
        for field in fields:
            known = pl.coalesce(
                field, pl.col("expiry_date").cast(pl.Float64) if field == "expiry" else None
            )
            faults += [pl.col(f"{field}_fault"), where(known.is_null(), f"{field} is empty")]
        dated = pl.col("expiry_date").is_not_null()
        return [
            *faults,
            pl.when(dated).then("valuation_date_fault"),
            where(dated & pl.col("valuation_date").is_null(), "valuation_date is empty"),
            where(dated & (pl.col("expiry") < 0), "expiry is before the valuation date"),
        ]

    def _skips(self, rows: pl.DataFrame, frame: pl.DataFrame, first: bool) -> pl.Expr:
        """Why a row that gives no contract was never meant to."""
        gaps = [pl.col(field).is_null() for field in ("kind", "strike") if field not in self.flags]
        undated = pl.col("expiry").is_null() & pl.col("expiry_date").is_null()
        lacking = pl.any_horizontal(undated, pl.col("spot").is_null(), *gaps)
        text = frame.select(pl.selectors.string())
        if not text.width or not rows.select(lacking.any()).item():
            return pl.lit(None, pl.String)
        return pl.when(lacking).then(stray_kinds(text, first and bool(self._unit_row)))

    def _foreign(self, rows: pl.DataFrame, frame: pl.DataFrame, first: bool) -> pl.Series:
        """Which rows are in a second table. One that is open goes on in the next batch."""
        empty = pl.col("strike", "spot", "expiry", "expiry_date", "quantity").is_null()
        # Words just under the header only explain it.
        below = pl.int_range(pl.len()) >= int(first)
        suspects = rows.select(pl.all_horizontal(empty, below)).to_series()
        used = frame.columns if self.extras else [*self.names.values(), *self.labels]
        foreign = under_another_header(frame, suspects, used, not first and self._ends_foreign)
        self._ends_foreign: bool = bool(foreign.last())
        return foreign

    def _read(self, frame: pl.DataFrame, first: bool) -> pl.DataFrame:
        """What the file alone says of these rows, which may be its `first`."""
        rows = self.reader.read(frame)
        if "expiry" not in {*self.names, *self.flags}:
            counted = pl.when(pl.col("expiry_date").is_null()).then("days")
            rows = rows.with_columns(expiry=counted / DAYS_PER_YEAR)
        if "price" not in self.names and "bid" in self.names:
            bid, ask = pl.col("bid"), pl.col("ask")
            two_sided = ((bid > 0) & (ask >= bid)).fill_null(False)
            rows = rows.with_columns(
                price=pl.when(two_sided).then((bid + ask) / 2),
                price_fault=where(~two_sided, "the bid or the ask is zero, missing or crossed"),
            )
        rows = rows.with_columns(
            skipped=self._skips(rows, frame, first), foreign=self._foreign(rows, frame, first)
        )
        return last_trading_days(rows)

    def _timed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with their expiries in years, from a valuation date with no time of day."""
        rows = rows.with_columns(pl.col("valuation_date").dt.date())
        years = years_between(rows, pl.col("valuation_date"), pl.col("expiry_date"))
        return rows.with_columns(expiry=pl.coalesce(years, "expiry"))

    def _lot(self, batch: Batch, first: bool) -> Lot:
        frame = batch.frame
        rows = self._timed(self._complete(self._read(frame, first)))
        spilt = where(batch.spills, "the row has more cells than the header")
        foreign = where(pl.col("foreign"), "the row is in a second table, under other column names")
        fault = pl.coalesce(spilt, foreign, "fault", *self._faults(self.fields))
        # Only a row that cannot be priced is ever taken for a total.
        skipped = pl.when(fault.is_not_null()).then("skipped: " + pl.col("skipped"))
        rows = rows.with_columns(fault=pl.coalesce(skipped, fault), skipped=skipped.is_not_null())
        return Lot(frame, batch.rows, rows)

    def lots(self, size: int) -> Iterator[Lot]:
        """The rows in order, at most `size` at a time. An empty book gives one empty lot."""
        skipped: list[int] = []
        whole = max(tables.BATCH_ROWS // size, 1) * size
        for number, batch in enumerate(self._batches(whole)):
            frame, rows, read = self._lot(batch, first=number == 0)
            skipped += rows.filter(read["skipped"]).to_list()
            for at in range(0, len(rows) or 1, size):
                yield Lot(frame.slice(at, size), rows.slice(at, size), read.slice(at, size))
        if skipped:
            which = listed(skipped).replace("'", "")
            note(f"totals, units and other rows that hold no contract are skipped: row {which}")


def adjusted(lent: pl.Expr) -> pl.Expr:
    """The fault of the adjusted contracts among the rows that were `lent` their stock's price."""
    marked = pl.col("root").str.contains(r"[A-Z]\d$") & (pl.col("root") != pl.col("underlying"))
    return where(lent & marked, "adjusted contract: it is not on the stock alone")
