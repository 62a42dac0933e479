"""Says when the feed and the reference disagree so much that neither can be traded on."""

import datetime as dt

from gateway.market.apart import Apart
from gateway.market.held import WHOLE
from gateway.market.markets import Market, Markets
from gateway.market.marks import UNDERLYING
from gateway.messages.market import Settlement, Volatility
from gateway.messages.scalars import Price
from gateway.reference.board import Board
from gateway.reference.registry import Registry

_IN_A_ROW = 3


def dispute(
    registry: Registry,
    markets: Markets,
    board: Board,
    last_day: dt.date,
    strike: Price | None,
    *,
    on_underlying: bool,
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
    texts = [_of(each, sources, board.day.previous, has_good_price) for each in fed if each.held]
    texts.append(_of_volatility(fed[0], board, last_day, strike))
    if future and future.product.kind == "future":
        apart = Apart(registry, markets, future)
        texts += (apart.wrong_close(each) for each in sources if each != UNDERLYING)
        if not (on_underlying if future is board else product.is_on_future):
            texts.append(apart.left_behind(board))
    text = next(filter(None, texts), None)
    return text and f"{text}, until further prices or the operator settle it"


def _of_volatility(
    market: Market, board: Board, last_day: dt.date, strike: Price | None
) -> str | None:
    for held in market.held:
        sent = held.message
        if isinstance(sent, Volatility) and held.in_a_row >= _IN_A_ROW:
            is_own = board.expiries.get(sent.expiry) == last_day or sent.expiry == str(last_day)
            if is_own and sent.strike in (None, strike):
                return f"the last {_IN_A_ROW} volatilities of {board.id} {sent.expiry} are held"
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
