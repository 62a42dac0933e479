"""Gives a request's contracts their listed names, so that both spellings are one request."""

from gateway.messages.trading import Confirm, Trade
from gateway.reference.registry import Registry
from gateway.trades.facilities import FACILITIES
from gateway.trades.ledger import Ledger

_MONTH = len("YYYY-MM")


def name_contracts(message: Trade | Confirm, registry: Registry, ledger: Ledger) -> None:
    """A monthly contract that is named by its last trading day gets its month."""
    expiry, legs, hedge = message.expiry or "", message.legs, message.futures_leg
    if len(expiry) <= _MONTH and legs is None and hedge is None:
        return
    if isinstance(message, Trade):
        trade = message
    elif found := ledger.find(message.trade_ref):
        trade = found.deal.trade
    else:
        return
    if not FACILITIES[trade.facility].is_listed:
        return
    if expiry:
        message.expiry = listed_name(registry, trade.product, expiry)
    for leg in legs or ():
        leg.expiry = listed_name(registry, trade.product, leg.expiry)
    if hedge and (option := registry.product(trade.product)) and option.future:
        hedge.expiry = listed_name(registry, option.future, hedge.expiry)


def listed_name(registry: Registry, product: str, expiry: str) -> str:
    """A monthly contract can be named by its last trading day, if that is in its month.

    In a listing it need not be: a weekly bond option can have the next month's name.
    """
    board = registry.board(product)
    if board is None or expiry in board.expiries:
        return expiry
    names = board.expiries if board.listing else [expiry[:7]]
    return next((name for name in names if str(board.expiries.get(name)) == expiry), expiry)
