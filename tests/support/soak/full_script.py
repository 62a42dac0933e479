"""The scripted day with a faulty feed, and with margin limits. It is written for three shards.

One firm buys right up to its margin limit, so a position that is lost or counted twice changes an
answer. The other firms' margin limits are out of reach, but every restore must work them out.
"""

import datetime as dt
import zlib
from collections.abc import Iterator
from fractions import Fraction

from tests.support.script import (
    EXPIRY,
    PRODUCTS,
    SHARDS,
    TRADERS,
    Json,
    Script,
    admit,
    beyond,
    control,
    market_trade,
    trade,
)

MARGINED, HEDGER = MARGIN_FIRMS = ("STUDU", "VWXBR")

_EUR_PER_CHF = "0.9"
_EUR_PER_POINT = {
    **dict.fromkeys(("FGBS", "FGBL", "FGBM"), Fraction(1000)),
    "FESX": Fraction(10),
    "FDAX": Fraction(25),
    "FSMI": 10 * Fraction(_EUR_PER_CHF),
}
# With one expiry, the worst scenario is a move of one margin parameter: half a point.
_MARGIN = {product: value / 2 for product, value in _EUR_PER_POINT.items()}
_SHARD = {product: zlib.crc32(product[1:].encode()) % SHARDS for product in PRODUCTS}
_ALLOWANCES = (40_000, 50_000, 60_000)
_OUT_OF_REACH = "9" * 12
# Of a round's trades, the share of each of the two firms.
_ONE_IN = 40


class FullScript(Script):
    """Until `begin` is called, it sends only what release 1.0.0 understands."""

    def __init__(self, day: dt.date, seed: int) -> None:
        super().__init__(day, seed)
        self._has_begun = False
        self._held = dict.fromkeys(PRODUCTS, 0)
        self._stated = dict.fromkeys(PRODUCTS, 0)
        self._allowance: int | None = None

    def members(self) -> list[Json]:
        return list(map(admit, MARGIN_FIRMS))

    def begin(self) -> None:
        self._has_begun = True

    def round(self, trades: int) -> Iterator[list[Json]]:
        if self._has_begun and not self.is_desk_quiet:
            yield self._first_limits() if self._allowance is None else [self._margin_control()]
        if self._has_begun:
            yield self._feed_error()
        count = max(trades // _ONE_IN, 2)
        yield from super().round(trades - 2 * count)
        # Two senders' entries have no order within a wave.
        for make in (self._sale, self._purchase):
            entries = list(filter(None, (make() for _ in range(count))))
            self.trades += len(entries)
            yield entries

    def _first_limits(self) -> list[Json]:
        rate = {"type": "fx_rate", "base": "CHF", "quote": "EUR", "rate": _EUR_PER_CHF}
        wide = [self._margin_limit(firm, _OUT_OF_REACH) for firm in TRADERS]
        return [rate, *wide, self._new_allowance()]

    def _margin_control(self) -> Json:
        if self._random.random() < 0.8:
            return self._new_allowance()
        product, quantity = self._random.choice(PRODUCTS), self._random.randrange(40)
        self._held[product] += quantity - self._stated[product]
        self._stated[product] = quantity
        series = {"product": product, "expiry": EXPIRY}
        return control("position", self._expect("applied"), MARGINED, **series, quantity=quantity)

    def _new_allowance(self) -> Json:
        self._allowance = self._random.choice(_ALLOWANCES)
        return self._margin_limit(MARGINED, str(self._allowance * SHARDS))

    def _margin_limit(self, firm: str, amount: str) -> Json:
        return control("limit", self._expect("applied"), firm, max_margin=amount, currency="EUR")

    def _sale(self) -> Json | None:
        """It lowers the margin, and so passes even above the limit."""
        product = self._random.choice(PRODUCTS)
        if self._held[product] <= 0:
            return None
        quantity = self._random.randint(1, self._held[product])
        self._held[product] -= quantity
        return self._entry(self._expect("accepted"), HEDGER, MARGINED, product, quantity)

    def _purchase(self) -> Json:
        """Of the most that fits, or of one contract more."""
        product, allowance = self._random.choice(PRODUCTS), self._allowance or max(_ALLOWANCES)
        room = (allowance - self._margin(product, 0)) // _MARGIN[product]
        quantity = max(room + self._random.randrange(2), 1)
        most = max(allowance, self._margin(product, 0))
        if self._allowance and self._margin(product, quantity) > most:
            id_ = self._expect("rejected", "limit_exceeded")
        else:
            id_ = self._expect("accepted")
            self._held[product] += quantity
        return self._entry(id_, MARGINED, HEDGER, product, quantity)

    def _margin(self, product: str, more: int) -> Fraction:
        """Of the product's shard, with `more` of it."""
        held = {**self._held, product: self._held[product] + more}
        same = (each for each in PRODUCTS if _SHARD[each] == _SHARD[product])
        return sum((abs(held[each]) * _MARGIN[each] for each in same), Fraction(0))

    def _entry(self, id_: str, buyer: str, seller: str, product: str, quantity: int) -> Json:
        price = self._highs[product]
        return trade(id_, buyer, seller, product=product, price=price, quantity=quantity)

    def _feed_error(self) -> list[Json]:
        """None may move the interval, or the round's trades that are too high would pass."""
        product = self._random.choice(PRODUCTS)
        high = self._highs[product]

        def printed(price: int, status: str, *codes: str) -> Json:
            id_ = self._expect(status, *codes)
            return {**market_trade(price, product), "id": id_, "print_id": id_}

        kind = self._random.choice(("zero", "tenfold", "market_bust", "market_correction"))
        if kind == "zero":
            return [printed(0, "rejected", "malformed")]
        if kind == "tenfold":
            return [printed(10 * high, "pending")]
        wrong = printed(beyond(beyond(high)), "applied")
        about = {"product": product, "print_id": wrong["print_id"], "id": self._expect("applied")}
        price = {"price": high} if kind == "market_correction" else {}
        return [wrong, {"type": kind, **about, **price}]
