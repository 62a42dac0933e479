"""The formula of docs/positions.md for the DAX and the Bund, with QuantLib for the options."""

import datetime as dt
import math
from collections import Counter
from functools import cache

import QuantLib as ql

SEP, DEC = "2017-09", "2017-12"
# By product and expiry, the day to which an option is valued.
ENDS = {
    ("ODAX", SEP): dt.date(2017, 9, 15),
    ("ODAX", DEC): dt.date(2017, 12, 15),
    ("OGBL", SEP): dt.date(2017, 8, 25),
}
POINT = {"FDAX": 25, "ODAX": 5, "FGBL": 1000, "OGBL": 1000}
SETTLED = {("DAX", SEP): 12200, ("DAX", DEC): 12190, ("GBL", SEP): 162}
# The last price of the index on the standard venue.
DAX_MARK, RATE, YIELD = 12150, 0.01, 0.005
SHARES = (0.35, 0.15, 0.02)
SCENARIOS = [(third / 3, up, 1) for third in range(-3, 4) for up in (1.1, 0.9)]


@cache
def option(today, product, expiry, strike, put_call, move, volatility):
    """Its value and its delta."""
    years = (ENDS[product, expiry] - today).days / 365
    kind = ql.Option.Call if put_call == "call" else ql.Option.Put
    if product == "OGBL":
        spot, growth, discount = SETTLED["GBL", expiry] + move, 1, 1
    else:
        spot = DAX_MARK + move
        growth, discount = math.exp((RATE - YIELD) * years), math.exp(-RATE * years)
    payoff = ql.PlainVanillaPayoff(kind, strike)
    black = ql.BlackCalculator(payoff, spot * growth, volatility * math.sqrt(years), discount)
    return black.value(), black.delta(spot)


def family_margin(today, family, book, percent, volatilities, shares=SHARES):
    """`book` has the quantities by product, expiry, strike and put or call."""
    extreme, spread, short_option = shares
    scenarios = [*SCENARIOS, (2, 1, extreme), (-2, 1, extreme)]
    losses, risks, minimum = [0] * 16, Counter(), 0
    for (product, expiry, strike, put_call), quantity in book.items():
        if product[1:] != family:
            continue
        points, money = SETTLED[family, expiry] * percent / 100, quantity * POINT[product]
        gains, delta = [move * points for move, _, _ in scenarios], 1
        if strike:
            series = product, expiry, strike, put_call
            volatility = volatilities.get(series[:3], volatilities[series[:2]]) / 100
            value, delta = option(today, *series, 0, volatility)
            gains = [
                option(today, *series, m * points, volatility * up)[0] - value
                for m, up, _ in scenarios
            ]
            minimum += max(-money, 0) * points * short_option
        losses = [
            old - g * money * s[2] for old, g, s in zip(losses, gains, scenarios, strict=True)
        ]
        risks[expiry] += delta * points * money
    long = sum(risk for risk in risks.values() if risk > 0)
    short = -sum(risk for risk in risks.values() if risk < 0)
    return max(max(0, *losses) + spread * min(long, short), minimum)
