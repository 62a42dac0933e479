"""The least and the most that an option strategy can be worth, wherever its underlying goes."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Context, Decimal

from gateway.intervals.interval import ExactInterval, Span, make_interval
from gateway.market.inputs import spread_at
from gateway.market.smile import DAYS_PER_YEAR
from gateway.messages.market import QuoteSpread
from gateway.messages.scalars import plain
from gateway.messages.trading import Leg
from gateway.reference.product import Product

_ZERO, _ONE, _ENDLESS = Decimal(0), Decimal(1), Decimal("Infinity")
_DISCOUNTING = Context(prec=9)


def within_worth(
    product: Product,
    legs: Sequence[Leg],
    intervals: Sequence[ExactInterval],
    summed: ExactInterval,
    table: QuoteSpread | None,
) -> ExactInterval:
    """The sum of the legs, cut off one quote spread beyond what the strategy can be worth."""
    least, most = _worth(product, legs, intervals)
    low, high, inputs = summed.low, summed.high, dict(summed.published.inputs or {})
    if least > low and (edge := least - _spread(table, least)) > low:
        low, inputs["worth_low"] = edge, plain(least)
    if most < high and (edge := most + _spread(table, most)) < high:
        high, inputs["worth_high"] = edge, plain(most)
    if (low, high) == (summed.low, summed.high):
        return summed
    return make_interval(low, high, summed.rule, inputs)


def _worth(product: Product, legs: Sequence[Leg], intervals: Sequence[ExactInterval]) -> Span:
    is_early = product.exercise == "american" and not product.futures_style
    # Early exercise ties a call to no put, so the two are then bounded apart.
    groups, discounts = defaultdict(list), dict[str, Decimal | None]()
    for leg, interval in zip(legs, intervals, strict=True):
        groups[leg.put_call if is_early else leg.expiry].append(leg)
        if is_early or product.futures_style:
            discounts[leg.expiry] = _ONE
        elif discounts.get(leg.expiry) is None:
            discounts[leg.expiry] = _discount(interval)
    least = most = _ZERO
    for group in groups.values():
        low, high = _across_expiries(group, one_underlying=not product.is_on_future)
        # With no rate to go by, a sure payoff may be worth anything up to itself.
        factors = _ONE, discounts[group[0].expiry] or _ZERO
        least += min(low * factor for factor in factors) if low.is_finite() else low
        most += max(high * factor for factor in factors) if high.is_finite() else high
    if not (is_early or product.is_on_future) and len(groups) == 2:
        low, high = _by_carry(legs, intervals)
        least, most = max(least, low), min(most, high)
    return least, most


def _by_carry(legs: Sequence[Leg], intervals: Sequence[ExactInterval]) -> Span:
    """A European option is worth at least the earlier one, less the carry between the two."""
    terms = {leg.expiry: _carried(each) for leg, each in zip(legs, intervals, strict=True)}
    if None in terms.values():
        return -_ENDLESS, _ENDLESS
    (_, share, discount), (_, later_share, later_discount) = sorted(filter(None, terms.values()))
    later = max(terms, key=lambda expiry: terms[expiry] or ())
    carry, bends = _ZERO, defaultdict[Decimal, int](int)
    for leg, interval in zip(legs, intervals, strict=True):
        shift = (interval.published.inputs or {}).get("underlying_shift", "0")
        carry += leg.ratio * abs(Decimal(shift))
        if leg.expiry == later:
            strike = leg.strike or _ZERO
            carry += leg.ratio * (
                abs(share - later_share) + strike * abs(discount - later_discount)
            )
            bends[strike] += leg.ratio if leg.side == "buy" else -leg.ratio
    low, high = _payoff(legs)
    # Time adds worth only where the later options are bought on balance, at every strike.
    return (
        min(low, low * discount) - carry if min(bends.values()) >= 0 else -_ENDLESS,
        max(high, high * discount) + carry if max(bends.values()) <= 0 else _ENDLESS,
    )


def _carried(interval: ExactInterval) -> tuple[int, Decimal, Decimal] | None:
    """The days to the expiry, and what the underlying and one point are worth if paid then."""
    inputs, discount = interval.published.inputs or {}, _discount(interval)
    if discount is None or "underlying_high" not in inputs:
        return None
    rate, days = Decimal(inputs["rate_percent"]), int(inputs["days"])
    carry = inputs.get("carry_percent") or rate - Decimal(inputs.get("dividend_yield_percent", 0))
    spot = Decimal(inputs["underlying_high"]) - Decimal(inputs.get("dividends_present_value", 0))
    kept = _DISCOUNTING.exp((Decimal(carry) - rate) / 100 * days / DAYS_PER_YEAR)
    return days, _DISCOUNTING.multiply(spot, kept), discount


def _across_expiries(legs: Sequence[Leg], *, one_underlying: bool) -> Span:
    """An American option is worth at least the same one with an earlier expiry."""
    by_expiry = defaultdict(list)
    for leg in legs:
        by_expiry[leg.expiry].append(leg)
    lows, highs = zip(*map(_payoff, by_expiry.values()), strict=True)
    low, high = sum(lows, _ZERO), sum(highs, _ZERO)
    bought, sold = ([e.expiry for e in legs if e.side == side] for side in ("buy", "sell"))
    # A month and a day in it do not say which of the two ends first.
    months = {expiry[:7] for expiry in by_expiry}
    if one_underlying and bought and sold and len(months) == len(by_expiry) > 1:
        as_one = _payoff(legs)
        low = max(low, as_one[0]) if min(bought) >= max(sold) else low
        high = min(high, as_one[1]) if max(bought) <= min(sold) else high
    return low, high


def _payoff(legs: Sequence[Leg]) -> Span:
    """It bends only at the strikes, and beyond the highest it follows the calls."""
    held = [(leg.ratio if leg.side == "buy" else -leg.ratio, leg) for leg in legs]
    values = [
        sum((count * _exercised(leg, spot) for count, leg in held), _ZERO)
        for spot in (_ZERO, *(leg.strike or _ZERO for leg in legs))
    ]
    calls = sum(count for count, leg in held if leg.put_call == "call")
    return -_ENDLESS if calls < 0 else min(values), _ENDLESS if calls > 0 else max(values)


def _exercised(leg: Leg, spot: Decimal) -> Decimal:
    gain = spot - (leg.strike or _ZERO)
    return max(gain if leg.put_call == "call" else -gain, _ZERO)


def _discount(interval: ExactInterval) -> Decimal | None:
    inputs = interval.published.inputs or {}
    if "rate_percent" not in inputs:
        return None
    exponent = -Decimal(inputs["rate_percent"]) / 100 * int(inputs["days"]) / DAYS_PER_YEAR
    return _DISCOUNTING.exp(exponent)


def _spread(table: QuoteSpread | None, value: Decimal) -> Decimal:
    return (table and spread_at(table, abs(value))) or _ZERO
