"""Exchange days."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache

DAY = timedelta(days=1)

_FIXED_HOLIDAYS = ((1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31))
_SATURDAY = 5


class Calendar:
    """Monday to Friday, less the exchange's standing holidays and the operator's."""

    def __init__(self, extra_holidays: Iterable[date] = (), opened: Iterable[date] = ()) -> None:
        self._extra_holidays = frozenset(extra_holidays)
        self._opened = frozenset(opened)

    def without(self, holidays: set[date]) -> "Calendar":
        return Calendar(self._extra_holidays | holidays, self._opened - holidays)

    def is_exchange_day(self, day: date) -> bool:
        return day in self._opened or (
            day.weekday() < _SATURDAY
            and day not in _holidays(day.year)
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


@lru_cache(maxsize=512)
def _holidays(year: int) -> frozenset[date]:
    easter = _easter_sunday(year)
    fixed = (date(year, month, day) for month, day in _FIXED_HOLIDAYS)
    return frozenset((*fixed, easter - 2 * DAY, easter + DAY))


def _easter_sunday(year: int) -> date:
    """Gauss's rule in Lichtenberg's form, which needs no exceptions."""
    century, golden = year // 100, year % 19
    dropped_leap_days = (3 * century + 3) // 4
    moon = (19 * golden + 15 + dropped_leap_days - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + (moon - (moon + golden // 11) // 29) * DAY
    return full_moon + (7 - full_moon.isoweekday() % 7) * DAY
