"""Option values from QuantLib, and the ticks next to a limit."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from math import exp, sqrt

import QuantLib as ql


def black(put_call, spot, strike, *, days=49, volatility=0.15, rate=0.01, carry=0.01):
    """By default, a September ODAX series on the standard venue."""
    years = days / 365
    kind = ql.Option.Call if put_call == "call" else ql.Option.Put
    forward, deviation = spot * exp(carry * years), volatility * sqrt(years)
    return ql.blackFormula(kind, strike, forward, deviation, exp(-rate * years))


def edges(low, high, tick="0.1"):
    """The last prices inside the limits, and the first outside."""
    tick = Decimal(tick)
    low = (Decimal(low) / tick).to_integral_value(ROUND_CEILING) * tick
    high = (Decimal(high) / tick).to_integral_value(ROUND_FLOOR) * tick
    return {"passes": [str(low), str(high)], "fails": [str(low - tick), str(high + tick)]}
