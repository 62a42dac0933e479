"""Exchange days."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache

DAY = timedelta(days=1)

_FIXED_HOLIDAYS = ((1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31))
_FRIDAY, _SATURDAY = 4, 5
# Eurex closes these with their home market, as it does the shares whose group starts with its code.
_HOMES = {
    "FI": "FFOX OFOX",
    "CH": "FSMI FSLI FSMM FSMD OSMI OSM1 OSM2 OSM4 OSM5 OSLI OSMM CONF",
}
_HOME_OF = {product: home for home, products in _HOMES.items() for product in products.split()}
# Our source is Eurex's trading calendar of this year. For Midsummer Eve it is the settlement price
# file of 3 June 2015 too.
_HOME_HOLIDAYS_SINCE = 2025


class Calendar:
    """Monday to Friday, less the exchange's standing holidays and the operator's."""

    def __init__(
        self, extra_holidays: Iterable[date] = (), opened: Iterable[date] = (), home: str = ""
    ) -> None:
        self._home = home
        self._extra_holidays = frozenset(extra_holidays)
        self._opened = frozenset(opened)

    def without(self, holidays: set[date], home: str = "") -> "Calendar":
        """Less a product's own holidays, and those of its home market."""
        return Calendar(self._extra_holidays | holidays, self._opened - holidays, home)

    def is_exchange_day(self, day: date) -> bool:
        return day in self._opened or (
            day.weekday() < _SATURDAY
            and day not in _holidays(day.year, self._home)
            and day not in self._extra_holidays
        )

    def previous(self, day: date) -> date:
        """The last exchange day before `day`."""
        return self._nearest(day, -DAY)

    def next(self, day: date) -> date:
        """The first exchange day after `day`."""
        return self._nearest(day, DAY)

    def _nearest(self, day: date, by: timedelta) -> date:
        day += by
        while not self.is_exchange_day(day):
            day += by
        return day


def home_market(product: str, group: str | None) -> str:
    """Empty unless it has holidays of its own here."""
    home = _HOME_OF.get(product, (group or "")[:2])
    return home if home in _HOMES else ""


@lru_cache(maxsize=512)
def _holidays(year: int, home: str) -> frozenset[date]:
    easter = _easter_sunday(year)
    days = {date(year, month, day) for month, day in _FIXED_HOLIDAYS}
    days |= {easter - 2 * DAY, easter + DAY}
    ascension, june_19 = easter + 39 * DAY, date(year, 6, 19)
    if home == "FI":
        days.add(june_19 + (_FRIDAY - june_19.weekday()) % 7 * DAY)
    if home == "FI" and year >= _HOME_HOLIDAYS_SINCE:
        # Independence Day was a Saturday in that year, and is from Helsinki's calendar.
        days |= {date(year, 1, 6), ascension, date(year, 12, 6)}
    if home == "CH" and year >= _HOME_HOLIDAYS_SINCE:
        days |= {date(year, 1, 2), ascension, easter + 50 * DAY, date(year, 8, 1)}
    return frozenset(days)


def _easter_sunday(year: int) -> date:
    """Gauss's rule in Lichtenberg's form, which needs no exceptions."""
    century, golden = year // 100, year % 19
    dropped_leap_days = (3 * century + 3) // 4
    moon = (19 * golden + 15 + dropped_leap_days - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + (moon - (moon + golden // 11) // 29) * DAY
    return full_moon + (7 - full_moon.isoweekday() % 7) * DAY
