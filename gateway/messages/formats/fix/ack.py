"""A firm's report as a FIX 4.4 TradeCaptureReportAck (35=AR)."""

from enum import IntEnum

import msgspec

from gateway.messages.codec import TRADING_TYPES
from gateway.messages.formats.fix.fields import Json, Tag
from gateway.messages.reasons import Code


class _AckTag(IntEnum):
    """Those that are only written."""

    MsgSeqNum = 34
    TargetCompID = 56
    LegSymbol = 600
    LegSecurityType = 609
    LegSide = 624
    LegLastPx = 637
    LegQty = 687
    TradeReportRejectReason = 751
    SecondaryTradeReportID = 818


_SIDES = {"buy": 1, "sell": 2}
_CROSS = 8
_MORE_LEGS = {"legs", "futures_leg", "share_leg"}
_COMP_ID = "GATEWAY"
_EXEC_TYPES = {
    "accepted": "F",
    "rejected": "8",
    "expired": "C",
    "cancelled": "4",
    "reversed": "H",
    "transferred": "G",
}
_PENDING_EXEC_TYPES = {"trade": "A", "confirm": "A", "change": "E", "cancel": "6"}
_STATUS_ONLY = "I"
# FIX 4.4 has no value for a pending or expired trade, and "accepted" would mislead.
_REPORT_STATUSES = {"accepted": 0, "cancelled": 0, "reversed": 0, "transferred": 0, "rejected": 1}
_REPORT_TYPES = {"trade": 0, "confirm": 2, "decline": 3, "change": 5, "cancel": 6}
_ALLEGED = 1
_REJECT_REASONS = {
    Code.UNKNOWN_PARTICIPANT: 1,
    Code.UNKNOWN_PRODUCT: 2,
    Code.UNKNOWN_CONTRACT: 2,
    Code.NOT_AUTHORIZED: 3,
    Code.PARTICIPANT_EXCLUDED: 3,
    Code.PARTICIPANT_STOPPED: 3,
    Code.PRODUCT_NOT_ADMITTED: 4,
}
_OTHER_REASON = 99
_NOT_APPLICABLE = "[N/A]"


def ack(report: bytes, firm: str) -> bytes | None:
    """None for a report that is neither about a trade nor about an unreadable request."""
    decision: Json = msgspec.json.decode(report)
    if not _is_acknowledged(decision, firm):
        return None
    time = decision["time"].replace("-", "").replace("T", "-").removesuffix("Z")
    header: dict[int, object] = {
        Tag.MsgType: "AR",
        Tag.SenderCompID: _COMP_ID,
        _AckTag.TargetCompID: firm,
        # There is no FIX session to count in: the Kafka offset gives the order.
        _AckTag.MsgSeqNum: 1,
        Tag.PossResend: "Y" if decision["status"] == "duplicate" else None,
        Tag.SendingTime: time,
    }
    body = _identity(decision, firm) | _verdict(decision) | _instrument(decision)
    body |= {Tag.TransactTime: time, Tag.Text: _text(decision)} | _terms(decision, firm)
    # Escaped, so that a firm's text cannot bring a field separator along.
    fields = b"".join(
        b"%d=%s\x01" % (tag, str(value).encode("unicode_escape"))
        for tag, value in (header | body).items()
        if value is not None
    )
    message = b"8=FIX.4.4\x019=%d\x01%s" % (len(fields), fields)
    return b"%s10=%03d\x01" % (message, sum(message) % 256)


def _is_acknowledged(decision: Json, firm: str) -> bool:
    if decision.get("type") != "decision":
        return False
    # Also for a bust, which no firm has asked for.
    if decision["status"] == "reversed":
        return True
    if (request := decision.get("request")) is not None:
        return request in TRADING_TYPES and request != "check"
    return "trade_ref" in decision or decision.get("sender") == firm


def _identity(decision: Json, firm: str) -> dict[int, object]:
    """Another firm's id could collide with the reader's own, so those go by `trade_ref`."""
    own = decision.get("sender") == firm
    request, trade_ref = decision.get("request", ""), decision.get("trade_ref")
    alleged = not own and decision["status"] == "pending" and request in ("trade", "change")
    return {
        Tag.TradeReportID: (own and decision.get("id")) or trade_ref or _NOT_APPLICABLE,
        Tag.TradeReportType: _ALLEGED if alleged else _REPORT_TYPES.get(request),
        _AckTag.SecondaryTradeReportID: trade_ref,
        Tag.SecondaryExecID: decision.get("revision"),
    }


def _verdict(decision: Json) -> dict[int, object]:
    status = decision.get("outcome") or decision["status"]
    exec_type = _EXEC_TYPES.get(status, _STATUS_ONLY)
    if status == "pending":
        exec_type = _PENDING_EXEC_TYPES.get(decision.get("request", ""), _STATUS_ONLY)
    verdict: dict[int, object] = {
        Tag.ExecType: exec_type,
        Tag.TrdRptStatus: _REPORT_STATUSES.get(status),
    }
    if status == "rejected":
        known = (_REJECT_REASONS.get(reason["code"]) for reason in decision.get("reasons", ()))
        verdict[_AckTag.TradeReportRejectReason] = next(filter(None, known), _OTHER_REASON)
    return verdict


def _instrument(decision: Json) -> dict[int, object]:
    trade, trade_ref = decision.get("trade", {}), decision.get("trade_ref")
    product = trade.get("product") or (trade_ref and trade_ref.split(":")[1])
    return {
        # The stock FIX 4.4 dictionary refuses Eurex's own values, so only a block is named.
        Tag.TrdType: 1 if trade.get("facility") == "block" else None,
        Tag.Symbol: product or _NOT_APPLICABLE,
        Tag.MaturityMonthYear: trade.get("expiry", "").replace("-", "") or None,
        Tag.PutOrCall: {"put": 0, "call": 1}.get(trade.get("put_call", "")),
        Tag.StrikePrice: trade.get("strike"),
    }


def _terms(decision: Json, firm: str) -> dict[int, object]:
    """As one leg: FIX 4.4 has no LastPx, LastQty or Side in an Ack, and engines refuse them."""
    if not (trade := decision.get("trade")):
        return {}
    side, quantity = _part_of(firm, trade, decision.get("transfer"))
    return {
        Tag.NoLegs: 1,
        _AckTag.LegSymbol: trade["product"],
        _AckTag.LegSecurityType: "MLEG" if trade.keys() & _MORE_LEGS else None,
        _AckTag.LegSide: side,
        _AckTag.LegQty: quantity,
        _AckTag.LegLastPx: trade["price"],
    }


def _part_of(firm: str, trade: Json, transfer: Json | None) -> tuple[int | None, int]:
    """The firm's side and its contracts. One that is no party has no side, and the whole size."""
    sides = {
        "buy": trade.get("buyers") or [trade.get("buyer", {})],
        "sell": trade.get("sellers") or [trade.get("seller", {})],
    }
    if transfer and firm in (transfer["giver"], transfer["taker"]):
        own = [(transfer["side"], sides[transfer["side"]][transfer["index"]])]
    else:
        own = [
            (way, s) for way, each in sides.items() for s in each if s.get("participant") == firm
        ]
    ways = {way for way, _ in own}
    if len(ways) != 1:
        return _CROSS if ways else None, trade["quantity"]
    shares = sum(side.get("quantity", 0) for _, side in own)
    return _SIDES[ways.pop()], shares or trade["quantity"]


def _text(decision: Json) -> str:
    parts = [decision["status"]]
    if now := decision.get("trade_status"):
        parts.append(f"the trade is now {now}")
    if trade := decision.get("trade"):
        parts.append(f"{trade['facility']} {trade['quantity']} at {trade['price']}")
        parts += [f"{s} {trade[s]['participant']}" for s in ("buyer", "seller") if s in trade]
    if decision["status"] == "reversed" and "note" in decision:
        parts.append(decision["note"])
    parts += [f"{reason['code']}: {reason['message']}" for reason in decision.get("reasons", ())]
    return "; ".join(parts)
