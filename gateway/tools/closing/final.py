"""Final settlement of money market futures (Clearing Conditions, chapter II, 2.2.2)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from gateway.errors import GatewayError
from gateway.reference.calendar import DAY, Calendar

_PERCENT_DAYS = 100 * 360


def final_price(rate: Fraction | Decimal) -> Decimal:
    """100 less the rate in percent, as rounded by `rounded_rate`."""
    return 100 - rounded_rate(rate)


def rounded_rate(rate: Fraction | Decimal) -> Decimal:
    """To three decimals, by the fourth alone: up to 5 it is dropped, from 6 it rounds away."""
    thousandths, fourth = divmod(int(abs(Fraction(rate)) * 10_000), 10)
    thousandths += fourth > 5
    return Decimal(thousandths if rate > 0 else -thousandths).scaleb(-3)


def compounded_rate(fixings: Mapping[date, Decimal], first: date, last: date) -> Fraction:
    """The exact average in percent, with compound interest, from `first` to `last` inclusive.

    A fixing applies until the next one.
    """
    if last < first:
        raise GatewayError(f"the period ends on {last}, before it starts on {first}")
    opening = _opening_day(fixings, first, last)
    changes = [first, *sorted(day for day in fixings if first < day <= last), last + DAY]
    growth = Fraction(1)
    for day, until in pairwise(changes):
        rate = fixings[opening if day == first else day]
        growth *= 1 + Fraction(rate) * (until - day).days / _PERCENT_DAYS
    return (growth - 1) * _PERCENT_DAYS / ((last - first).days + 1)


def _opening_day(fixings: Mapping[date, Decimal], first: date, last: date) -> date:
    """The day whose fixing applies on `first`. Refuses gaps, which would pass for holidays."""
    calendar = Calendar()
    day = first
    while day not in fixings and not calendar.is_exchange_day(day):
        day -= DAY
    needed = (day + offset * DAY for offset in range((last - day).days + 1))
    missing = [each for each in needed if calendar.is_exchange_day(each) and each not in fixings]
    if missing:
        more = f" and {len(missing) - 1} more exchange days" if len(missing) > 1 else ""
        raise GatewayError(f"there is no rate for {missing[0]}{more}")
    return day
