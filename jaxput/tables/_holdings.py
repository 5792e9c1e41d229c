"""A book of positions: options with their sizes, and the stock that stands among them."""

from collections.abc import Collection, Sequence

import polars as pl

from jaxput._files.cells.tables import BATCH_ROWS
from jaxput._files.contracts.book import Book, adjusted
from jaxput._files.contracts.choice import Choice
from jaxput._files.contracts.strays import TOTAL
from jaxput._files.contracts.vocabulary import SHORT
from jaxput._files.errors import note, shown
from jaxput._files.values.columns import where
from jaxput._files.values.symbols import respell

_TICKER = r"^[$^.]?([A-Z][A-Z&]{0,9}|\d{4,6})([./\-][A-Z]{1,3}| [A-Z])?$"
_STOCK = r"(?i)stock|stk|share|equit|etf|etn|fund|adr|reit|index"
_NOT_STOCK = r"(?i)opt|fut|fop|bond|fixed|bill|warr|crypto|cfd|call|put"
_FUTURES = r"(?i)^fut(ures?)?$"
_CASH = r"(?i)^cash|money market|forex|\*\*$"
_LIKE_AN_OPTION = r"(?i)\b(call|put)\b.*\d|\d.*\b(call|put)\b|\d ?[CP]\b|(\d|\b)[CP]\d"
# Lots of one stock may be marked a little apart. Wider than this, they are not one price.
_SAME_PRICE = 1.02
LISTED_SHARES = 100
_UNKNOWN = "the row is neither stock nor an option that can be read"


def _has(field: str, pattern: str) -> pl.Expr:
    return pl.col(field).str.contains(pattern).fill_null(False)


def _under_headings(rows: pl.DataFrame) -> pl.DataFrame:
    """thinkorswim names a ticker once, above a row for its stock and then its options."""
    heading = _has("label", _TICKER) | _has("label", r"^/\w+$")
    own_row = heading.shift(1) & ~heading & pl.col("label").is_not_null() & ~pl.col("option")
    own_row = (own_row & pl.col("quantity").is_not_null()).fill_null(False)
    ticker = pl.when(heading).then("label").forward_fill()
    rootless = pl.col("option") & pl.col("underlying").is_null()
    return rows.with_columns(
        underlying=pl.when(own_row | rootless).then(ticker).otherwise("underlying"),
        label=pl.when(own_row).then(ticker).otherwise("label"),
        skipped=pl.coalesce(where(own_row.shift(-1), "a heading"), "skipped"),
        quantity=pl.when(~own_row.shift(-1, fill_value=False)).then("quantity"),
    )


class Holdings(Book):
    """`read` gains `stock`, and `size`: the shares that a row stands for, negative if short."""

    extras = ("side", "asset", "short_quantity", "detail")
    # Whether a row of stock is of no use without its price.
    _prices_stock = True

    def _choose(self, choice: Choice) -> list[str]:
        labels = super()._choose(choice)
        choice.take("side", "side_in_words", needed=False)
        return labels

    def _choose_price(self, choice: Choice, preferred: Sequence[str]) -> None:
        if not {*choice.names, *self.flags, *self.market.curves} >= self._instead_of_marks():
            super()._choose_price(choice, ("mark", "price"))
            marked = choice.names.keys() & {"price", "bid"}
            if not marked and "quantity" in choice.names and choice.take("value", needed=False):
                note(f"marks are worked out from column {shown(choice.names['value'])}")

    def _instead_of_marks(self) -> set[str]:
        """The fields that together leave no use for marks."""
        return {"spot", "vol"}

    def _read(self, frame: pl.DataFrame, first: bool) -> pl.DataFrame:
        texts = [frame[name].cast(pl.String) for name in self.labels]
        kind = frame[self.names["kind"]].cast(pl.String) if "kind" in self.names else None
        parts = pl.col("kind", "expiry", "expiry_date").is_not_null(), pl.col("strike") > 0
        rows = super()._read(frame, first)
        if "quantity" in self.names:  # A footer's sum of money may stand in this column.
            money = frame[self.names["quantity"]].cast(pl.String).str.contains(r"\p{Sc}")
            net = pl.col("quantity") - pl.col("short_quantity").abs().fill_null(0)
            rows = rows.with_columns(quantity=pl.when(~money).then(net))
        rows = rows.with_columns(
            option=pl.any_horizontal(parts).fill_null(False),
            words=pl.concat_str(pl.lit(""), *texts, separator="|", ignore_nulls=True),
            asset=pl.coalesce("asset", pl.when(pl.col("kind").is_null()).then(pl.lit(kind))),
        )
        if (rows["shares"].is_not_null() & rows["underlying"].is_null()).any():
            rows = _under_headings(rows)
        held = pl.col("quantity").is_not_null()
        # CASH and SUM are also tickers.
        traded = _has("underlying", "^[A-Z]{1,4}$") & held & (pl.col("price") > 1).fill_null(False)
        cash = _has("asset", _CASH) | (~traded & (_has("label", _CASH) | _has("underlying", _CASH)))
        other = _has("asset", _NOT_STOCK) | cash | (~traded & _has("underlying", TOTAL))
        described = _has("words", _LIKE_AN_OPTION) & ~_has("words", r"(?i)\b(etf|fund)\b")
        coded = (pl.col("label") != pl.col("underlying")) & ~_has("label", "[A-Z] [A-Z]{2}")
        disguised = (described | coded | (pl.col("multiplier") > 1)).fill_null(False)
        bare = ~pl.col("option") & ("strike" not in self.flags)
        declared = _has("asset", _STOCK) & pl.col("kind").is_null() & ~described
        declared &= ~(pl.col("strike") > 0).fill_null(False)
        declared &= held | ("quantity" not in self.names)
        stock = ~other & (declared | (bare & held & _has("underlying", _TICKER) & ~disguised))
        idle = bare & ~stock & ~held & ("quantity" in self.names)
        foreign = pl.col("foreign")
        short = _has("side", SHORT) & (pl.col("quantity") > 0)
        flagged = pl.lit(self.flags.get("multiplier", {}).get("multiplier"), pl.Float64)
        usual = pl.when(pl.col("symbol_kind").is_not_null()).then(LISTED_SHARES)
        shares = (
            pl.when(stock).then(1).otherwise(pl.coalesce("multiplier", "shares", flagged, usual))
        )
        unwanted = pl.coalesce("skipped", where(bare & cash, "cash"), where(idle, "no position"))
        lot = _has("detail", "(?i)^lot$") & _has("detail", "(?i)^summary$").any()
        repeated = where(lot, "a lot of a position that has its own row")
        worth = (pl.col("value") / pl.col("quantity") / shares).abs()
        return rows.with_columns(
            stock=stock & ~foreign,
            price=pl.coalesce("price", pl.when(worth.is_finite()).then(worth)),
            quantity=pl.when(short).then(-pl.col("quantity")).otherwise("quantity"),
            fault=pl.coalesce(
                repeated,
                where(
                    (bare & ~stock) | (_has("asset", _FUTURES) & pl.col("kind").is_null()), _UNKNOWN
                ),
                "fault",
            ),
            skipped=pl.coalesce(repeated, pl.when(~stock & ~foreign).then(unwanted)),
        )

    def _survey(self) -> None:
        """Find each stock's price, wherever its row stands, and the options that need it."""
        found = []
        for number, batch in enumerate(self._batches(BATCH_ROWS)):
            rows = self._read(batch.frame, number == 0)
            price = pl.when("stock").then(pl.coalesce("spot", "price"))
            wanting = pl.col("option") & pl.col("spot").is_null() & pl.col("fault").is_null()
            yields = pl.col("option") & pl.col("dividend_yield").is_not_null()
            kept = rows.select(
                "underlying",
                "stock",
                price=price,
                wanting=wanting,
                yields=yields,
                plain=pl.col("stock") | pl.col("skipped").is_not_null(),
                short=pl.col("quantity") < 0,
                day=pl.col("valuation_date").dt.date(),
            )
            found.append(kept.unique())
        rows = pl.concat(found)
        self._has_stock, self._has_yields = rows["stock"].any(), rows["yields"].any()
        self._only_stock = self._has_stock and rows["plain"].all()
        self._has_shorts, self._days = rows["short"].any(), rows["day"].drop_nulls().n_unique()
        prices = rows.filter(pl.col("price") > 0).drop_nulls("underlying").group_by("underlying")
        self._stock_prices: dict[str, float] = {}
        for name, seen in prices.agg("price").sort("underlying").iter_rows():
            if max(seen) <= _SAME_PRICE * min(seen):
                self._stock_prices[name] = (min(seen) + max(seen)) / 2
            else:
                note(f"the stock rows of {name} disagree on its price, so they give no spot")
        rows = rows.filter("wanting")
        rows = rows.filter(self.look_up(rows, self._stock_prices | self.spots).is_null())
        self._spotless = sorted(rows["underlying"].drop_nulls().unique())

    def supplied(self) -> Collection[str]:
        self._survey()
        supplied = {*super().supplied(), "multiplier"}
        supplied |= {"price"} if "value" in supplied else set()
        supplied |= {"kind", "strike", "expiry", "vol", "spot"} if self._only_stock else set()
        supplied |= {"vol"} if "price" in supplied else {"price"}
        if not self._has_yields and "dividend_yield" in self.names and self._has_stock:
            note("only the stock rows have a dividend yield, and it is not used for the options")
            self.reader.columns.pop("dividend_yield")
            supplied.remove("dividend_yield")
        if self._stock_prices:
            supplied.add("spot")
        elif self._spotless and "spot" not in {*supplied, *self.flags}:
            self.refusals.append(f"{self.table.name} gives no spot: pass {self._spot_flags()}")
            supplied.add("spot")
        return supplied

    def _spot_flags(self) -> str:
        flags = [f"--spot {name[:20]}=PRICE" for name in self._spotless]
        return " ".join(flags[:10]) + " and so on" * (len(flags) > 10)

    def _listing(self) -> pl.Expr:
        return pl.when(~pl.col("stock")).then(super()._listing())

    def _usual_multiplier(self) -> int:
        """The multiplier of a listed contract, where nothing gives one."""
        # Without stock beside them, a ladder's options are counted by the share.
        return LISTED_SHARES if self._has_stock else 1

    def _complete(self, rows: pl.DataFrame) -> pl.DataFrame:
        stock, spot = pl.col("stock"), pl.col("spot")
        lent = pl.lit(self.look_up(rows, self._stock_prices))
        borrowed = ~stock & spot.is_null() & lent.is_not_null()
        own = pl.when(stock).then("price")
        rows = rows.with_columns(
            respell(rows["underlying"], self._stock_prices),
            spot=pl.coalesce(spot, own, lent),
            spot_fault=pl.when(pl.coalesce(own, lent).is_null()).then("spot_fault"),
            fault=pl.coalesce(
                "fault",
                adjusted(borrowed),
                where(
                    borrowed & (pl.col("strike") > 50 * lent),
                    "the strike is far above the stock's price",
                ),
            ),
            multiplier=pl.coalesce("multiplier", "shares"),
            # A broker writes -- or N/A where it has no vol.
            vol_fault=pl.when(pl.col("vol").is_not_null() | pl.col("price").is_null()).then(
                "vol_fault"
            ),
        )
        rows = super()._complete(rows)
        unsized = rows.filter(
            ~stock,
            pl.col("multiplier").is_null(),
            pl.col("skipped").is_null(),
            pl.col("fault").is_null(),
        )
        usual = self._usual_multiplier()
        other = "--multiplier names another number"
        if unsized["symbol_kind"].count():
            note(f"listed options are taken to have a multiplier of {usual}; {other}")
        if unsized["symbol_kind"].null_count() and usual > 1:
            note(f"options without a listed symbol are taken to have a multiplier of 1; {other}")
        default = pl.when(pl.col("symbol_kind").is_not_null()).then(usual).otherwise(1)
        shares = pl.when(stock).then(1).otherwise(pl.coalesce("multiplier", default))
        return rows.with_columns(size=pl.col("quantity") * shares)

    def _faults(self, fields: Sequence[str]) -> list[pl.Expr]:
        no_spot = pl.format("no stock row gives the spot: pass --spot {}=PRICE", "underlying")
        no_vol = pl.col("vol").is_null() & ("vol" in fields)
        marked = self.names.keys() & {"price", "bid", "value"}
        options = [
            pl.when(pl.col("spot").is_null() & ("spot" not in self.names)).then(
                no_spot.fill_null("the row names no underlying, so no stock row gives its spot")
            ),
            *super()._faults([f for f in fields if f not in ("vol", "price", "multiplier")]),
            pl.col("vol_fault"),
            pl.when(no_vol).then("price_fault"),
            where(
                no_vol & pl.col("price").is_null(),
                "there is no vol and no mark" if marked else "vol is empty",
            ),
            pl.col("multiplier_fault"),
            where(~(pl.col("multiplier") > 0), "multiplier must be positive"),
        ]
        stock = super()._faults(["quantity", *["spot"] * self._prices_stock])
        endless = where(pl.col("size").is_infinite(), "quantity must be finite")
        return [pl.when("stock").then(pl.coalesce(stock)).otherwise(pl.coalesce(options)), endless]
