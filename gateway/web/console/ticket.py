"""What a ticket says of its price and size before it is sent."""

import re
from contextlib import suppress
from decimal import Decimal

from msgspec import Struct

from gateway.messages.detail import ProductTerms
from gateway.messages.scalars import SCALE, parse_price, plain
from gateway.web.console.words import grouped

_END = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,120})?")


class Draft(Struct):
    """As far as it is filled in."""

    facility: str = "block"
    price: str = ""
    quantity: str = ""
    # Each leg's expiry and ratio. One contract is one leg.
    legs: list[tuple[str, int]] = []
    is_strategy: bool = False
    is_typing: bool = False


class Advice(Struct):
    tick: str | None = None
    minimum: int | None = None
    # The lowest and the highest price on the tick that is inside the interval.
    low: str | None = None
    high: str | None = None
    # Where the price is, with the ends at 0 and 100.
    place: int | None = None
    is_inside: bool = False
    faults: list[str] = []


def advise(draft: Draft, terms: ProductTerms | None, interval: tuple[str, str] | None) -> Advice:
    advice, price = Advice(), None
    with suppress(ValueError):
        price = parse_price(draft.price)
    if "," in draft.price:
        advice.faults.append("write the price with a point and no comma")
    if terms is None:
        return advice
    if (use := "strategy" if draft.is_strategy else draft.facility) not in terms.ticks:
        advice.faults.append("the product is not admitted to this kind of trade")
        return advice
    advice.tick, advice.minimum = terms.ticks[use], _minimum(draft, terms)
    if advice.minimum and draft.quantity.isdecimal() and Decimal(draft.quantity) < advice.minimum:
        advice.faults.append(f"quantity below the minimum of {grouped(advice.minimum)}")
    if advice.tick is None:
        return advice
    tick = parse_price(advice.tick).scaled
    if is_off_tick := price is not None and price.scaled % tick:
        advice.faults.append(f"price off the tick of {advice.tick}")
    if interval:
        # Whole numbers, so that no end is rounded outwards.
        (a, b), (c, d) = (Decimal(end).as_integer_ratio() for end in interval)
        low, high = -(-a * SCALE // (b * tick)) * tick, c * SCALE // (d * tick) * tick
        if low > high:
            advice.faults.append("no price on the tick is inside the interval")
            return advice
        advice.low, advice.high = (plain(Decimal(end) / SCALE) for end in (low, high))
        if price is not None:
            advice.place = 100 * (price.scaled - low) // (high - low or tick)
            advice.is_inside = low <= price.scaled <= high and not is_off_tick
            if not (advice.is_inside or is_off_tick):
                advice.faults.append("price outside")
    return advice


def _minimum(draft: Draft, terms: ProductTerms) -> int | None:
    """In units. Every leg must reach its own minimum."""
    usual = terms.minimums.get(draft.facility)
    if draft.facility != "block":
        return usual
    sizes = ((terms.expiries.get(expiry, usual), max(ratio, 1)) for expiry, ratio in draft.legs)
    return max((-(-size // ratio) for size, ratio in sizes if size), default=usual)


def is_interval(ends: dict[str, str]) -> bool:
    return all(_END.fullmatch(ends[name]) for name in ("low", "high"))
