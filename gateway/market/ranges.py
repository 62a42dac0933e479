"""Today's prints of one product, and the highs and lows that they make."""

import datetime as dt
from bisect import bisect_left, insort
from collections import defaultdict
from decimal import Decimal
from itertools import islice

from msgspec import Struct, structs

from gateway.messages.market import MarketTrade, Quote, UnderlyingPrice
from gateway.messages.reasons import PROTOCOL, Code, Refusal
from gateway.messages.scalars import Price, PutCall, parse_price, rounded_price
from gateway.state.store import Store, TableKind


class PrintPrices:
    """The prices at which an expiry's prints count, so that a bust finds the next high or low."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self._ascending: list[Price] = []

    @property
    def ends(self) -> list[Price]:
        """The lowest and the highest, or nothing."""
        return self._ascending[:1] + self._ascending[-1:]

    def add(self, price: Price) -> None:
        if price.scaled not in self._counts:
            insort(self._ascending, price)
        self._counts[price.scaled] = self._counts.get(price.scaled, 0) + 1

    def remove(self, price: Price) -> None:
        self._counts[price.scaled] -= 1
        if not self._counts[price.scaled]:
            del self._counts[price.scaled]
            del self._ascending[bisect_left(self._ascending, price)]


class Range(Struct, array_like=True, gc=False):
    low: Price
    high: Price
    # None after the last print was busted.
    last: Price | None
    # Of the prints without an ID, which no bust can take back.
    firm_low: Price | None = None
    firm_high: Price | None = None
    # The time of its latest print.
    last_ms: int = 0
    # The last of the prints without an ID, and how many prints were stored before it.
    firm_last: tuple[Price, int] | None = None


class StoredPrint(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    time_ms: int
    expiry: str
    price: Price
    quantity: int
    busted: bool = False
    strike: Price | None = None
    put_call: PutCall | None = None
    buyer: str | None = None
    seller: str | None = None


class Underlying(Struct, array_like=True, gc=False):
    low: Price
    high: Price
    last: Price
    # The last three before the reference time, as (time_ms, price, quantity).
    closing: tuple[tuple[int, Price, int | None], ...] = ()
    last_ms: int = 0


RANGES = TableKind[Range]("ranges", Range)
PRINTS = TableKind[StoredPrint]("prints", StoredPrint)
SPOTS = TableKind[Underlying]("underlying", Underlying)
AUCTIONS = TableKind[tuple[int, Price]]("auctions", tuple[int, Price])
QUOTES = TableKind[Quote]("quotes", Quote)
# The time of the latest print and of the latest price of the underlying, if a maximum age is set.
LATEST = TableKind[int]("latest_prices", int)
# By print ID, the price from a correction that came first.
EARLY = TableKind[Price]("early_corrections", Price)

MOST_PRINTS = 1_000_000
_MOST_EARLY = 10_000
# Stands in for a print that was busted without ever having counted.
_NEVER_COUNTED = StoredPrint(0, "", parse_price("0"), 0, busted=True)


class Tape:
    """Each method that takes a price says whether a high or a low has moved."""

    def __init__(self, store: Store, product: str, day: dt.date) -> None:
        self.ranges = store.table(RANGES, product, day)
        self.prints = store.table(PRINTS, product, day)
        self.auctions = store.table(AUCTIONS, product, day)
        self.quotes = store.table(QUOTES, product, day)
        self.latest = store.table(LATEST, product, day)
        self.early = store.table(EARLY, product, day)
        # Its one row is the underlying's.
        self.spots = store.table(SPOTS, product, day)
        # By expiry. Only a bust or a correction reads the prints into it, and each print once.
        self._prices: defaultdict[str, PrintPrices] = defaultdict(PrintPrices)
        self._prints_read = 0

    @property
    def underlying(self) -> Underlying | None:
        return self.spots.get("")

    def span(self, expiry: str) -> Range | Underlying | None:
        """Without an expiry, the underlying's."""
        return self.ranges.get(expiry) if expiry else self.underlying

    def last(self, expiry: str) -> Price | None:
        """Where the last print has been busted, the latest that is known and still counts."""
        if (span := self.ranges.get(expiry)) is None or span.last is not None:
            return span.last if span else None
        firm, before = span.firm_last or (None, 0)
        since = islice(reversed(self.prints.values()), len(self.prints) - before)
        good = next((each for each in since if each.expiry == expiry and not each.busted), None)
        return good.price if good else firm or rounded_price((span.low + span.high) / 2)

    def add_print(self, trade: MarketTrade, time_ms: int, sets_settlement: bool) -> bool:
        print_id, price = trade.print_id, trade.price
        if print_id is not None:
            if print_id in self.prints:
                check_repeat(self.prints[print_id], trade)
                return False
            if len(self.prints) < MOST_PRINTS:
                self.prints.put(print_id, _stored(trade, time_ms))
            else:
                print_id = None
        elif sets_settlement and len(self.prints) < MOST_PRINTS:
            self.prints.put(f"#{len(self.prints)}", _stored(trade, time_ms))
        # An option's interval comes from its model, so its prints make no range.
        if trade.strike is not None:
            return False
        span, scaled = self.ranges.get(trade.expiry), price.scaled
        moved = span is None or not span.low.scaled <= scaled <= span.high.scaled
        if span is None:
            span = Range(price, price, price)
        elif moved:
            span.low, span.high = min(span.low, price), max(span.high, price)
        # One that comes late, or is released late, is not the last.
        if is_last := time_ms >= span.last_ms:
            span.last, span.last_ms = price, time_ms
        if print_id is None:
            if is_last:
                span.firm_last = price, len(self.prints)
            if span.firm_low is None or scaled < span.firm_low.scaled:
                span.firm_low = price
            if span.firm_high is None or scaled > span.firm_high.scaled:
                span.firm_high = price
        self.ranges.put(trade.expiry, span)
        return moved

    def note_time(self, source: str, time_ms: int) -> None:
        if time_ms > self.latest.get(source, 0):
            self.latest.put(source, time_ms)

    def add_quote(self, quote: Quote) -> None:
        self.quotes.put(f"{quote.near or ''}:{quote.expiry}", quote)

    def amend_print(self, print_id: str, price: Price | None) -> bool:
        """Corrects a print's price or, without one, busts it."""
        old = self.prints.get(print_id)
        if old is None and price is None and len(self.prints) < MOST_PRINTS:
            self.prints.put(print_id, _NEVER_COUNTED)
            return False
        if old is None and price is not None and len(self.early) < _MOST_EARLY:
            self.early.put(print_id, price)
            return False
        if old is None or (old.busted and price is not None):
            raise Refusal(Code.UNKNOWN_TRADE, PROTOCOL, f"there is no print {print_id} today")
        if old.busted:
            return False
        new = (
            structs.replace(old, busted=True)
            if price is None
            else structs.replace(old, price=price)
        )
        self._read_new_prints()
        self.prints.put(print_id, new)
        return old.strike is None and self._recompute(old, price)

    def add_underlying(self, message: UnderlyingPrice, time_ms: int, sets_settlement: bool) -> bool:
        price, span = message.price, self.spots.get("")
        moved = span is None or not span.low.scaled <= price.scaled <= span.high.scaled
        if span is None:
            span = Underlying(price, price, price)
        elif moved:
            span.low, span.high = min(span.low, price), max(span.high, price)
        if time_ms >= span.last_ms:
            span.last, span.last_ms = price, time_ms
        if sets_settlement:
            span.closing = (*span.closing[-2:], (time_ms, price, message.quantity))
        self.spots.put("", span)
        return moved

    def reset(self, expiry: str, ends: tuple[Price, Price] | None) -> None:
        for key, each in list(self.prints.items()):
            if each.expiry == expiry and not each.busted:
                self.prints.put(key, structs.replace(each, busted=True))
        self._prices.pop(expiry, None)
        if ends is None:
            self.ranges.remove(expiry)
            return
        last = self.ranges[expiry].last if expiry in self.ranges else None
        self.ranges.put(expiry, Range(*ends, None if last is None else within(last, *ends), *ends))

    def reset_underlying(self, ends: tuple[Price, Price] | None) -> None:
        if ends is None:
            self.spots.remove("")
        else:
            last = self.underlying.last if self.underlying else ends[0]
            self.spots.put("", Underlying(*ends, within(last, *ends)))

    def _read_new_prints(self) -> None:
        for each in islice(reversed(self.prints.values()), len(self.prints) - self._prints_read):
            if not each.busted and each.strike is None:
                self._prices[each.expiry].add(each.price)
        self._prints_read = len(self.prints)

    def _recompute(self, old: StoredPrint, price: Price | None) -> bool:
        span = self.ranges[old.expiry]
        before: tuple[Decimal, Decimal] = (span.low, span.high)
        if span.last == old.price:
            span.last = price
        counting = self._prices[old.expiry]
        counting.remove(old.price)
        if price is not None:
            counting.add(price)
        prices = counting.ends + [p for p in (span.firm_low, span.firm_high) if p is not None]
        if not prices:
            self.ranges.remove(old.expiry)
            return True
        span.low, span.high = min(prices), max(prices)
        self.ranges.put(old.expiry, span)
        return (span.low, span.high) != before


def within(price: Price, low: Price, high: Price) -> Price:
    return min(max(price, low), high)


def check_repeat(known: StoredPrint | MarketTrade, trade: MarketTrade) -> None:
    if known == _NEVER_COUNTED:
        return
    if (known.expiry, known.price, known.quantity, known.strike, known.put_call) != (
        trade.expiry, trade.price, trade.quantity, trade.strike, trade.put_call
    ):  # fmt: skip
        text = f"print {trade.print_id} is known with other content; send a market_correction"
        raise Refusal(Code.DUPLICATE_ID, PROTOCOL, text)


def _stored(trade: MarketTrade, time_ms: int) -> StoredPrint:
    return StoredPrint(
        time_ms,
        trade.expiry,
        trade.price,
        trade.quantity,
        False,
        trade.strike,
        trade.put_call,
        trade.buyer,
        trade.seller,
    )
