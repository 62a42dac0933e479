"""Compares carry and quote spreads with those in force. Nothing but the operator confirms them."""

import datetime as dt
from decimal import Decimal

from gateway.market.held import Doubt
from gateway.market.inputs import spread_at
from gateway.market.thresholds import Thresholds
from gateway.messages.market import Carry, QuoteSpread

_ZERO = Decimal(0)


def rate_doubt(new: Carry, old: Carry | None, thresholds: Thresholds) -> Doubt | None:
    if old is None:
        return None
    yields = new.dividend_yield or _ZERO, old.dividend_yield or _ZERO
    for value, before in ((new.rate, old.rate), yields):
        if abs(value - before) > thresholds.rate_points:
            return Doubt(value, before, True)
    return None


def dividend_doubt(
    new: Carry, old: Carry | None, price: Decimal, today: dt.date, thresholds: Thresholds
) -> Doubt | None:
    """Only a rise is doubted, since every dividend drops out when it goes ex."""
    value, before = _largest_dividend(new, today), _largest_dividend(old, today)
    is_far = (value - before) * 100 > abs(price) * thresholds.percent
    return Doubt(value, before, True) if is_far else None


def spread_doubt(new: QuoteSpread, old: QuoteSpread | None, thresholds: Thresholds) -> Doubt | None:
    """The factor is squared, since the exchange doubles its spreads in a fast market."""
    if old is None:
        return None
    bounds = sorted({band.up_to for band in (*new.bands, *old.bands) if band.up_to is not None})
    # One option value in each band of either table.
    for value in (*bounds, 2 * bounds[-1] if bounds else Decimal(100)):
        spread, before = spread_at(new, value), spread_at(old, value)
        if before and spread and spread >= before * thresholds.factor**2:
            return Doubt(spread, before, True)
    return None


def _largest_dividend(carry: Carry | None, today: dt.date) -> Decimal:
    dividends = carry.dividends or () if carry else ()
    return max((each.amount for each in dividends if each.ex_date > today), default=_ZERO)
