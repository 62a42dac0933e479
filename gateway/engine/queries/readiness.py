"""What each product still lacks for the day, of the inputs that can be there before the open."""

from collections import defaultdict
from collections.abc import Iterator

from gateway.engine.wiring import Day
from gateway.intervals import t7
from gateway.intervals.interval import Worksheet
from gateway.intervals.listed import lacking_listing
from gateway.intervals.options import Series
from gateway.messages.scalars import parse_price
from gateway.reference.board import Board

_EXPIRIES_NAMED = 3
_ANY_STRIKE = parse_price("1")


def lacks(day: Day, products: list[str], *, in_use: bool) -> dict[str, list[str]]:
    """Of `products`, or of all. With `in_use`, only of those with a listing or market data."""
    found = {}
    fed = {product for product, market in day.markets.items() if market.has_data}
    for product in products or sorted(day.registry.products()):
        board = day.registry.board(product)
        if board is None:
            found[product] = ["an entry in the catalogue"]
        elif _is_meant(board, product in fed or not in_use) or products:
            found[product] = list(_lacks(day, board))
    return found


def _is_meant(board: Board, is_chosen: bool) -> bool:
    """A product that no facility admits, or that the exchange has delisted, needs nothing."""
    if not board.product.facilities:
        return False
    return bool(board.listing.chains) if board.listing else is_chosen


def _lacks(day: Day, board: Board) -> Iterator[str]:
    today, market = board.day, day.markets[board.id]
    yield from (f"`{name}`" for name in board.product.lacks() if name != "cycle")
    if not board.expiries:
        yield "an expiry"
    stale = board.listing and board.listing.date < today.previous and lacking_listing(today)
    if stale:
        yield stale
    if market.held:
        yield f"a release or drop of held prices ({len(market.held)})"
    expiries = defaultdict(list)
    for expiry in board.expiries:
        for what in _of_expiry(day, board, expiry):
            expiries[what].append(expiry)
    for what, where in expiries.items():
        if what == stale:
            continue
        more = f" and {len(where) - _EXPIRIES_NAMED} more" if len(where) > _EXPIRIES_NAMED else ""
        some = f" for {' '.join(where[:_EXPIRIES_NAMED])}{more}"
        yield what if len(where) == len(board.expiries) else what + some


def _of_expiry(day: Day, board: Board, expiry: str) -> list[str]:
    market = day.markets[board.id]
    if board.product.kind == "future":
        sheet = Worksheet(market, expiry, board.day)
        t7.formula(board.product, sheet)
        return sheet.missing
    # The feed may give volatilities only by strike, and then any one strike will do.
    strikes = [parse_price(strike) for each, strike in market.inputs.strikes() if each == expiry]
    chain = board.listing.chains.get(expiry) if board.listing else None
    last_day, exercise = board.expiries[expiry], board.product.exercise
    candidates = [
        Series(expiry, last_day, strike, "call", exercise, flexible=True)
        for strike in (*sorted(strikes), (chain and chain.underlying) or _ANY_STRIKE)
    ]
    return min((day.intervals.valuation(board, s).lacks(s) for s in candidates), key=len)
