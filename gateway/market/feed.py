"""Takes each market message through the guard: it is refused, it is held, or it counts."""

from collections.abc import Sequence

from msgspec import structs

from gateway.market.apart import Apart
from gateway.market.counting import FeedNotice, Prices
from gateway.market.guard import Guard
from gateway.market.held import INTRADAY, Held, source_of
from gateway.market.listings import Listings
from gateway.market.markets import Market, Markets
from gateway.market.prices import DAYS_KEPT
from gateway.market.ranges import check_repeat
from gateway.market.small_moves import SmallMoves
from gateway.market.validation import check_values, name_contracts
from gateway.messages import market as m
from gateway.messages.clock import to_ms
from gateway.messages.listing import ListingMessage, ListingPart
from gateway.messages.operator import CorporateAction
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.state.events import MarketInput
from gateway.state.store import Store

# How far the exchange's clock may be ahead of the broker's.
_CLOCK_SKEW_MS = 60_000
# These say nothing of whether the feed is alive.
_FROM_OPERATOR = m.FeedControl | ListingMessage
# These can change what a held price was compared with.
_MENDS = (
    m.Settlement, m.UnderlyingClose, m.MarketBust, m.MarketCorrection, m.ReleasePrice, ListingPart,
    CorporateAction,
)  # fmt: skip
FeedMessage = m.MarketMessage | _FROM_OPERATOR


class Feed:
    def __init__(self, store: Store, registry: Registry, markets: Markets, prices: Prices) -> None:
        self._registry = registry
        self._markets = markets
        self._thresholds = markets.settings
        self._prices = prices
        self.small_moves = SmallMoves(registry, markets, prices.marks)
        self._listings = Listings(store, registry, markets)
        registry.events.market.listen(self._watch)
        self._watch(None, None)

    def apply(self, message: FeedMessage, time_ms: int, now_ms: int) -> Sequence[FeedNotice]:
        board, day = self._registry.known_board(message.product), self._registry.day
        if (
            type(message) is m.MarketTrade or type(message) is m.UnderlyingPrice
        ) and message.traded_at is not None:
            if to_ms(message.traded_at) > time_ms + _CLOCK_SKEW_MS:
                raise malformed("`traded_at` is in the future")
            time_ms = min(time_ms, to_ms(message.traded_at))
            message = structs.replace(message, traded_at=None)
        if time_ms < day.start_ms and isinstance(message, INTRADAY):
            text = f"it is from before the current business day, {day.date}"
            raise Refusal(Code.OUTSIDE_HOURS, PROTOCOL, text)
        markets = self._markets
        market = markets[board.id]
        if markets.last_heard_ms != now_ms and not isinstance(message, _FROM_OPERATOR):
            markets.heard(now_ms)
        if type(message) is m.MarketTrade and market.tape.early:
            corrected = market.tape.early.get(message.print_id or "", message.price)
            message = structs.replace(message, price=corrected)
        if self.small_moves.take(message, time_ms, now_ms):
            return ()
        notices = self._examine(message, board, time_ms, now_ms)
        if market.held or board.id in markets.in_doubt:
            notices = [*notices, *self.review(message, market, now_ms)]
        return notices

    def _examine(
        self, message: FeedMessage, board: Board, time_ms: int, now_ms: int
    ) -> Sequence[FeedNotice]:
        if isinstance(message, ListingMessage):
            return self._list(message, board, now_ms)
        # Reference data can come without a time, and then there is no day to compare it with.
        if now_ms:
            message = name_contracts(message, board, self._registry.day)
        check_values(message, board, self._thresholds[board.id])
        if isinstance(message, m.FeedControl):
            return self._control(message, board, now_ms)
        notices = self._guard(message, board, time_ms, now_ms)
        if isinstance(message, m.Settlement | m.UnderlyingClose):
            self._listings.note_sent(message)
        return notices

    def _watch(self, product: str | None, only: MarketInput) -> None:
        markets = self._markets
        for name in [product] if product else list(markets):
            if (market := markets.get(name)) is None:
                continue
            has_prices = market.tape.ranges or market.tape.underlying
            board = self._registry.board(name) if has_prices else None
            may_be_apart = (
                board is not None
                and board.product.kind == "future"
                and Apart(self._registry, markets, board).is_possible()
            )
            (markets.in_doubt.add if market.held or may_be_apart else markets.in_doubt.discard)(
                name
            )

    def review(
        self, cause: FeedMessage | CorporateAction, market: Market, now_ms: int
    ) -> list[FeedNotice]:
        """Once a reference is mended, the prices that were held against it get another look."""
        board, held, notices = self._registry.known_board(market.product), market.held, []
        if isinstance(cause, _MENDS):
            guard = Guard(self._registry, self._markets, board)
            settlements = [each for each in held if isinstance(each.message, m.Settlement)]
            latest = {held_id for streak in held.streaks.values() for held_id in streak}
            for each in (*settlements, *(each for each in held if each.id in latest)):
                if guard.doubt(each.message) is None:
                    notices += [each.notice("confirmed"), *self._release(each, board, now_ms)]
        if isinstance(cause, m.Quote):
            self._watch(board.id, None)
        else:
            # A dispute may have begun or ended, which the published intervals show.
            self._registry.events.market(board.id, "underlying")
        return notices

    def strays(self, release: m.ReleasePrice) -> list[Held]:
        """The held prices that it would drop. Raises a Refusal, as applying it would."""
        board = self._registry.known_board(release.product)
        chosen = self._markets[board.id].held.chosen(release.held_id, release.all)
        return Guard(self._registry, self._markets, board).strays(chosen)

    def held_id(self, product: str, message_id: str) -> str | None:
        """Under which today's message with that `id` is held, if it is."""
        stamp = self._registry.day.stamp
        today = (each for each in self._markets[product].held if each.id.startswith(stamp))
        return next((each.id for each in today if each.message.id == message_id), None)

    def _guard(
        self, message: m.MarketMessage, board: Board, time_ms: int, now_ms: int
    ) -> Sequence[FeedNotice]:
        market = self._markets[board.id]
        if self._is_of_no_use(message, board, time_ms):
            return ()
        if isinstance(message, m.MarketTrade) and message.print_id in market.tape.prints:
            return self._prices.take(message, board, time_ms, now_ms)
        if held := market.held.of_print(getattr(message, "print_id", None)):
            first = held.message
            if isinstance(first, m.MarketTrade) and isinstance(message, m.MarketTrade):
                check_repeat(first, message)
                return ()
            market.held.remove(held)
            if isinstance(first, m.MarketTrade) and isinstance(message, m.MarketCorrection):
                corrected = structs.replace(first, id=message.id, price=message.price)
                return self._guard(corrected, board, held.time_ms, now_ms)

        guard = Guard(self._registry, self._markets, board)
        doubt, source = guard.doubt(message), source_of(message)
        replaced = market.held.remove_replaced(message) if source is None else 0
        if doubt is None:
            if source is not None and market.held:
                market.held.end_streak(source, time_ms)
            return self._prices.take(message, board, time_ms, now_ms)
        return self._hold(market.held.add(message, time_ms, doubt, replaced), guard, board, now_ms)

    def _hold(self, held: Held, guard: Guard, board: Board, now_ms: int) -> list[FeedNotice]:
        """Unless it is the price that confirms a move."""
        if not (agreeing := guard.confirmed_by(held)):
            return [held.notice("held")]
        notices: list[FeedNotice] = [each.notice("confirmed") for each in agreeing[:-1]]
        for each in agreeing:
            notices += self._release(each, board, now_ms)
        return notices

    def _list(self, message: ListingMessage, board: Board, now_ms: int) -> list[FeedNotice]:
        """Each price meets the guard. What follows from them is worked out once, for all."""
        prices = self._listings.apply(message, board, now_ms)
        if not prices or not isinstance(message, ListingPart):
            return []
        board, held = self._registry.known_board(board.id), self._markets[board.id].held
        guard, corrects = Guard(self._registry, self._markets, board), False
        notices: list[FeedNotice] = []
        # A listing that has come without a time is of its own day.
        today = max(self._registry.day.date, message.date)
        for price in prices:
            if self._is_of_no_use(price, board, now_ms):
                continue
            doubt = guard.doubt(price)
            held.remove_replaced(price)
            if doubt is None:
                corrects |= self._prices.keep_input(price, today)
            else:
                notices.append(held.add(price, now_ms, doubt).notice("held"))
        return notices + self._prices.follow_input(prices[0], board, now_ms, corrects=corrects)

    def _is_of_no_use(self, message: m.MarketMessage, board: Board, time_ms: int) -> bool:
        if isinstance(message, m.Settlement | m.UnderlyingClose):
            return (self._registry.day.date - message.date).days > DAYS_KEPT
        return isinstance(message, m.Quote) and time_ms >= board.reference_ms

    def _release(self, held: Held, board: Board, now_ms: int) -> list[FeedNotice]:
        notices = [*self._prices.take(held.message, board, held.time_ms, now_ms)]
        kept = self._markets[board.id].held
        if (source := source_of(held.message)) is not None:
            kept.end_streak(source, held.time_ms, held)
        kept.remove(held)
        return notices

    def _control(self, message: m.FeedControl, board: Board, now_ms: int) -> list[FeedNotice]:
        guard = Guard(self._registry, self._markets, board)
        if isinstance(message, m.ResetRange):
            guard.check_reset(message)
            return self._prices.reset(message, board, now_ms)
        kept, notices = self._markets[board.id].held, list[FeedNotice]()
        chosen = kept.chosen(message.held_id, message.all)
        strays = guard.strays(chosen)
        for held in chosen:
            if isinstance(message, m.DropPrice) or held in strays:
                kept.remove(held)
            else:
                notices += self._release(held, board, now_ms)
        volatilities = [each.message for each in chosen if isinstance(each.message, m.Volatility)]
        if volatilities and isinstance(message, m.ReleasePrice):
            notices += self._prices.recheck(volatilities[0], board, now_ms, only_futures=False)
        return notices
