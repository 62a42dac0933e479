"""What every maker of random days starts from."""

import datetime as dt
from random import Random


class Dice:
    """One seed's choices, and the day's clock."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.pick = self.random.choice
        self.time_ms = 0
        self._decks = {}

    def chance(self, share):
        return self.random.random() < share

    def some(self, share=0.5, **fields):
        return {name: value for name, value in fields.items() if self.chance(share)}

    def deal(self, deck, cards):
        """Every card comes once before any comes again, so that a short run has them all."""
        if not self._decks.get(deck):
            self._decks[deck] = self.random.sample(range(len(cards)), len(cards))
        return cards[self._decks[deck].pop()]

    def instant(self, seconds, zone=dt.UTC):
        """So many seconds from now."""
        return dt.datetime.fromtimestamp(self.time_ms // 1000 + seconds, zone).isoformat()

    def until(self):
        """After one of the subclass's `SPANS_S`, in any time zone."""
        zone = dt.timezone(dt.timedelta(hours=self.pick((0, 2, -5))))
        return self.instant(self.pick(self.SPANS_S), zone)
