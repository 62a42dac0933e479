"""A report's sides: their parties, accounts and notes."""

from typing import Any

from gateway.messages.formats.fix.fields import (
    Fields,
    Json,
    Pair,
    Role,
    Tag,
    refusal,
    shown,
    split_group,
)
from gateway.messages.formats.names import is_lei
from gateway.messages.scalars import MAX_TEXT_CHARS, Account, Firm, User, Uti, conforms

OTHER_SIDE = {"buyer": "seller", "seller": "buyer"}
_SIDES = {"1": "buyer", "2": "seller"}
# Values of PartyIDSource.
_BIC, _LEI, _SHORT_CODE, _NATIONAL_ID = "B", "N", "P", "Q"
_OTHER_NAMES = {_BIC, _LEI, _SHORT_CODE}
_CURRENT = "0"
_PARTY = Tag.PartyID, Tag.PartyIDSource, Tag.PartyRole
_ROOT_PARTY = Tag.RootPartyID, Tag.RootPartyIDSource, Tag.RootPartyRole
_FIRM_ROLES = {str(Role.FIRM.value), str(Role.CONTRA_FIRM.value)}


def read_sides(fields: Fields, pairs: list[Pair], noting: str | None) -> dict[str, Json]:
    """Only the side of `noting` has notes: the last side also takes in the tags that follow it."""
    entries = split_group(pairs, Tag.Side)
    if (entries or Tag.NoSides in fields) and fields.whole(Tag.NoSides, 0) != len(entries):
        raise fields.invalid(Tag.NoSides, f"{len(entries)}, the number of sides that follow")
    sides: dict[str, Json] = {}
    contras, own = {}, pairs[len(pairs) - sum(map(len, entries)) :]
    ahead = pairs[: len(pairs) - len(own)]
    for entry in entries:
        side = Fields(entry)
        role = side.choice(Tag.Side, _SIDES)
        if role in sides:
            raise refusal(Tag.Side, f"names two {role}s; send a multilateral trade as JSON")
        _check_whole(side, fields)
        parties = _Parties(entry)
        sides[role] = _side(side, parties)
        if sides[role]["participant"] == noting:
            sides[role] |= _notes(side, parties, fields, pairs)
            own = entry
        if contra := parties.name(Role.CONTRA_FIRM, Firm):
            contras[OTHER_SIDE[role]] = contra
    for role, firm in contras.items():
        if sides.setdefault(role, {"participant": firm})["participant"] != firm:
            raise refusal(Tag.PartyID, f"names {firm} as contra firm, which is not the {role}")
    if noting and entries:
        _check_whole(Fields(ahead), fields)
        _check_outside(pairs, ahead, own, noting)
    return sides


def clearing_firm(pairs: list[Pair], firm: str) -> str | None:
    """As that firm's own side names it."""
    for parties in map(_Parties, split_group(pairs, Tag.Side)):
        if parties.name(Role.FIRM, Firm) == firm:
            named = (p.text(Tag.PartyID) for p in parties.of(Role.CLEARING_FIRM))
            return next((name for name in named if conforms(name, Firm)), None)
    return None


def _check_whole(part: Fields, fields: Fields) -> None:
    if Tag.SideLastQty in part and part.whole(Tag.SideLastQty) != fields.whole(Tag.LastQty):
        raise part.invalid(Tag.SideLastQty, "the whole of LastQty")


def _check_outside(pairs: list[Pair], ahead: list[Pair], own: list[Pair], sender: str) -> None:
    """What stands outside the sides may only repeat them. `own` is the sender's side."""
    inside = set(pairs[len(ahead) :])
    problem = "is {}, outside the sides of tag 552, and contradicts them"
    for tag in (Tag.Account, Tag.PositionEffect):
        if strays := [text for each, text in ahead if each == tag and (tag, text) not in own]:
            raise refusal(tag, problem.format(shown(strays[0].decode("latin-1"))))
    for (tag, source, role), where in ((_PARTY, ahead), (_ROOT_PARTY, pairs)):
        for party in map(Fields, split_group(where, tag)):
            name = party.text(tag)
            is_firm = party.codes(role) & _FIRM_ROLES and not party.codes(source) & _OTHER_NAMES
            if is_firm and name != sender and (Tag.PartyID, name.encode()) not in inside:
                raise refusal(tag, problem.format(shown(name)))


class _Parties:
    def __init__(self, side: list[Pair]) -> None:
        self._by_role: dict[int, list[Fields]] = {}
        for party in map(Fields, split_group(side, Tag.PartyID)):
            self._by_role.setdefault(party.whole(Tag.PartyRole), []).append(party)

    def of(self, role: Role) -> list[Fields]:
        return self._by_role.get(role, [])

    def name(self, role: Role, kind: Any) -> str | None:
        """An ID for the regulator can stand beside it. A short code alone is taken as the name."""
        found = [party for party in self.of(role) if _source(party) != _LEI]
        found = [p for p in found if _source(p) not in (_SHORT_CODE, _NATIONAL_ID)] or found
        if len(found) > 1:
            raise refusal(Tag.PartyRole, f"is {role.value} for more than one party of a side")
        return found[0].typed(Tag.PartyID, kind) if found else None


def _source(party: Fields) -> str | None:
    return party.text(Tag.PartyIDSource) if Tag.PartyIDSource in party else None


def _side(side: Fields, parties: _Parties) -> Json:
    if not (firm := parties.name(Role.FIRM, Firm)):
        raise refusal(Tag.PartyID, "with PartyRole 1 (executing firm) is missing from a side")
    details = {"participant": firm}
    if trader := parties.name(Role.TRADER, User):
        details["trader"] = trader
    if Tag.Account in side:
        details["account"] = side.typed(Tag.Account, Account)
    if (account := parties.name(Role.POSITION_ACCOUNT, Account)) and (
        details.setdefault("account", account) != account
    ):
        raise side.invalid(Tag.Account, f"{account}, the party with PartyRole 38")
    if Tag.PositionEffect in side:
        details["open_close"] = side.choice(Tag.PositionEffect, {"O": "open", "C": "close"})
    for party in parties.of(Role.SETTLEMENT_LOCATION):
        details["settlement_institution"] = party.text(Tag.PartyID)[:MAX_TEXT_CHARS]
    return details


def _notes(side: Fields, parties: _Parties, fields: Fields, message: list[Pair]) -> Json:
    """Free text is cut to its limit: engines fill these tags whether or not anyone reads them."""
    is_utf8 = (fields.first(Tag.MessageEncoding) or "").upper() == "UTF-8"
    texts = {
        "reference": side.first(Tag.ClOrdID),
        "text": (is_utf8 and side.first(Tag.EncodedText)) or side.first(Tag.Text),
    }
    found = {name: text[:MAX_TEXT_CHARS] for name, text in texts.items() if text}
    for party in parties.of(Role.FIRM):
        if _source(party) == _LEI:
            found["lei"] = party.text(Tag.PartyID)
            if not is_lei(found["lei"]):
                raise party.invalid(Tag.PartyID, "an LEI with the right check digits")
    for entry in map(Fields, split_group(message, Tag.RegulatoryTradeID)):
        kind = Tag.RegulatoryTradeIDType
        if "uti" not in found and (kind not in entry or entry.code(kind) == _CURRENT):
            found["uti"] = entry.typed(Tag.RegulatoryTradeID, Uti)
    return found
