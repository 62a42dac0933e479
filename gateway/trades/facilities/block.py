"""Block trades, also with more than two parties, or with a futures or share leg."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import accumulate

from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval
from gateway.intervals.options import Series
from gateway.messages.reasons import Code, Failure, Reason, Untested
from gateway.messages.scalars import plain
from gateway.messages.trading import FuturesLeg, Leg, ShareLeg, Trade
from gateway.reference.board import Board, incomplete
from gateway.trades.contract import in_words, interval_or_none
from gateway.trades.facilities.facility import Facility
from gateway.trades.strategies import as_legs
from gateway.trades.ticket import Ticket

_RULE = "General Conditions 8.4.1"
# A strategy with less delta than this share of its most can be hedged either way.
_NEUTRAL_SHARE = Decimal("0.1")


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
            reasons += _check_hedge(trade, leg, board, future.board, self._intervals)
        elif trade.share_leg:
            ticket.leg_interval = check_share_leg(trade.share_leg, board, self._intervals, reasons)
        yield from reasons

    def explain(self, ticket: Ticket, board: Board) -> Iterator[str]:
        yield from super().explain(ticket, board)
        if ticket.hedge:
            lowest, highest = delta_range(ticket.trade)
            yield f"the options' delta can be {lowest} to {highest}"
            delta = current_delta(ticket.trade, board, self._intervals)
            if delta is not None:
                yield f"it is {plain(delta)} now"
            elif lowest < 0 < highest:
                yield Untested("what it is now is not known, and so neither is the side to hedge")
            for each in (board, ticket.hedge.board):
                yield f"{each.id}'s point value is {in_words(each.product.point_value)}"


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


def _check_hedge(
    trade: Trade, leg: FuturesLeg, option: Board, future: Board, intervals: Intervals
) -> Iterator[Reason]:
    """The futures have no minimum size, so any could otherwise pass beside a few cheap options."""
    version, first = trade.version or 0, as_legs(trade)[0]
    option_size = option.point_value(first.expiry, first.strike, first.put_call, version)
    future_size = future.product.point_value
    if option_size is None or future_size is None:
        yield incomplete(future if option_size else option, "`point_value`")
        return
    lowest, highest = delta_range(trade)
    # Sold futures offset a positive delta, and bought ones a negative delta.
    sign, reach, other = (1, highest, "buy") if leg.side == "sell" else (-1, -lowest, "sell")
    if reach <= 0:
        text = f"futures that the buyer {leg.side}s cannot hedge a delta of {lowest} to {highest}"
        yield Reason(Code.HEDGE_MISMATCH, _RULE, text)
        return
    if lowest < 0 < highest:
        delta = current_delta(trade, option, intervals)
        if delta is not None and -sign * delta > _NEUTRAL_SHARE * max(highest, -lowest):
            text = f"the buyer must {other} futures to hedge a delta of {plain(delta)}"
            yield Reason(Code.HEDGE_MISMATCH, _RULE, text)
    most = trade.quantity * reach * option_size
    if leg.quantity * future_size > most:
        text = (
            f"{leg.quantity} futures are more than the {most / future_size:.2f} that hedge "
            f"the options at their greatest delta, {sign * reach}"
        )
        yield Reason(Code.HEDGE_MISMATCH, _RULE, text)


def delta_range(trade: Trade) -> tuple[int, int]:
    """The least and the most delta that one unit can have, at any price of the underlying.

    Within an expiry, these are the least and the greatest slope of the payoff.
    """
    below_all_strikes: Counter[str] = Counter()
    jumps: defaultdict[str, Counter[Decimal]] = defaultdict(Counter)
    for leg in as_legs(trade):
        jumps[leg.expiry][leg.strike or Decimal(0)] += _held(leg)
        if leg.put_call == "put":
            below_all_strikes[leg.expiry] -= _held(leg)
    slopes = [
        list(accumulate((at[strike] for strike in sorted(at)), initial=below_all_strikes[expiry]))
        for expiry, at in jumps.items()
    ]
    return sum(map(min, slopes)), sum(map(max, slopes))


def current_delta(trade: Trade, option: Board, intervals: Intervals) -> Decimal | None:
    """Of one unit. None if a leg has no value, and so no interval but the operator's."""
    total = Decimal(0)
    for leg in as_legs(trade):
        last_day = option.expiries.get(leg.expiry)
        if last_day is None or leg.put_call is None or leg.strike is None or leg.strike <= 0:
            return None
        series = Series(
            leg.expiry,
            last_day,
            leg.strike,
            leg.put_call,
            option.product.exercise,
            version=trade.version or 0,
        )
        delta = intervals.valuation(option, series).delta(series, _RULE)
        if isinstance(delta, Reason):
            return None
        total += _held(leg) * delta
    return total


def _held(leg: Leg) -> int:
    return leg.ratio if leg.side == "buy" else -leg.ratio
