"""Block trades, also with more than two parties, or with a futures or share leg."""

from collections.abc import Iterator

from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval
from gateway.messages.reasons import Code, Failure, Reason
from gateway.messages.scalars import plain
from gateway.messages.trading import ShareLeg
from gateway.reference.board import Board
from gateway.trades.contract import given, interval_or_none
from gateway.trades.facilities import futures_leg
from gateway.trades.facilities.facility import Facility
from gateway.trades.ticket import Ticket


class Block(Facility):
    title = "block"
    rule = "General Conditions 9.3.1"
    fields = ("buyers", "sellers", "legs", "futures_leg", "share_leg")

    def check(self, ticket: Ticket, board: Board, time_ms: int) -> Iterator[Reason]:
        trade, future, reasons = ticket.trade, ticket.hedge, list[Reason]()
        if trade.buyers:
            bought = sum(side.quantity or 0 for side in trade.buyers)
            sold = sum(side.quantity or 0 for side in trade.sellers or ())
            whole = trade.quantity
            if not bought == sold == whole:
                text = f"{bought} bought and {sold} sold must both equal the quantity {whole}"
                yield Failure(Code.UNBALANCED, "General Conditions 8.4.4", text, check="size")
        if (leg := trade.futures_leg) and future:
            if "block" not in future.board.product.facilities:
                yield self.not_admitted(future.board, "block")
            ticket.leg_interval = self._contracts.check_price(future, leg, time_ms, reasons)
            reasons += futures_leg.check(trade, leg, board, future.board, self._intervals)
        elif leg:
            text = f"{board.id} has no future for a volatility strategy"
            yield Reason(Code.PRODUCT_NOT_ADMITTED, "General Conditions 9.3", text)
        elif trade.share_leg:
            ticket.leg_interval = check_share_leg(trade.share_leg, board, self._intervals, reasons)
        yield from reasons

    def explain(self, ticket: Ticket, board: Board) -> Iterator[str]:
        yield from super().explain(ticket, board)
        if ticket.hedge:
            yield "the options' delta can be {} to {}".format(
                *futures_leg.delta_range(ticket.trade)
            )
            delta = futures_leg.current_delta(ticket.trade, board, self._intervals)
            yield "what it is now is not known" if delta is None else f"it is {plain(delta)} now"
            for each in (board, ticket.hedge.board):
                yield f"{each.id}'s point value is {given(each.product.point_value)}"


def check_share_leg(
    leg: ShareLeg, option: Board, intervals: Intervals, reasons: list[Reason]
) -> ExactInterval | None:
    if option.product.asset_class != "stock":
        text = f"{option.id} is not an option on shares"
        reasons.append(Reason(Code.PRODUCT_NOT_ADMITTED, "General Conditions 9.3.2", text))
        return None
    interval = interval_or_none(intervals.shares(option), reasons)
    if interval is not None and not interval.low <= leg.price <= interval.high:
        reasons.append(interval.refusal(leg.price, "share_leg"))
    return interval
