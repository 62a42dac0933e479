"""A trade's terms in FIX tags: all that an entry needs, or those that a confirmation carries."""

from typing import Any

from gateway.messages.cash import CashSide
from gateway.messages.codec import json_decoder
from gateway.messages.formats.fix.fields import Fields, Json, Tag, refusal
from gateway.messages.formats.json import UNREADABLE
from gateway.messages.formats.nesting import TOO_DEEP, is_too_deep
from gateway.messages.scalars import Expiry, Id, ProductId, TradeRef, conforms

_FACILITIES = {"1": "block", "12": "efs", "1000": "vola", "1001": "efp", "1002": "efpi"}
_PUT_CALL = {"0": "put", "1": "call"}
_decode_cash = json_decoder(CashSide).decode


def entry_terms(fields: Fields) -> Json:
    facility = fields.choice(Tag.TrdType, _FACILITIES)
    terms = carried_terms(fields) | {"product": fields.typed(Tag.Symbol, ProductId)}
    needed = {"expiry": Tag.MaturityMonthYear, "price": Tag.LastPx, "quantity": Tag.LastQty}
    if "strike" in terms or "put_call" in terms:
        needed |= {"strike": Tag.StrikePrice, "put_call": Tag.PutOrCall}
    if facility == "vola":
        needed["option_trade"] = Tag.UnderlyingQty
    for name, tag in needed.items():
        if name not in terms:
            raise refusal(tag, "is missing")
    if facility not in ("block", "vola") and "cash" not in terms:
        problem = "is missing; an EFP, EFPI or EFS needs its cash side there, as JSON"
        raise refusal(Tag.UnderlyingSecurityDesc, problem)
    return terms


def carried_terms(fields: Fields) -> Json:
    """Both kinds of message are read here, so a confirmation drops no tag that an entry has."""
    if Tag.NoLegs in fields and fields.whole(Tag.NoLegs, 0):
        raise refusal(Tag.NoLegs, "is not supported; send a strategy as JSON")
    terms: Json = {}
    if Tag.TrdType in fields:
        terms["facility"] = fields.choice(Tag.TrdType, _FACILITIES)
    if Tag.MaturityMonthYear in fields or Tag.MaturityDate in fields:
        terms["expiry"] = _expiry(fields)
    for name, tag in (("price", Tag.LastPx), ("strike", Tag.StrikePrice)):
        if tag in fields:
            terms[name] = fields.price(tag)
    if Tag.LastQty in fields:
        terms["quantity"] = fields.whole(Tag.LastQty)
    if Tag.PutOrCall in fields:
        terms["put_call"] = fields.choice(Tag.PutOrCall, _PUT_CALL)
    if Tag.OptAttribute in fields:
        terms["version"] = fields.whole(Tag.OptAttribute, 0)
    return terms | _underlying(fields, terms.get("facility"))


def _expiry(fields: Fields) -> str:
    """The date says more than the month, so it decides, and the month must agree with it."""
    month = ""
    if Tag.MaturityMonthYear in fields:
        month = _dashed(fields.text(Tag.MaturityMonthYear))
        if not conforms(month, Expiry):
            raise fields.invalid(Tag.MaturityMonthYear, "YYYYMM, or YYYYMMDD for a weekly contract")
    if Tag.MaturityDate not in fields:
        return month
    date = _dashed(fields.text(Tag.MaturityDate))
    if len(date) != len("YYYY-MM-DD") or not conforms(date, Expiry):
        raise fields.invalid(Tag.MaturityDate, "the contract's last trading day as YYYYMMDD")
    if not date.startswith(month):
        raise fields.invalid(Tag.MaturityDate, f"a day in {month}, as tag 200 has it")
    return date


def _dashed(text: str) -> str:
    return "-".join(filter(None, (text[:4], text[4:6], text[6:])))


def _underlying(fields: Fields, facility: str | None) -> Json:
    """These tags have other uses too. Without a facility, their form must show what is meant."""
    terms: Json = {}
    links = (Tag.UnderlyingQty, Tag.TradeLinkID, Tag.TrdMatchID)
    if facility == "vola":
        is_vola = any(tag in fields for tag in links)
    else:
        is_vola = facility is None and Tag.UnderlyingQty in fields
    if is_vola:
        terms["option_trade"] = _option_trade(fields)
    if facility not in ("block", "vola") and Tag.UnderlyingSecurityDesc in fields:
        text = fields.text(Tag.UnderlyingSecurityDesc)
        if facility or text.lstrip().startswith("{"):
            terms["cash"] = _cash(text)
    return terms


def _option_trade(fields: Fields) -> Json:
    quantity = fields.whole(Tag.UnderlyingQty)
    if Tag.TrdMatchID not in fields or Tag.TradeLinkID in fields:
        return {"trade_ref": fields.typed(Tag.TradeLinkID, TradeRef), "quantity": quantity}
    return {
        "product": fields.typed(Tag.UnderlyingSymbol, ProductId),
        "print_id": fields.typed(Tag.TrdMatchID, Id),
        "quantity": quantity,
    }


def _cash(text: str) -> Any:
    """FIX 4.4 has no tags for a hedge method, a basket's make-up or a master agreement."""
    if is_too_deep(text.encode()):
        raise refusal(Tag.UnderlyingSecurityDesc, f"is {TOO_DEEP}")
    try:
        return _decode_cash(text)
    except UNREADABLE as error:
        problem = f"is not a cash side in JSON: {str(error)[:200]}"
        raise refusal(Tag.UnderlyingSecurityDesc, problem) from None
