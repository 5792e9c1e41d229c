"""Closed forms in plain Python, written apart from the code under test."""

import math
from statistics import NormalDist

import numpy as np


@np.vectorize
def european(spot, strike, expiry, rate, vol, dividend_yield, kind):
    sign = {"put": -1, "call": 1}.get(kind, kind)
    stock, cash = spot * math.exp(-dividend_yield * expiry), strike * math.exp(-rate * expiry)
    deviation = vol * math.sqrt(expiry)
    d = math.log(stock / cash) / deviation + deviation / 2
    cdf = NormalDist().cdf
    return sign * (stock * cdf(sign * d) - cash * cdf(sign * (d - deviation)))


@np.vectorize
def without_vol(spot, strike, expiry, rate, dividend_yield, kind):
    """The best payoff along the forward, found by trying many exercise times."""
    times = np.linspace(0, expiry, 200_001)
    payoffs = kind * (spot * np.exp(-dividend_yield * times) - strike * np.exp(-rate * times))
    return max(payoffs.max(), 0.0)


def perpetual_put(spot, strike, rate, vol, dividend_yield):
    """Merton (1973). Returns the price and the boundary."""
    drift = (rate - dividend_yield) / vol**2 - 0.5
    power = -drift - np.sqrt(drift**2 + 2 * rate / vol**2)
    boundary = strike * power / (power - 1)
    live = (strike - boundary) * (np.maximum(spot, boundary) / boundary) ** power
    return np.where(spot > boundary, live, strike - spot), boundary
