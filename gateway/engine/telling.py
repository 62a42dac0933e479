"""Publishes what controls have changed, who asked, and which waiting requests have lapsed.

All shards apply controls alike, so shard 0 tells of them for all.
"""

import datetime as dt
from typing import Any, get_args

from gateway.engine.handover import welcome
from gateway.engine.wiring import Day
from gateway.messages.bust import Bust
from gateway.messages.changes import ControlChange, ControlChanged
from gateway.messages.clock import format_time
from gateway.messages.codec import type_of
from gateway.messages.control import Approve, BookMessage, ControlMessage, Positions
from gateway.messages.operator import Exclusion, Participant, Settings
from gateway.messages.outputs import Decision
from gateway.messages.people import People
from gateway.messages.reasons import Code
from gateway.messages.records import Output, Record
from gateway.messages.scalars import OPERATOR
from gateway.trades.ticket import Outcome

NO_LONGER_WAITS = "it no longer waits; `gateway history` shows whether it was approved"
CONTROLS = frozenset(
    get_args(ControlMessage | BookMessage | Participant | People | Settings | Exclusion | Bust)
)


def begin(day: Day, message: Any, record: Record, date: dt.date | None) -> None:
    """Finds who asks. `date` is the day under which its id is kept, if it is for today."""
    trail, people = day.registry.trail, day.controls.people
    trail.person, trail.time_ms = None, record.time_ms
    if getattr(message, "by", None):
        trail.person, trail.doubt = people.identify(message, record.sender, date)
    # These prove a request, and are no part of it: a retry need not have them to be known.
    if hasattr(message, "signature"):
        message.signature = None
    if isinstance(message, Approve):
        trail.digest, message.digest = message.digest, None


def finish(day: Day, message: Any, record: Record, outcome: Outcome) -> None:
    """Completes a control's decision, and adds the notices that follow it."""
    trail, decision = day.registry.trail, outcome.decision
    changes, notices = trail.take(), []
    if decision.status in ("applied", "pending") and not _is_statement(message, decision):
        decision.changes = changes
    key = f"{record.sender}:{message.id}"
    if decision.status == "pending" and day.controls.approvals.has(key):
        decision.digest = day.controls.approvals.get(key).digest
    if decision.status == "duplicate" and not decision.note:
        decision.note = _since(day, message, key, decision)
    if isinstance(message, Approve) and decision.status in ("applied", "reversed"):
        decision.approved_by = trail.person
    elif decision.status != "duplicate":
        decision.asked_by = trail.person

    def notice(changes: list[ControlChange], readers: list[str]) -> list[Output]:
        told = format_time(record.time_ms), type_of(message), changes, record.sender, trail.person
        return _changed(day, ControlChanged(*told), readers)

    if message.id is None and not _is_admission(changes):
        notices += notice(changes, day.publisher.readers(record.sender, outcome.concerned))
    if _is_admission(changes):
        notices += welcome(day, message, record.time_ms)
    for each in changes:
        if each.field == "clearing_member" and each.kind == "participant" and each.old:
            # The member that is left hears of that, and no longer of the firm's record.
            former = {each.old.value} & day.registry.participants.keys() - {each.participant}
            notices += notice([each], [*former]) if former else []
    outcome.follows = [*outcome.follows, *notices, *lapses(day, record.time_ms)]


def ended_raise(day: Day, time_ms: int) -> list[Output]:
    if not (changes := day.registry.trail.take()):
        return []
    firms = day.registry.reached(changes[0].participant, changes[0].clearing_member)
    is_operators = changes[0].level == "exchange"
    readers = [r for r in day.publisher.readers(OPERATOR, firms) if is_operators or r != OPERATOR]
    return _changed(day, ControlChanged(format_time(time_ms), "raise_ended", changes), readers)


def lapses(day: Day, time_ms: int) -> list[Output]:
    trail, outputs = day.registry.trail, []
    lapsed, trail.lapsed = trail.lapsed, []
    for notice, firms in lapsed if day.registry.layout.shard == 0 else ():
        notice.time, readers = format_time(time_ms), day.publisher.readers(notice.sender, firms)
        if notice.cause == "participant_changed":
            # The new Clearing Member never heard of it.
            readers = [each for each in readers if each in (notice.sender, notice.participant)]
        outputs.append(day.publisher.about_controls(notice, readers))
    return outputs


def _changed(day: Day, notice: ControlChanged, readers: list[str]) -> list[Output]:
    is_told = notice.changes and day.registry.layout.shard == 0
    return [day.publisher.about_controls(notice, readers)] if is_told else []


def _since(day: Day, message: Any, key: str, repeat: Decision) -> str | None:
    """Where the first answer alone would mislead."""
    if any(each.code == Code.SIGNATURE for each in repeat.reasons or ()):
        return "it stays refused, however it is signed now; send it under a new `id`"
    # A statement's part is `pending` for the other parts.
    has_waited = repeat.outcome == "pending" and getattr(message, "parts", 1) == 1
    if has_waited and not day.controls.approvals.has(key):
        return NO_LONGER_WAITS
    return None


def _is_statement(message: Any, decision: Decision) -> bool:
    """Its `statement` says what it changes."""
    return isinstance(message, Positions) or decision.statement is not None


def _is_admission(changes: list[ControlChange]) -> bool:
    """A firm's first record changes nothing that anyone has relied on."""
    return any(each.field == "clearing_member" and each.old is None for each in changes[:1])
