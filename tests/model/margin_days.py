"""Seeded days of firms near their margin limits, on shards that are restored now and then."""

from functools import cache

from tests.margin.desk import Shards
from tests.model.margin import DAX_CLOSE
from tests.support.kit import (
    BLOCK,
    CLEARERS,
    DEC,
    EVERY_KIND,
    OPERATOR,
    SEP,
    given,
    market_data,
    message,
    ms,
    named,
    restored,
)
from tests.support.random_day import DAYS, FIRMS, Days, play

_NAMES = ("block", "bund", "option", "strategy", "volatility strategy", "efp")
_KINDS = [{"expiry": DEC}, *(EVERY_KIND[name] for name in _NAMES)]


class _Days(Days):
    """`steady` is never restored, and must say the same."""

    def __init__(self, seed, shards):
        self.steady, self.restores = None, 0
        super().__init__(seed, "t7")
        self.shards = shards
        self.engine, self.steady = Shards(self.engine, shards), Shards(self.engine, shards)
        for firm in FIRMS[::2]:
            record = {"participant": firm, "clearing_member": CLEARERS[firm], "auto_approve": "*"}
            self.send(OPERATOR, message("participant", **record))

    def add(self, step):
        if self.steady and self.chance(0.02):
            self.engine.engines = [*map(restored, self.engine.engines)]
            self.restores += 1
        super().add(step)
        assert not self.steady or play(self.steady, step) == self.outputs[-1]

    def run(self, previous, day):
        self.day, self.time_ms = day, ms(f"{day} 09:30")
        for each in market_data(previous):
            is_bund = each["type"] == "margin_parameter" and each["product"] == "FGBL"
            self.send(OPERATOR, each | {"unit": "percent"} if is_bund else each)
        self.send(OPERATOR, message("carry", product="ODAX", rate=1, dividend_yield="0.5"))
        close = {"product": "FDAX", "date": previous, "price": DAX_CLOSE}
        self.send(OPERATOR, message("underlying_close", **close))
        acts = {self.enter: 8, self.follow: 16, self.control: 2, self.hold: 1, self.query: 2}
        for act in self.random.choices([*acts], [*acts.values()], k=220):
            self.time_ms += self.pick((1, 5000, 60_000))
            act()

    def terms(self):
        trade, (buyer, seller) = given(BLOCK | self.pick(_KINDS)), self.random.sample(FIRMS, 2)
        trade["quantity"] += self.pick((0, 0, 5, 40))
        sold = self.full_side(seller) if self.chance(0.7) else named(seller)
        return buyer, trade | {"buyer": self.full_side(buyer), "seller": sold}

    def enter(self):
        sender, trade = self.terms()
        self.send(sender, message("trade", **trade))

    def control(self):
        if self.chance(0.15):
            parameter = {"product": "FDAX", "value": self.pick((7, 8, 9)), "unit": "percent"}
            self.send(OPERATOR, message("margin_parameter", **parameter))
            return
        firm, million = self.pick(FIRMS), self.shards * 1_000_000
        limit = {"max_margin": self.pick((7, 13, 20, 40)) * million, "currency": "EUR"}
        steps = {"close_only_percent": self.pick((None, None, 150))}
        self.send(CLEARERS[firm], message("limit", participant=firm, **limit, **steps))

    def hold(self):
        firm, quantity = self.pick(FIRMS), self.random.randint(-900, 900)
        held = {"participant": firm, "product": "FDAX", "expiry": self.pick((SEP, DEC))}
        self.send(CLEARERS[firm], message("position", quantity=quantity, **held))

    def query(self):
        firm = self.pick(FIRMS)
        for shard in range(self.shards):
            self.send(firm, message("query", participant=firm, shard=shard))


@cache
def margin_days(seed, shards):
    return _Days(seed, shards).through(DAYS[:4])
