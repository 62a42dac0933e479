"""What each product still lacks for the day, of the inputs that can be there before the open."""

from collections import defaultdict
from collections.abc import Iterator

from gateway.engine.wiring import Day
from gateway.intervals import t7
from gateway.intervals.interval import Worksheet
from gateway.intervals.options import Series
from gateway.messages.scalars import parse_price
from gateway.reference.board import Listing

_EXPIRIES_NAMED = 3
_ANY_STRIKE = parse_price("1")


def lacks(day: Day, products: list[str], *, in_use: bool) -> dict[str, list[str]]:
    """Of `products`, or of all. With `in_use`, only of those with a listing or market data."""
    found = {}
    fed = {product for product, market in day.markets.items() if market.has_data}
    for product in products or sorted(day.registry.products()):
        listing = day.registry.listing(product)
        if listing is None:
            found[product] = ["an entry in the catalogue"]
        elif _is_meant(listing, product in fed or not in_use) or products:
            found[product] = list(_lacks(day, listing))
    return found


def _is_meant(listing: Listing, is_chosen: bool) -> bool:
    """A product that no facility admits, or that the exchange has delisted, needs nothing."""
    if not listing.product.facilities:
        return False
    return bool(listing.listed.chains) if listing.listed else is_chosen


def _lacks(day: Day, listing: Listing) -> Iterator[str]:
    today, market = listing.day, day.markets[listing.id]
    yield from (f"`{name}`" for name in listing.product.lacks() if name != "cycle")
    if not listing.expiries:
        yield "an expiry"
    is_stale = listing.listed is not None and listing.listed.date < today.previous
    if is_stale:
        yield f"a listing of {today.previous}"
    if market.held:
        yield f"a release or drop of held prices ({len(market.held)})"
    expiries = defaultdict(list)
    for expiry in listing.expiries:
        for what in _of_expiry(day, listing, expiry):
            expiries[what].append(expiry)
    for what, where in expiries.items():
        if is_stale and what.startswith("a listing"):
            continue
        more = f" and {len(where) - _EXPIRIES_NAMED} more" if len(where) > _EXPIRIES_NAMED else ""
        some = f" for {' '.join(where[:_EXPIRIES_NAMED])}{more}"
        yield what if len(where) == len(listing.expiries) else what + some


def _of_expiry(day: Day, listing: Listing, expiry: str) -> list[str]:
    market = day.markets[listing.id]
    if listing.product.kind == "future":
        sheet = Worksheet(market, expiry, listing.day)
        t7.formula(listing.product, sheet)
        return sheet.missing
    # The feed may give volatilities only by strike, and then any one strike will do.
    strikes = [parse_price(strike) for each, strike in market.inputs.strikes() if each == expiry]
    chain = listing.listed.chains.get(expiry) if listing.listed else None
    last_day, exercise = listing.expiries[expiry], listing.product.exercise
    candidates = [
        Series(expiry, last_day, strike, "call", exercise, flexible=True)
        for strike in (*sorted(strikes), (chain and chain.underlying) or _ANY_STRIKE)
    ]
    return min((day.intervals.valuation(listing, s).lacks(s) for s in candidates), key=len)
