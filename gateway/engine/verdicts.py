"""What a person says to waiting requests: `approve`, `withdraw_request` and `refuse_request`."""

from collections.abc import Callable

from gateway.controls.approvals import Loosening
from gateway.engine.wiring import Day
from gateway.messages.clock import format_time
from gateway.messages.codec import embed, encode
from gateway.messages.control import Approve, RefuseRequest, WithdrawRequest
from gateway.messages.outputs import Decision
from gateway.messages.reasons import Refusal
from gateway.messages.records import Output, Record
from gateway.trades.ticket import Outcome

# Applies the request that waits under a key, or raises a Refusal.
Apply = Callable[[str, Loosening], Outcome]


def approve(day: Day, message: Approve, record: Record, apply: Apply) -> Outcome:
    """In a batch each request has a decision of its own, since each has its own readers."""
    approvals, trail = day.controls.approvals, day.registry.trail
    keys = approvals.chosen(message, record.sender)
    if message.request:
        return _approved(day, keys[0], message, apply)
    follows: list[Output] = []
    applied = 0
    # One request can end the wait of a later one.
    for key in filter(approvals.has, keys):
        try:
            outcome = _approved(day, key, message, apply)
        except Refusal as refusal:
            approvals.lapse(key, "not_applicable", reason=str(refusal))
            continue
        decision, changes, applied = outcome.decision, trail.take(), applied + 1
        decision.time, decision.sender = format_time(record.time_ms), record.sender
        decision.request, decision.approved_by = "approve", trail.person
        decision.changes = None if decision.statement else changes
        follows += [day.publisher.decision(decision, outcome.concerned), *outcome.follows]
    note = f"approved by {message.by}: {applied} of {len(keys)} requests are applied"
    return Outcome(_applied(message, note), follows=follows)


def dismiss(day: Day, message: WithdrawRequest | RefuseRequest, sender: str) -> Outcome:
    approvals, person = day.controls.approvals, day.registry.trail.person
    keys, is_refused = approvals.chosen(message, sender), isinstance(message, RefuseRequest)
    for key in keys:
        approvals.lapse(key, "refused" if is_refused else "withdrawn", person, message.reason)
    which = (
        f"{message.request} no longer waits" if message.request else f"{len(keys)} no longer wait"
    )
    return Outcome(_applied(message, which))


def _approved(day: Day, key: str, message: Approve, apply: Apply) -> Outcome:
    waiting = day.controls.approvals.get(key)
    outcome = apply(key, waiting.request)
    decision = outcome.decision
    decision.asked_by, decision.approves = waiting.asked_by, waiting.request.id
    decision.note = "; ".join(filter(None, (f"approved by {message.by}", decision.note)))
    return outcome


def _applied(message: object, note: str) -> Decision:
    return Decision("applied", "", content=embed(encode(message)), note=note)
