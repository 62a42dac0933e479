"""Weekly options have IDs of their own, and are also their monthly product's."""

import datetime as dt

# A weekly's ID is one of these and the number of its Friday in the month.
_STEMS = {"ODAX": "ODX", "OESX": "OES", "OESB": "OEB", "OGBL": "OGB"}
MONTHLIES = {f"{stem}{week}": monthly for monthly, stem in _STEMS.items() for week in "12345"}
_FRIDAY = 4


def monthly_of(product: str) -> str | None:
    return MONTHLIES.get(product)


def weeklies_of(product: str) -> list[str]:
    return [f"{_STEMS[product]}{week}" for week in "12345"] if product in _STEMS else []


def other_id(product: str, expiry: str, last_day: dt.date | None) -> str | None:
    """ODAX for any contract of ODX1, and ODX1 for ODAX with the first Friday as its expiry."""
    if product not in _STEMS or last_day is None or expiry != str(last_day):
        return monthly_of(product)
    # A holiday can have moved it to either side of its Friday.
    ahead = _FRIDAY - last_day.weekday()
    friday = last_day + dt.timedelta(ahead if ahead <= 2 else ahead - 7)
    return f"{_STEMS[product]}{(friday.day + 6) // 7}"
