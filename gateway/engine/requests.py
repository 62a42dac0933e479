"""Takes one record through reading, the duplicate check, its handler and publication."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, get_args

from gateway.controls import capacity
from gateway.engine import dates, intake, repeats, telling
from gateway.engine.remarks import contradiction
from gateway.engine.routes import ROUTES, Context, Route, applied
from gateway.engine.wiring import Day
from gateway.market.feed import FeedMessage
from gateway.messages import formats
from gateway.messages.clock import MAX_TIME_MS, format_time, local_date
from gateway.messages.codec import INPUT_TYPES, TYPE_NAMES, Input, embed, encode
from gateway.messages.control import Position, Stop
from gateway.messages.formats import envelope
from gateway.messages.formats.json import has_valid_names
from gateway.messages.outputs import Decision
from gateway.messages.reasons import Reason, Refusal
from gateway.messages.records import Output, Record
from gateway.messages.schema_ids import SchemaDeclaration
from gateway.messages.trading import Change, Check, Confirm, FollowUp, Trade
from gateway.trades.naming import name_contracts
from gateway.trades.ticket import Outcome

_FEED = frozenset(get_args(FeedMessage))


def handle(day: Day, record: Record, now_ms: int, throttled: Reason | None) -> Sequence[Output]:
    message: Any = intake.skim(record)
    sender, stated, remarks = record.sender, None, None
    # The date is no part of the content: with it and without, it is the same request.
    if message is not None and (stated := message.business_date):
        message.business_date = None
    if (plain := day.plain) and not throttled and sender not in day.watched:
        if type(message) is Trade:
            if isinstance(short := plain.enter(message, sender, record.time_ms, stated), Output):
                return (short,)
            if short:
                product, trade_ref = _subject(day, message, sender)
                repeats.keep(day, message, product, sender, short)
                return _publish(day, short, record, message, trade_ref)
        elif type(message) is Confirm and (
            short := plain.confirm(message, sender, record.time_ms, stated)
        ):
            return (short,)
    try:
        if message is None or not has_valid_names(message):
            message, remarks = intake.read(record), formats.remarks(record)
            stated, message.business_date = message.business_date, None
    except Refusal as refusal:
        return [day.publisher.decision(_unreadable(record, refusal.reason))]

    if message.id is None and type(message) in _FEED and stated is None:
        # A feed is too busy for an outcome to be made of each message that nobody asked about.
        try:
            notices = day.feed.apply(message, record.time_ms, now_ms)
        except Refusal as refusal:
            return _publish(day, _refused(refusal.reason, message), record, message, "")
        return [*map(day.publisher.notice, notices)] if notices else ()
    if isinstance(message, (Trade, Confirm)):
        name_contracts(message, day.registry, day.ledger)
    elif isinstance(message, Position) and not message.flexible:
        message.expiry = day.registry.listed_name(message.product, message.expiry)

    route, (product, trade_ref) = ROUTES[type(message)], _subject(day, message, sender)
    context = Context(record, sender, record.time_ms, now_ms, trade_ref)
    today = day.registry.day.date
    objection = dates.objection(day, message, stated, record)
    if is_control := type(message) in telling.CONTROLS:
        telling.begin(day, message, record, None if objection else _day_of(record, stated, today))
    if (objection or remarks) and message.id and route.ids == "product":
        # Whatever day it states, a request that is on record is not carried out again.
        days = (stated, today, *sorted(remarks.days if remarks else ()))
        if known := repeats.first_day(day, message, product, sender, days):
            stated, objection = known, None
        elif remarks and not objection:
            objection = contradiction(day, remarks, message, sender)
    if objection:
        outcome = _objected(day, route, message, context, product, stated or today, objection)
    elif message.id is None or route.ids == "nowhere":
        outcome = _decide(day, route, message, context, throttled)
    elif route.ids == "shared":
        date = _day_of(record, stated, today)
        outcome = _decide_shared(day, route, message, context, product, date)
    elif (earlier := repeats.answer(day, message, product, sender, stated or today)) is not None:
        outcome = earlier
    elif not route.eases and (full := repeats.no_room(day, sender)):
        outcome = _refused(full, message)
    else:
        outcome = _decide(day, route, message, context, throttled)
        repeats.keep(day, message, product, sender, outcome)
    if is_control:
        telling.finish(day, message, record, outcome)
    if trade_ref and outcome.decision.status == "duplicate":
        if stated and type(message) is Trade:
            trade_ref = f"{stated:%Y%m%d}:{product}:{sender}:{message.id}"
        outcome.decision.trade_status = repeats.trade_status(day, trade_ref, sender)
    return _publish(day, outcome, record, message, trade_ref)


def _day_of(control: Record, stated: dt.date | None, today: dt.date) -> dt.date:
    """A stop that jumps the backlog can belong to a day that the engine has not reached."""
    return stated or max(today, local_date(control.time_ms))


def _subject(day: Day, message: Input, sender: str) -> tuple[str, str]:
    """The product, and the trade that the message names or would make."""
    if isinstance(message, (FollowUp, Change)):
        return message.trade_ref.split(":", 2)[1], message.trade_ref
    if isinstance(message, Trade):
        return message.product, f"{day.stamp}:{message.product}:{sender}:{message.id}"
    return getattr(message, "product", None) or "", ""


def _decide(
    day: Day, route: Route[Any], message: Any, context: Context, throttled: Reason | None = None
) -> Outcome:
    if throttled and not route.eases:
        return _refused(throttled, message)
    try:
        return route.handle(day, message, context) or applied(message)
    except Refusal as refusal:
        return _refused(refusal.reason, message)


def _decide_shared(
    day: Day, route: Route[Any], message: Input, context: Context, product: str, date: dt.date
) -> Outcome:
    """A control that comes again, or whose id cannot be kept, may tighten and never loosen."""
    sender = context.sender
    ledger, key = day.ledger.control(date), _control_key(message, sender, product)
    if key in ledger:
        otherwise = repeats.of_row(ledger[key], message)
        if otherwise.decision.outcome not in ("applied", "pending"):
            return otherwise
    elif day.ids.take_control(sender, date):
        outcome = _decide(day, route, message, context)
        ledger.put(key, repeats.row(message, outcome))
        return outcome
    elif isinstance(message, Stop):
        return _decide(day, route, message, context)
    else:
        what = f"control ids of {sender} a day, and now applies only what tightens"
        otherwise = _refused(capacity.exceeded(capacity.CONTROL_IDS, what).reason, message)
    try:
        return (route.tighten and route.tighten(day, message, context)) or otherwise
    except Refusal as refusal:
        # A stop that does not bind must never read as applied.
        return _refused(refusal.reason, message) if isinstance(message, Stop) else otherwise


def _objected(
    day: Day,
    route: Route[Any],
    message: Input,
    context: Context,
    product: str,
    date: dt.date,
    objection: Reason,
) -> Outcome:
    """A known request gets its first answer. Of the rest only a stop binds or uses up its id."""
    sender, known = context.sender, None
    if message.id and route.ids == "product":
        known = repeats.answer(day, message, product, sender, date)
    elif message.id and route.ids == "shared":
        row = day.ids.control_row(_control_key(message, sender, product), date)
        known = repeats.of_row(row, message, f"on {date}") if row else None
    if not isinstance(message, Stop):
        return known or _refused(objection, message)
    if known and known.decision.status != "duplicate":
        return _decide(day, route, message, context)
    if known:
        if known.decision.outcome == "applied" and not day.controls.stops.stands(message, sender):
            known.decision.note = "it has been released since, and only a new stop binds again"
        return known
    if message.id and day.ids.first_day <= date < local_date(context.time_ms):
        return _decide_shared(day, route, message, context, product, date)
    return _decide(day, route, message, context)


def _control_key(message: Input, sender: str, product: str) -> str:
    return f"{sender}:{message.id}:{product}"


def _publish(
    day: Day, outcome: Outcome, record: Record, message: Input, trade_ref: str
) -> list[Output]:
    decision, id_, kind = outcome.decision, message.id, TYPE_NAMES[type(message)]
    if id_ is None:
        if decision.status == "rejected":
            decision.location = intake.location(record)
        # Clearing and the parties must hear of a bust, even if its sender wants no answer.
        elif decision.status != "reversed":
            return list(outcome.follows)
    decision.time, decision.trade_ref = format_time(record.time_ms), trade_ref or decision.trade_ref
    decision.id, decision.sender, decision.request = id_, record.sender, kind
    outputs = [
        day.publisher.decision(
            decision, outcome.concerned, outcome.first_parties, outcome.unbooked
        ),
        *outcome.follows,
    ]
    if outcome.warnings:
        outputs += map(day.publisher.warning, outcome.warnings)
    return outputs


def _refused(reason: Reason, message: Input) -> Outcome:
    if isinstance(message, SchemaDeclaration):
        message = message.in_brief()
    decision = Decision("rejected", "", reasons=[reason], content=embed(encode(message)))
    if isinstance(message, Check):
        decision.status, decision.outcome = "checked", "rejected"
    return Outcome(decision)


def _unreadable(record: Record, reason: Reason) -> Decision:
    fields = envelope(record)
    return Decision(
        "rejected",
        format_time(min(max(record.time_ms, 0), MAX_TIME_MS)),
        id=fields.valid_id,
        sender=record.sender,
        request=fields.type if fields.type in INPUT_TYPES else None,
        reasons=[reason],
        location=intake.location(record),
    )
