"""Write chain.csv: quotes on a made-up stock, in the layout of CBOE's downloads.

QuantLib prices a known smile, and the prices are widened into bids and asks. A few quotes are
then spoiled as real ones are. Run `python examples/make_chain.py` with QuantLib installed.
"""

import datetime
import math
import random
from pathlib import Path

DATE, SPOT, RATE, BORROW = datetime.date(2026, 3, 4), 101.25, 0.04, 0.005
DIVIDENDS = {datetime.date(2026, month, 12): 0.6 for month in (5, 8, 11)}
EARNINGS = datetime.date(2026, 4, 28)
EXPIRIES = [DATE + datetime.timedelta(days) for days in (9, 44, 72, 106, 198, 317)]
COLUMNS = "Last Sale,Bid,Ask,Volume"


def years(date: datetime.date) -> float:
    return (date - DATE).days / 365


def true_vol(strike: float, expiry: datetime.date) -> float:
    """An SSVI smile (Gatheral and Jacquier 2014), with a move of 5% on the earnings day."""
    variance = 0.26**2 * years(expiry) + 0.05**2 * (expiry > EARNINGS)
    skew, x = -0.55, 0.8 * math.log(strike / SPOT) / math.sqrt(variance)
    total = variance / 2 * (1 + skew * x + math.sqrt((x + skew) ** 2 + 1 - skew**2))
    return math.sqrt(total / years(expiry))


def true_price(kind: str, strike: float, expiry: datetime.date) -> float:
    import QuantLib as ql

    today, count = ql.Date.from_date(DATE), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    vol = ql.BlackConstantVol(today, ql.NullCalendar(), true_vol(strike, expiry), count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (BORROW, RATE)),
        ql.BlackVolTermStructureHandle(vol),
    )
    paid = {ql.Date.from_date(day): cash for day, cash in DIVIDENDS.items() if day <= expiry}
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if kind == "C" else ql.Option.Put, strike),
        ql.AmericanExercise(today, ql.Date.from_date(expiry)),
    )
    dividends = ql.DividendVector(list(paid), list(paid.values()))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 400, 400))
    return option.NPV()


def quote(kind: str, strike: float, expiry: datetime.date, draw: random.Random) -> str:
    price = true_price(kind, strike, expiry)
    half = 0.02 + 0.02 * price * draw.uniform(0.6, 1.4)
    mid = price + half * draw.uniform(-0.5, 0.5)
    bid, ask = max(math.floor(100 * (mid - half)), 0) / 100, math.ceil(100 * (mid + half)) / 100
    symbol = f"DEMO{expiry:%y%m%d}{kind}{round(1000 * strike):08d}"
    spoiled = {
        "DEMO260417P00090000": (f"{ask:.2f}", f"{bid:.2f}"),
        "DEMO260515C00080000": ("19.00", "20.00"),
        "DEMO260618C00120000": ("--", "--"),
    }
    sides = spoiled.get(symbol, (f"{bid:.2f}", f"{ask:.2f}"))
    return ",".join([symbol, f"{max(mid, 0.01):.2f}", *sides, str(draw.randrange(900))])


def main() -> None:
    draw = random.Random(0)
    lines = [
        f"DEMO (a made-up stock),Last: {SPOT},Change: 0.35",
        f'"Date: {DATE:%B} {DATE.day}, {DATE.year} at 4:00 PM EST",Bid: 101.24,Ask: 101.26',
        f"Expiration Date,Calls,{COLUMNS},Strike,Puts,{COLUMNS}",
    ]
    for expiry in EXPIRIES:
        step = 1.25 if years(expiry) < 0.05 else 2.5 if years(expiry) < 0.4 else 5.0
        for strike in (100 + step * i for i in range(-10, 11)):
            call, put = (quote(kind, strike, expiry, draw) for kind in "CP")
            lines.append(f"{expiry:%a %b %d %Y},{call},{strike:.2f},{put}")
    Path(__file__).with_name("chain.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
