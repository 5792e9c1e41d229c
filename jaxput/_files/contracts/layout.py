"""Where each field of a book comes from: a column, a symbol, a flag or a default."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence

import polars as pl

from jaxput._files.cells import tables
from jaxput._files.cells.names import column_key
from jaxput._files.cells.opening import open_table
from jaxput._files.cells.tables import Batch, ReadOptions, Source
from jaxput._files.contracts import days, vocabulary
from jaxput._files.contracts.choice import Choice
from jaxput._files.contracts.flags import flag_for, parse_mapping, parse_units, read_flag
from jaxput._files.contracts.market import Market
from jaxput._files.contracts.reader import Reader
from jaxput._files.contracts.strays import unit_row
from jaxput._files.contracts.titles import read_titles
from jaxput._files.errors import InputError, listed, note, shown
from jaxput._files.values.schedules import NEEDS_DATE
from jaxput._files.values.symbols import tickers

CONTRACT = ("kind", "strike", "expiry")


@dataclasses.dataclass(frozen=True)
class Request:
    """Everything that the user has said about the options, as it was typed."""

    source: Source | None
    # The numeric arguments that the job needs, and the flags that give some of them.
    fields: Sequence[str]
    values: Mapping[str, str]
    mapping: Sequence[str] = ()
    units: Sequence[str] = ()
    market: Market = dataclasses.field(default_factory=Market)
    options: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    # The spot of each underlying that the user names, which overrules the file.
    spots: Mapping[str, str] = dataclasses.field(default_factory=dict)


class Layout:
    """Opening a book reads it once, and refuses it with all that is missing or ambiguous."""

    defaults: Mapping[str, str] = {"kind": "put", "dividend_yield": "0", "quantity": "1"}
    # Columns that are read if the file has them.
    extras: tuple[str, ...] = ()

    def __init__(self, request: Request):
        self.market = request.market
        self.options = options = request.options
        units = parse_units(request.units)
        self.fields = [field for field in request.fields if field not in self.market.curves]
        known = [*request.fields, "valuation_date", "underlying", "dividends", "exercise", "symbol"]
        mapping = parse_mapping(request.mapping, [*known, *self.extras, "bid", "ask"])
        self.flags = {
            field: read_flag(field, text, flag_for(field), options, units.get(field))
            for field, text in request.values.items()
        }
        self.spots = {
            tickers(pl.Series([name])).item(): read_flag("spot", text, "--spot", options)["spot"]
            for name, text in request.spots.items()
        }
        self._keyed = bool(self.spots) or self.market.by_underlying is not None
        if request.source is None and (self._keyed or mapping):
            raise InputError(
                "--dividend-file, --map and --spot TICKER=PRICE need a book; "
                "for one option use --dividend"
            )
        own = {column_key(name) for name in mapping.values() if name}
        self.table = open_table(
            request.source or tables.frame_table("the command", pl.DataFrame(dict(request.values))),
            lambda row: self._score(row) + len(own.intersection(map(column_key, row))),
            options,
        )
        self._from_file = request.source is not None
        self.head = next(self._batches(tables.BATCH_ROWS)).frame
        head = self.head if request.source else pl.DataFrame()
        choice = Choice(self.table.name, head, mapping, held=bool(self.extras))
        self.labels = self._choose(choice)
        self.names, self.refusals = choice.names, choice.refusals
        self.reader = Reader(self.table, self.head, self.names, self.labels)
        self.size = self.reader.size
        self._settle(options, units)
        self._require(choice)
        self._require_date()
        self.refusals.stop()

    def _batches(self, size: int) -> Iterator[Batch]:
        return tables.rebatch(self.table.batches(self.table.columns), size)

    def _score(self, row: list[str]) -> int:
        """How much a row looks like the header."""
        return vocabulary.score(row)

    def _choose(self, choice: Choice) -> list[str]:
        """Give the fields their columns, and return the columns that may hold symbols."""
        given = {*self.flags, *self.market.curves, *(["exercise"] if self.market.exercise else [])}
        for field in (*self.fields, *self.market.curves, "valuation_date", "dividends", "exercise"):
            if field != "price" or field in given:
                # Under any name but its own, a column gives way to a flag.
                needed = field in self.fields and field not in (*self.defaults, "multiplier")
                choice.take(field, tiers=1 if field in given else 3, needed=needed)
        labels = choice.labels(anywhere=bool(self.extras) or not choice.names.keys() >= {*CONTRACT})
        if not (
            self.extras or choice.spelled or "kind" in {*given, *choice.names, *choice.mapping}
        ):
            # A symbol in any dialect may still end in its kind.
            for column in choice.hidden_kinds(labels)[:1]:
                note(f"calls are told from puts by the symbols in column {shown(column)}")
                choice.names["kind"] = column
        for field in sorted(given.intersection(choice.names)):
            name = shown(choice.names[field])
            if field in self.market.curves:
                note(f"{field} comes from the curve file, not from column {name}")
                del choice.names[field]
            else:
                note(
                    f"{flag_for(field)} only fills the empty cells of column {name}; "
                    f"to ignore that column, add --map {field}="
                )
        for field in ("days", "last_trade", *self.extras):
            choice.take(field, needed=False)
        choice.take("underlying", needed=False)
        if "price" in self.fields and "price" not in given:
            self._choose_price(choice, ("price", "mark"))
        return labels

    def _choose_price(self, choice: Choice, preferred: Sequence[str]) -> None:
        sides = [side for side in ("bid", "ask") if side in choice.names or choice.ranked(side)]
        if any(choice.take("price", meaning) for meaning in preferred):
            return
        if len(sides) == 2 and choice.take("bid") and choice.take("ask"):
            note("price is halfway between bid and ask; --map price=COLUMN names another")
        else:
            choice.take("price", "last")

    def _settle(self, options: ReadOptions, units: Mapping[str, str]) -> None:
        text = self.head.select(pl.selectors.string())
        self._unit_row = unit_row(self.head)
        footer = [[*filter(None, row)] for row in text.tail(20).iter_rows()]
        footer = [row for row in footer if len(row) == 1 and self.head.width == text.width > 1]
        self._titles = read_titles([row for row in self.table.titles if any(row)] + footer)
        stamp, clock = self._titles.stamp(labelled=True), self._titles.american_clock
        self.reader.settle(options, units, self.refusals, stamp, clock, self._unit_row)
        spot = self.flags.get("spot", {}).get("spot")
        if self._from_file and (
            cause := self.reader.weigh(spot, units.get("strike"), self.table.columns)
        ):
            self.refusals.append(cause)
        self.sample = self.reader.read(self.head)

    def supplied(self) -> Collection[str]:
        """The fields that the file gives, in a column of their own or otherwise."""
        spelled = [field for field in CONTRACT if self.reader.listed or self.sample[field].count()]
        mid = ["price"] if {"bid", "ask"} <= self.names.keys() else []
        counted = ["expiry"] if "days" in self.names else []
        return {*self.names, *spelled, *mid, *counted, *(["spot"] if self.spots else [])}

    def _require(self, choice: Choice) -> None:
        name, supplied = self.table.name, self.supplied()
        absent = [field for field in self.fields if field not in {*supplied, *self.flags}]
        if missing := [field for field in absent if field not in self.defaults]:
            flags = ", ".join(map(flag_for, missing))
            self.refusals.append(
                f"{name} has no column for {', '.join(missing)}: pass {flags}, or name a column "
                f"as in --map {missing[0]}=COLUMN. Its columns are {listed(self.table.columns, 30)}"
                if self._from_file
                else f"name a book, or pass {flags}"
            )
        named = "underlying" in self.names or self.reader.listed or choice.ranked("symbol")
        if self._keyed and not named:
            flag = "--spot TICKER=PRICE" if self.spots else "--dividend-file"
            self.refusals.append(
                f"{flag} needs a column underlying in {name}, or --map underlying=COLUMN"
            )
        # A default must not hide a column under a name that we do not know.
        unused = [column for column in choice.head.columns if column not in self.names.values()]
        if "kind" in absent and "kind" in self.defaults and self._from_file:
            if hidden := choice.hidden_kinds(unused):
                self.refusals.append(
                    f"{name}: column {shown(hidden[0])} seems to tell calls from puts; "
                    f"pass --map {shown(f'kind={hidden[0]}')} or --kind put"
                )
            else:
                note("there is no column kind and no --kind, so every option is a put")
        for column in unused if "dividend_yield" in absent and not self.extras else ():
            if column_key(column).startswith("div") or "yield" in column_key(column):
                note(
                    f"column {shown(column)} is not used; if it is a continuous yield, "
                    f"pass --map {shown(f'dividend_yield={column}')}"
                )
        for field in set(absent).intersection(self.defaults):
            self.flags[field] = read_flag(field, self.defaults[field], field, ReadOptions())

    def _require_date(self) -> None:
        expiry, flag = self.reader.columns.get("expiry"), self.flags.get("expiry", {})
        if "expiry_date" in flag:
            cause = "--expiry is a date"
        elif expiry and expiry.holds_dates:
            cause = f"{expiry.where} holds dates"
        elif self.reader.listed and not expiry and not flag:
            cause = f"the symbols in {self.table.name} hold dates"
        else:
            cause = self.market.first_date()
        if not cause or ("valuation_date" in self.flags and "valuation_date" not in self.names):
            return
        self.refusals += self.reader.date_refusals
        if "valuation_date" in self.names:
            days.check_counts(self.sample, pl.col("valuation_date").dt.date())
        elif self.reader.date_refusals:
            return
        elif stamp := days.quote_time(
            self.sample, self.reader.stamp, not self._titles.american_clock
        ):
            if stamp == self.reader.stamp:
                note(f"the file gives the valuation date as {stamp.date()}; --date names another")
            self.flags["valuation_date"] = {"valuation_date": stamp}
        else:
            self.refusals.append(f"{cause}: {NEEDS_DATE}{days.date_hint(self.sample)}")

    @property
    def numeric_columns(self) -> list[str]:
        """The arguments' text columns that hold nothing but plain numbers."""
        columns = self.reader.columns.values()
        return list({c.name for c in columns if c.plain and c.field in self.fields})
