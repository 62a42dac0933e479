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
        message.expiry = registry.listed_name(trade.product, expiry)
    for leg in legs or ():
        leg.expiry = registry.listed_name(trade.product, leg.expiry)
    if hedge and (option := registry.product(trade.product)) and option.future:
        hedge.expiry = registry.listed_name(option.future, hedge.expiry)
