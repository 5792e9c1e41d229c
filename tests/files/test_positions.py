"""Which rows of a broker's export are positions, and how large each is."""

from pathlib import Path

import polars as pl
import pytest

from jaxput._files.contracts.layout import Request
from jaxput._files.errors import InputError
from jaxput.tables._ladder import Ladder
from jaxput.tables._risk import Risk

DATA = Path(__file__).parents[1] / "data"
CALL = "ZZZ260616C00105000"


def positions(path, job=Risk, date="2026-03-18"):
    flags = {"rate": "0.04"} | ({"valuation_date": date} if date else {})
    return next(job.reader(Request(path, job.fields, flags)).lots(100)).read


@pytest.fixture
def save(tmp_path):
    def write(*lines):
        (tmp_path / "held.csv").write_text("\n".join(lines))
        return tmp_path / "held.csv"

    return write


@pytest.mark.parametrize("path", sorted((DATA / "positions").iterdir()), ids=lambda path: path.name)
def test_brokers_positions(path):
    """Each holds a short call struck at 105, and all but one hold the stock."""
    read = positions(path).filter(pl.col("fault").is_null(), underlying="ZZZ")

    contracts, shares = (2, 1000) if path.name == "schwab.csv" else (1, 100)
    contracts += path.name == "schwab.json"
    call = read.filter(strike=105)["kind", "expiry", "spot", "price", "size"].row()
    assert call == pytest.approx((1, 90 / 365, 100, 4.28, -100 * contracts))
    assert read.filter("stock")["size"].to_list() == [shares] * (path.stem != "side_under_type")
    assert -500 not in read["size"].to_list(), "a trade is no position"


def test_lots_are_not_counted_again(save):
    rows = [
        f"{row},{level}" for row in ("ZZZ,5,100", f"{CALL},-1,4") for level in ("SUMMARY", "LOT")
    ]

    read = positions(save("Symbol,Quantity,MarkPrice,LevelOfDetail", *rows))

    assert read.filter(pl.col("fault").is_null())["size"].to_list() == [5, -100]


@pytest.mark.parametrize(("shares", "size"), [(5, -100), (-5, 100)])
def test_a_negative_value_is_short_unless_quantities_have_signs(save, shares, size):
    path = save("Symbol,Qty,Price,Market Value", f"ZZZ,{shares},100,", f"{CALL},1,4,-400")

    assert positions(path)["size"].to_list() == [shares, size]


@pytest.mark.parametrize(("quantity", "noted"), [(1, False), (100, True)])
def test_market_values_check_the_multiplier(save, caplog, quantity, noted):
    positions(save("Symbol,Qty,Price,Market Value", "ZZZ,5,100,500", f"{CALL},{quantity},4,400"))

    assert ("market values are not" in caplog.text) == noted


def test_stock_alone_is_read_whatever_its_tickers(save):
    path = save("Symbol,Qty,Price", "CASH,1,70", "SUM,2,50", "C,3,60", "Cash,500,1", "Total,6,180")

    read = positions(path)

    assert read.filter(pl.col("fault").is_null())["size"].to_list() == [1, 2, 3]


def test_a_description_that_contradicts_its_symbol_fails(save):
    rows = [
        f"{CALL},ZZZ JUN 16 2026 {words},1,4" for words in ("$105 CALL", "$110 CALL", "$105 PUT")
    ]

    read = positions(save("Symbol,Description,Qty,Price", "ZZZ,ZED,5,100", *rows))

    assert read["fault"].to_list() == [None] * 2 + ["the symbol disagrees with the description"] * 2


def test_a_stocks_ex_date_and_volume_are_not_an_options_terms(save):
    path = save("Symbol,Qty,Price,Vol,Ex-Date", "ZZZ,5,100,80000,2026-04-01", f"{CALL},1,4,2,--")

    read = positions(path)

    assert read["spot", "expiry", "vol", "fault"].row(1) == (100, 90 / 365, None, None)


def test_the_days_of_trades_are_no_valuation_date(save):
    path = save("Symbol,Qty,Price,Date", "ZZZ,5,100,2025-01-02", f"{CALL},1,4,2026-01-05")

    with pytest.raises(InputError, match=r"several days.*--date"):
        positions(path, date=None)
    assert positions(path)["expiry"][1] == 90 / 365


def test_an_option_on_its_last_day_has_hours_left(save):
    path = save("Symbol,Qty,Price", "ZZZ,5,100", "ZZZ260318C00100000,1,0.3", f"{CALL},1,4")

    hinted = positions(path)["fault"][1].rpartition("--date ")[2]
    read = positions(path, date=hinted)

    assert hinted == "2026-03-18T11:00"
    assert (read["expiry"][1:] * 365 * 24).to_list() == pytest.approx([5, 90 * 24])
    assert read["fault"].count() == 0
    assert "expired" in positions(path, date="2026-03-18T16:10")["fault"][1]


def test_an_option_on_an_equity_is_no_stock(save):
    path = save("ticker,asset_class,spot,strike,expiry,vol,quantity", "A,equity,100,90,1,0.3,2")

    assert positions(path, Ladder)["stock", "strike", "fault"].row(0) == (False, 90, None)


@pytest.mark.parametrize("ticker", ["SPX", "^SPX", "$SPX.X", "I:SPX", "SPX Index"])
def test_an_index_is_european_under_any_vendors_marks(save, ticker):
    path = save("underlying,kind,spot,strike,expiry,vol,qty", f"{ticker},put,100,90,1,0.3,2")

    assert positions(path)["exercise"].item() == "european"
