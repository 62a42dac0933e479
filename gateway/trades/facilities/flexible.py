"""Flexible futures and options (General Conditions 2.6, Clearing Conditions II 4.3 and 4.4)."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal

from gateway.intervals.interval import ExactInterval
from gateway.intervals.options import Series
from gateway.messages.reasons import Code, Reason, Refusal, malformed
from gateway.messages.trading import Side, Trade
from gateway.reference.board import Board, incomplete
from gateway.trades.contract import in_words, interval_or_none
from gateway.trades.facilities.facility import Facility
from gateway.trades.instruments import Instrument
from gateway.trades.ticket import Ticket

_RULES = {"future": "Clearing Conditions II 4.3.1", "option": "Clearing Conditions II 4.4.1"}
_EXCLUDED = {
    "future": ("money_market", "fixed_income", "volatility_index"),
    "option": ("money_market",),
}
_EITHER_SETTLEMENT = ("stock", "etf")
_CASH_ONLY = ("index", "msci_index", "mini_kospi_daily", "ta35_index", "commodity_index")
_LOWEST_STRIKE = Decimal("0.01")


class Flexible(Facility):
    title = "flexible"
    rule = "General Conditions 9.5"
    fields = ("exercise", "settlement_type")
    needs = "settlement_type"
    is_listed = False

    @classmethod
    def lacking(cls, side: Side, trade: Trade) -> list[str]:
        return [name for name in super().lacking(side, trade) if name != "open_close"]

    @classmethod
    def check_form(cls, trade: Trade, kind: str) -> None:
        if kind == "option" and trade.exercise is None:
            text = "a flexible option needs `exercise`"
            raise Refusal(Code.MALFORMED, "General Conditions 8.6.1", text)

    @classmethod
    def last_days(cls, trade: Trade, board: Board) -> list[dt.date | None]:
        return [_last_day(trade)]

    def interval(
        self, instrument: Instrument, trade: Trade, time_ms: int, reasons: list[Reason]
    ) -> ExactInterval | None:
        """It borrows the inputs of the first listed expiry that outlasts it."""
        board, last_day, contracts = instrument.board, _last_day(trade), self._contracts
        if (expiry := board.covering(last_day)) is None or last_day <= self._registry.day.date:
            return None
        if trade.strike is None or trade.put_call is None:
            return contracts.of_contract(contracts.instruments.of(board, expiry), time_ms, reasons)
        if trade.strike <= 0:
            return None
        series = Series(expiry, last_day, trade.strike, trade.put_call, trade.exercise, True)
        return interval_or_none(self._intervals.option(board, series, time_ms), reasons)

    def check(self, ticket: Ticket, board: Board, time_ms: int) -> Iterator[Reason]:
        return _check(ticket.trade, board)

    def explain(self, ticket: Ticket, board: Board) -> Iterator[str]:
        yield from super().explain(ticket, board)
        yield f"the longest listed expiry ends {max(board.expiries.values(), default='never')}"
        yield f"{board.id}'s own settlement is {in_words(board.product.settlement_type)}"
        if ticket.trade.strike is not None:
            yield f"the highest flexible strike is {in_words(board.product.max_flexible_strike)}"


def _last_day(trade: Trade) -> dt.date:
    try:
        return dt.date.fromisoformat(trade.expiry or "")
    except ValueError:
        raise malformed("a flexible contract's `expiry` is a date, YYYY-MM-DD") from None


def _check(trade: Trade, board: Board) -> Iterator[Reason]:
    product = board.product
    rule = _RULES[product.kind]
    if product.asset_class in _EXCLUDED[product.kind]:
        text = f"there are no flexible {product.kind}s in the class {product.asset_class}"
        yield Reason(Code.PRODUCT_NOT_ADMITTED, rule.removesuffix(".1"), text)
    faults = [*_term_faults(_last_day(trade), board)]

    if (trade.version or 0) > len(board.actions) and board.listing:
        faults.append(f"a flexible contract is entered with version 0, not {trade.version}")

    allowed = "cash" if product.asset_class in _CASH_ONLY else product.settlement_type
    if product.asset_class not in _EITHER_SETTLEMENT and trade.settlement_type != allowed:
        if allowed is None:
            yield incomplete(board, "`settlement_type`")
        else:
            faults.append(f"{board.id} has {allowed} settlement only")

    if trade.strike is not None:
        highest = product.max_flexible_strike
        if trade.strike < _LOWEST_STRIKE:
            faults.append(f"strike {trade.strike.text} is below the lowest, {_LOWEST_STRIKE}")
        if highest is None:
            yield incomplete(board, "`max_flexible_strike`")
        elif trade.strike > highest:
            faults.append(f"strike {trade.strike.text} is above the highest, {highest.text}")
    yield from (Reason(Code.FLEXIBLE_TERMS, rule, text) for text in faults)


def _term_faults(last: dt.date, board: Board) -> Iterator[str]:
    day = board.day
    if last <= day.date:
        yield f"expiry {last} is before the next business day, {day.calendar.next(day.date)}"
    elif not day.calendar.is_exchange_day(last):
        yield f"expiry {last} is not an exchange day"
    if board.covering(last) is None:
        longest = max(board.expiries.values(), default="none is listed")
        yield f"expiry {last} is after the last day of the longest listed expiry ({longest})"
