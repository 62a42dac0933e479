"""Nearly all of a day's feed is a small move near the close, which needs no closer look.

The guard would pass each of them, and none leads to a notice, so this module could be deleted.
A product and an expiry that have a range have valid names, so those need not have been checked.
"""

from collections.abc import Callable, Container
from typing import Any

import msgspec

from gateway.market.apart import Apart
from gateway.market.held import WHOLE
from gateway.market.markets import Market, Markets
from gateway.market.marks import UNDERLYING, Marks
from gateway.market.ranges import MOST_PRINTS, Range, StoredPrint, Tape, Underlying
from gateway.market.waterfall import LOOK_BACK_MS
from gateway.messages.clock import MAX_TIME_MS
from gateway.messages.formats.json import UNREADABLE
from gateway.messages.formats.names import is_id
from gateway.messages.market import MarketTrade, Quote, UnderlyingPrice
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR, known_price
from gateway.reference.registry import Registry

_Tick = MarketTrade | UnderlyingPrice | Quote
_decode = msgspec.json.Decoder(_Tick, dec_hook=known_price, float_hook=str).decode
_MOST_TICK_BYTES = 512
# A market is quoted at the same few prices again and again.
_MOST_QUOTES = 4096


class _Product(msgspec.Struct):
    """What a tick needs, one step away."""

    market: Market
    tape: Tape
    ranges: dict[str, Range]
    streaks: dict[str, tuple[str, ...]]
    parts: int
    reference_ms: int
    has_max_age: bool
    option_expiries: Container[str]


class _Products(dict[str, _Product | None]):
    def __init__(self, registry: Registry, markets: Markets) -> None:
        self._registry, self._markets = registry, markets
        registry.events.reference_data.listen(lambda _: self.clear())

    def __missing__(self, name: str) -> _Product | None:
        market, settings = self._markets.get(name), self._markets.settings
        if market is None or (board := self._registry.board(name)) is None:
            return None
        tables = market.tape, market.tape.ranges, market.held.streaks
        terms = settings[name].parts, board.reference_ms, settings.has_max_age
        option_expiries = board.expiries if board.product.kind == "option" else ()
        return self.setdefault(name, _Product(market, *tables, *terms, option_expiries))


class SmallMoves:
    """Each method says whether it was given a small move. If not, nothing has changed."""

    def __init__(self, registry: Registry, markets: Markets, marks: Marks) -> None:
        self._start_ms = max(registry.day.start_ms, 1)
        self._registry, self._markets, self._marks = registry, markets, marks
        self._moved = registry.events.market
        self._products = _Products(registry, markets)
        self._quotes: dict[bytes | None, Quote] = {}
        self._by_type: dict[type, Callable[[Any, int, int], bool]] = {
            MarketTrade: self._print,
            UnderlyingPrice: self._underlying,
            Quote: self._quote,
        }

    def take(self, message: object, time_ms: int, now_ms: int) -> bool:
        take = self._by_type.get(type(message))
        return take is not None and time_ms >= self._start_ms and take(message, time_ms, now_ms)

    def take_record(self, record: Record, now_ms: int) -> bool:
        """Of the market topic. Only JSON that asks for no answer is read here."""
        value, time_ms = record.value, record.time_ms
        if record.fault is not None or record.sender != OPERATOR:
            return False
        if time_ms < self._start_ms or time_ms >= MAX_TIME_MS:
            return False
        if (quote := self._quotes.get(value)) is not None:
            return self._quote(quote, time_ms, now_ms)
        if not value or len(value) > _MOST_TICK_BYTES:
            return False
        try:
            tick: _Tick = _decode(value)
        except UNREADABLE:
            return False
        if tick.id or tick.business_date or tick.sender is not None or tick.time is not None:
            return False
        if type(tick) is MarketTrade:
            return tick.traded_at is None and self._print(tick, time_ms, now_ms)
        if type(tick) is UnderlyingPrice:
            return tick.traded_at is None and self._underlying(tick, time_ms, now_ms)
        assert type(tick) is Quote
        if len(self._quotes) >= _MOST_QUOTES:
            self._quotes.clear()
        self._quotes[value] = tick
        return self._quote(tick, time_ms, now_ms)

    def _print(self, trade: MarketTrade, time_ms: int, now_ms: int) -> bool:
        expiry, price, print_id = trade.expiry, trade.price, trade.print_id
        if (product := self._products[trade.product]) is None:
            return False
        if trade.strike is not None:
            return self._option_print(trade, product, time_ms, now_ms)
        if (span := product.ranges.get(expiry)) is None or span.last is None:
            return False
        tape, scaled, last = product.tape, price.scaled, span.last.scaled
        prints, widens = tape.prints, scaled < span.low.scaled or scaled > span.high.scaled
        if (
            abs(scaled - last) * product.parts >= last
            or time_ms < span.last_ms
            or trade.put_call
            or (product.streaks and (WHOLE in product.streaks or expiry in product.streaks))
            # It is late, and may change a settlement that has been derived.
            or time_ms < product.reference_ms <= now_ms
            or (widens and not self._is_calm(product, expiry, span, scaled))
        ):
            return False
        if print_id is None:
            low, high = span.firm_low, span.firm_high
            in_window = 0 < product.reference_ms - time_ms <= LOOK_BACK_MS
            if in_window or not (low and high and low.scaled <= scaled <= high.scaled):
                tape.add_print(trade, time_ms, in_window)
            span.firm_last = price, len(prints)
        elif (
            print_id in prints
            or print_id in product.market.held.print_ids
            or print_id in tape.early
            or len(prints) >= MOST_PRINTS
            or not is_id(print_id)
        ):
            return False
        else:
            parties = trade.buyer, trade.seller
            row = StoredPrint(time_ms, expiry, price, trade.quantity, False, None, None, *parties)
            prints.put(print_id, row)
        span.last, span.last_ms = price, time_ms
        tape.ranges.put(expiry, span)
        if self._markets.last_heard_ms != now_ms:
            self._markets.heard(now_ms)
        if product.has_max_age:
            tape.note_time("prints", time_ms)
        if widens:
            span.low, span.high = min(span.low, price), max(span.high, price)
            self._moved(trade.product, "prints")
        band = product.market.bands.get(expiry)
        if band is None or scaled < band[0] or scaled > band[1]:
            self._marks.hear(trade.product, expiry, price, now_ms)
        return True

    def _option_print(
        self, trade: MarketTrade, product: _Product, time_ms: int, now_ms: int
    ) -> bool:
        """It makes no range, so it cannot be far."""
        print_id, tape = trade.print_id, product.tape
        if (
            trade.expiry not in product.option_expiries
            or not (trade.strike and trade.strike.scaled > 0 and trade.price.scaled > 0)
            or trade.put_call is None
            or print_id is None
            or print_id in tape.prints
            or print_id in tape.early
            or not is_id(print_id)
            or product.market.held.rows
            or time_ms < product.reference_ms <= now_ms
        ):
            return False
        tape.add_print(trade, time_ms, False)
        if self._markets.last_heard_ms != now_ms:
            self._markets.heard(now_ms)
        return True

    def _underlying(self, tick: UnderlyingPrice, time_ms: int, now_ms: int) -> bool:
        if (product := self._products[tick.product]) is None:
            return False
        tape, price = product.tape, tick.price
        if (spot := tape.spots.get(UNDERLYING)) is None:
            return False
        scaled, last = price.scaled, spot.last.scaled
        widens = scaled < spot.low.scaled or scaled > spot.high.scaled
        if (
            abs(scaled - last) * product.parts > last
            or time_ms < spot.last_ms
            or UNDERLYING in product.streaks
            or (widens and not self._is_calm(product, UNDERLYING, spot, scaled))
        ):
            return False
        spot.last, spot.last_ms = price, time_ms
        if time_ms < product.reference_ms:
            spot.closing = spot.closing[-2:] + ((time_ms, price, tick.quantity),)  # noqa: RUF005
        tape.spots.put(UNDERLYING, spot)
        if self._markets.last_heard_ms != now_ms:
            self._markets.heard(now_ms)
        if product.has_max_age:
            tape.note_time("underlying", time_ms)
        if widens:
            spot.low, spot.high = min(spot.low, price), max(spot.high, price)
            self._moved(tick.product, "underlying")
        band = product.market.bands.get(UNDERLYING)
        if band is None or scaled < band[0] or scaled > band[1]:
            self._marks.hear(tick.product, UNDERLYING, price, now_ms)
        return True

    def _is_calm(
        self, product: _Product, expiry: str, span: Range | Underlying, scaled: int
    ) -> bool:
        """Whether a new high or low can be no walk, and can begin or end no dispute."""
        market = product.market
        if market.held.rows or market.product in self._markets.in_doubt:
            return False
        low, high = min(span.low.scaled, scaled), max(span.high.scaled, scaled)
        if (calm := market.calm.get(expiry)) is None:
            board = self._registry.known_board(market.product)
            calm = Apart(self._registry, self._markets, board).calm(expiry)
        return scaled in calm and (high - low) * product.parts < low

    def _quote(self, quote: Quote, time_ms: int, now_ms: int) -> bool:
        if (product := self._products[quote.product]) is None:
            return False
        span, bid, ask = product.ranges.get(quote.expiry), quote.bid, quote.ask
        if span is None or span.last is None or bid is None or ask is None or quote.near:
            return False
        last = span.last.scaled
        reach = last // product.parts
        if abs(bid.scaled - last) > reach or abs(ask.scaled - last) > reach or not last:
            return False
        if product.market.held.rows:
            return False
        if self._markets.last_heard_ms != now_ms:
            self._markets.heard(now_ms)
        if time_ms < product.reference_ms:
            product.tape.quotes.put(":" + quote.expiry, quote)
        return True
