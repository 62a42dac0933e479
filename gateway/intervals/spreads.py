"""A strategy's interval: the sum of its legs', and less where a future's expiries move together."""

from collections.abc import Sequence
from decimal import Decimal

from gateway.intervals.interval import ExactInterval, make_interval
from gateway.intervals.options import RULE
from gateway.messages.scalars import plain
from gateway.messages.trading import Leg
from gateway.reference.product import Product

# All expiries have one underlying. In the other classes each has its own, such as a year's
# dividends, and one can move without the next.
_MOVING_TOGETHER = (
    "index", "msci_index", "ta35_index", "stock", "etf", "fixed_income", "fx", "precious_metal",
)  # fmt: skip


def strategy_interval(legs: Sequence[Leg], intervals: Sequence[ExactInterval]) -> ExactInterval:
    """The sum over the legs. A sold leg gives its high to the low and its low to the high."""
    low = high = Decimal(0)
    inputs = {}
    for number, (leg, interval) in enumerate(zip(legs, intervals, strict=True), 1):
        if leg.side == "buy":
            low, high = low + leg.ratio * interval.low, high + leg.ratio * interval.high
        else:
            low, high = low - leg.ratio * interval.high, high - leg.ratio * interval.low
        figures = {"low": interval.published.low, "high": interval.published.high}
        for name, value in (figures | (interval.published.inputs or {})).items():
            inputs[f"leg{number}_{name}"] = value
    of_futures = "; ".join(dict.fromkeys(interval.rule for interval in intervals))
    return make_interval(low, high, RULE if legs[0].put_call else of_futures, inputs)


def futures_strategy_interval(
    product: Product, legs: Sequence[Leg], intervals: Sequence[ExactInterval]
) -> ExactInterval:
    """The market's move cancels between bought and sold contracts. Their widening does not."""
    summed = strategy_interval(legs, intervals)
    if product.asset_class not in _MOVING_TOGETHER:
        return summed
    at_lows = at_highs = Decimal(0)
    widening = {"buy": Decimal(0), "sell": Decimal(0)}
    for leg, interval in zip(legs, intervals, strict=True):
        inputs = interval.published.inputs or {}
        if not inputs.keys() >= {"settlement", "widened_percent"}:
            return summed
        held = leg.ratio if leg.side == "buy" else -leg.ratio
        at_lows, at_highs = at_lows + held * interval.low, at_highs + held * interval.high
        share = Decimal(inputs["widened_percent"]) / 100
        widening[leg.side] += leg.ratio * abs(Decimal(inputs["settlement"])) * share
    reach = 2 * min(widening.values())
    figures = {"net_at_lows": at_lows, "net_at_highs": at_highs, "widened_points": reach}
    return make_interval(
        max(min(at_lows, at_highs) - reach, summed.low),
        min(max(at_lows, at_highs) + reach, summed.high),
        summed.rule,
        (summed.published.inputs or {}) | {name: plain(value) for name, value in figures.items()},
    )
