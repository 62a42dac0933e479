"""The made-up day: the sandbox's market, which falls a little, and many firms trading in it."""

import random
from collections.abc import Iterator
from decimal import Decimal
from itertools import count, product
from string import ascii_uppercase

from gateway.messages.clock import format_time, local_date
from gateway.messages.detail import Fullness
from gateway.messages.scalars import OPERATOR
from gateway.reference.changes import catalogue_on
from gateway.tools.local.prices import FUTURES, Line, line
from gateway.tools.local.sandbox import market

CLEARER, TRADER, OTHER_CLEARER, OTHER_TRADER = "CLRFR", "ABCFR", "CLRLO", "DEFLO"
# The first answers whatever waits for it, and the second approves every entry in advance.
CONFIRMING, APPROVING = "GHIPA", "JKLZH"
_FALL_PERCENT = Decimal("1.6")
_TRADES_PER_PRINT = 25


class Day:
    def __init__(self, clients: int, start_ms: int, end_ms: int) -> None:
        self._chance, self._start_ms, self._end_ms = random.Random(26), start_ms, end_ms
        self._ids = (f"L{number}" for number in count(1))
        cities = ("FR", "LO", "PA", "ZH", "AM")
        names = ("".join(each) for each in product(*[ascii_uppercase[10:]] * 3, cities))
        self.clients = [TRADER, CONFIRMING, *self._chance.sample([*names], clients - 2)]
        self.clearers = dict.fromkeys((CLEARER, *self.clients), CLEARER)
        self.clearers |= dict.fromkeys((OTHER_CLEARER, OTHER_TRADER, APPROVING), OTHER_CLEARER)
        self._fallen = Decimal(0)

    def opening(self) -> Iterator[Line]:
        at = self._start_ms
        for firm in self.clearers:
            yield self._admit(at, firm, auto_approve=["*"])
        yield from market.opening(at)
        yield self._line(at, OPERATOR, "limit", max_quantity=50_000)
        yield self._line(at, OPERATOR, "limit", product="FDAX", max_quantity=2000)
        defaults = {"max_quantity": 20_000, "max_margin": 2 * 10**9, "currency": "EUR"}
        yield self._line(at, CLEARER, "limit", clearing_member=CLEARER, **defaults)
        yield from self.prints(at)

    def trading(self, trades: int) -> Iterator[Line]:
        for number in range(trades):
            at = self._start_ms + 1000 + (self._end_ms - self._start_ms - 1000) * number // trades
            if number % _TRADES_PER_PRINT == 0:
                # Most of the fall comes after the middle of the day.
                self._fallen = _FALL_PERCENT * Decimal(number / trades) ** 3
                yield from self.prints(at)
            pair = self._chance.sample([*self.clients, APPROVING], 2)
            if number % 12 == 0 and TRADER not in pair:
                pair[self._chance.randrange(2)] = TRADER
            yield self._trade(at, *pair)

    def prints(self, at: int) -> Iterator[Line]:
        for name, future in FUTURES.items():
            about = {"product": name, "price": self._price(name, at)}
            expiry = market.traded(name, at)[0]
            yield line(at, OPERATOR, "market_trade", **about, expiry=expiry, quantity=5)
            if future.is_equity:
                yield line(at, OPERATOR, "underlying_price", **about)

    def limits(self, firms: list[Fullness]) -> Iterator[Line]:
        """Each client's fit what it has come to hold, and a few are nearly full."""
        for place, firm in enumerate(f for f in firms if f.participant in self.clients[2:]):
            loss = max(-Decimal(firm.result or 0), 0)
            share = (97, 91, 86, 82)[place] if place < 4 else self._chance.randint(8, 74)
            most = _round((Decimal(firm.margin or 0) + loss) * 100 / share)
            figures = {"max_margin": most, "max_loss": max(most // 4, _round(2 * loss))}
            yield self._limit(firm.participant, **figures, currency="EUR", close_only_percent=95)
            yield self._limit(firm.participant, product="FDAX", max_quantity=3000, max_long=12_000)
            yield self._limit(firm.participant, product="FESX", max_quantity=5000, max_net=40_000)
        yield self._limit(TRADER, product="FDAX", max_quantity=1000, max_long=60_000)

    def open_matters(self) -> Iterator[Line]:
        """Something in every list."""
        at, (*_, stopped, closing, raised, asked) = self._end_ms, self.clients
        ours = [self._trade(at, TRADER, APPROVING) for _ in range(3)]
        yield from ours
        refs = [f"{local_date(at):%Y%m%d}:{x['product']}:{TRADER}:{x['id']}" for x in ours]
        for firm in (TRADER, APPROVING):
            yield self._line(at, firm, "cancel", trade_ref=refs[0])
        yield self._line(at, TRADER, "give_up", trade_ref=refs[1], to=OTHER_TRADER)
        yield self._line(at, APPROVING, "cancel", trade_ref=refs[2])
        for firm in (TRADER, OTHER_TRADER, CONFIRMING):
            yield self._admit(at, firm)
        for buyer, seller in [(OTHER_TRADER, TRADER), (TRADER, OTHER_TRADER)] * 2:
            yield self._trade(at, buyer, seller)
        yield self._trade(at, TRADER, APPROVING) | {"quantity": 30_000}
        yield self._limit(raised, max_quantity=30_000, until=format_time(at + 2 * 3_600_000))
        yield self._line(at, CLEARER, "stop", participant=stopped, by="anna")
        yield self._line(at, CLEARER, "stop", participant=closing, close_only=True, by="anna")
        yield self._admit(at, CLEARER, four_eyes=True)
        yield self._line(at, CLEARER, "release", participant=stopped, by="anna")
        yield self._limit(asked, product="FDAX", max_quantity=4000, max_long=15_000)
        slip = {"product": "FGBL", "expiry": market.traded("FGBL", at)[1], "quantity": 1}
        for price in (1620, 1621, 1622):
            yield line(at, OPERATOR, "market_trade", **slip, price=price)

    def _price(self, name: str, at: int) -> Decimal:
        future = FUTURES[name]
        ticks = round(future.settlement * self._fallen / 100 / future.tick) * future.is_equity
        return market.last(name, market.traded(name, at)[0], at) - ticks * future.tick

    def _trade(self, at: int, buyer: str, seller: str) -> Line:
        name, chance = self._chance.choice([*FUTURES]), self._chance
        sides = {
            role: {"participant": firm, "trader": f"TRD00{chance.randint(1, 4)}"}
            | {"account": "A1", "open_close": "open"}
            for role, firm in (("buyer", buyer), ("seller", seller))
        }
        least = catalogue_on(local_date(at))[name].min_block or 1
        terms = {
            "expiry": market.traded(name, at)[0],
            "price": self._price(name, at) + chance.randint(-6, 6) * FUTURES[name].tick,
            "quantity": least + least // 10 * chance.randrange(6),
        }
        return self._line(at, buyer, "trade", facility="block", product=name, **terms, **sides)

    def _admit(self, at: int, firm: str, **terms: object) -> Line:
        about = {"participant": firm, "clearing_member": self.clearers[firm]}
        return line(at, OPERATOR, "participant", **about, **terms)

    def _limit(self, firm: str, **figures: object) -> Line:
        return self._line(self._end_ms, CLEARER, "limit", participant=firm, by="anna", **figures)

    def _line(self, at: int, sender: str, kind: str, /, **fields: object) -> Line:
        return line(at, sender, kind, id=next(self._ids), **fields)


def _round(amount: Decimal) -> int:
    """Up, to half a million."""
    return (int(amount) // 500_000 + 1) * 500_000
