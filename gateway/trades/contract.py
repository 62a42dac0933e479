"""Checks of the contract itself: hours, listing, tick, and the price against its interval."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval, Span
from gateway.intervals.spreads import futures_strategy_interval, strategy_interval
from gateway.intervals.worth import within_worth
from gateway.messages.clearing import LegPrice
from gateway.messages.clock import FRANKFURT, from_ms
from gateway.messages.outputs import Interval
from gateway.messages.reasons import Code, Failure, LegName, Reason, Untested, failure
from gateway.messages.scalars import Price, plain
from gateway.messages.trading import FuturesLeg, Leg, Trade
from gateway.reference.board import LISTED_RULE, Board, BusinessDay, incomplete
from gateway.reference.registry import Registry
from gateway.trades.instruments import Instrument, Instruments
from gateway.trades.leg_prices import are_within, can_be_priced, leg_prices
from gateway.trades.strategies import as_legs
from gateway.trades.ticket import Ticket

FindInterval = Callable[[Instrument, Any, int, list[Reason]], ExactInterval | None]


def interval_or_none(result: ExactInterval | Reason, reasons: list[Reason]) -> ExactInterval | None:
    if isinstance(result, Reason):
        reasons.append(failure(result, "interval"))
        return None
    return result


@dataclass
class Contracts:
    _registry: Registry
    _intervals: Intervals
    instruments: Instruments

    def check_open(
        self,
        instrument: Instrument,
        legs: Sequence[Leg] | None,
        time_ms: int,
        is_give_up: bool,
        reasons: list[Reason],
    ) -> None:
        if instrument.stopped is not None:
            reasons.append(instrument.stopped)
        if is_give_up:
            # It is also possible in post-trading.
            if not instrument.open_ms <= time_ms < instrument.board.post_trading_end_ms:
                reasons.append(self._closed(instrument, time_ms, "Trading Conditions 4.5 (5)"))
            return
        for each in self.instruments.of_legs(instrument, legs) if legs else (instrument,):
            if not each.open_ms <= time_ms < each.close_ms:
                reasons.append(self._closed(each, time_ms, "General Conditions 6.3"))

    def check_feed(self, ticket: Ticket, time_ms: int, reasons: list[Reason]) -> None:
        """That none of its prices is in dispute."""
        trade, ask, found = ticket.trade, self._intervals.dispute, []
        if instrument := ticket.instrument:
            board, legs = instrument.board, as_legs(trade)
            found += [ask(board, leg.expiry, leg.strike, leg.put_call, time_ms) for leg in legs]
        if hedge := ticket.hedge:
            found.append(ask(hedge.board, hedge.expiry, None, None, time_ms))
        reasons += {each.message: each for each in found if each}.values()

    def check_price(
        self,
        instrument: Instrument,
        priced: Trade | FuturesLeg,
        time_ms: int,
        reasons: list[Reason],
        find: FindInterval | None = None,
    ) -> ExactInterval | None:
        """That the contract exists, and the price against its tick and its interval."""
        price = priced.price
        if not instrument.tick or price.scaled % instrument.tick:
            _check_tick(instrument.board, priced, reasons)
        interval = instrument.intervals.get(instrument.interval_key)
        if type(interval) is not ExactInterval:
            interval = (find or self.interval)(instrument, priced, time_ms, reasons)
            if interval is None:
                return None
            self._intervals.check_age(instrument.board, interval, time_ms, reasons)
        if not interval.low <= price <= interval.high:
            reasons.append(interval.refusal(price, _leg(priced)))
        return interval

    def interval(
        self,
        instrument: Instrument,
        priced: Trade | FuturesLeg,
        time_ms: int,
        reasons: list[Reason],
    ) -> ExactInterval | None:
        """Of listed contracts. Or None, with the reasons why there is none."""
        if not (isinstance(priced, Trade) and (legs := priced.legs)):
            return self.of_contract(instrument, time_ms, reasons)
        contracts = self.instruments.of_legs(instrument, legs)
        known = [each for one in contracts if (each := self.of_contract(one, time_ms, reasons))]
        if len(known) < len(contracts):
            return None
        if instrument.board.product.kind == "future":
            return futures_strategy_interval(instrument.board.product, legs, known)
        summed = strategy_interval(legs, known)
        table = self._intervals.quote_spread(instrument.board)
        return within_worth(instrument.board.product, legs, known, summed, table)

    def of_contract(
        self, instrument: Instrument, time_ms: int, reasons: list[Reason]
    ) -> ExactInterval | None:
        result: ExactInterval | Reason
        if instrument.unlisted is not None:
            result = instrument.unlisted
        elif instrument.series is None:
            result = self._intervals.future(instrument.board, instrument.expiry, time_ms)
        else:
            result = self._intervals.option(instrument.board, instrument.series, time_ms)
        return interval_or_none(result, reasons)

    def price_legs(
        self, ticket: Ticket, time_ms: int, earlier: list[LegPrice] | None = None
    ) -> list[LegPrice] | None:
        """None unless it is a strategy. Earlier prices stay, unless only new ones fit."""
        trade, strategy = ticket.trade, ticket.instrument
        if not (trade.legs and strategy and can_be_priced(trade.legs, trade.price)):
            return None
        markets, spans = [], list[Span | None]()
        for leg in self.instruments.of_legs(strategy, trade.legs):
            interval = self.of_contract(leg, time_ms, [])
            spans.append(span := (interval.low, interval.high) if interval else None)
            market = self._intervals.market(leg.board, leg.expiry, leg.series)
            # Only the operator's own interval can be there without a market.
            markets.append(sum(span or (), Decimal(0)) / 2 if market is None else market)
        if earlier and are_within(earlier, spans, trade.legs):
            return earlier
        prices = leg_prices(
            trade.legs, trade.price, _tick_of(strategy.board, trade), markets, spans
        )
        return prices if not earlier or are_within(prices, spans, trade.legs) else earlier

    def _closed(self, instrument: Instrument, time_ms: int, rule: str) -> Failure:
        day, board = self._registry.day, instrument.board
        product = board.product
        if board.open_ms <= time_ms < board.close_ms:
            contract = f"{board.id} {instrument.expiry}"
            text = f"{contract} closed at {product.last_day_close} on its last day"
        elif not day.is_open:
            text = f"{day.date} is not an exchange day"
        elif not board.day.is_open:
            text = f"{day.date} is a holiday in {board.id}"
        elif product.hours is None:
            return failure(incomplete(board, "`hours`"), "hours")
        else:
            local = f"{from_ms(time_ms).astimezone(FRANKFURT):%Y-%m-%d %H:%M:%S}"
            text = f"{local} in Frankfurt is outside {board.id}'s hours {product.hours}"
        return Failure(Code.OUTSIDE_HOURS, rule, text, check="hours")


def explain_product(board: Board, trade: Trade, is_listed: bool) -> Iterator[str]:
    yield f"{board.id} is admitted to {', '.join(board.product.facilities) or 'no facility'}"
    if board.listing and is_listed:
        yield f"its contracts are those in the listing of {board.listing.date}"
    for expiry in dict.fromkeys(leg.expiry for leg in as_legs(trade) if is_listed):
        if (last_day := board.expiries.get(expiry)) is None:
            yield f"{expiry} is not listed"
        else:
            spacing = board.strike_spacings[expiry]
            grid = f", with strikes in steps of {plain(spacing)}" if spacing else ""
            yield f"{expiry} is listed until {last_day}{grid}"


def explain_hours(today: BusinessDay, boards: list[Board], is_give_up: bool) -> Iterator[str]:
    """`boards` are the trade's, and that of its futures leg."""
    board, product = boards[0], boards[0].product
    kind = "an exchange day" if today.is_open else "no exchange day"
    yield f"{today.date} is {kind}, and {board.id}'s hours are {in_words(product.hours)}"
    if today.is_open and not board.day.is_open:
        yield f"it is a holiday in {board.id}"
    if product.last_day_close and today.date in board.expiries.values():
        yield f"the contract that expires today closes at {product.last_day_close}"
    yield from (f"{each.id}'s hours are {in_words(each.product.hours)}" for each in boards[1:])
    for each in boards:
        if is_give_up and each.product.post_trading_end:
            yield f"{each.id} can be given up until {each.product.post_trading_end}"


def explain_tick(board: Board, trade: Trade) -> Iterator[str]:
    yield f"price {trade.price!s}; the tick is {in_words(_tick_of(board, trade))}"


def explain_interval(trade: Trade, own: Interval | None, of_leg: Interval | None) -> Iterator[str]:
    leg = trade.futures_leg or trade.share_leg
    if of_leg and not own:
        yield Untested(f"price {trade.price!s} has no interval")
    for what, priced, each in (("price", trade, own), ("leg's price", leg, of_leg)):
        if priced and each:
            yield f"{what} {priced.price!s} against {each.low} to {each.high} ({each.rule})"
            if each.inputs:
                yield f"from {in_words(each.inputs)}"


def in_words(value: object) -> str:
    """An input of a check, in words."""
    if isinstance(value, dict):
        return ", ".join(f"{name} {in_words(each)}" for name, each in value.items())
    return "not set" if value is None else str(value)


def _leg(priced: Trade | FuturesLeg) -> LegName | None:
    return None if isinstance(priced, Trade) else "futures_leg"


def _tick_of(board: Board, priced: Trade | FuturesLeg) -> Price | None:
    if isinstance(priced, FuturesLeg):
        return board.product.tick_in("block")
    return board.product.tick_in(priced.facility, is_strategy=priced.legs is not None)


def _check_tick(board: Board, priced: Trade | FuturesLeg, reasons: list[Reason]) -> None:
    if (tick := _tick_of(board, priced)) is None:
        reasons.append(failure(incomplete(board, "`tick`"), "tick"))
    elif priced.price.scaled % tick.scaled:
        text = f"price {priced.price.text} is not a multiple of {board.id}'s tick {tick.text}"
        reasons.append(Failure(Code.OFF_TICK, LISTED_RULE, text, check="tick", leg=_leg(priced)))
