"""Checks of the contract itself: hours, listing, tick, and the price against its interval."""

from collections.abc import Sequence

from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval
from gateway.intervals.options import Series, strategy_interval
from gateway.intervals.spreads import futures_strategy_interval
from gateway.messages.clock import FRANKFURT, from_ms
from gateway.messages.reasons import Code, Reason
from gateway.messages.scalars import Price
from gateway.messages.trading import FuturesLeg, Leg, Trade
from gateway.reference.board import Board, incomplete
from gateway.reference.registry import Registry
from gateway.trades.form import flexible_last_day
from gateway.trades.instruments import LISTED_RULE, Instrument, Instruments

_HOURS = "General Conditions 6.3"


def interval_or_none(result: ExactInterval | Reason, reasons: list[Reason]) -> ExactInterval | None:
    if isinstance(result, Reason):
        reasons.append(result)
        return None
    return result


class Contracts:
    def __init__(self, registry: Registry, intervals: Intervals, instruments: Instruments) -> None:
        self._registry = registry
        self._intervals = intervals
        self._instruments = instruments

    def check_open(
        self,
        instrument: Instrument,
        legs: Sequence[Leg] | None,
        time_ms: int,
        reasons: list[Reason],
    ) -> None:
        if instrument.stopped is not None:
            reasons.append(instrument.stopped)
        for each in self._instruments.of_legs(instrument, legs) if legs else (instrument,):
            if not each.open_ms <= time_ms < each.close_ms:
                reasons.append(self._closed(each, time_ms))

    def check_transferable(
        self, instrument: Instrument, time_ms: int, reasons: list[Reason]
    ) -> None:
        """As `check_open`, but a give-up is also possible in post-trading."""
        if instrument.stopped is not None:
            reasons.append(instrument.stopped)
        board = instrument.board
        if not board.open_ms <= time_ms < board.post_trading_end_ms:
            closed = self._closed(instrument, time_ms)
            if closed.code is Code.OUTSIDE_HOURS:
                closed = Reason(closed.code, "Trading Conditions 4.5 (5)", closed.message)
            reasons.append(closed)

    def check_price(
        self,
        instrument: Instrument,
        priced: Trade | FuturesLeg,
        time_ms: int,
        reasons: list[Reason],
    ) -> ExactInterval | None:
        """That the contract exists, and the price against its tick and its interval."""
        price = priced.price
        if not instrument.tick or price.scaled % instrument.tick:
            _check_tick(instrument.board, priced, reasons)
        interval = instrument.intervals.get(instrument.interval_key)
        if type(interval) is not ExactInterval:
            interval = self.interval(instrument, priced, time_ms, reasons)
            if interval is None:
                return None
            self._intervals.check_age(instrument.board, interval, time_ms, reasons)
        if not interval.low <= price <= interval.high:
            what = "price" if isinstance(priced, Trade) else "the futures leg's price"
            reasons.append(interval.refusal(price, what))
        return interval

    def interval(
        self,
        instrument: Instrument,
        priced: Trade | FuturesLeg,
        time_ms: int,
        reasons: list[Reason],
    ) -> ExactInterval | None:
        """Or None, with the reasons why there is none."""
        if isinstance(priced, Trade):
            if priced.facility == "flexible":
                return self._flexible(instrument.board, priced, time_ms, reasons)
            if legs := priced.legs:
                contracts = self._instruments.of_legs(instrument, legs)
                intervals = [self._of_contract(each, time_ms, reasons) for each in contracts]
                known = [interval for interval in intervals if interval is not None]
                if len(known) < len(intervals):
                    return None
                if instrument.board.product.kind == "future":
                    return futures_strategy_interval(instrument.board.product, legs, known)
                return strategy_interval(legs, known)
        return self._of_contract(instrument, time_ms, reasons)

    def _of_contract(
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

    def _closed(self, instrument: Instrument, time_ms: int) -> Reason:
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
            return incomplete(board, "`hours`")
        else:
            local = f"{from_ms(time_ms).astimezone(FRANKFURT):%Y-%m-%d %H:%M:%S}"
            text = f"{local} in Frankfurt is outside {board.id}'s hours {product.hours}"
        return Reason(Code.OUTSIDE_HOURS, _HOURS, text)

    def _flexible(
        self, board: Board, trade: Trade, time_ms: int, reasons: list[Reason]
    ) -> ExactInterval | None:
        """A flexible contract borrows the inputs of the first listed expiry that outlasts it."""
        last_day = flexible_last_day(trade)
        expiry = board.covering(last_day)
        # `flexible.check` refuses these terms, and no interval exists for them.
        if expiry is None or last_day <= self._registry.day.date:
            return None
        if trade.strike is None or trade.put_call is None:
            return self._of_contract(self._instruments.of(board, expiry), time_ms, reasons)
        if trade.strike <= 0:
            return None
        series = Series(
            expiry, last_day, trade.strike, trade.put_call, trade.exercise, flexible=True
        )
        return interval_or_none(self._intervals.option(board, series, time_ms), reasons)


def tick_of(board: Board, priced: Trade | FuturesLeg) -> Price | None:
    if isinstance(priced, FuturesLeg):
        return board.product.tick_in("block")
    return board.product.tick_in(priced.facility, is_strategy=priced.legs is not None)


def _check_tick(board: Board, priced: Trade | FuturesLeg, reasons: list[Reason]) -> None:
    if (tick := tick_of(board, priced)) is None:
        reasons.append(incomplete(board, "`tick`"))
    elif priced.price.scaled % tick.scaled:
        text = f"price {priced.price.text} is not a multiple of {board.id}'s tick {tick.text}"
        reasons.append(Reason(Code.OFF_TICK, LISTED_RULE, text))
