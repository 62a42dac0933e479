"""Which expiries a product lists on a day, and which strikes they may have."""

import tomllib
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal
from functools import cache
from importlib.resources import files
from itertools import count, islice

from msgspec import Struct, convert

from gateway.reference.calendar import DAY, Calendar
from gateway.reference.product import Product

_MONDAY, _WEDNESDAY, _FRIDAY = 0, 2, 4
_MAY, _DECEMBER = 5, 12


def friday_from(day: date) -> date:
    return _nth(1, _FRIDAY, day)


def _nth(n: int, weekday: int, start: date) -> date:
    return start + ((weekday - start.weekday()) % 7 + 7 * (n - 1)) * DAY


def _or_before(day: date, calendar: Calendar) -> date:
    return calendar.previous(day + DAY)


def _month_after(first: date) -> date:
    return (first + 31 * DAY).replace(day=1)


def _second_friday(first: date, calendar: Calendar) -> date:
    return _or_before(_nth(2, _FRIDAY, first), calendar)


def _third_friday(first: date, calendar: Calendar) -> date:
    return _or_before(_nth(3, _FRIDAY, first), calendar)


def _after_third_friday(first: date, calendar: Calendar) -> date:
    return calendar.next(_nth(3, _FRIDAY, first))


def _third_wednesday(first: date, calendar: Calendar) -> date:
    return _or_before(_nth(3, _WEDNESDAY, first), calendar)


def _tenth(first: date, calendar: Calendar) -> date:
    return calendar.next(first.replace(day=9))


def _euribor_fixing(first: date, calendar: Calendar) -> date:
    return calendar.previous(calendar.previous(_nth(3, _WEDNESDAY, first)))


def _thirty_days_before_options(first: date, calendar: Calendar) -> date:
    return _or_before(_third_friday(_month_after(first), calendar) - 30 * DAY, calendar)


def _friday_before_month(first: date, calendar: Calendar) -> date:
    """Two exchange days must follow it before the month starts, and be US workdays too."""
    friday = friday_from(first - 7 * DAY)
    between = [friday + n * DAY for n in range(1, (first - friday).days)]
    # Memorial Day is the only US holiday in a month's last days on which the exchange is open.
    workdays = [day for day in between if (day.month, day.weekday()) != (_MAY, _MONDAY)]
    if sum(map(calendar.is_exchange_day, workdays)) < 2:
        friday -= 7 * DAY
    return _or_before(friday, calendar)


def _last_wednesday(first: date, calendar: Calendar) -> date:
    if first.month == _DECEMBER:
        return calendar.next(_nth(3, _WEDNESDAY, first) - DAY)
    return _or_before(_nth(1, _WEDNESDAY, _month_after(first) - 7 * DAY), calendar)


# The day by which a contract month ends. Each rule takes the first of that month.
ANCHORS: dict[str, Callable[[date, Calendar], date]] = {
    "second_friday": _second_friday,
    "third_friday": _third_friday,
    "after_third_friday": _after_third_friday,
    "third_wednesday": _third_wednesday,
    "tenth": _tenth,
    "euribor_fixing": _euribor_fixing,
    "thirty_days_before_options": _thirty_days_before_options,
    "friday_before_month": _friday_before_month,
    "last_wednesday": _last_wednesday,
}


class Cycle(Struct, frozen=True, forbid_unknown_fields=True):
    terms: list[tuple[int, int]]
    anchor: str = "third_friday"
    days_before: int = 0
    weeklies: int = 0


class StrikeGrid(Struct, frozen=True, forbid_unknown_fields=True):
    beyond: Decimal
    up_to: tuple[tuple[int, Decimal], ...] = ()
    weekly: Decimal | None = None


class Terms(Struct, frozen=True):
    cycles: dict[str, Cycle]
    strike_grids: dict[str, StrikeGrid]


@cache
def terms() -> Terms:
    text = files("gateway.reference").joinpath("terms.toml").read_text("utf-8")
    return convert(tomllib.loads(text), Terms)


def expiries_on(product: Product, day: date, calendar: Calendar) -> dict[str, date]:
    """Each expiry that the cycle lists on `day` with its last trading day, the nearest first."""
    if product.cycle is None:
        return {}
    cycle = terms().cycles[product.cycle]
    found = dict(_monthlies(cycle, day, calendar))
    for last_day in islice(_weeklies(day, calendar), cycle.weeklies):
        found[last_day.isoformat()] = last_day
    return dict(sorted(found.items(), key=lambda item: item[1]))


def final_settlement_day(product: Product, expiry: str, last_day: date, calendar: Calendar) -> date:
    """When the price is fixed at which a contract settles. Its trading can end before that."""
    cycle = terms().cycles.get(product.cycle or "")
    # The tenth is a day of delivery, at a price that the last trading day has fixed.
    if cycle is None or cycle.anchor == "tenth" or not cycle.days_before:
        return last_day
    anchor = ANCHORS[cycle.anchor](date(int(expiry[:4]), int(expiry[5:7]), 1), calendar)
    day = last_day
    for _ in range(cycle.days_before):
        # The operator may have moved the last trading day up to the anchor, or beyond.
        if day < anchor:
            day = calendar.next(day)
    return day


def strike_spacing(product: Product, expiry: str, day: date) -> Decimal | None:
    """The distance between strikes, which narrows as the remaining term shortens."""
    if product.strike_grid is None:
        return None
    grid = terms().strike_grids[product.strike_grid]
    if grid.weekly is not None and len(expiry) > len("YYYY-MM"):
        return grid.weekly
    months = (int(expiry[:4]) - day.year) * 12 + int(expiry[5:7]) - day.month
    return next((spacing for limit, spacing in grid.up_to if months <= limit), grid.beyond)


def _monthlies(cycle: Cycle, day: date, calendar: Calendar) -> Iterator[tuple[str, date]]:
    months = count(day.year * 12 + day.month - 1)
    for wanted, every in cycle.terms:
        while wanted:
            year, index = divmod(next(months), 12)
            if (index + 1) % every:
                continue
            last_day = _last_trading_day(cycle, date(year, index + 1, 1), calendar)
            if last_day >= day:
                wanted -= 1
                yield f"{year}-{index + 1:02}", last_day


def _last_trading_day(cycle: Cycle, first: date, calendar: Calendar) -> date:
    day = ANCHORS[cycle.anchor](first, calendar)
    for _ in range(cycle.days_before):
        day = calendar.previous(day)
    return day


def _weeklies(day: date, calendar: Calendar) -> Iterator[date]:
    # Last week's expiry can still be ahead: a holiday on the 1st moves it past the weekend.
    start = friday_from(day - 7 * DAY)
    for week in count():
        friday = start + 7 * week * DAY
        if 15 <= friday.day <= 21:
            continue
        last_day = calendar.previous(friday + DAY)
        if last_day.month != friday.month:
            last_day = calendar.next(friday)
        if last_day >= day:
            yield last_day
