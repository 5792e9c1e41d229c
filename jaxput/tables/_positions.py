"""A broker's export of positions, whose columns are checked against each other."""

import itertools
import re
from collections.abc import Collection, Sequence

import polars as pl

from jaxput._files.cells.names import column_key
from jaxput._files.chains.clock import CLOSE
from jaxput._files.contracts.choice import Choice
from jaxput._files.contracts.vocabulary import meanings, score
from jaxput._files.errors import listed, note, shown
from jaxput._files.values.dates import years_between
from jaxput._files.values.numbers import parse_numbers
from jaxput.tables._holdings import LISTED_SHARES, Holdings

_TRADES = re.compile(r"(?i)transaction|exec\w* time|time placed|settle\w* date|order (type|id)")
_SIZE = re.compile(r"(?i)qty|quantit|amount|size|units|\blots\b|held|holding|anzahl|menge|stück")
# No vol is this many per cent.
_VOLUME = 2000
_NEEDS_TIME = "it expires today: give the time of the marks, as in --date {}T11:00"


class Positions(Holdings):
    """Holdings as a broker exports them, in which a guess at the kind or the spot would mislead."""

    defaults = {"dividend_yield": "0", "quantity": "1"}  # noqa: RUF012
    _prices_stock = False

    def _instead_of_marks(self) -> set[str]:
        return {"spot", "vol", "price"}

    def _usual_multiplier(self) -> int:
        return LISTED_SHARES

    def _score(self, row: list[str]) -> int:
        # A table of trades has the columns of one of positions, and more.
        return min(score(row), 2) if any(map(_TRADES.search, row)) else score(row)

    def _choose(self, choice: Choice) -> list[str]:
        for name in choice.head.columns:
            if column_key(name) == "vol" and not {"vol"} & {*choice.mapping, *self.flags}:
                numbers = parse_numbers(choice.head[name], ".")
                if (numbers % 1 == 0).all() and (numbers >= _VOLUME).any():
                    note(f"column {shown(name)} is taken for a volume, and is not used")
                    choice.head = choice.head.drop(name)
        labels = super()._choose(choice)
        choice.take("worth", "value", needed=False)
        if not {"quantity"} & {*choice.names, *choice.mapping}:
            free = [name for name in choice.head.columns if name not in choice.names.values()]
            if likely := next(filter(_SIZE.search, free), None):
                choice.refusals.append(
                    f"{choice.name}: column {shown(likely)} may hold the quantity; pass --map "
                    f"{shown(f'quantity={likely}')}, or --map quantity= for one contract a row"
                )
            else:
                note("there is no column quantity, so each row is one contract")
        above = self.table.titles
        for number, (header, row) in enumerate(itertools.pairwise(above), 1):
            if any(one.meaning == "quantity" for name in header for one in meanings(name)) and any(
                row
            ):
                note(f"the table that starts at row {number} has other columns, and is not counted")
        return labels

    def supplied(self) -> Collection[str]:
        supplied = super().supplied()
        if "spot" in self.flags and len(self._spotless) > 1:
            names = listed(self._spotless)
            self.refusals.append(f"one --spot cannot serve {names}: pass {self._spot_flags()}")
        elif "spot" in self.flags and self._stock_prices:
            note("--spot only serves options with no stock row; --spot TICKER=PRICE overrules one")
        if self._days > 1 and column_key(name := self.names["valuation_date"]) == "date":
            self.refusals.append(
                f"{self.table.name}: column {shown(name)} holds several days, perhaps those of the "
                "trades; pass --date YYYY-MM-DD for the day of the marks"
            )
        return supplied

    def _complete(self, rows: pl.DataFrame) -> pl.DataFrame:
        quantity, worth = pl.col("quantity"), pl.col("worth")
        short = (quantity > 0) & (worth < 0) & (not self._has_shorts)
        if rows.select(short.any()).item():
            note(
                "no quantity is negative, so positions with a negative market value count as short"
            )
            rows = rows.with_columns(pl.when(short).then(-quantity).otherwise(quantity))
        rows = super()._complete(rows)
        ratio = (worth / pl.col("size") / pl.col("price")).abs()
        odd = rows.filter("option", ratio.is_finite(), ratio > 0, ~ratio.is_between(0.2, 5))
        if odd.height:
            note(
                f"for {listed(odd['underlying'].unique().sort().to_list())}, the market values are "
                "not quantity times mark times multiplier; --multiplier names another multiplier"
            )
        return rows

    def _timed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """An option on its last day has the hours until the close, if the marks have a time."""
        now = pl.col("valuation_date")
        day = now.dt.truncate("1d")
        close = day.dt.combine(CLOSE)
        left = years_between(rows, pl.when(day < now, now < close).then(now), close)
        last_day = pl.when(pl.col("expiry_date") == now).then(left)
        timeless = rows.select(now == day).to_series()
        return (
            super()
            ._timed(rows)
            .with_columns(expiry=pl.coalesce(last_day, "expiry"), timeless=timeless)
        )

    def _faults(self, fields: Sequence[str]) -> list[pl.Expr]:
        payoff = (pl.col("kind") * (pl.col("spot") - pl.col("strike"))).clip(0)
        # With no time left, no vol can explain a mark above the payoff.
        spent = (pl.col("expiry_date") == pl.col("valuation_date")) & (pl.col("expiry") == 0)
        spent &= pl.col("vol").is_null() & (pl.col("price") > payoff + 1e-9)
        cause = pl.when("timeless").then(pl.format(_NEEDS_TIME, "valuation_date"))
        late = pl.when(spent).then(cause.otherwise(pl.lit("it expired at today's close")))
        return [*super()._faults(fields), late]
