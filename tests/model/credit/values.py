"""What a series is worth, and a family's margin, result and delta. None is missing."""

import math
from collections import Counter, namedtuple

from tests.model.credit.contracts import SHARES, Series, last_day

# The move in margin parameters, the factor on the volatility, and the share that counts.
_SCENARIOS = [(third / 3, up, 1) for third in range(-3, 4) for up in (1.1, 0.9)]
_SCENARIOS += [(2, 1, 0.35), (-2, 1, 0.35)]
_SPREAD_CHARGE, _SHORT_OPTION_MINIMUM = 0.15, 0.02

# Per point of contract size. `start` is what it cost if it was carried.
Unit = namedtuple("Unit", "mark start delta points losses", defaults=[None] * 5)
# `delta` is in money per point.
Figures = namedtuple("Figures", "margin pending result delta")


def _normal(x):
    return math.erfc(-x / math.sqrt(2)) / 2


def black(put_call, spot, strike, years, volatility, rate, paid):
    """Black-76 on the forward: the value, and its slope in the spot."""
    sign = 1 if put_call == "call" else -1
    if years <= 0:
        gain = sign * (spot - strike)
        return max(gain, 0), sign * (1 if gain > 0 else 0 if gain < 0 else 0.5)
    forward, width = spot * math.exp((rate - paid) * years), volatility * math.sqrt(years)
    d1, discount = math.log(forward / strike) / width + width / 2, math.exp(-rate * years)
    share = sign * _normal(sign * d1)
    value = forward * share - sign * strike * _normal(sign * (d1 - width))
    return discount * value, discount * share * forward / spot


def model(market, series, volatility):
    """From the underlying's price and a factor on the volatility, to value and delta."""
    if not series.put_call:
        return lambda spot, _=1: (spot, 1)
    rates = (0, 0) if series.product == "OGBL" else market.carries.get(series.family)
    if volatility is None or rates is None:
        return None
    years = (last_day(series.product, series.expiry) - market.today).days / 365
    terms = series.strike, years
    return lambda spot, up=1: black(series.put_call, spot, *terms, volatility * up, *rates)


def unit(market, series):
    known = market.known[series.family]
    if series not in known:
        known[series] = _unit(market, series)
    return known[series]


def _unit(market, series):
    basis = series.family, market.rests_on(series)
    spot = market.mark(*basis)
    if series[:2] in market.final:
        spot = market.final[series[:2]] or market.close(*basis)
    value = model(market, series, market.volatility(series))
    if not (spot and value and market.is_listed(series)):
        return Unit()
    mark, delta = value(spot)
    close, first = market.close(*basis), market.first_volatilities.get(series[:2])
    start = close and model(market, series, first)(close)[0]
    points = market.points(series.family, market.future_for(series))
    losses = points and [
        (mark - value(spot + move * points, up)[0]) * share for move, up, share in _SCENARIOS
    ]
    return Unit(mark, start, delta, points, losses)


def _expiry(market, series):
    """Where it counts for the spread charge."""
    if series.product == "OGBL" or series.expiry == SHARES:
        series = Series(series.family, market.future_for(series))
    return last_day(series.product, series.expiry)


def margin(market, contracts):
    losses, risks, minimum = [0] * len(_SCENARIOS), Counter(), 0
    for series, quantity in contracts.items():
        if not quantity or not market.is_live(series):
            continue
        each, money = unit(market, series), quantity * market.size(series)
        if not each.losses:
            return None
        losses = [total + loss * money for total, loss in zip(losses, each.losses, strict=True)]
        risks[_expiry(market, series)] += each.delta * each.points * money
        if series.put_call and quantity < 0:
            minimum -= money * each.points * _SHORT_OPTION_MINIMUM
    long = sum(risk for risk in risks.values() if risk > 0)
    short = -sum(risk for risk in risks.values() if risk < 0)
    return max(max(0, *losses) + _SPREAD_CHARGE * min(long, short), minimum)


def worth(market, contracts, field):
    amounts = [(getattr(unit(market, s), field), n * market.size(s)) for s, n in contracts if n]
    return None if any(p is None for p, _ in amounts) else sum(p * n for p, n in amounts)


def net_range(market, contracts):
    """The least and the greatest delta that the contracts can have."""
    low = high = 0
    for series, n in contracts.items():
        delta = unit(market, series).delta
        ends = [delta] if delta is not None else [0, -1 if series.put_call == "put" else 1]
        amounts = [each * n * market.size(series) for each in ends]
        low, high = low + min(amounts), high + max(amounts)
    return low, high


def total(amounts):
    amounts = list(amounts)
    return None if None in amounts else sum(amounts)


def figures(market, holding, pending=()):
    """Of one family. `pending` has the contracts of each side that the firm has agreed to."""
    held = holding.positions()
    now = worth(market, held.items(), "mark")
    start = worth(market, ((series, -n) for series, n in holding.of_yesterday().items()), "start")
    live = [(series, n) for series, n in held.items() if market.is_live(series)]
    return Figures(
        margin(market, held),
        total(margin(market, contracts) for contracts in pending),
        total((now, start, -holding.cost)),
        worth(market, live, "delta"),
    )
