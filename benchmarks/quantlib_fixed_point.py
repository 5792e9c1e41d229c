"""QuantLib's `QdFpAmericanEngine`, set up once so that a call only moves quotes and prices."""

import QuantLib as ql

SCHEMES = {
    "fast": ql.QdFpAmericanEngine.fastScheme,
    "standard": ql.QdFpAmericanEngine.accurateScheme,
    "precise": ql.QdFpAmericanEngine.highPrecisionScheme,
}
_DAYS_A_YEAR = 360


class Pricer:
    """Puts of strike 100 whose expiries are whole days, under the scheme that matches `method`."""

    def __init__(self, method, expiries):
        today, days = ql.Date(2, 1, 2025), ql.Actual360()
        ql.Settings.instance().evaluationDate = today
        self.quotes = [ql.SimpleQuote(0.1) for _ in range(4)]
        spot, rate, vol, dividend_yield = map(ql.QuoteHandle, self.quotes)
        self.process = ql.BlackScholesMertonProcess(
            spot,
            ql.YieldTermStructureHandle(ql.FlatForward(today, dividend_yield, days)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)
            ),
        )
        engine = ql.QdFpAmericanEngine(self.process, SCHEMES[method]())
        self.options = {}
        for expiry in set(expiries):
            for shift in (0, 1):
                exercise = ql.AmericanExercise(today, today + round(expiry * _DAYS_A_YEAR) + shift)
                option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
                option.setPricingEngine(engine)
                self.options[expiry, shift] = option

    def _option(self, expiry, shift, *market):
        for quote, value in zip(self.quotes, market, strict=True):
            quote.setValue(value)
        return self.options[expiry, shift]

    def price(self, spot, expiry, rate, vol, dividend_yield, shift=0):
        option = self._option(expiry, shift, spot, rate, vol, dividend_yield)
        option.recalculate()
        return option.NPV()

    def bumped_greeks(self, spot, expiry, rate, vol, dividend_yield):
        """The seven prices that give the six main Greeks by the fewest possible bumps."""
        return (
            self.price(spot, expiry, rate, vol, dividend_yield),
            self.price(spot * 1.001, expiry, rate, vol, dividend_yield),
            self.price(spot * 0.999, expiry, rate, vol, dividend_yield),
            self.price(spot, expiry, rate, vol, dividend_yield, shift=1),
            self.price(spot, expiry, rate + 1e-4, vol, dividend_yield),
            self.price(spot, expiry, rate, vol + 1e-4, dividend_yield),
            self.price(spot, expiry, rate, vol, dividend_yield + 1e-4),
        )

    def implied_vol(self, price, spot, expiry, rate, dividend_yield):
        """With QuantLib's defaults, which invert a finite-difference engine to 1e-4."""
        option = self._option(expiry, 0, spot, rate, 0.2, dividend_yield)
        try:
            return option.impliedVolatility(price, self.process)
        except RuntimeError:
            return float("nan")
