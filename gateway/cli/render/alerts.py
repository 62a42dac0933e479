"""The reports that a risk desk should hear of at once, each in a line."""

import msgspec

from gateway.cli.render.decisions import in_words
from gateway.messages.clock import format_time
from gateway.messages.codec import json_decoder
from gateway.messages.outputs import (
    Decision,
    HeldPrice,
    LimitProbe,
    LimitWarning,
    TradesOutsideInterval,
)
from gateway.messages.positions import MarginStep
from gateway.tools.record.record import Report

_Alerting = Decision | LimitWarning | LimitProbe | MarginStep | HeldPrice | TradesOutsideInterval
_TYPES = {each.__struct_config__.tag for each in _Alerting.__args__}
_decode = json_decoder(_Alerting).decode


def alert(report: Report) -> str | None:
    if report.kind != "unreadable" and report.type not in _TYPES:
        return None
    try:
        words = _words(_decode(report.body))
    except (msgspec.DecodeError, KeyError):
        words = f"Report {report.number} of the record cannot be read, and may be an alert"
    return words and f"{format_time(report.time_ms)} {words}"


def _words(event: _Alerting) -> str | None:
    match event:
        case Decision():
            return _of_control(event)
        case MarginStep():
            return _of_step(event)
        case LimitWarning():
            figure = event.figure or f"max_{event.direction}"
            usage = f"{event.participant} is {event.used} {event.direction} in {event.product}"
            return f"Warning: {usage}, and its {figure} is {event.limit} ({event.level})"
        case LimitProbe():
            refused = f"have refused {event.answers} entries of {event.by} today"
            return f"Warning: the controls on {event.participant} {refused}"
        case HeldPrice():
            price = f"{event.price} in {event.product} (reference {event.reference})"
            return f"Warning: the price {price} is held for you" if event.needs_operator else None
        case TradesOutsideInterval():
            trades = " ".join(each.trade_ref for each in event.trades)
            return f"Warning: a correction in {event.product} leaves outside the interval: {trades}"


def _of_step(step: MarginStep) -> str:
    name = {"warning": "warning", "close_only": "close-only", "stop": "stop"}[step.step]
    how = "reached" if step.reached else "left"
    words = f"Step: {step.participant} has {how} the {name} step of {step.figure} ({step.level})"
    words += f" in shard {step.shard}" * bool(step.shard)
    figures = f", with {step.margin} of {step.allowance} {step.currency}"
    return words + figures * (step.margin is not None)


def _of_control(decision: Decision) -> str | None:
    if not (content := decision.content):
        return None
    who = ", ".join(filter(None, (decision.sender, content.get("by"))))
    kind, request = content["type"], f"request {content.get('id')} of {who}"
    what = f"{kind} {in_words(content)}"
    if decision.status == "pending":
        return f"Approval needed: {request}: {what}"
    if decision.status in ("expired", "cancelled"):
        how = "Lapsed" if decision.status == "expired" else "Withdrawn"
        return f"{how}: {request}: {what}"
    if decision.status != "applied":
        return None
    if kind in ("stop", "release"):
        remain = f"; stops that remain: {len(decision.remaining)}" if decision.remaining else ""
        return f"{kind.capitalize()} by {who}: {in_words(content)}{remain}"
    return f"Approved: {request}: {what}" if decision.request == "approve" else None
