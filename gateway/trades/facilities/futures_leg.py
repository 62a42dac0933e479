"""Whether a volatility strategy's futures hedge its options (GC 8.4.1).

They have no minimum size, so without this any futures trade could pass beside a few cheap options.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import accumulate

from gateway.intervals.contracts import Intervals
from gateway.intervals.options import Series
from gateway.messages.reasons import Code, Reason
from gateway.messages.scalars import plain
from gateway.messages.trading import FuturesLeg, Leg, Trade
from gateway.reference.board import Board, incomplete
from gateway.trades.strategies import as_legs

_RULE = "General Conditions 8.4.1"
# A strategy with less delta than this share of its most can be hedged either way.
_NEUTRAL_SHARE = Decimal("0.1")


def check(
    trade: Trade, leg: FuturesLeg, option: Board, future: Board, intervals: Intervals
) -> Iterator[Reason]:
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
