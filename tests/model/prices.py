"""The good prices of one product."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

# Stands where an expiry would.
UNDERLYING = "underlying"


@dataclass(eq=False)
class Tick:
    expiry: str
    price: Decimal
    time_ms: int = 0


class Prices:
    def __init__(self):
        # By expiry and date: settlements or the underlying's closes, and each day's last price.
        self.official, self.final = defaultdict(dict), defaultdict(dict)
        self.derived = {}
        self.margin = self.carry = self.bands = None
        # By expiry, strike and put or call: the day and the value.
        self.volatilities = {}
        self.ticks, self.last = defaultdict(list), {}
        # A print that is busted, or was forgotten in a reset, leaves None.
        self.prints = {}
        self.heard_ms, self.last_ms = {}, {}
        # Corrected prices of prints that have yet to come.
        self.early = {}

    def end_day(self, day):
        for expiry in self.ticks:
            for price in self.last_today(expiry):
                self.final[expiry][day] = price
        self.ticks, self.last, self.prints, self.heard_ms = defaultdict(list), {}, {}, {}
        self.last_ms, self.early = {}, {}

    def count(self, tick, time_ms):
        self.ticks[tick.expiry].append(tick)
        if len(self.ticks[tick.expiry]) == 1 or time_ms >= self.last_ms.get(tick.expiry, 0):
            self.last[tick.expiry], self.last_ms[tick.expiry] = tick.price, time_ms
        self.heard_ms[tick.expiry] = max(time_ms, self.heard_ms.get(tick.expiry, 0))

    def bust(self, tick):
        self.ticks[tick.expiry].remove(tick)
        if self.last.get(tick.expiry) == tick.price:
            del self.last[tick.expiry]

    def correct(self, tick, price):
        if self.last.get(tick.expiry) == tick.price:
            self.last[tick.expiry] = price
        tick.price = price

    def reset(self, expiry, edges):
        last = self.last.pop(expiry, None)
        self.last_ms.pop(expiry, None)
        self.prints = {
            name: None if tick in self.ticks[expiry] else tick for name, tick in self.prints.items()
        }
        self.ticks[expiry] = [Tick(expiry, price) for price in edges]
        if edges and last is not None:
            self.last[expiry] = min(max(last, edges[0]), edges[1])

    def range(self, expiry):
        prices = [tick.price for tick in self.ticks.get(expiry, ())]
        return (min(prices), max(prices)) if prices else None

    def expiries(self):
        return sorted({*self.ticks, *self.official, *self.final} - {UNDERLYING})

    # Each of these gives a list of one price, or an empty one.

    def last_today(self, expiry, new=None):
        if expiry in self.last:
            return [self.last[expiry]]
        if not (edges := self.range(expiry)):
            return []
        return [edges[0] if new is None else min(max(new, edges[0]), edges[1])]

    def close(self, expiry, before=None):
        closes = self.final[expiry] | self.official[expiry]
        days = [day for day in closes if before is None or day < before]
        return [closes[max(days)]] if days else []

    def last_good(self, expiry, new=None):
        return self.last_today(expiry, new) or self.close(expiry)

    def nearest_future(self):
        return [price for expiry in self.expiries() for price in self.last_good(expiry)][:1]

    def neighbours(self, expiry, price_of):
        """Each with its price."""
        found = [(other, price) for other in self.expiries() for price in price_of(other)]
        if expiry == UNDERLYING:
            return found[:1]
        before = [each for each in found if each[0] < expiry]
        return before[-1:] + [each for each in found if each[0] > expiry][:1]


def points(margin, price):
    value, unit = margin
    return value * abs(price) / 100 if unit == "percent" else value
