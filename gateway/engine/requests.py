"""Takes one record through reading, the duplicate check, its handler and publication."""

from collections.abc import Sequence
from typing import Any

from gateway.controls import capacity
from gateway.engine import intake, repeats, tries
from gateway.engine.queries.overview import overview
from gateway.engine.wiring import Day
from gateway.messages.clock import MAX_TIME_MS, format_time, local_date
from gateway.messages.codec import (
    INPUT_TYPES,
    MARKET_TYPES,
    SHARED_TYPES,
    TRADING_TYPES,
    TYPE_NAMES,
    embed,
    encode,
    has_valid_names,
)
from gateway.messages.control import ControlMessage, Position, Query, Stop
from gateway.messages.outputs import Decision
from gateway.messages.reasons import Reason, Refusal
from gateway.messages.records import Output, Record
from gateway.messages.trading import Change, Check, Confirm, Trade
from gateway.trades.charges import plain_fees
from gateway.trades.ledger import pack_accept, pack_noted
from gateway.trades.naming import name_contracts
from gateway.trades.outcome import Outcome
from gateway.trades.tickets import Ticket

# These change nothing, so they use up no id.
_READ_ONLY = ("check", "query")
# Taking risk away is never refused for its rate.
_NEVER_THROTTLED = ("cancel", "decline")
_WITH_TERMS = (Trade, Confirm)


def handle(day: Day, record: Record, now_ms: int, throttled: Reason | None) -> Sequence[Output]:
    message: Any = intake.skim(record)
    if type(message) is Trade and throttled is None:
        ticket = day.tickets.recognise(message, record.sender)
        if ticket is not None:
            return _enter(day, message, ticket, record, None)
    try:
        if message is None or not has_valid_names(message):
            message = intake.read(record)
    except Refusal as refusal:
        return [day.publisher.decision(_unreadable(record, refusal.reason))]

    kind = TYPE_NAMES[type(message)]
    if message.id is None and kind in MARKET_TYPES:
        # A feed is too busy for an outcome to be made of each message that nobody asked about.
        try:
            return day.feed.apply(message, record.time_ms, now_ms)
        except Refusal as refusal:
            return _publish(day, _refused(refusal.reason, message), record, message, None)
    if isinstance(message, _WITH_TERMS):
        name_contracts(message, day.registry, day.ledger)
    if kind == "trade":
        return _enter(day, message, None, record, throttled)

    product, trade_ref = _subject(day, message, kind, record.sender)
    if message.id is None or kind in _READ_ONLY:
        outcome = _decide(day, message, kind, record, trade_ref, now_ms, throttled)
    elif kind in SHARED_TYPES:
        outcome = _control(day, message, kind, product, record, now_ms)
    elif (earlier := repeats.answer(day, message, product, record.sender)) is not None:
        outcome = earlier
    elif kind not in _NEVER_THROTTLED and (full := repeats.no_room(day, record.sender)):
        outcome = _refused(full, message)
    else:
        outcome = _decide(day, message, kind, record, trade_ref, now_ms, throttled)
        repeats.keep(day, message, product, record.sender, outcome)
    return _publish(day, outcome, record, message, trade_ref)


def _enter(
    day: Day, trade: Trade, ticket: Ticket | None, record: Record, throttled: Reason | None
) -> Sequence[Output]:
    sender, time_ms = record.sender, record.time_ms
    key = f"{sender}:{trade.id}"
    trade_ref = f"{day.stamp}:{trade.product}:{key}"
    refusal = throttled
    if ticket is None or sender in day.watched or key in day.ledger[trade.product]:
        if earlier := repeats.answer(day, trade, trade.product, sender):
            return _publish(day, earlier, record, trade, trade_ref)
        if full := repeats.no_room(day, sender):
            return _publish(day, _refused(full, trade), record, trade, trade_ref)
        refusal = throttled or tries.barred(day, trade, sender, trade_ref)
    try:
        if refusal is not None:
            outcome: Outcome | None = _refused(refusal, trade)
        else:
            ticket = ticket or day.tickets.read(trade, sender)
            outcome = day.entries.enter(ticket, sender, trade_ref, time_ms)
    except Refusal as error:
        outcome = _refused(error.reason, trade)
    if outcome is not None:
        tries.count_answer(day, outcome, record, trade_ref, ticket)
        repeats.keep(day, trade, trade.product, sender, outcome)
        return _publish(day, outcome, record, trade, trade_ref)

    assert ticket is not None and ticket.instrument is not None and ticket.interval is not None
    instrument, interval, (buyer, seller) = ticket.instrument, ticket.interval, ticket.parties
    rates = instrument.block_rates
    fees = plain_fees(rates[buyer.account_type], rates[seller.account_type], trade.quantity)
    pack = pack_noted if ticket.has_notes else pack_accept
    day.ledger[trade.product].put(key, pack(trade, ticket.parties, fees, interval))
    return (day.publisher.accept(ticket, instrument.fields, interval, fees, trade_ref, time_ms),)


def _control(
    day: Day, message: Any, kind: str, product: str, record: Record, now_ms: int
) -> Outcome:
    """A control that comes again, or whose id cannot be kept, may tighten and never loosen."""
    # A stop that jumps the backlog can belong to a day that the engine has not reached.
    date = max(day.registry.day.date, local_date(record.time_ms))
    ledger, key = day.ledger.control(date), f"{record.sender}:{message.id}:{product}"
    if key in ledger:
        otherwise = repeats.of_row(ledger[key], message)
        if otherwise.decision.outcome not in ("applied", "pending"):
            return otherwise
    elif day.ids.take_control(record.sender, date):
        outcome = _decide(day, message, kind, record, None, now_ms, None)
        ledger.put(key, repeats.row(message, outcome))
        return outcome
    elif isinstance(message, Stop):
        return _decide(day, message, kind, record, None, now_ms, None)
    else:
        what = f"control ids of {record.sender} a day, and now applies only what tightens"
        otherwise = _refused(capacity.exceeded(capacity.CONTROL_IDS, what).reason, message)
    try:
        return day.tighten(message, record) or otherwise
    except Refusal as refusal:
        # A stop that does not bind must never read as applied.
        return _refused(refusal.reason, message) if isinstance(message, Stop) else otherwise


def _publish(
    day: Day, outcome: Outcome, record: Record, message: Any, trade_ref: str | None
) -> list[Output]:
    decision, id_, kind = outcome.decision, message.id, TYPE_NAMES[type(message)]
    if id_ is None:
        if decision.status != "rejected":
            return list(outcome.follows)
        decision.location = intake.location(record)
    decision.time, decision.trade_ref = format_time(record.time_ms), trade_ref
    decision.id, decision.sender, decision.request = id_, record.sender, kind
    outputs = [day.publisher.decision(decision, outcome.concerned), *outcome.follows]
    if outcome.warnings:
        outputs += map(day.publisher.warning, outcome.warnings)
    return outputs


def _subject(day: Day, message: Any, kind: str, sender: str) -> tuple[str, str | None]:
    """The product, and the trade that the message names or would make."""
    if kind == "check":
        return message.product, f"{day.stamp}:{message.product}:{sender}:{message.id}"
    if kind in TRADING_TYPES:
        return message.trade_ref.split(":", 2)[1], message.trade_ref
    return getattr(message, "product", None) or "", None


def _decide(
    day: Day,
    message: Any,
    kind: str,
    record: Record,
    trade_ref: str | None,
    now_ms: int,
    throttled: Reason | None,
) -> Outcome:
    if throttled and kind not in _NEVER_THROTTLED:
        return _refused(throttled, message)
    try:
        if trade_ref is not None:
            is_try = isinstance(message, Check | Change)
            if is_try and (barred := tries.barred(day, message, record.sender, trade_ref)):
                return _refused(barred, message)
            outcome = day.follow_up(message, record.sender, trade_ref, record.time_ms)
            if is_try:
                tries.count_answer(day, outcome, record, trade_ref)
            return outcome
        if isinstance(message, Query) and message.overview:
            return Outcome(overview(day, message, record.sender))
        if kind in MARKET_TYPES:
            follows = day.feed.apply(message, record.time_ms, now_ms)
            outcome = Outcome(Decision("applied", ""), follows=follows)
        elif isinstance(message, ControlMessage):
            return day.control(message, record)
        elif isinstance(message, Query):
            return day.query(message, record.sender)
        elif isinstance(message, Position):
            return day.state_position(message, record.sender)
        else:
            outcome = day.operate(message, now_ms)
    except Refusal as refusal:
        return _refused(refusal.reason, message)
    if message.id is not None:
        outcome.decision.content = embed(encode(message))
        if kind in MARKET_TYPES and (held_id := day.feed.held_id(message.product, message.id)):
            outcome.decision.status = "pending"
            outcome.decision.note = f"the price is held as {held_id}"
    return outcome


def _refused(reason: Reason, message: Any) -> Outcome:
    decision = Decision("rejected", "", reasons=[reason], content=embed(encode(message)))
    if isinstance(message, Check):
        decision.status, decision.outcome = "checked", "rejected"
    return Outcome(decision)


def _unreadable(record: Record, reason: Reason) -> Decision:
    fields = intake.envelope(record)
    return Decision(
        "rejected",
        format_time(min(max(record.time_ms, 0), MAX_TIME_MS)),
        id=fields.valid_id,
        sender=record.sender,
        request=fields.type if fields.type in INPUT_TYPES else None,
        reasons=[reason],
        location=intake.location(record),
    )
