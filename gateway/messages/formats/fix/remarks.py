"""The tags that describe what the gateway knows already: the product, the firm or the trade."""

from decimal import Decimal

from gateway.messages.formats.fix import days
from gateway.messages.formats.fix.fields import Fields, Pair, Tag
from gateway.messages.formats.fix.sides import clearing_firm
from gateway.messages.formats.fix.terms import FLEXIBLE_TERMS, KINDS
from gateway.messages.formats.remarks import Remarks

# ISO 10962: where the letter stands in the code of a future and of an option, and what it means.
_CFI_LETTERS = (
    ("exercise", {"O": 2}, {"E": "european", "A": "american", "B": "bermudan"}),
    ("settlement_type", {"F": 3, "O": 4}, {"C": "cash", "P": "physical"}),
)


def read(fields: Fields, pairs: list[Pair], kind: str, sender: str) -> Remarks:
    stated: dict[str, tuple[str, object]] = {}

    def note(name: str, tag: Tag, value: object) -> None:
        stated[name] = f"FIX tag {tag.value} ({tag.name})", value

    if kind == "cancel":
        # Engines put 0 where a tag is required and they have nothing to say.
        if Tag.LastQty in fields and (quantity := fields.whole(Tag.LastQty, 0)):
            note("quantity", Tag.LastQty, quantity)
        if Tag.LastPx in fields and (price := Decimal(fields.price(Tag.LastPx))):
            note("price", Tag.LastPx, price)
    elif kind != "decline":
        if code := fields.first(Tag.CFICode):
            note("kind", Tag.CFICode, "future" if code[0] == "F" else "option")
            for name, places, meanings in _CFI_LETTERS:
                if meaning := code[0] in places and meanings.get(code[places[code[0]] :][:1]):
                    note(name, Tag.CFICode, meaning)
        for name, tag, choices in (*FLEXIBLE_TERMS, ("kind", Tag.SecurityType, KINDS)):
            if tag in fields:
                note(name, tag, fields.choice(tag, choices))
        if Tag.ContractMultiplier in fields:
            note(
                "point_value", Tag.ContractMultiplier, Decimal(fields.price(Tag.ContractMultiplier))
            )
        if currencies := fields.codes(Tag.Currency):
            note("currency", Tag.Currency, " and ".join(sorted(currencies))[:40])
        if firm := clearing_firm(pairs, sender):
            note("clearing_member", Tag.PartyID, firm)
    return Remarks(days.stamped(fields), stated)
