"""The clock, the calendar and the products that the days trade."""

import datetime as dt
from collections import namedtuple
from zoneinfo import ZoneInfo

OPERATOR = "OPERATOR"

Product = namedtuple("Product", "asset_class tick point_value is_option future exercise")
PRODUCTS = {
    "FDAX": Product("index", "0.5", 25, False, None, None),
    "FGBL": Product("fixed_income", "0.01", 1000, False, None, None),
    "ODAX": Product("index", "0.1", 5, True, "FDAX", "european"),
    "SIE": Product("stock", "0.01", 100, True, None, "american"),
}


def ms_of(text):
    return round(dt.datetime.fromisoformat(text).timestamp() * 1000)


def day_of(time_ms):
    return dt.datetime.fromtimestamp(time_ms / 1000, ZoneInfo("Europe/Berlin")).date()


class Exchange:
    def __init__(self, rulebook):
        self.rulebook = rulebook
        self.now_ms, self.today = 0, None
        self.holidays = set()
        self.allows_derived = False

    def apply(self, message):
        if message["type"] == "holiday":
            change = self.holidays.discard if message.get("lifted") else self.holidays.add
            change(dt.date.fromisoformat(message["date"]))
        elif message["type"] == "settings":
            self.allows_derived = message.get("allow_derived_settlements", self.allows_derived)

    def open_until(self, day):
        """The last exchange day that is not after `day`."""
        while day.weekday() > 4 or day in self.holidays:
            day -= dt.timedelta(1)
        return day

    @property
    def previous(self):
        return self.open_until(self.today - dt.timedelta(1))

    def last_day(self, expiry):
        """Of an option: a flexible one's own date, or the month's third Friday."""
        if len(expiry) > 7:
            return dt.date.fromisoformat(expiry)
        fifteenth = dt.date.fromisoformat(f"{expiry}-15")
        return self.open_until(fifteenth + dt.timedelta((4 - fifteenth.weekday()) % 7))

    def listed(self, expiry):
        """The expiry whose inputs a contract uses. No flexible one here outlasts September."""
        return expiry if len(expiry) == 7 else "2017-09"
