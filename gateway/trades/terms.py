"""Holds what a confirmation says against the pending trade (GC 7.1)."""

from collections.abc import Iterator

from msgspec import Struct

from gateway.messages.reasons import Code, Failure, Reason
from gateway.messages.trading import Confirm, FollowUp, Trade
from gateway.trades.deal import Deal
from gateway.trades.sides import buyer_count, sides_of

# Whatever both messages have is compared as it stands, so a new term cannot be overlooked.
_SHARED = [
    name
    for name in Confirm.__struct_fields__
    if name in Trade.__struct_fields__
    and name not in (*FollowUp.__struct_fields__, "expiry", "version", "quantity")
]


def differences(message: Confirm, deal: Deal, own: list[int]) -> list[Reason]:
    """`own` are the sides that it would confirm."""
    texts = [
        _describe(name, given, actual)
        for name, given, actual in _terms(message, deal, own)
        if given is not None and given != actual
    ]
    rule = "General Conditions 7.1"
    return [Failure(Code.TERMS_DIFFER, rule, text, check="terms") for text in dict.fromkeys(texts)]


def _terms(message: Confirm, deal: Deal, own: list[int]) -> Iterator[tuple[str, object, object]]:
    trade = deal.trade
    # Without the revision, a change that crossed the confirmation would bind the firm unseen.
    yield "revision", message.revision or 1, deal.revision
    for name in _SHARED:
        yield name, getattr(message, name), getattr(trade, name)
    yield "expiry", message.expiry, trade.expiry
    yield "version", message.version, trade.version or 0
    sides, buyers = sides_of(trade), buyer_count(trade)
    for index in own:
        yield "quantity", message.quantity, sides[index].quantity or trade.quantity
        yield (
            f"{sides[index].participant} on the side",
            message.side,
            ("buy" if index < buyers else "sell"),
        )
        others = [s.participant for s in (sides[buyers:] if index < buyers else sides[:buyers])]
        if message.counterparty not in others:
            yield "counterparty", message.counterparty, " and ".join(others)


def _describe(name: str, given: object, actual: object) -> str:
    if actual is None:
        return f"the pending trade has no {name}"
    if isinstance(actual, Struct | tuple):
        return f"the pending trade differs in `{name}`"
    return f"the pending trade has {name} {actual!s}, not {given!s}"
