"""Says when the feed and the reference disagree so much that neither can be traded on."""

import datetime as dt

from gateway.market.held import WHOLE
from gateway.market.markets import Market, Markets
from gateway.market.marks import UNDERLYING
from gateway.messages.market import Settlement
from gateway.reference.board import Board
from gateway.reference.registry import Registry

_IN_A_ROW = 3


def dispute(
    registry: Registry, markets: Markets, board: Board, last_day: dt.date, *, on_underlying: bool
) -> str | None:
    """What is in doubt, of the prices that a contract rests on.

    `on_underlying` is for a rulebook under which futures follow their underlying too.
    """
    product = board.product
    future = board if product.kind == "future" else registry.board(product.future or "")
    sources = [UNDERLYING] if on_underlying or product.kind == "option" else []
    if future and (future is board or product.is_on_future):
        expiry = future.covering(last_day)
        sources = [*(sources if future is board else ()), *([expiry] if expiry else ())]
    fed = [markets[name] for name in dict.fromkeys((board.id, (future or board).id))]
    has_good_price = any(each.tape.ranges or each.tape.underlying for each in fed)
    for market in fed:
        if market.held and (text := _of(market, sources, board.day.previous, has_good_price)):
            return f"{text}, until further prices or the operator settle it"
    return None


def _of(market: Market, sources: list[str], previous: dt.date, has_good_price: bool) -> str | None:
    streaks, product = market.held.streaks, market.product
    for source in (WHOLE, *sources):
        if len(streaks.get(source, ())) >= _IN_A_ROW:
            what = {WHOLE: product, UNDERLYING: f"{product}'s underlying"}.get(source)
            return f"the last {_IN_A_ROW} prices of {what or f'{product} {source}'} are held"
    if has_good_price:
        return None
    if WHOLE in streaks:
        return f"all of today's prices of {product} are held"
    for held in (each.message for each in market.held if isinstance(each.message, Settlement)):
        is_own = held.expiry in sources and held.date == previous
        if is_own and market.prices.settlement(previous, held.expiry) is not None:
            return f"a correction of {product} {held.expiry}'s settlement is held"
    return None
