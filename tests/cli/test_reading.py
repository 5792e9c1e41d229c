"""Files as people save them give the arguments that a clean file gives."""

import datetime
import gzip

import numpy as np
import openpyxl
import polars as pl
import pytest

from jaxput._files import limits
from jaxput._files.cells import text
from jaxput._files.cells.tables import ReadOptions
from jaxput._files.contracts.book import Book
from jaxput._files.contracts.layout import Request
from jaxput._files.errors import InputError
from jaxput.tables._terms import batches

FIELDS = ("spot", "strike", "expiry", "rate", "dividend_yield", "kind", "vol")
CLEAN = """\
name,kind,spot,strike,expiry,rate,vol
Zoë,put,100.5,100,0.2,0.041,0.25
b,call,1250.25,1200,1,0.05,0.3
"""
EXPECTED = {
    "spot": [100.5, 1250.25],
    "strike": [100, 1200],
    "expiry": [0.2, 1],
    "rate": [0.041, 0.05],
    "dividend_yield": [0, 0],
    "kind": [-1, 1],
    "vol": [0.25, 0.3],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TODAY = {"valuation_date": "2026-01-01"}


def read(path, values=TODAY, mapping=(), units=(), **options):
    book = Book(Request(path, FIELDS, values, mapping, units, options=ReadOptions(**options)))
    (contracts,) = batches(book, 100_000)
    return contracts


def arguments(contracts):
    return {field: values.tolist() for field, values in contracts.values.items()}


def dated(first, second):
    return CLEAN.replace(",0.2,", f",{first},").replace(",1,", f",{second},")


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1250,25;1200", "1.250,25;1.200"),
    "thousands spaces": GERMAN.replace("1250", "1\u00a0250"),
    "thousands commas": CLEAN.replace("1250.25,1200", '"$1,250.25","1,200"'),
    "declared separator": "sep=;\n" + GERMAN,
    "titles": 'Book, as of today\nRate,4%\n"unclosed\n\n' + CLEAN,
    "titles and semicolons": "Book, desk 1, final\nSaved, today\n" + GERMAN,
    "blank rows": CLEAN.replace("\nb", "\n\n  \n,,,\nb") + ",,,,,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("25\n", "25,,\n"),
    "spaces and quotes": CLEAN.replace("put", '"put"').replace(",", ", "),
    "letter case": CLEAN.replace("kind,spot", "KIND, Spot ").replace("put", "PUT"),
    "P and C": CLEAN.replace("put", "P").replace("call", "c"),
    "signs": CLEAN.replace("put", "-1").replace("call", "+1"),
    "percent": CLEAN.replace("0.041,0.25", "4.1%,25 %"),
    "percent in the header": CLEAN.replace("vol", "Vol (%)")
    .replace(",0.25", ",25")
    .replace("0.3", "30"),
    "days in the header": dated(73, 365).replace("expiry", "Expiry (days)"),
    "other names": CLEAN.replace("kind", "Put/Call").replace("vol", "Volatility"),
    "tenors": dated("73d", "12M"),
    "iso dates": dated("2026-03-15", "2027-01-01T16:00:00Z"),
    "day first": dated("15.03.2026", "01.01.2027"),
    "month first": dated("3/15/26", "1/1/27"),
    "month names": dated("15-Mar-26", '"January 1st, 2027"'),
    "compact dates": dated("20260315", "20270101"),
    "serial dates": dated("46096", "46388"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_variant_gives_the_clean_arguments(save, content):
    contracts = read(save(content))

    assert arguments(contracts) == EXPECTED
    assert contracts.read["fault"].to_list() == [None, None]
    assert contracts.frame[:, 0].to_list() == ["Zoë", "b"]
    assert contracts.frame.width == 7


@pytest.mark.parametrize(("name", "page"), [("Газпром нефть", "cp1251"), ("トヨタ自動車", "cp932")])
def test_other_scripts_survive_a_code_page(save, caplog, name, page):
    path = save(CLEAN.replace("Zoë", name), encoding=page)

    assert arguments(read(path)) == EXPECTED
    assert "--encoding" in caplog.text
    assert read(path, encoding=page).frame["name"][0] == name


def test_workbook_keeps_every_digit_and_finds_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Positions")
    sheet.append(["Positions"])
    sheet.append([])
    sheet.append([None, "Spot", "Strike", "Expiry", "Rate", "Vol"])
    sheet.append([None, 1.234, "1.200", 1, "4,5%", 0.2])
    sheet.append([None, 1.234, "1.200,5", datetime.date(2026, 3, 15), 1e-12, 0.123456789012345])
    book.save(tmp_path / "book.xlsx")

    contracts = read(tmp_path / "book.xlsx")

    values = [contracts.values[field][1] for field in ("spot", "strike", "expiry", "rate", "vol")]
    assert values == [1.234, 1200.5, 0.2, 1e-12, 0.123456789012345]
    assert contracts.rows.to_list() == [4, 5]
    assert contracts.values["strike"][0] == 1200
    with pytest.raises(InputError, match=r"no sheet 'Trades'.*'Positions'"):
        read(tmp_path / "book.xlsx", sheet="Trades")


def test_parquet_types_are_understood(tmp_path):
    pl.DataFrame(EXPECTED).with_columns(
        pl.col("strike").cast(pl.Decimal(10, 2)),
        kind=pl.Series(["P", "C"], dtype=pl.Categorical),
        expiry=pl.Series([datetime.datetime(2026, 3, 15, 16), datetime.datetime(2027, 1, 1)]),
        valuation_date=datetime.date(2026, 1, 1),
    ).write_parquet(tmp_path / "book.parquet")

    assert arguments(read(tmp_path / "book.parquet", {})) == EXPECTED


PERCENT = CLEAN.replace(",0.25", ",25").replace("0.3", "30")
UNCLEAR = {
    "day or month": (
        dated("03/04/2026", "01/01/2027"),
        r"column 'expiry'.*'03/04/2026'.*--date-order",
        {"date_order": "mdy"},
        ("expiry", [62 / 365, 1]),
    ),
    "vol of 25": (
        PERCENT,
        r"column 'vol'.*--units vol=percent",
        {"units": ["vol=percent"]},
        ("vol", [0.25, 0.3]),
    ),
    "small percentages": (
        CLEAN.replace("rate", "rate %"),
        r"column 'rate %'.*--units rate=decimal",
        {"units": ["rate=decimal"]},
        ("rate", [0.041, 0.05]),
    ),
    "days": (
        dated(73, 365),
        r"column 'expiry'.*--units expiry=days",
        {"units": ["expiry=days"]},
        ("expiry", [0.2, 1]),
    ),
    "thousands or decimals": (
        "spot;strike;expiry;rate;vol\n1.250;1200;1;5%;25%\n",
        r"column 'spot'.*'1.250'.*--decimal",
        {"decimal": ","},
        ("spot", [1250]),
    ),
    "one slip among thousands": (
        'spot,strike,expiry,rate,vol\n"1,250",1.5,0.5,0.05,0.2\n"99,5",1.5,0.5,0.05,0.2\n',
        r"column 'spot'.*'1,250'.*--decimal",
        {"decimal": "."},
        ("spot", [1250, 99.5]),
    ),
    "two columns of one name": (
        CLEAN.replace("name", "vol"),
        r"vol could be column 'vol' or 'vol_2'.*--map",
        {"mapping": ["vol=vol_2"]},
        ("vol", [0.25, 0.3]),
    ),
    "calls under an unknown name": (
        CLEAN.replace("kind", "flavour"),
        r"column 'flavour'.*--map 'kind=flavour'",
        {"mapping": ["kind=Flavour"]},
        ("kind", [-1, 1]),
    ),
}


@pytest.mark.parametrize(("content", "message", "fix", "result"), UNCLEAR.values(), ids=UNCLEAR)
def test_ambiguity_names_the_column_and_a_fix_that_works(save, content, message, fix, result):
    with pytest.raises(InputError, match=message):
        read(save(content))

    assert arguments(read(save(content), **fix))[result[0]] == result[1]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("x,put,,100,1,0.05,0.2", "spot is empty"),
        ("x,put,#REF!,100,1,0.05,0.2", "spot is not a number"),
        ("x,put,5%,100,1,0.05,0.2", "spot is not a number"),
        ("x,straddle,100,100,1,0.05,0.2", "kind is not put or call"),
        ("x,put,100,100,2026-02-30,0.05,0.2", "expiry is not a number of years or a date"),
        ("x,put,100,100,2025-12-31,0.05,0.2", "expiry is before the valuation date"),
        ("x,put,100,100,1,0.05,25", "vol looks like percent"),
        ("x,put,1,250.5,100,1,0.05,0.2", "the row has more cells than the header"),
        ("x,put,100", "strike is empty"),
        ('x,"put,100,100,1,0.05,0.2', "kind is not put or call"),
    ],
)
def test_bad_row_costs_that_row_only(save, row, fault):
    contracts = read(save(CLEAN.replace("\nb", f"\n{row}\nb")))

    assert contracts.read["fault"][1].startswith(fault)
    assert contracts.rows.to_list() == [2, 3, 4]
    assert [rows.tolist() for _, rows in contracts.groups] == [[0, 2]]
    assert {field: values[::2] for field, values in arguments(contracts).items()} == EXPECTED


def test_column_wins_over_a_flag_which_fills_its_gaps(save, caplog):
    path = save(CLEAN.replace("0.041", ""))

    assert arguments(read(path, {"rate": "1%"}))["rate"] == [0.01, 0.05]
    assert "--map rate=" in caplog.text
    assert arguments(read(path, {"rate": "1%"}, ["rate="]))["rate"] == [0.01, 0.01]


def test_blocks_may_end_inside_a_quoted_cell_and_evidence_may_come_last(save, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 97)
    rows = [f'"line\n""{i}""",100,{i},03/04/2026,0.05,0.2' for i in range(40)]
    last = '5" disk,100,40,13/04/2026,0.05,0.2'

    contracts = read(save("\n".join(["name,spot,strike,expiry,rate,vol", *rows, last])))

    assert contracts.frame["name"].to_list() == [f'line\n"{i}"' for i in range(40)] + ['5" disk']
    np.testing.assert_array_equal(contracts.values["strike"], np.arange(41))
    assert contracts.values["expiry"][0] == 92 / 365


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (bytes(range(256)) * 20, "not CSV text"),
        (b"PAR1 and no more", "not a Parquet file"),
        (b"PK\x03\x04 and no more", "not a workbook"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
        ("a,b\n1,2\n", "no column for spot, strike, expiry, rate, vol"),
        (CLEAN + "x" * (limits.LINE_LENGTH + 1), "1,000,000 characters in a line"),
        ("spot" + ",x" * limits.COLUMNS, "2,000 columns"),
        (dated("2026-03-15", 1), "holds dates.*--date"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_file_is_refused_with_the_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content), {})
