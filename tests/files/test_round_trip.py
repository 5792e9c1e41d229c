"""Random contracts, written in every layout and spelling, come back as they were."""

import contextlib
import csv
import datetime
import io
import json
import random
from typing import NamedTuple

import openpyxl
import polars as pl
import pytest

from jaxput._files.chains.chain import read_chain
from jaxput._files.chains.given import Given
from jaxput._files.contracts.book import Book
from jaxput._files.contracts.layout import Request
from jaxput._files.errors import InputError
from jaxput.tables._risk import Risk
from jaxput.tables._terms import batches

TODAY = datetime.date(2026, 3, 18)
FIELDS = ("spot", "strike", "expiry", "rate", "kind", "price")
FLAGS = {"rate": "0.04", "valuation_date": str(TODAY)}


class Quote(NamedTuple):
    root: str
    spot: float
    expiry: datetime.date
    strike: float
    word: str
    bid: float
    ask: float

    @property
    def contract(self):
        return 1 if self.word == "Call" else -1, self.strike, (self.expiry - TODAY).days / 365


def draw_quotes(draw):
    """A call and a put at each of some strikes and expiries, near enough to put-call parity."""
    root, unit = draw.choice(["F", "ZZZ", "ABCDE"]), draw.choice([0.5, 2.5, 5, 25])
    spot = round(unit * draw.uniform(40, 44), 2)
    # A day after the twelfth shows which of day and month comes first.
    expiries = [datetime.date(2026, month, draw.randint(13, 28)) for month in (4, 9)]
    quotes = []
    for expiry in expiries:
        for strike in sorted(unit * step for step in draw.sample(range(36, 48), 5)):
            for word, sign in (("Call", 1), ("Put", -1)):
                bid = round(max(sign * (spot - strike), 0) + unit / (1 + abs(spot - strike)), 2)
                quotes.append(Quote(root, spot, expiry, strike, word, bid, round(bid + 0.1, 2)))
    return quotes


SYMBOLS = [
    "{root}{expiry:%y%m%d}{letter}{thousandths:08}",
    "{root:<6}{expiry:%y%m%d}{letter}{thousandths:08}",
    "O:{root}{expiry:%y%m%d}{letter}{thousandths:08}",
    ".{root}{expiry:%y%m%d}{letter}{strike:g}",
    " -{root}{expiry:%y%m%d}{letter}{strike:g}",
    "{root} {expiry:%y%m%d}{letter}{strike:g}",
    "{root} {expiry:%y%m%d} {letter} {strike:.2f}",
    "{root}_{expiry:%m%d%y}{letter}{strike:g}",
    "{root}|{expiry:%Y%m%d}|{strike:.2f}{letter}",
    "{root}{expiry:%d%b%y}{letter}{strike:.2f}",
    "{root} {expiry:%m/%d/%Y} {strike:.2f} {letter}",
    "{root} {expiry:%d%b%y} {strike:g} {letter}",
    "{root} US {expiry:%m/%d/%y} {letter}{strike:g} Equity",
    "{root} {expiry:%b %d '%y} ${strike:g} {word}",
    "{root} {expiry:%b%d'%y} {strike:g} {word} @AMEX",
    "{root} ${strike:,.2f} {word} {expiry:%m/%d/%Y}",
    "{root} {expiry:%B %d %Y} {strike:.1f} {word}",
    "{word} {root} {strike:.2f} EXP {expiry:%m/%d/%Y}",
    "{root} {word} {strike:g} {expiry:%m/%d/%y}",
    "{root} {letter} {expiry:%d%b%y} {strike:.2f}",
    "{word} ({root}) ZED CORP {expiry:%b %d %y} ${strike:g} (100 SHS)",
]
DATES = [
    "%F",
    "%Y%m%d",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%a %b %d %Y",
    "%F 00:00:00",
]
KINDS = [("call", "put"), ("C", "P"), ("Calls", "Puts"), ("CE", "PE"), ("CALL", "PUT")]
NAMES = {
    "symbol": ["symbol", "Contract Name", "contractSymbol", "option_symbol"],
    "kind": ["type", "Put/Call", "cp_flag", "optionType", "right"],
    "strike": ["strike", "Strike Price", "strikePrice", "Strike ($)"],
    "expiry": ["expiry", "Expiration Date", "exdate", "maturity", "EXP_DATE"],
    "spot": ["spot", "underlying_price", "Stock Price", "underlyingLast"],
    "bid": ["bid", "Bid Price", "best_bid"],
    "ask": ["ask", "Ask Price", "best_offer"],
}
LAYOUTS = {
    "columns": ("kind", "strike", "expiry"),
    "symbols": ("symbol",),
    "both": ("symbol", "kind", "strike", "expiry"),
    "kind in the symbol": ("symbol", "strike", "expiry"),
    "thousandths": ("kind", "strike", "expiry"),
    "kind after the strike": ("strike", "expiry"),
}
FORMATS = ["csv", "semicolons", "utf-16", "json", "lines", "nested", "parquet", "xlsx"]


def spell(form, quote):
    parts = {"letter": quote.word[0], "thousandths": round(1000 * quote.strike)}
    return form.format(**quote._asdict(), **parts)


def records(quotes, layout, draw):
    symbol, date, kinds = draw.choice(SYMBOLS), draw.choice(DATES), draw.choice(KINDS)
    fields = [*LAYOUTS[layout], "spot", "bid", "ask"]
    names = {field: draw.choice(NAMES[field]) for field in draw.sample(fields, len(fields))}
    for quote in quotes:
        strikes = {
            "thousandths": round(1000 * quote.strike),
            "kind after the strike": f"{quote.strike:.2f}{quote.word[0]}",
        }
        cells = quote._asdict() | {
            "symbol": spell(symbol, quote),
            "kind": kinds[quote.word == "Put"],
            "expiry": quote.expiry.strftime(date),
            "strike": strikes.get(layout, quote.strike),
        }
        yield {name: cells[field] for field, name in names.items()}


def save(rows, form, path):
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    if form == "parquet":
        pl.DataFrame(rows, infer_schema_length=None).write_parquet(path)
    elif form == "xlsx":
        book = openpyxl.Workbook()
        for row in [["Quotes"], [], *table]:
            book.active.append(row)
        book.save(path)
    elif form in ("json", "nested"):
        path.write_text(json.dumps(rows if form == "json" else {"data": {"options": rows}}))
    elif form == "lines":
        path.write_text("\n".join(map(json.dumps, rows)))
    else:
        if form == "semicolons":
            table = [
                [f"{c:.2f}".replace(".", ",") if type(c) is float else c for c in r] for r in table
            ]
        text = io.StringIO()
        csv.writer(text, delimiter={"csv": ",", "semicolons": ";"}.get(form, "\t")).writerows(table)
        path.write_bytes(text.getvalue().encode("utf-16" if form == "utf-16" else "utf-8"))
    return path


def read_book(path, reader=Book, fields=FIELDS):
    return pl.concat(lot.read for lot in batches(reader(Request(path, fields, FLAGS)), 1000))


@pytest.mark.parametrize(
    ("layout", "form"),
    [(name, form) for i, name in enumerate(LAYOUTS) for form in FORMATS[i % 2 :: 2]],
)
def test_book_and_chain_read_the_same_contracts(tmp_path, layout, form):
    draw = random.Random(layout + form)
    quotes = draw_quotes(draw)
    path = save(list(records(quotes, layout, draw)), form, tmp_path / "quotes")

    book, chain = read_book(path), read_chain(path, Given(date=TODAY))

    contracts = [quote.contract for quote in quotes]
    assert book["kind", "strike", "expiry"].rows() == contracts
    assert chain.contracts["kind", "strike", "years"].rows() == contracts
    assert book["fault"].count() == chain.contracts["problem"].count() == 0
    assert book["price"].to_list() == pytest.approx([quote.bid + 0.05 for quote in quotes])
    assert chain.contracts["bid", "ask"].rows() == [(quote.bid, quote.ask) for quote in quotes]
    assert {chain.spot, *book["spot"]} == {quotes[0].spot}


@pytest.mark.parametrize("seed", range(8))
def test_calls_beside_puts(tmp_path, seed):
    draw = random.Random(seed)
    quotes = draw_quotes(draw)
    name = draw.choice(["{side}_{cell}", "{cell} ({side})", "{side[0]}_{cell}", "{cell}.{number}"])
    date, order = draw.choice(DATES), draw.sample([0, 1], 2)
    rows = [
        {"Expiry": pair[0].expiry.strftime(date), "Strike": pair[0].strike}
        | {
            name.format(side=pair[side].word, cell=cell, number=number): getattr(pair[side], cell)
            for number, side in enumerate(order)
            for cell in ("bid", "ask")
        }
        for pair in zip(quotes[::2], quotes[1::2], strict=True)
    ]
    path = save(rows, FORMATS[seed], tmp_path / "quotes")

    chain = read_chain(path, Given(date=TODAY, spot=quotes[0].spot))

    read = chain.contracts["kind", "strike", "years", "bid", "ask"].rows()
    assert sorted(read) == sorted((*quote.contract, quote.bid, quote.ask) for quote in quotes)


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_positions_in_every_dialect(tmp_path, symbol):
    draw = random.Random(symbol)
    quotes = draw_quotes(draw)
    sizes = [draw.choice([-12, -1, 3]) for _ in quotes]
    rows = [
        {"Symbol": spell(symbol, quote), "Qty": size, "Mark": quote.ask}
        for quote, size in zip(quotes, sizes, strict=True)
    ]
    rows.insert(draw.randrange(len(rows)), dict(Symbol=quotes[0].root, Qty=7, Mark=quotes[0].spot))

    read = read_book(save(rows, draw.choice(FORMATS), tmp_path / "held"), Risk.reader, Risk.fields)

    options = read.filter(~pl.col("stock"))
    assert options["kind", "strike", "expiry"].rows() == [quote.contract for quote in quotes]
    assert options["size"].to_list() == [100 * size for size in sizes]
    assert read.filter("stock")["size"].to_list() == [7]
    assert set(read["underlying", "spot", "fault"].rows()) == {(*quotes[0][:2], None)}


JUNK = [
    *'",;\t\n{}[]:%-./\0é',
    "",
    "1e999",
    "nan",
    "9" * 30,
    "0000-00-00",
    "99:99",
    "Total",
    "\\ud800",
]


@pytest.mark.parametrize("seed", range(16))
def test_damaged_text_gives_a_status_or_a_message(tmp_path, seed):
    draw = random.Random(seed)
    rows = list(records(draw_quotes(draw)[:6], draw.choice(list(LAYOUTS)), draw))
    path = save(rows, draw.choice(["csv", "csv", "semicolons", "nested", "lines"]), tmp_path / "x")
    text = path.read_text()
    for _ in range(draw.choice([1, 3, 12])):
        at = draw.randrange(len(text))
        text = text[:at] + draw.choice(JUNK) + text[at + draw.choice([0, 1, 8]) :]
    path.write_bytes(text.encode())

    for reader, fields in ((Book, FIELDS), (Risk.reader, Risk.fields)):
        with contextlib.suppress(InputError):
            good = read_book(path, reader, fields).filter(pl.col("fault").is_null())
            assert good["kind"].count() == good["strike"].count() == good["expiry"].count()
    with contextlib.suppress(InputError):
        good = read_chain(path, Given(date=TODAY)).contracts.filter(pl.col("problem").is_null())
        assert good["kind", "strike", "years"].drop_nulls().height == good.height
