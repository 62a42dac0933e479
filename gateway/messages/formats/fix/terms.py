"""A trade's terms in FIX tags: all that an entry needs, or those that a confirmation carries."""

import re
from typing import Any

from gateway.messages.cash import Basket, CashSide, Produce
from gateway.messages.codec import json_decoder
from gateway.messages.formats.fix.fields import Fields, Json, Tag, refusal
from gateway.messages.formats.json import UNREADABLE
from gateway.messages.formats.nesting import TOO_DEEP, is_too_deep
from gateway.messages.scalars import Expiry, Id, ProductId, TradeRef, conforms

_FACILITIES = {"1": "block", "2": "efp", "12": "efs", "1000": "vola", "1001": "efp", "1002": "efpi"}
_ANY_EFP = "2"
_EXCHANGE_SYMBOL = "8"
_WITH_CASH = ("efp", "efpi", "efs")
_PUT_CALL = {"0": "put", "1": "call"}
KINDS = {"FUT": "future", "OPT": "option", "OOF": "option", "OOP": "option"}
FLEXIBLE_TERMS = (
    ("settlement_type", Tag.SettlMethod, {"C": "cash", "P": "physical"}),
    ("exercise", Tag.ExerciseStyle, {"0": "european", "1": "american"}),
)
# ISO 10962, where X is unknown. Any other code is a spread, a swap or no derivative.
_CFI = re.compile(r"F[FCX][A-Z]{0,4}|O[CPX][A-Z]{0,4}")
_CFI_PUT_CALL = {"OP": "put", "OC": "call"}
_decode_cash = json_decoder(CashSide).decode


def entry_terms(fields: Fields) -> Json:
    if Tag.TrdType not in fields:
        raise refusal(Tag.TrdType, "is missing")
    terms = carried_terms(fields) | {"product": fields.typed(Tag.Symbol, ProductId)}
    facility = terms["facility"]
    needed = {"expiry": Tag.MaturityMonthYear, "price": Tag.LastPx, "quantity": Tag.LastQty}
    if "strike" in terms or "put_call" in terms:
        needed |= {"strike": Tag.StrikePrice, "put_call": Tag.PutOrCall}
    if facility == "vola":
        needed["option_trade"] = Tag.UnderlyingQty
    if facility == "flexible":
        needed["settlement_type"] = Tag.SettlMethod
    for name, tag in needed.items():
        if name not in terms:
            raise refusal(tag, "is missing")
    if facility in _WITH_CASH and "cash" not in terms:
        problem = "is missing; an EFP, EFPI or EFS needs its cash side there, as JSON"
        raise refusal(Tag.UnderlyingSecurityDesc, problem)
    return terms


def carried_terms(fields: Fields) -> Json:
    """Both kinds of message are read here, so a confirmation drops no tag that an entry has."""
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
    if fields.flag(Tag.FlexibleIndicator):
        terms |= _flexible(fields, terms.get("facility", "block"))
    if Tag.CFICode in fields:
        terms |= _classified(fields, terms)
    if Tag.SecurityType in fields:
        _check_kind(Tag.SecurityType, fields.choice(Tag.SecurityType, KINDS), terms)
    _check_other_names(fields, terms)
    terms |= _underlying(fields, terms.get("facility"))
    # FIX has one value for both of Eurex's EFPs, which differ in their cash sides.
    if _ANY_EFP in fields.codes(Tag.TrdType) and isinstance(terms.get("cash"), Basket | Produce):
        terms["facility"] = "efpi"
    return terms


def _flexible(fields: Fields, facility: str) -> Json:
    if facility != "block":
        raise refusal(Tag.FlexibleIndicator, "is Y, which goes only with TrdType 1 (block)")
    chosen = {name: fields.choice(tag, each) for name, tag, each in FLEXIBLE_TERMS if tag in fields}
    return {"facility": "flexible"} | chosen


def _classified(fields: Fields, terms: Json) -> Json:
    """In FIX 4.4 the CFI code can be all that tells a put from a call."""
    if not _CFI.fullmatch(code := fields.text(Tag.CFICode)):
        raise fields.invalid(Tag.CFICode, "the code of one future or one listed option")
    is_future, found = code[0] == "F", {}
    if put_call := _CFI_PUT_CALL.get(code[:2]):
        if terms.get("put_call", put_call) != put_call:
            raise refusal(Tag.CFICode, f"is that of a {put_call}, and tag 201 (PutOrCall) is not")
        found["put_call"] = put_call
    _check_kind(Tag.CFICode, "future" if is_future else "option", terms | found)
    is_standard = code[4 if is_future else 5 :][:1] != "N"
    if not (is_standard or terms.get("version") or terms.get("facility") == "flexible"):
        problem = "is that of a non-standard contract, which needs tag 1244 or a version in tag 206"
        raise refusal(Tag.CFICode, problem)
    return found


def _check_kind(tag: Tag, kind: str, terms: Json) -> None:
    """The engine tells an option by its strike."""
    if kind == "future" and ("strike" in terms or "put_call" in terms):
        raise refusal(tag, "names a future, which has no tag 202 (StrikePrice) or 201 (PutOrCall)")
    if kind == "option" and "strike" not in terms:
        raise refusal(tag, "names an option, and tag 202 (StrikePrice) is missing")


def _check_other_names(fields: Fields, terms: Json) -> None:
    symbol, named = fields.first(Tag.Symbol), fields.first(Tag.SecurityID) or ""
    is_symbol = _EXCHANGE_SYMBOL in fields.codes(Tag.SecurityIDSource) and named[:1].isalpha()
    if is_symbol and symbol not in (None, "[N/A]") and not named.startswith(str(symbol)):
        raise fields.invalid(Tag.SecurityID, f"a contract of {symbol}, as tag 55 has it")
    # An option on a future is settled in its future's month.
    if Tag.ContractSettlMonth in fields and "expiry" in terms and "strike" not in terms:
        month = terms["expiry"][: len("YYYY-MM")]
        if not _dashed(fields.text(Tag.ContractSettlMonth)).startswith(month):
            raise fields.invalid(Tag.ContractSettlMonth, f"{month}, the month of the expiry")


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
    elif facility in ("block", "flexible") and Tag.UnderlyingQty in fields:
        raise refusal(Tag.UnderlyingQty, "is not supported in a block; send a hedged one as JSON")
    if Tag.UnderlyingSecurityDesc in fields:
        if facility in _WITH_CASH:
            terms["cash"] = _cash(fields.text(Tag.UnderlyingSecurityDesc))
        elif any(text.lstrip()[:1] == "{" for text in fields.codes(Tag.UnderlyingSecurityDesc)):
            if facility:
                problem = "is a cash side, which only an EFP, EFPI or EFS has"
                raise refusal(Tag.UnderlyingSecurityDesc, problem)
            terms["cash"] = _cash(fields.text(Tag.UnderlyingSecurityDesc))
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
