"""A seeded trading day for fault tests, with the answer that each request must get.

It comes in waves, each sent after the last was acknowledged. Every round moves one interval and one
limit or stop, and its trades sit right at those edges, so any change of order changes an answer.
The answers come from the rules in a few lines here, not from the engine.
"""

import datetime as dt
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from tests.support.kit import message, named, side

Json = dict[str, Any]

CLEARER = "CLRFR"
TRADERS = ("ABCFR", "DEFLO", "GHIPA", "JKLAM", "MNOZH", "PQRMI")
FIRMS = (CLEARER, *TRADERS)
SHARDS = 3
# Two families for each shard.
PRODUCTS = ("FESX", "FSMI", "FDAX", "FGBS", "FGBL", "FGBM")
EXPIRY = "2099-12"
SETTLEMENT = 1000

_STOPPABLE = TRADERS[-1]
_side = partial(side, trader="TRD001")


@dataclass(frozen=True, slots=True)
class Expected:
    status: str
    codes: frozenset[str]
    # A later stop may catch it in the backlog.
    catchable: bool


@cache
def _expected(status: str, codes: tuple[str, ...], catchable: bool) -> Expected:
    """Millions of requests share a few."""
    return Expected(status, frozenset(codes), catchable)


def reference_data(day: dt.date, yesterday: dt.date | None = None) -> list[Json]:
    """Every product is open all day, with ticks of 1 and an interval of 998 to 1002."""
    terms = {"tick": "1", "min_block": 1, "hours": "00:00-24:00"}
    date = str(yesterday or day - dt.timedelta(days=1))
    kinds: list[Json] = [
        {"type": "product", **terms},
        {"type": "contract", "expiry": EXPIRY, "last_trading_day": "2099-12-18"},
        {"type": "margin_parameter", "value": "0.5", "unit": "points"},
        {"type": "settlement", "expiry": EXPIRY, "date": date, "price": SETTLEMENT},
    ]
    # A test can run on a Sunday, or on Christmas Day.
    opened = [{"type": "holiday", "date": each, "open": True} for each in (date, str(day))]
    products = [{**kind, "product": product} for kind in kinds for product in PRODUCTS]
    return [*opened, *map(admit, FIRMS), *products]


def admit(firm: str, clearer: str = CLEARER) -> Json:
    return message("participant", participant=firm, clearing_member=clearer, auto_approve="*")


def trade(id_: str, buyer: str = "ABCFR", seller: str = "DEFLO", **fields: Any) -> Json:
    """Accepted at once, unless `pending` is set or a field says otherwise."""
    other = named(seller) if fields.pop("pending", False) else _side(seller)
    terms = {"product": "FDAX", "expiry": EXPIRY, "price": SETTLEMENT, "quantity": 10, **fields}
    head = message("trade", id=id_, sender=buyer, facility="block")
    return {**head, **terms, "buyer": _side(buyer), "seller": other}


def confirm(id_: str, entry: Json, day: dt.date) -> Json:
    trade_ref = f"{day:%Y%m%d}:{entry['product']}:{entry['sender']}:{entry['id']}"
    sender = entry["seller"]["participant"]
    details = _side(sender, participant=None)
    return message("confirm", id=id_, sender=sender, trade_ref=trade_ref, **details)


def control(kind: str, id_: str, participant: str = "ABCFR", **fields: Any) -> Json:
    return message(kind, id=id_, sender=CLEARER, participant=participant) | fields


def market_trade(price: int, product: str = "FDAX") -> Json:
    return message("market_trade", product=product, expiry=EXPIRY, price=price, quantity=1)


class Script:
    def __init__(self, day: dt.date, seed: int) -> None:
        self.expected: dict[str, Expected] = {}
        self.trades = 0
        self._day = day
        self._random = random.Random(seed)
        self._highs = dict.fromkeys(PRODUCTS, SETTLEMENT)
        self._limits: dict[tuple[str, str], int] = {}
        self._stopped = False

    def round(self, trades: int) -> Iterator[list[Json]]:
        product = self._random.choice(PRODUCTS)
        self._highs[product] = beyond(self._highs[product])
        yield [market_trade(self._highs[product], product)]
        yield [self._control()]
        confirmer = self._random.choice(TRADERS)
        entries = [self._trade(confirmer) for _ in range(trades)]
        self.trades += trades
        yield entries
        pending = [entry for entry in entries if self.expected[entry["id"]].status == "pending"]
        pending.sort(key=lambda entry: entry["product"])
        yield [self._confirm(entry) for entry in pending]

    def _expect(self, status: str, *codes: str, catchable: bool = False) -> str:
        """The next request's id."""
        self.expected[id_ := f"R{len(self.expected)}"] = _expected(status, codes, catchable)
        return id_

    def _control(self) -> Json:
        id_ = self._expect("applied")
        if self._random.random() < 0.3:
            self._stopped = not self._stopped
            return control("stop" if self._stopped else "release", id_, _STOPPABLE)
        firm, product = self._random.choice(TRADERS), self._random.choice(PRODUCTS)
        limit = self._limits[firm, product] = self._random.choice((50, 100, 200))
        return control("limit", id_, firm, product=product, max_quantity=limit)

    def _trade(self, confirmer: str) -> Json:
        buyer, seller = firms = self._random.sample(TRADERS, 2)
        product = self._random.choice(PRODUCTS)
        quantity = self._random.choice((10, 10, 10, 10, 10, 50, 50, 100, 101))
        # The last print is inside the interval only if it counted; the next must not count yet.
        too_high = self._random.random() < 0.05
        price = beyond(self._highs[product]) if too_high else self._highs[product]
        failed = {
            "price_outside_interval": too_high,
            "limit_exceeded": any(quantity > self._limits.get((f, product), 999) for f in firms),
            "participant_stopped": self._stopped and _STOPPABLE in firms,
        }
        codes = [code for code, fails in failed.items() if fails]
        pending = seller == confirmer
        status = "rejected" if codes else "pending" if pending else "accepted"
        id_ = self._expect(status, *codes, catchable=_STOPPABLE in firms)
        terms = {"product": product, "price": price, "quantity": quantity}
        return trade(id_, buyer, seller, pending=pending, **terms)

    def _confirm(self, entry: Json) -> Json:
        id_ = self._expect("accepted", catchable=self.expected[entry["id"]].catchable)
        return confirm(id_, entry, self._day)


def beyond(high: int) -> int:
    """Just over the 0.2% by which the interval widens the day's high."""
    return high * 1002 // 1000 + 2
