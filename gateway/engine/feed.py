"""Applies market messages, and says what follows from them."""

from collections.abc import Iterator

from gateway.closing.daily import LOOK_BACK_MS
from gateway.engine.publish import Publisher
from gateway.intervals.current import Intervals
from gateway.intervals.options import is_on_future
from gateway.market.book import Markets
from gateway.market.inputs import check_strike
from gateway.market.settling import Settling
from gateway.messages import market as m
from gateway.messages.clock import format_time
from gateway.messages.outputs import TradeOutside, TradesOutsideInterval
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.records import Output, products_of_family
from gateway.reference.day import Listing
from gateway.reference.registry import Registry
from gateway.trades.contract import Contracts
from gateway.trades.ledger import Ledger

# Keeps each notice well within Kafka's default record size.
_TRADES_PER_NOTICE = 200
_INTRADAY = (
    m.MarketTrade,
    m.MarketBust,
    m.MarketCorrection,
    m.UnderlyingPrice,
    m.Quote,
    m.ClosingAuction,
)


class Feed:
    def __init__(
        self,
        registry: Registry,
        markets: Markets,
        intervals: Intervals,
        ledger: Ledger,
        publisher: Publisher,
    ) -> None:
        self._registry = registry
        self._markets = markets
        self._intervals = intervals
        self._contracts = Contracts(registry, intervals)
        self._ledger = ledger
        self._publisher = publisher

    def apply(self, message: m.MarketMessage, time_ms: int, now_ms: int) -> list[Output]:
        listing, day = self._registry.known_listing(message.product), self._registry.day
        if time_ms < day.start_ms and isinstance(message, _INTRADAY):
            text = f"it is from before the current business day, {day.date}"
            raise Refusal(Code.OUTSIDE_HOURS, PROTOCOL, text)
        self._markets.heard(now_ms)
        market = self._markets[listing.id]
        moved, resettle = True, False
        match message:
            case m.MarketTrade():
                _check_print(message, listing)
                in_window = 0 < listing.reference_ms - time_ms <= LOOK_BACK_MS
                moved = market.tape.add_print(message, time_ms, sets_settlement=in_window)
                resettle = in_window
            case m.UnderlyingPrice():
                before = time_ms < listing.reference_ms
                moved = market.tape.add_underlying(message, time_ms, sets_settlement=before)
            case m.MarketBust() | m.MarketCorrection():
                return self._amend(message, listing, time_ms, now_ms)
            case m.Settlement():
                market.prices.set_settlement(message.date, message.expiry, message.price)
                resettle = message.date == day.date
            case m.UnderlyingClose():
                market.prices.set_close(message.date, message.price)
                resettle = message.date == day.date
            case m.ClosingAuction():
                self._settling(listing).add_auction(message, time_ms)
                moved, resettle = False, True
            case m.Quote():
                self._settling(listing).add_quote(message, time_ms)
                moved = False
            case m.MarginParameter():
                market.inputs.set_margin(message)
            case m.Volatility():
                market.inputs.set_volatility(message, day.date)
            case m.Carry():
                market.inputs.set_carry(message)
            case m.QuoteSpread():
                market.inputs.set_quote_spread(message)
        if moved:
            self._intervals.invalidate(listing.id, by_print=isinstance(message, m.MarketTrade))
        return self.settle(listing, now_ms) if resettle and now_ms >= listing.reference_ms else []

    def settle(self, listing: Listing, now_ms: int) -> list[Output]:
        return [self._publisher.settlement(p) for p in self._settling(listing).derive(now_ms)]

    def _settling(self, listing: Listing) -> Settling:
        return Settling(listing, self._markets[listing.id], self._registry.day)

    def _amend(
        self,
        message: m.MarketBust | m.MarketCorrection,
        listing: Listing,
        time_ms: int,
        now_ms: int,
    ) -> list[Output]:
        price = message.price if isinstance(message, m.MarketCorrection) else None
        outputs = []
        if self._markets[listing.id].tape.amend_print(message.print_id, price):
            self._intervals.invalidate(listing.id)
            outside = list(self._trades_outside(listing, time_ms))
            for start in range(0, len(outside), _TRADES_PER_NOTICE):
                part = outside[start : start + _TRADES_PER_NOTICE]
                notice = TradesOutsideInterval(
                    format_time(time_ms), listing.id, message.print_id, part
                )
                outputs.append(self._publisher.outside(notice))
        return outputs + self.settle(listing, now_ms)

    def _trades_outside(self, future: Listing, time_ms: int) -> Iterator[TradeOutside]:
        """Today's accepted trades in the future, and in options on it, against today's range."""
        for listing in filter(None, map(self._registry.listing, products_of_family(future.id))):
            if future.id not in (listing.id, listing.product.future):
                continue
            for trade_ref, trade in self._ledger.accepted(listing.id):
                priced = []
                if listing is future or is_on_future(listing.product):
                    priced.append(
                        (trade.price, self._contracts.interval(listing, trade, time_ms, []))
                    )
                if leg := trade.futures_leg:
                    priced.append(
                        (leg.price, self._contracts.future(future, leg.expiry, time_ms, []))
                    )
                for price, band in priced:
                    if band is None or not band.low <= price <= band.high:
                        yield TradeOutside(trade_ref, price.text, band.interval if band else None)


def _check_print(message: m.MarketTrade, listing: Listing) -> None:
    is_option = listing.product.kind == "option"
    if (message.strike is None) == is_option or (message.put_call is None) == is_option:
        raise malformed("`strike` and `put_call` are needed for an option, and only there")
    check_strike(message.strike)
