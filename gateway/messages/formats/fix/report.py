"""A FIX TradeCaptureReport (35=AE) as the JSON request that it stands for."""

import re
from functools import lru_cache

from gateway.messages.codec import encode
from gateway.messages.formats.fix import days
from gateway.messages.formats.fix import remarks as remarked
from gateway.messages.formats.fix.fields import Fields, Json, Pair, Tag, parse, refusal
from gateway.messages.formats.fix.screen import screen
from gateway.messages.formats.fix.sides import OTHER_SIDE, read_sides
from gateway.messages.formats.fix.terms import carried_terms, entry_terms
from gateway.messages.formats.remarks import Remarks
from gateway.messages.scalars import Firm, Id, ProductId, TradeRef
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
_MATCH_STATUSES = {"0": "matched", "1": "unmatched", "2": "advisory"}

_REPORT_ID = re.compile(rb"\x01571=([A-Za-z0-9._-]{1,64}+)\x01")
_SENDER = re.compile(rb"\x0149=([^\x01]*+)\x01")
_SENDING_TIME = re.compile(rb"\x0152=([^\x01]*+)\x01")
_TIMESTAMP = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})-([0-9:.]+)")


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
    """Raises a Refusal that names the tag."""
    pairs, fields = _parsed(value)
    fields.choice(Tag.MsgType, {"AE": "TradeCaptureReport"})
    kind = _request_type(fields)
    screen(fields, kind)
    request: Json = {"type": kind, "id": fields.typed(Tag.TradeReportID, Id)}
    if day := days.business_date(fields, kind):
        request["business_date"] = day
    if Tag.SenderCompID in fields:
        # The engine refuses it if it names another firm than the topic does.
        request["sender"] = fields.typed(Tag.SenderCompID, Firm)
    sides = read_sides(fields, pairs, sender if kind in ("trade", "change", "confirm") else None)
    if kind != "trade":
        request["trade_ref"] = _trade_ref(fields, kind, _entered_by(kind, sides, sender))
    if kind in ("trade", "change"):
        if len(sides) != 2:
            raise refusal(Tag.NoSides, "must give buyer and seller, or one side with a contra firm")
        request |= entry_terms(fields) | sides
    elif kind == "confirm":
        request |= _confirmation(fields, sides, sender) | carried_terms(fields)
    elif kind == "cancel" and Tag.MatchStatus in fields:
        request["only_pending"] = fields.choice(Tag.MatchStatus, _MATCH_STATUSES) == "unmatched"
    return encode(request)


def remarks(value: bytes, sender: str) -> Remarks:
    pairs, fields = _parsed(value)
    return remarked.read(fields, pairs, _request_type(fields), sender)


@lru_cache(maxsize=1)
def _parsed(value: bytes) -> tuple[list[Pair], Fields]:
    """The engine asks for a record's remarks right after its request."""
    pairs = parse(value)
    return pairs, Fields(pairs)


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


def _entered_by(kind: str, sides: dict[str, Json], sender: str) -> str:
    others = [side["participant"] for side in sides.values() if side["participant"] != sender]
    return others[0] if others and kind in ("confirm", "decline") else sender


def _trade_ref(fields: Fields, kind: str, entered_by: str) -> str:
    """The gateway's reference, or the entry's own TradeReportID with its date and symbol."""
    dated = Tag.OrigTradeDate if Tag.OrigTradeDate in fields else Tag.TradeDate
    has_reference = ":" in (fields.first(Tag.TradeReportRefID) or "")
    if Tag.SecondaryTradeReportRefID in fields:
        trade_ref = fields.typed(Tag.SecondaryTradeReportRefID, TradeRef)
        if has_reference and fields.text(Tag.TradeReportRefID) != trade_ref:
            raise fields.invalid(Tag.TradeReportRefID, "the trade that tag 881 refers to")
    elif has_reference:
        trade_ref = fields.typed(Tag.TradeReportRefID, TradeRef)
    else:
        entry, product = fields.typed(Tag.TradeReportRefID, Id), fields.typed(Tag.Symbol, ProductId)
        days.date(fields, dated)
        trade_ref = f"{fields.text(dated)}:{product}:{entered_by}:{entry}"
    # In a decline, TradeDate can be that of the give-up's step.
    is_the_trades = dated == Tag.OrigTradeDate or kind != "decline"
    if is_the_trades and dated in fields and fields.text(dated) != trade_ref[:8]:
        raise fields.invalid(dated, f"{trade_ref[:8]}, the date of the trade referred to")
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
    if other := sides.get(OTHER_SIDE[role]):
        confirmation["counterparty"] = other["participant"]
    if Tag.SecondaryExecID in fields:
        confirmation["revision"] = fields.whole(Tag.SecondaryExecID)
    return confirmation
