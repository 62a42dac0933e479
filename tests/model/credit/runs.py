"""Ten seeded business days from 5 September 2017, with every quarterly expiry among them."""

import datetime as dt
from functools import cache, partial

from tests.model.credit.contracts import FAMILIES, ms_at
from tests.model.credit.desks import Desks
from tests.model.credit.feed import GAPS, Feed
from tests.model.credit.traders import Traders
from tests.model.credit.venue import Venue

_EVE, _LAST = dt.date(2017, 9, 4), dt.date(2017, 9, 19)
_ACTS_PER_HOUR = 16
_FALL_TICKS = 24


def _september(day):
    return dt.date(2017, 9, day)


class Run(Venue):
    def __init__(self, seed, shards):
        super().__init__(seed, shards)
        self.feed, self.desks = Feed(self, "FSIE" if seed & 2 else "SIE"), Desks(self)
        self.traders = Traders(self, self.feed)
        self.dates = [_EVE + dt.timedelta(n) for n in range(1, (_LAST - _EVE).days + 1)]
        # None of these moves a last trading day.
        self.holiday, self.own_holiday = self.random.sample([*map(_september, (11, 12, 13, 18))], 2)
        self.days = [day for day in self.dates if day.weekday() < 5 and day != self.holiday]
        self.ex_date, self.fall = self.pick(self.days[4:8]), self.pick(self.days[1:9])
        self.factor = self.pick(("0.5", "0.5", "0.66666667"))
        self.is_announced = self.chance(0.5)
        # The split has a day without gaps, and the first two have had no time for one.
        free = [day for day in self.days[2:] if day != self.ex_date]
        self.gaps = dict(zip(self.random.sample(free, len(GAPS)), GAPS, strict=True))

    def play(self):
        self.time_ms = ms_at(_EVE, "18:00")
        self.desks.admit()
        self.feed.define()
        self.tell("holiday", date=str(self.holiday))
        self.tell("holiday", date=str(self.own_holiday), product=self.pick(("FSMI", "OGBL")))
        self.feed.close_day(None)
        self.desks.set_limits()
        for day in self.dates:
            self.at(day, "07:00")
            if day in self.days:
                self._business_day(day)
            else:
                self.played["weekend" if day.weekday() > 4 else "holiday"] += 1
                self.desks.state("weekend")
                self.desks.query()
        return self

    def _business_day(self, day):
        feed, desks = self.feed, self.desks
        tomorrow = next((each for each in self.days if each > day), None)
        gap, next_gap = self.gaps.get(day), self.gaps.get(tomorrow)
        self.played["business day"] += 1
        if day == self.ex_date:
            self._split()
        feed.open_day(gap, next_gap)
        for when in ("morning", "lines"):
            desks.state(when)
        desks.relent()
        self.at(day, "09:01")
        feed.open_trading()
        late_hour = self.pick((10, 12, 14, 16))
        for hour in range(9, 18):
            if hour == 12:
                self.played["gap", gap] += 1
                feed.catch_up()
            if hour == late_hour:
                desks.state("late")
            if hour in (10, 15):
                desks.release()
            if (day, hour) == (self.fall, 14):
                self._fall(next_gap)
            self._hour(day, hour)
        self._evening(day, tomorrow, next_gap)

    def _evening(self, day, tomorrow, next_gap):
        feed, desks = self.feed, self.desks
        self.at(day, "18:10")
        desks.choose_habits()
        desks.close_books()
        desks.state("evening")
        self._act(6)
        self.at(day, "22:40")
        desks.close_books()
        feed.close_day(next_gap)
        if tomorrow == self.ex_date:
            feed.send_listings()
            if self.is_announced:
                self._announce()

    def _announce(self):
        self.tell(
            "corporate_action", product="SIE", ex_date=str(self.ex_date), r_factor=self.factor
        )

    def _split(self):
        if not self.is_announced:
            self._announce()
        self.feed.split(float(self.factor))

    def _fall(self, next_gap):
        """Shares and indices lose a tenth, and the firms go on trading."""
        feed, start = self.feed, self.feed.levels["FDAX"]
        change = 0.9 ** (1 / _FALL_TICKS) - 1
        for number in range(_FALL_TICKS):
            feed.tick("FSMI", change)
            feed.tick("FSIE", change)
            # With one shard, a firm that trades meets its steps at once.
            feed.tick("FDAX", change, **{"pause_ms": 0} if self.shards == 1 else {})
            self.pick((self.traders.open, self.traders.open, self.traders.close))()
            self.wait()
            if number == _FALL_TICKS // 2:
                feed.send_volatilities("ODAX", 1.5, next_gap=next_gap)
        self.tell("margin_parameter", product="FDAX", value="9.5", unit="percent")
        self.played["fall in percent"] = round(100 - 100 * feed.levels["FDAX"] / start)

    def _hour(self, day, hour):
        for number in range(_ACTS_PER_HOUR):
            self.at(day, f"{hour:02}:{2 + number * 57 // _ACTS_PER_HOUR:02}")
            self._act(1)
        if day == self.ex_date:
            self.traders.give_up("FSIE")

    def _act(self, count):
        traders = self.traders
        acts = {
            traders.open: 22, traders.close: 22, traders.confirm: 8, traders.reverse: 3,
            traders.give_up: 4, traders.take_up: 1, self.desks.query: 8, self.desks.control: 1.5,
            traders.bust: 1,
            **{partial(self.feed.tick, family): 8 for family in FAMILIES},
        }  # fmt: skip
        for act in self.random.choices([*acts], [*acts.values()], k=count):
            act()


@cache
def run(seed, shards):
    return Run(seed, shards).play()
