"""Flexible futures and options (General Conditions 2.6, Clearing Conditions II 4.3 and 4.4)."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal

from gateway.messages.reasons import Code, Reason
from gateway.messages.trading import Trade
from gateway.reference.board import Board, incomplete
from gateway.trades.form import flexible_last_day

_RULES = {"future": "Clearing Conditions II 4.3.1", "option": "Clearing Conditions II 4.4.1"}
_EXCLUDED = {
    "future": ("money_market", "fixed_income", "volatility_index"),
    "option": ("money_market",),
}
_EITHER_SETTLEMENT = ("stock", "etf")
_CASH_ONLY = ("index", "msci_index", "mini_kospi_daily", "ta35_index", "commodity_index")
_LOWEST_STRIKE = Decimal("0.01")


def check(trade: Trade, board: Board, reasons: list[Reason]) -> None:
    product = board.product
    rule = _RULES[product.kind]
    if product.asset_class in _EXCLUDED[product.kind]:
        text = f"there are no flexible {product.kind}s in the class {product.asset_class}"
        reasons.append(Reason(Code.PRODUCT_NOT_ADMITTED, rule.removesuffix(".1"), text))
    faults = [*_term_faults(flexible_last_day(trade), board)]

    if trade.version and board.listing:
        faults.append(f"a flexible contract is entered with version 0, not {trade.version}")

    allowed = "cash" if product.asset_class in _CASH_ONLY else product.settlement_type
    if product.asset_class not in _EITHER_SETTLEMENT and trade.settlement_type != allowed:
        if allowed is None:
            reasons.append(incomplete(board, "`settlement_type`"))
        else:
            faults.append(f"{board.id} has {allowed} settlement only")

    if trade.strike is not None:
        highest = product.max_flexible_strike
        if trade.strike < _LOWEST_STRIKE:
            faults.append(f"strike {trade.strike.text} is below the lowest, {_LOWEST_STRIKE}")
        if highest is None:
            reasons.append(incomplete(board, "`max_flexible_strike`"))
        elif trade.strike > highest:
            faults.append(f"strike {trade.strike.text} is above the highest, {highest.text}")
    reasons.extend(Reason(Code.FLEXIBLE_TERMS, rule, text) for text in faults)


def _term_faults(last: dt.date, board: Board) -> Iterator[str]:
    day = board.day
    if last <= day.date:
        yield f"expiry {last} is before the next business day, {day.calendar.next(day.date)}"
    elif not day.calendar.is_exchange_day(last):
        yield f"expiry {last} is not an exchange day"
    if board.covering(last) is None:
        longest = max(board.expiries.values(), default="none is listed")
        yield f"expiry {last} is after the last day of the longest listed expiry ({longest})"
