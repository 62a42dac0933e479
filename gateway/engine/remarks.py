"""Holds what a record says beside its request against what the gateway knows."""

from collections.abc import Collection, Iterator

from gateway.engine.wiring import Day
from gateway.messages.codec import Input
from gateway.messages.formats.remarks import Remarks
from gateway.messages.reasons import PROTOCOL, Code, Reason
from gateway.messages.trading import Cancel, Confirm, Trade, sides_of
from gateway.reference.product import Product
from gateway.trades.answers import involved
from gateway.trades.facilities import FACILITIES

# What is described, whose it is, and the values that are right.
_Fact = tuple[str, str, Collection[object]]

# A London share is quoted in pence, and FIX has no agreed code for those.
_STERLING = ("GBP", "GBX", "GBp")


def contradiction(day: Day, remarks: Remarks, message: Input, sender: str) -> Reason | None:
    for name, whose, right in _facts(day, remarks, message, sender):
        where, value = remarks.stated.get(name, ("", None))
        if value is not None and None not in right and value not in right:
            text = f"{where} says {value}, and {whose} has {name} {next(iter(right))!s}"
            return Reason(Code.TERMS_DIFFER, PROTOCOL, text)
    return None


def _facts(day: Day, remarks: Remarks, message: Input, sender: str) -> Iterator[_Fact]:
    if isinstance(message, Cancel | Confirm):
        found = day.ledger.find(message.trade_ref)
        if found is None or sender not in involved(found):
            return
        trade = found.deal.trade
    elif isinstance(message, Trade):
        trade = message
    else:
        return
    shares = [side.quantity for side in sides_of(trade) if side.participant == sender]
    yield "quantity", "the trade, which ends only whole,", [trade.quantity, *filter(None, shares)]
    yield "price", "the trade", [trade.price]
    if product := day.registry.product(trade.product):
        yield from _of_contract(product, trade)
    # The role can also hold a name from another scheme, which says nothing here.
    firms, (_, named) = day.registry.participants, remarks.stated.get("clearing_member", ("", ""))
    if sender in firms and named in firms:
        yield "clearing_member", sender, [firms[sender].clearing_member]


def _of_contract(product: Product, trade: Trade) -> Iterator[_Fact]:
    name, currency = product.product, product.currency
    yield "kind", name, [product.kind]
    yield "currency", name, [currency, *(_STERLING if currency in _STERLING else ())]
    terms = product if FACILITIES[trade.facility].is_listed else trade
    yield "exercise", name, [terms.exercise]
    # An option on a future delivers that future, which systems describe either way.
    if not (product.kind == "option" and product.is_on_future):
        yield "settlement_type", name, [terms.settlement_type]
    # Elsewhere a multiplier can be the nominal value, or follow a corporate action.
    if (product.asset_class or "").endswith("index"):
        yield "point_value", name, [product.point_value]
