"""Block trades with more than two parties, or with a futures or share leg."""

from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval
from gateway.messages.reasons import Code, Reason
from gateway.messages.trading import FuturesLeg, ShareLeg, Trade
from gateway.reference.board import Board
from gateway.trades.contract import Contracts, interval_or_none
from gateway.trades.facilities.admission import not_admitted
from gateway.trades.instruments import Instrument


def check_balance(trade: Trade, reasons: list[Reason]) -> None:
    bought = sum(side.quantity or 0 for side in trade.buyers or ())
    sold = sum(side.quantity or 0 for side in trade.sellers or ())
    if not bought == sold == trade.quantity:
        text = f"{bought} bought and {sold} sold must both equal the quantity {trade.quantity}"
        reasons.append(Reason(Code.UNBALANCED, "General Conditions 8.4.4", text))


def check_futures_leg(
    leg: FuturesLeg,
    option: Board,
    future: Instrument | None,
    contracts: Contracts,
    time_ms: int,
    reasons: list[Reason],
) -> ExactInterval | None:
    if future is None:
        text = f"{option.id} has no future for a volatility strategy"
        reasons.append(Reason(Code.PRODUCT_NOT_ADMITTED, "General Conditions 9.3", text))
        return None
    if "block" not in future.board.product.facilities:
        reasons.append(not_admitted(future.board, "block"))
    return contracts.check_price(future, leg, time_ms, reasons)


def check_share_leg(
    leg: ShareLeg, option: Board, intervals: Intervals, reasons: list[Reason]
) -> ExactInterval | None:
    if option.product.asset_class != "stock":
        text = f"{option.id} is not an option on shares"
        reasons.append(Reason(Code.PRODUCT_NOT_ADMITTED, "General Conditions 9.3.2", text))
        return None
    interval = interval_or_none(intervals.shares(option), reasons)
    if interval is not None and not interval.low <= leg.price <= interval.high:
        reasons.append(interval.refusal(leg.price, "the share price"))
    return interval
