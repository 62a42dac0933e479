"""What a firm notes on its own side of a trade, in FIX tags."""

from gateway.messages.formats.fix.fields import EXECUTING_FIRM, Fields, Json, Pair, Tag, split_group
from gateway.messages.formats.names import is_lei
from gateway.messages.scalars import MAX_TEXT_CHARS, Uti

_LEI_SOURCE, _CURRENT = "N", "0"


def is_lei_party(party: Fields) -> bool:
    return Tag.PartyIDSource in party and party.text(Tag.PartyIDSource) == _LEI_SOURCE


def notes(side: list[Pair], message: list[Pair]) -> Json:
    """Free text is cut to its limit: engines fill these tags whether or not anyone reads them."""
    found = {}
    for name, wanted in (("reference", Tag.ClOrdID), ("text", Tag.Text)):
        if text := next((text for tag, text in side if tag == wanted), None):
            found[name] = text[:MAX_TEXT_CHARS]
    for party in map(Fields, split_group(side, Tag.PartyID)):
        if is_lei_party(party) and party.text(Tag.PartyRole) == EXECUTING_FIRM:
            found["lei"] = party.text(Tag.PartyID)
            if not is_lei(found["lei"]):
                raise party.invalid(Tag.PartyID, "an LEI with the right check digits")
    for entry in map(Fields, split_group(message, Tag.RegulatoryTradeID)):
        kind = Tag.RegulatoryTradeIDType
        if "uti" not in found and (kind not in entry or entry.text(kind) == _CURRENT):
            found["uti"] = entry.typed(Tag.RegulatoryTradeID, Uti)
    return found
