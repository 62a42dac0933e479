"""A FIX TradeCaptureReport (35=AE) as the JSON request that it stands for."""

import re
from typing import Any

from gateway.messages.codec import encode
from gateway.messages.formats.fix.fields import (
    CONTRA_FIRM,
    EXECUTING_FIRM,
    EXECUTING_TRADER,
    SETTLEMENT_LOCATION,
    Fields,
    Json,
    Pair,
    Tag,
    parse,
    refusal,
    split_group,
)
from gateway.messages.formats.fix.terms import carried_terms, entry_terms
from gateway.messages.formats.names import is_lei
from gateway.messages.scalars import (
    MAX_TEXT_CHARS,
    Account,
    Firm,
    Id,
    ProductId,
    TradeRef,
    User,
    Uti,
    conforms,
)
from gateway.messages.trading import NOTES

PREFIX = b"8=FIX"

_REPORT_TYPES = {
    "0": "trade",
    "2": "confirm",
    "3": "decline",
    "5": "change",
    "6": "cancel",
    "7": "cancel",
}
_TRANSACTION_TYPES = {"0": "new", "1": "cancel", "2": "change", "4": "cancel"}
_SIDES = {"1": "buyer", "2": "seller"}
_MATCH_STATUSES = {"0": "matched", "1": "unmatched", "2": "advisory"}
_OTHER_SIDE = {"buyer": "seller", "seller": "buyer"}

_REPORT_ID = re.compile(rb"\x01571=([A-Za-z0-9._-]{1,64}+)\x01")
_SENDER = re.compile(rb"\x0149=([^\x01]*+)\x01")
_SENDING_TIME = re.compile(rb"\x0152=([^\x01]*+)\x01")
_TIMESTAMP = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})-([0-9:.]+)")
_LEI_SOURCE, _CURRENT = "N", "0"


def request_id(value: bytes) -> str | None:
    match = _REPORT_ID.search(value)
    return match[1].decode() if match else None


def stamp(value: bytes) -> tuple[str | None, str | None]:
    """SenderCompID and SendingTime."""
    sender, time = (
        match[1].decode("latin-1") if (match := pattern.search(value)) else None
        for pattern in (_SENDER, _SENDING_TIME)
    )
    if time and (parts := _TIMESTAMP.fullmatch(time)):
        time = "{}-{}-{}T{}Z".format(*parts.groups())
    return sender, time


def to_json(value: bytes, sender: str) -> bytes:
    """Raises a Refusal that names the tag. Tags that no check needs are ignored."""
    pairs = parse(value)
    fields = Fields(pairs)
    fields.choice(Tag.MsgType, {"AE": "TradeCaptureReport"})
    kind = _request_type(fields)
    request: Json = {"type": kind, "id": fields.typed(Tag.TradeReportID, Id)}
    if Tag.SenderCompID in fields:
        # The engine refuses it if it names another firm than the topic does.
        request["sender"] = fields.typed(Tag.SenderCompID, Firm)
    sides = _sides(fields, pairs, sender if kind in ("trade", "change", "confirm") else None)
    if kind != "trade":
        request["trade_ref"] = _trade_ref(fields, _entered_by(kind, sides, sender))
    if kind in ("trade", "change"):
        if len(sides) != 2:
            raise refusal(Tag.NoSides, "must give buyer and seller, or one side with a contra firm")
        request |= entry_terms(fields) | sides
    elif kind == "confirm":
        request |= _confirmation(fields, sides, sender) | carried_terms(fields)
        date = request["trade_ref"][:8]
        if Tag.TradeDate in fields and fields.text(Tag.TradeDate) != date:
            raise fields.invalid(Tag.TradeDate, f"{date}, the date of the trade referred to")
    elif kind == "cancel" and Tag.MatchStatus in fields:
        request["only_pending"] = fields.choice(Tag.MatchStatus, _MATCH_STATUSES) == "unmatched"
    return encode(request)


def _request_type(fields: Fields) -> str:
    kind, action = "trade", "new"
    if Tag.TradeReportType in fields:
        kind = fields.choice(Tag.TradeReportType, _REPORT_TYPES)
    if Tag.TradeReportTransType in fields:
        action = fields.choice(Tag.TradeReportTransType, _TRANSACTION_TYPES)
    if kind == "trade" and action != "new":
        return action
    # Some engines send an answer to an alleged trade as a replacement of it.
    if action in ("new", kind) or (action == "change" and kind in ("confirm", "decline")):
        return kind
    raise refusal(Tag.TradeReportTransType, "contradicts tag 856 (TradeReportType)")


def _sides(fields: Fields, pairs: list[Pair], noting: str | None) -> dict[str, Json]:
    """Only the side of `noting` has notes: the last side also takes in the tags that follow it."""
    entries = split_group(pairs, Tag.Side)
    if (entries or Tag.NoSides in fields) and fields.whole(Tag.NoSides, 0) != len(entries):
        raise fields.invalid(Tag.NoSides, f"{len(entries)}, the number of sides that follow")
    sides: dict[str, Json] = {}
    contras = {}
    for entry in entries:
        side = Fields(entry)
        role = side.choice(Tag.Side, _SIDES)
        if role in sides:
            raise refusal(Tag.Side, f"names two {role}s; send a multilateral trade as JSON")
        parties = [*map(Fields, split_group(entry, Tag.PartyID))]
        sides[role] = _side(side, parties)
        if sides[role]["participant"] == noting:
            sides[role] |= _notes(side, parties, pairs)
        if contra := _party(parties, CONTRA_FIRM, Firm):
            contras[_OTHER_SIDE[role]] = contra
    for role, firm in contras.items():
        if sides.setdefault(role, {"participant": firm})["participant"] != firm:
            raise refusal(Tag.PartyID, f"names {firm} as contra firm, which is not the {role}")
    return sides


def _side(side: Fields, parties: list[Fields]) -> Json:
    if not (firm := _party(parties, EXECUTING_FIRM, Firm)):
        raise refusal(Tag.PartyID, "with PartyRole 1 (executing firm) is missing from a side")
    details = {"participant": firm}
    if trader := _party(parties, EXECUTING_TRADER, User):
        details["trader"] = trader
    if Tag.Account in side:
        details["account"] = side.typed(Tag.Account, Account)
    if Tag.PositionEffect in side:
        details["open_close"] = side.choice(Tag.PositionEffect, {"O": "open", "C": "close"})
    return details


def _party(parties: list[Fields], role: str, kind: Any) -> str | None:
    parties = [p for p in parties if not is_lei_party(p)]
    found = [p.typed(Tag.PartyID, kind) for p in parties if p.text(Tag.PartyRole) == role]
    if len(found) > 1:
        raise refusal(Tag.PartyRole, f"is {role} for more than one party of a side")
    return found[0] if found else None


def _entered_by(kind: str, sides: dict[str, Json], sender: str) -> str:
    others = [side["participant"] for side in sides.values() if side["participant"] != sender]
    return others[0] if others and kind in ("confirm", "decline") else sender


def _trade_ref(fields: Fields, entered_by: str) -> str:
    """The gateway's reference, or the entry's own TradeReportID with its date and symbol."""
    if Tag.SecondaryTradeReportRefID in fields:
        trade_ref = fields.typed(Tag.SecondaryTradeReportRefID, TradeRef)
    elif ":" in fields.text(Tag.TradeReportRefID):
        trade_ref = fields.typed(Tag.TradeReportRefID, TradeRef)
    else:
        date, product = fields.text(Tag.TradeDate), fields.typed(Tag.Symbol, ProductId)
        trade_ref = f"{date}:{product}:{entered_by}:{fields.typed(Tag.TradeReportRefID, Id)}"
        if not conforms(trade_ref, TradeRef):
            raise fields.invalid(Tag.TradeDate, "YYYYMMDD")
    product = trade_ref.split(":")[1]
    if Tag.Symbol in fields and fields.text(Tag.Symbol) not in (product, "[N/A]"):
        raise fields.invalid(Tag.Symbol, f"{product}, the product of the trade referred to")
    return trade_ref


def _confirmation(fields: Fields, sides: dict[str, Json], sender: str) -> Json:
    own = [role for role, side in sides.items() if side["participant"] == sender]
    if not own:
        raise refusal(Tag.PartyID, f"must name the sender {sender} as a side's executing firm")
    # A firm on both sides confirms as the seller.
    role = "seller" if len(own) > 1 else own[0]
    side = sides[role]
    if "trader" not in side:
        raise refusal(Tag.PartyID, "with PartyRole 12 (trader) is missing from the sender's side")
    for name, tag in (("account", Tag.Account), ("open_close", Tag.PositionEffect)):
        if name not in side:
            raise refusal(tag, "is missing from the sender's side")
    confirmation = {name: side[name] for name in ("trader", "account", "open_close")}
    confirmation |= {
        name: side[name] for name in ("settlement_institution", *NOTES) if name in side
    }
    confirmation["side"] = "buy" if role == "buyer" else "sell"
    if other := sides.get(_OTHER_SIDE[role]):
        confirmation["counterparty"] = other["participant"]
    if Tag.SecondaryExecID in fields:
        confirmation["revision"] = fields.whole(Tag.SecondaryExecID)
    return confirmation


def is_lei_party(party: Fields) -> bool:
    return Tag.PartyIDSource in party and party.text(Tag.PartyIDSource) == _LEI_SOURCE


def _notes(side: Fields, parties: list[Fields], message: list[Pair]) -> Json:
    """Free text is cut to its limit: engines fill these tags whether or not anyone reads them."""
    found = {}
    for name, wanted in (("reference", Tag.ClOrdID), ("text", Tag.Text)):
        if text := side.first(wanted):
            found[name] = text[:MAX_TEXT_CHARS]
    for party in parties:
        if party.text(Tag.PartyRole) == SETTLEMENT_LOCATION:
            found["settlement_institution"] = party.text(Tag.PartyID)[:MAX_TEXT_CHARS]
        elif is_lei_party(party) and party.text(Tag.PartyRole) == EXECUTING_FIRM:
            found["lei"] = party.text(Tag.PartyID)
            if not is_lei(found["lei"]):
                raise party.invalid(Tag.PartyID, "an LEI with the right check digits")
    for entry in map(Fields, split_group(message, Tag.RegulatoryTradeID)):
        kind = Tag.RegulatoryTradeIDType
        if "uti" not in found and (kind not in entry or entry.text(kind) == _CURRENT):
            found["uti"] = entry.typed(Tag.RegulatoryTradeID, Uti)
    return found
