"""Makes market data count, once it has passed the guard, and says what follows from it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal

from gateway.market.inputs import volatility_days
from gateway.market.markets import Market, Markets
from gateway.market.marks import UNDERLYING, Marks
from gateway.market.prices import DerivedPrice
from gateway.market.waterfall import LOOK_BACK_MS, Inputs, Print, derive
from gateway.messages import market as m
from gateway.messages.clock import format_time
from gateway.messages.codec import type_of
from gateway.messages.operator import IntervalOverride
from gateway.messages.outputs import (
    HeldPrice,
    SettlementPrice,
    SettlementWithdrawn,
    TradeOutside,
    TradesOutsideInterval,
)
from gateway.messages.reasons import malformed
from gateway.messages.scalars import plain
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of, weeklies_of

# Keeps each notice well within Kafka's default record size.
_TRADES_PER_NOTICE = 200

# What the operator and the market are told.
FeedNotice = SettlementPrice | TradesOutsideInterval | HeldPrice
# Given a product, the time, and whether only futures prices moved: the trades newly left outside.
FindOutside = Callable[[Board, int, bool], list[TradeOutside]]


class Prices:
    def __init__(
        self, registry: Registry, markets: Markets, marks: Marks, find_outside: FindOutside
    ) -> None:
        self.marks = marks
        self._registry = registry
        self._markets = markets
        self._settings = markets.settings
        self._moved = registry.events.market
        self._find_outside = find_outside

    def take(
        self, message: m.MarketMessage, board: Board, time_ms: int, now_ms: int
    ) -> Sequence[FeedNotice]:
        market = self._markets[board.id]
        match message:
            case m.MarketTrade():
                return self._add_print(message, board, market, time_ms, now_ms)
            case m.UnderlyingPrice():
                return self._add_underlying(message, board, market, time_ms, now_ms)
            case m.Quote():
                market.tape.add_quote(message)
                return ()
            case m.MarketBust() | m.MarketCorrection():
                return self._amend(message, board, now_ms)
            case m.ClosingAuction():
                market.tape.auctions.put(message.expiry, (time_ms, message.price))
                return self.settle(board, now_ms)
        corrects = self.keep_input(message, self._registry.day.date)
        return self.follow_input(message, board, now_ms, corrects=corrects)

    def _add_print(
        self, trade: m.MarketTrade, board: Board, market: Market, time_ms: int, now_ms: int
    ) -> Sequence[FeedNotice]:
        tape = market.tape
        if (
            self._settings.has_max_age
            and trade.strike is None
            and trade.print_id not in tape.prints
        ):
            tape.note_time("prints", time_ms)
        in_window = 0 < board.reference_ms - time_ms <= LOOK_BACK_MS
        if tape.add_print(trade, time_ms, in_window):
            self._moved(board.id, "prints")
        band = market.bands.get(trade.expiry)
        if not (band and band[0] <= trade.price.scaled <= band[1]) and trade.strike is None:
            span = tape.ranges.get(trade.expiry)
            if span and span.last == trade.price and time_ms >= span.last_ms:
                self.marks.hear(board.id, trade.expiry, trade.price, now_ms)
        return self.settle(board, now_ms) if in_window and now_ms >= board.reference_ms else ()

    def _add_underlying(
        self, price: m.UnderlyingPrice, board: Board, market: Market, time_ms: int, now_ms: int
    ) -> Sequence[FeedNotice]:
        if self._settings.has_max_age:
            market.tape.note_time("underlying", time_ms)
        if market.tape.add_underlying(price, time_ms, time_ms < board.reference_ms):
            self._moved(board.id, "underlying")
        band = market.bands.get(UNDERLYING)
        if not (band and band[0] <= price.price.scaled <= band[1]):
            spot = market.tape.underlying
            if spot and time_ms >= spot.last_ms:
                self.marks.hear(board.id, UNDERLYING, price.price, now_ms)
        return ()

    def reset(self, message: m.ResetRange, board: Board, now_ms: int) -> list[FeedNotice]:
        market, low, high = self._markets[board.id], message.low, message.high
        if message.underlying == (message.expiry is not None):
            raise malformed("give either `expiry` or `underlying`")
        if message.expiry and board.product.kind == "option":
            raise malformed("an option has no range but its underlying's")
        future = None if market.tape.underlying else board.product.future
        if message.underlying and future and self._markets[future].tape.underlying:
            raise malformed(f"{board.id} uses the underlying of {future}; reset that one")
        ends = None if low is None or high is None else (low, high)
        if (low is None) != (high is None) or (ends and ends[0] > ends[1]):
            raise malformed("give both `low` and `high` or neither, and `low` not above `high`")
        if message.expiry:
            market.tape.reset(message.expiry, ends)
        else:
            market.tape.reset_underlying(ends)
        self._moved(board.id, None)
        self.marks.correct(board.id, message.expiry or UNDERLYING, now_ms, is_reset=True)
        notices = self.recheck(message, board, now_ms, only_futures=not message.underlying)
        return notices + self.settle(board, now_ms)

    def settle(self, board: Board, now_ms: int) -> list[FeedNotice]:
        """The prices that are new, changed or gone. Before the reference time there are none."""
        market, today, news = self._markets[board.id], board.day.date, list[FeedNotice]()
        if now_ms < board.reference_ms or not board.day.is_open:
            return news
        prices, inputs = market.prices, _settlement_inputs(board, market)
        results = derive(board.product, today, board.reference_ms or now_ms, inputs)
        found = {each.expiry: DerivedPrice(Decimal(each.price), each.method) for each in results}
        for expiry in board.expiries:
            price, before = found.get(expiry), prices.derived(today, expiry)
            if price == before:
                continue
            prices.set_derived(today, expiry, price)
            if (told := price or before) and prices.settlement(today, expiry) is None:
                kind = SettlementPrice if price else SettlementWithdrawn
                news.append(kind(board.id, expiry, str(today), plain(told.price), told.method))
        return news

    def recheck(
        self,
        cause: m.MarketData | IntervalOverride,
        board: Board,
        now_ms: int,
        *,
        only_futures: bool,
    ) -> list[FeedNotice]:
        trades = self._find_outside(board, now_ms, only_futures)
        if isinstance(cause, IntervalOverride | m.QuoteSpread) and not self._registry.is_inherited:
            # These hold under both IDs of a weekly.
            others = monthly_of(board.id) or "", *weeklies_of(board.id)
            for other in filter(None, map(self._registry.board, others)):
                trades += self._find_outside(other, now_ms, only_futures)
        about = format_time(now_ms), board.id, getattr(cause, "print_id", "")
        return [
            TradesOutsideInterval(*about, trades[at : at + _TRADES_PER_NOTICE], type_of(cause))
            for at in range(0, len(trades), _TRADES_PER_NOTICE)
        ]

    def keep_input(self, message: m.MarketMessage, today: dt.date) -> bool:
        """Whether it corrects an earlier value. `follow_input` must come after it."""
        market, corrects = self._markets[message.product], False
        match message:
            case m.Settlement(date=date, expiry=expiry, price=price):
                corrects = market.prices.settlement(date, expiry) not in (None, price)
                market.prices.set_settlement(date, expiry, price)
            case m.UnderlyingClose(date=date, price=price):
                corrects = market.prices.close(date) not in (None, price)
                market.prices.set_close(date, price)
            case m.MarginParameter():
                corrects = market.inputs.change_margin_parameter(message, today)
            case m.Volatility():
                market.inputs.set_volatility(
                    message, today, volatility_days(self._registry.day_of(message.product))
                )
            case m.Carry():
                corrects = market.inputs.set_carry(message)
            case m.QuoteSpread():
                corrects = market.inputs.set_quote_spread(message)
        return corrects

    def follow_input(
        self, message: m.MarketMessage, board: Board, now_ms: int, *, corrects: bool
    ) -> list[FeedNotice]:
        self._moved(board.id, message if type(message) is m.Volatility else None)
        if isinstance(message, m.Settlement | m.UnderlyingClose | m.MarginParameter):
            self.marks.review(board.id, now_ms)
        notices, today = [], self._registry.day.date
        feeds_models = isinstance(message, m.Carry | m.QuoteSpread)
        if corrects and (feeds_models or board.product.kind == "future"):
            notices = self.recheck(message, board, now_ms, only_futures=not feeds_models)
        if isinstance(message, m.Settlement | m.UnderlyingClose) and message.date == today:
            notices += self.settle(board, now_ms)
        return notices

    def _amend(
        self, message: m.MarketBust | m.MarketCorrection, board: Board, now_ms: int
    ) -> list[FeedNotice]:
        price = message.price if isinstance(message, m.MarketCorrection) else None
        notices, tape = [], self._markets[board.id].tape
        if tape.amend_print(message.print_id, price):
            self._moved(board.id, None)
            notices = self.recheck(message, board, now_ms, only_futures=True)
        if (amended := tape.prints.get(message.print_id)) is None:
            return notices
        if amended.expiry and amended.strike is None:
            self.marks.correct(board.id, amended.expiry, now_ms)
        # Deriving a settlement reads every print, and only the last minutes' can change it.
        if 0 < board.reference_ms - amended.time_ms <= LOOK_BACK_MS:
            notices += self.settle(board, now_ms)
        return notices


def _settlement_inputs(board: Board, market: Market) -> Inputs:
    tape, quotes = market.tape, market.tape.quotes.values()
    prints = defaultdict(list)
    for each in sorted(tape.prints.values(), key=lambda each: each.time_ms):
        if not each.busted:
            prints[each.expiry].append(Print(each.time_ms, each.price, each.quantity))
    closing = tape.underlying.closing if tape.underlying else ()
    official = {e: market.prices.settlement(board.day.date, e) for e in board.expiries}
    return Inputs(
        official={expiry: price for expiry, price in official.items() if price is not None},
        expiries=board.expiries,
        prints=prints,
        auctions=dict(tape.auctions),
        quotes={q.expiry: (q.bid, q.ask) for q in quotes if q.near is None},
        spreads={(q.near, q.expiry): (q.bid, q.ask) for q in quotes if q.near is not None},
        underlying_last=[Print(*each) for each in closing],
        underlying_close=market.prices.close(board.day.date),
        carry=market.inputs.carry,
    )
