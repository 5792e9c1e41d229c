"""A file's evidence is checked against itself, in whatever form the file comes."""

import datetime
import decimal
import json
from pathlib import Path

import openpyxl
import polars as pl
import pyarrow
import pyarrow.parquet
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from jaxput._files import limits
from jaxput._files.cells import tables
from jaxput._files.cells.tables import ReadOptions
from jaxput._files.chains.chain import read_chain
from jaxput._files.chains.given import Given
from jaxput._files.contracts.book import Book
from jaxput._files.contracts.layout import Request
from jaxput._files.contracts.market_files import read_curves, read_dividends
from jaxput._files.errors import InputError

DATA = Path(__file__).parents[1] / "data"
TODAY, JUNE = datetime.date(2026, 3, 18), datetime.date(2026, 6, 16)
CALL, PUT = "ZZZ260616C00105000", "ZZZ260616P00095000"


@pytest.fixture
def save(tmp_path):
    def write(content):
        (tmp_path / "file").write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / "file"

    return write


def book(path, zone=None, **flags):
    request = Request(
        path, ("kind", "strike", "expiry"), flags, options=ReadOptions(time_zone=zone)
    )
    (lot,) = Book(request).lots(100)
    return lot.read.with_columns(days=(pl.col("expiry") * 365).round())


@pytest.mark.parametrize("column", ["underlying", "ticker", "symbol"])
def test_an_index_that_only_a_column_names_is_european(save, column):
    path = save(f"{column},kind,strike,expiry\nAAPL,put,90,1\n^SPX,put,90,1\nSPXL,put,90,1\n")

    assert book(path)["exercise"].to_list() == [None, "european", None]


def test_a_code_fence_is_no_contract(save):
    rows = book(save("```csv\nkind,strike,expiry (months)\nput,90,6\n```\n"))

    assert rows["skipped"].to_list() == [False, True]
    assert rows["expiry"][0] == 0.5


@pytest.mark.parametrize(
    ("name", "given", "date", "spot", "days", "count"),
    [
        ("tos_after_midnight.csv", {}, "2026-03-17", 100, 2, 14),
        ("two_tickers.csv", {"underlying": "ZZP"}, "2026-03-04", 44, 2, None),
        ("utc_evening_stamp.csv", {}, "2026-03-04", 100, 2, 66),
        ("saturday_expiry.csv", {}, "2013-06-19", 100, 2, 44),
        ("optionmetrics_old_symbols.csv", {"spot": 100}, "2005-09-15", 100, 92, 10),
        ("settlement_only.csv", {"spot": 100}, "2026-03-18", 100, 90, 10),
        ("settlement_suffix_s.csv", {"spot": 100, "expiry": JUNE}, "2026-03-18", 100, 90, 10),
        ("cboe.json", {}, "2026-03-18", 100, 90, 10),
        ("cboe_french_date.csv", {}, "2025-11-10", 100, 39, 10),
        ("spot_column_names.csv", {}, "2026-03-18", 100, 90, 10),
    ],
)
def test_vendors_chains(name, given, date, spot, days, count):
    path = DATA / "cases" / name

    chain = read_chain(path, Given(**given))

    contracts = chain.contracts.filter(pl.col("problem").is_null()).drop_nulls(["bid", "ask"])
    assert (str(chain.date), chain.spot) == (date, spot)
    assert (contracts["expiry"].min() - chain.date).days == days
    assert contracts.height == (count or path.read_text().count("ZZP"))
    assert contracts["strike"].is_between(0.5 * spot, 1.5 * spot).all()


def test_prices_in_another_currency_are_refused():
    given = Given(spot=100_000, date=TODAY, expiry=datetime.date(2026, 7, 16))

    with pytest.raises(InputError, match="not in the strike's currency"):
        read_chain(DATA / "cases" / "coin_priced_quotes.csv", given)


def test_only_the_exchanges_own_pairs_of_roots_are_one_underlying(save):
    rows = "".join(f"{root}260616C00105000,4,5\n" for root in ("SPX", "SPXW", "SPXL") * 3)

    chain = read_chain(save("symbol,bid,ask\n" + rows), Given(100, TODAY, underlying="SPX"))

    assert sorted(set(chain.contracts["root"])) == ["SPX", "SPXW"]


@pytest.mark.parametrize(
    ("stamp", "zone", "days"),
    [
        ("2026-03-19T01:30:00Z", None, 90),
        ("2026-03-19 09:30:00+08:00", None, 90),
        ("2026-03-18 10:30 PM PDT", None, 90),
        ("2026-03-19T05:30:00Z", None, 90),
        ("2026-03-19T08:30:00Z", None, 89),
        ("1773883800", None, 90),
        ("2026-03-19T00:00:00Z", None, 89),
        ("2026-03-19T01:30:00Z", "Asia/Tokyo", 89),
    ],
)
def test_date_is_that_on_the_exchanges_clock(save, stamp, zone, days):
    assert book(save(f"symbol,quote_time\n{CALL},{stamp}\n"), zone)["days"].item() == days


def test_only_old_saturday_expiries_move(save):
    path = save("date,expiry,strike\n2015-01-15,2015-01-17,1\n2015-02-19,2015-02-21,1\n")

    assert book(path)["days"].to_list() == [1, 2]


def test_a_row_that_contradicts_its_symbol_fails_and_an_unknown_symbol_does_not_count(save):
    rows = [f"{CALL},C,105", f"{CALL},P,105", f"{CALL},C,110", "ZZQ.LR,C,90", f"{PUT},P,95"]

    read = book(
        save("\n".join(["symbol,type,strike", *rows])), valuation_date=str(TODAY), expiry=str(JUNE)
    )

    faults = [None, "kind disagrees with the symbol", "strike disagrees with the symbol"]
    assert read["fault"].to_list() == [*faults, None, None]
    assert read["kind", "strike", "days"].row(3) == (1, 90, 90)


def test_day_counts_settle_the_order_of_dates_or_get_a_note(save, caplog):
    assert book(save("date,expiry,dte,strike\n02/03/2026,04/06/2026,94,1\n"))["days"].item() == 94
    assert "disagree" not in caplog.text

    assert book(save("date,expiry,dte,strike\n2026-03-18,2026-06-16,80,1\n"))["days"].item() == 90
    assert "days to expiry disagree with its dates" in caplog.text


def test_day_counts_give_the_date_unless_the_trades_contradict_them(save):
    text = "expiry,dte,strike,last_trade\n2026-03-20,2,1,{0}\n2026-06-16,90,1,{0}\n"

    assert book(save(text.format(TODAY)))["days"].to_list() == [2, 90]
    with pytest.raises(InputError, match=r"--date.*trade was on 2026-03-16.*from 2026-03-18"):
        book(save(text.format("2026-03-16")))


def test_a_last_line_with_no_line_end_is_evidence_too(save):
    read = book(save(f"symbol,date\nZZZ,{TODAY}\n{CALL},{TODAY}"))

    assert read["kind", "strike", "days"].row(1) == (1, 105, 90)


def test_totals_and_units_are_skipped(save, caplog):
    read = book(save("name,strike,expiry\n,USD,days\na,100,73\nb,,73\nTotal,100,\n"))

    assert read["fault"].to_list() == [
        "skipped: units",
        None,
        "strike is empty",
        "skipped: a total",
    ]
    assert read["days"][1] == 73
    assert "skipped: row 2, 5" in caplog.text


def test_a_rule_under_the_header_is_skipped(save):
    read = book(save("strike,expiry\n-,-\n100,1\n"))

    assert read["fault"].to_list() == ["skipped: units", None]


def test_dividends_and_curves_may_have_totals_and_units(save):
    paid = read_dividends(save("ticker,ex_date,amount\n,,$\nA,0.5,1\nTotal,,1\n"), ReadOptions())
    (curve,) = read_curves(save("time,rate\ndays,%\n73,4\n365,5\n"), ReadOptions(), {})

    assert paid == {"A": ((0.5, 1),)}
    assert curve.pillars == ((0.2, 0.04), (1, 0.05))


@pytest.mark.parametrize(
    ("header", "cells", "kinds"),
    [
        ("contract", ["ZZZ26JUN105CE", "ZZZ26JUN105PE"], [1, -1]),
        ("description", ["ZZZ Jun 105 Put", "ZZZ Jun 105 Call"], [-1, 1]),
        ("class", "CP", [1, -1]),
        ("class", "ABC", [-1, -1, -1]),
    ],
)
def test_kinds_come_only_from_a_column_that_tells_them(save, header, cells, kinds):
    path = save("\n".join([header, *cells]))

    assert book(path, strike="105", expiry="1")["kind"].to_list() == kinds


def test_one_row_shows_its_strike_to_be_in_thousandths(save):
    assert book(save("strike,expiry\n105000,1\n"), spot="100")["strike"].item() == 105


def test_a_dividends_ex_date_is_no_expiry(save):
    with pytest.raises(InputError, match="no column for expiry"):
        book(save("strike,ex_date,dividend\n100,2026-04-01,1\n"), valuation_date=str(TODAY))


def test_parquet_with_a_fixed_offset_and_a_long_decimal(tmp_path):
    evening = datetime.datetime(2026, 3, 19, 1, 30, tzinfo=datetime.UTC)
    columns = {
        "symbol": [CALL],
        "date": pyarrow.array([evening], pyarrow.timestamp("us", "-04:00")),
        "unused": pyarrow.array([decimal.Decimal("1.5")], pyarrow.decimal256(50, 2)),
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "book.parquet")

    assert book(tmp_path / "book.parquet")["days"].item() == 90


def test_day_numbers_in_a_workbook_from_1904(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.epoch = CALENDAR_MAC_1904
    for row in ("strike", "expiry"), (1, (JUNE - datetime.date(1904, 1, 1)).days), (1, JUNE):
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")

    assert book(tmp_path / "book.xlsx", valuation_date=str(TODAY))["days"].to_list() == [90, 90]


QUOTE = {"bid": 4.2, "ask": 4.3}
NESTED = {
    "by kind": {
        "result": [
            {
                "quote": {"symbol": "ZZZ", "regularMarketPrice": 100, "bid": 99.9, "ask": 100.1},
                "options": [
                    {
                        "expirationDate": 1781568000,
                        "calls": [{"strike": 105, **QUOTE}],
                        "puts": [{"strike": 95, **QUOTE}],
                    }
                ],
            }
        ]
    },
    "by expiry and strike": {
        "underlyingPrice": 100,
        "callExpDateMap": {"2026-06-16:90": {"105.0": [{"symbol": CALL, **QUOTE}]}},
        "putExpDateMap": {"2026-06-16:90": {"95.0": [{"symbol": PUT, **QUOTE}]}},
    },
    "objects in each record": {
        "results": [
            {
                "details": {"contract_type": kind, "expiration_date": str(JUNE), "strike_price": k},
                "last_quote": QUOTE,
                "underlying_asset": {"price": 100, "ticker": "ZZZ"},
            }
            for kind, k in (("call", 105), ("put", 95))
        ]
    },
    "by columns": {"symbol": [CALL, PUT], "bid": [4.2] * 2, "ask": [4.3] * 2, "spot": [100] * 2},
}


@pytest.mark.parametrize("document", NESTED.values(), ids=NESTED)
def test_nested_json(save, document):
    chain = read_chain(save(document), Given(date=TODAY))

    contracts = chain.contracts["kind", "strike", "expiry", "bid", "ask"].rows()
    assert contracts == [(1, 105, JUNE, 4.2, 4.3), (-1, 95, JUNE, 4.2, 4.3)]
    assert chain.spot == 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 40 + "]" * 40, "32 levels of nesting"),
        ("[" * 100_000, "32 levels of nesting"),
        ('[{"strike": 1}' + " " * 200_000 + "]", "200,000 characters of JSON"),
        ('{"options": [{"strike": 1}', "damaged JSON"),
        ("[[]]", "holds no records"),
    ],
    ids=lambda value: value[-20:],
)
def test_json_limits(save, monkeypatch, text, message):
    monkeypatch.setattr(limits, "JSON_CHARACTERS", 200_000)

    with pytest.raises(InputError, match=message):
        book(save(text))


RECORDS = json.dumps([{"strike": 105, "expiry": 1, "name": "a // b"}], indent=1)


@pytest.mark.parametrize(
    "form", ["```json\n{}\n```\n", "```\n{}\n```", "// a\n# b\n{}", "/* a,\nb */ {} // c"]
)
def test_json_in_a_code_fence_or_under_a_comment(save, form):
    assert book(save(form.format(RECORDS)))["strike", "expiry"].rows() == [(105, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"The book:\n```json\n{RECORDS}\n```", "text outside its JSON, in line 1: 'The book:'"),
        (f"```json\n{RECORDS}\n```\nEnjoy", "text outside its JSON, in line 10: 'Enjoy'"),
        ('[ // a\n{"strike": 105}]', "damaged JSON.*line 1 column 3"),
    ],
)
def test_other_text_with_json_is_named(save, text, message):
    with pytest.raises(InputError, match=message):
        book(save(text))


def test_a_comment_above_csv_is_a_title(save):
    assert book(save("# a book\nstrike,expiry\n105,1\n"))["strike"].item() == 105


@pytest.mark.parametrize(
    ("header", "days"),
    [("expiry (months)", 183), ("Maturity [wks]", 42), ("expiry\n,months", 183), ("expiry", 2190)],
)
def test_expiries_in_months_or_weeks(save, header, days):
    read = book(save(f"strike,{header}\n100,6\n"))

    assert read["expiry"][-1] * 365 == pytest.approx(days, abs=0.6)


def test_pillars_in_months(save):
    (curve,) = read_curves(save("Term (months),rate\n3,0.04\n6,0.05\n"), ReadOptions(), {})

    assert curve.pillars == ((0.25, 0.04), (0.5, 0.05))


@pytest.mark.parametrize("size", [2, 100])
@pytest.mark.parametrize(
    ("second", "priced"),
    [("strike,spot,expiry", 1), ("spot,strike,expiry (days)", 1), ("Spot,K,expiry", 4)],
)
def test_a_second_table_is_read_only_if_its_columns_agree(save, monkeypatch, second, priced, size):
    monkeypatch.setattr(tables, "BATCH_ROWS", size)
    path = save(f"spot,strike,expiry\n100,90,1\n{second}\n" + "90,100,1\n" * 3)

    lots = Book(Request(path, ("spot", "strike", "expiry"), {})).lots(size)

    faults = pl.concat(lot.read["fault"] for lot in lots)
    assert faults.null_count() == priced
    assert ("second table" in str(faults[-1])) == (priced == 1)


def test_an_adjusted_contract_does_not_take_the_spot_of_its_ticker(save):
    path = save(f"symbol,date\n{CALL},{TODAY}\n{CALL.replace('ZZZ', 'ZZZ1')},{TODAY}\n")

    (lot,) = Book(Request(path, ("spot", "strike"), {}, spots={"ZZZ": "100"})).lots(100)

    assert lot.read["fault"].to_list() == [None, "adjusted contract: it is not on the stock alone"]


def test_a_book_with_no_rows(save):
    assert book(save("symbol,strike,expiry\n")).height == 0
