"""Sets a recorded decision's reasons beside the inputs of each check."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from gateway.messages.reasons import Code
from gateway.tools.audit.published import Json

_CODES = {
    "participants": {Code.UNKNOWN_PARTICIPANT, Code.UNKNOWN_TRADER, Code.PARTICIPANT_EXCLUDED},
    "stops": {Code.PARTICIPANT_STOPPED, Code.PRODUCT_STOPPED},
    "product": {
        Code.UNKNOWN_PRODUCT,
        Code.UNKNOWN_CONTRACT,
        Code.PRODUCT_NOT_ADMITTED,
        Code.PRODUCT_INCOMPLETE,
    },
    "hours": {Code.OUTSIDE_HOURS},
    "limits": {Code.LIMIT_EXCEEDED, Code.LIMIT_REQUIRED},
    "size": {Code.BELOW_MINIMUM_SIZE, Code.UNBALANCED},
    "tick": {Code.OFF_TICK},
    "interval": {Code.PRICE_OUTSIDE_INTERVAL, Code.NO_REFERENCE_PRICE},
    "facility": {
        Code.CASH_NOT_ADMITTED,
        Code.INVALID_ISIN,
        Code.CURRENCY_NOT_ADMITTED,
        Code.CASH_TOO_SMALL,
        Code.BASKET_COMPOSITION,
        Code.HEDGE_MISMATCH,
        Code.OPTIONS_EXCEEDED,
        Code.FLEXIBLE_TERMS,
    },
}
# These end a check before it has compared everything, so not failing it proves nothing.
_CUTS_SHORT = {
    Code.PRODUCT_INCOMPLETE: {"hours", "limits", "size", "tick", "facility"},
    Code.PRODUCT_NOT_ADMITTED: {"size", "facility"},
    Code.UNKNOWN_CONTRACT: {"facility"},
    Code.UNKNOWN_TRADE: {"facility"},
    Code.NO_REFERENCE_PRICE: {"facility"},
}
_AFTER_ENTRY = ("participants", "stops", "hours", "limits")
# By the type of request, the checks that it goes through.
CHECKS = {
    **dict.fromkeys(("trade", "check", "change"), tuple(_CODES)),
    **dict.fromkeys(("confirm", "give_up", "take_up", "approve_give_up"), _AFTER_ENTRY),
}
_FACILITY_FIELDS = ("cash", "futures_leg", "option_trade", "exercise", "settlement_type")


@dataclass(frozen=True)
class Check:
    name: str
    # `unknown`: another failure may have kept it from running to its end.
    result: Literal["passed", "failed", "waived", "unknown"]
    inputs: list[str]
    reasons: list[Json]


def checks_of(
    decision: Json, facts: dict[str, list[str]], again: Json | None = None
) -> Iterator[Check]:
    """The result is always the recorded one; `facts` only add what it rested on.

    `again` has the intervals of a confirmation whose prices were judged again.
    """
    trade, reasons = decision["trade"], decision["reasons"]
    given = [f"{name}: {_flat(trade[name])}" for name in _FACILITY_FIELDS if name in trade]
    facts = facts | {
        "interval": list(_intervals(trade, decision if again is None else again)),
        "facility": [*given, *facts["facility"]] if "facility" in facts else [],
    }
    doubtful = {name for reason in reasons for name in _CUTS_SHORT.get(reason["code"], ())}
    for name in CHECKS[decision["request"]] + (() if again is None else ("interval",)):
        inputs = facts.get(name, [])
        failed = [reason for reason in reasons if reason["code"] in _CODES[name]]
        waived = [reason for reason in decision.get("waived", ()) if reason["code"] in _CODES[name]]
        if failed or waived:
            yield Check(name, "failed" if failed else "waived", inputs, failed + waived)
        elif inputs:
            yield Check(name, "unknown" if name in doubtful else "passed", inputs, [])


def _intervals(trade: Json, intervals: Json) -> Iterator[str]:
    leg = trade.get("futures_leg") or trade.get("share_leg") or {}
    for name, what, priced in (("interval", "price", trade), ("leg_interval", "leg's price", leg)):
        if interval := intervals.get(name):
            limits = f"{interval['low']} to {interval['high']} ({interval.get('rule')})"
            yield f"{what} {priced.get('price')} against {limits}"
            if inputs := interval.get("inputs"):
                yield f"from {_flat(inputs)}"


def _flat(value: object) -> str:
    if not isinstance(value, dict):
        return str(value)
    return ", ".join(f"{name} {_flat(each)}" for name, each in value.items())
