"""The reports on what was asked and refused: the entry log, and limit breaches and stops."""

from collections.abc import Iterator

from gateway.messages.changes import ControlChanged, RequestLapsed
from gateway.messages.codec import TRADING_TYPES, encode
from gateway.messages.outputs import Decision, LimitWarning
from gateway.messages.positions import MarginStep, Statement
from gateway.messages.reasons import Code
from gateway.tools.reports.events import Event
from gateway.tools.reports.sheets import Row, Sheet

_LOGGED = TRADING_TYPES - {"check"}
_CONTROLS = (
    "limit",
    "stop",
    "release",
    "trade_override",
    "position",
    "positions",
    "carrying",
    "corporate_action",
    "bust",
)
_BREACHES = (
    Code.LIMIT_EXCEEDED,
    Code.LIMIT_REQUIRED,
    Code.PARTICIPANT_STOPPED,
    Code.PRODUCT_STOPPED,
)
_VERDICTS = ("approve", "refuse_request", "withdraw_request")
_CHANGES = ("limit", "stop", "override", "carrying")
_SCOPE = ("clearing_member", "trader", "account", "asset_class")
_OWN_COLUMNS = ("type", "id", "participant", "product")


def log(events: list[Event]) -> Sheet:
    """Every entry, change, confirmation, cancellation, give-up, expiry and bust."""
    logged = [
        event
        for event in events
        if isinstance(event, Decision)
        and (event.request in _LOGGED or event.status in ("expired", "reversed"))
    ]
    header = (
        "time sender id request status trade_ref revision facility product expiry strike "
        "put_call quantity price buyer seller awaiting codes detail"
    )
    return Sheet.of("log", header.split(), list(map(_logged, logged)))


def _logged(decision: Decision) -> Row:
    terms: Row = (None,) * 9
    if trade := decision.trade:
        parties = (trade.buyers or (trade.buyer,), trade.sellers or (trade.seller,))
        terms = (
            *(trade.facility, trade.product, trade.expiry, trade.strike, trade.put_call),
            *(trade.quantity, trade.price),
            *(" ".join(side.participant for side in sides if side) for sides in parties),
        )
    reasons, move = decision.reasons or [], decision.transfer
    detail = [reason.message for reason in reasons]
    detail.append(f"from {move.giver} to {move.taker}" if move else "")
    return (
        *(decision.time, decision.sender, decision.id, decision.request, decision.status),
        *(decision.trade_ref, decision.revision, *terms),
        " ".join(decision.awaiting or ()),
        " ".join(reason.code for reason in reasons),
        "; ".join(filter(None, (*detail, decision.note))),
    )


def risk(events: list[Event]) -> Sheet:
    header = "time event status participant product sender id trade_ref rule detail"
    return Sheet.of("risk", header.split(), [row for event in events for row in _risks(event)])


def _risks(event: Event) -> Iterator[Row]:
    if isinstance(event, LimitWarning):
        net = "net " * (event.figure == "max_net")
        detail = f"{event.used} of {event.limit} {net}{event.direction} ({event.level} limit)"
        subject = (event.participant, event.product, None, None, event.trade_ref or None)
        yield (event.time, "limit_warning", None, *subject, None, detail)
        return
    if isinstance(event, MarginStep):
        figures = f": {event.margin} of {event.allowance} {event.currency}" if event.margin else ""
        loss = f"; loss: {event.loss}" if event.loss else ""
        detail = f"{event.step} ({event.level} step, shard {event.shard}){figures}"
        detail += f"; figure: {event.figure}{loss}"
        status = "reached" if event.reached else "left"
        yield (event.time, "margin_step", status, event.participant, *[None] * 5, detail)
        return
    if isinstance(event, RequestLapsed):
        yield _lapsed(event)
        return
    if isinstance(event, ControlChanged):
        yield from _changed(event)
        return
    # Neither is an attempt to trade, so they would count a breach twice.
    if event.status in ("duplicate", "checked"):
        return
    request = (event.sender, event.id, event.trade_ref)
    # A verdict that is carried out shows in the row of its request.
    listed = (*_CONTROLS, *_VERDICTS) if event.status == "rejected" else _CONTROLS
    if (content := event.content) and content.get("type") in listed:
        given = [
            f"{name}: {_words(len(value) if name == 'positions' else value)}"
            for name, value in content.items()
            if name not in _OWN_COLUMNS
        ]
        if event.remaining:
            given.append(f"stops that remain: {len(event.remaining)}")
        target = (content.get("participant"), content.get("product"))
        refusals = event.reasons or ()
        rule = "; ".join(dict.fromkeys(reason.rule for reason in refusals)) or None
        why = [f"{reason.code}: {reason.message}" for reason in refusals]
        detail = "; ".join(filter(None, (*given, *why, event.note)))
        yield (event.time, content["type"], event.status, *target, *request, rule, detail)
    if statement := event.statement:
        about = (event.time, "statement", event.status, statement.participant, None)
        yield (*about, *request, None, _differences(statement))
    product = event.trade.product if event.trade else None
    for status, reasons in ((event.status, event.reasons), ("waived", event.waived)):
        # A waiver is repeated with each later decision on the trade.
        if status == "waived" and event.status != "accepted":
            continue
        for reason in reasons or ():
            if reason.code in _BREACHES:
                start = (event.time, reason.code.value, status, reason.participant, product)
                yield (*start, *request, reason.rule, reason.message)


def _lapsed(event: RequestLapsed) -> Row:
    status = event.cause if event.cause in ("withdrawn", "refused") else "lapsed"
    why = f"by: {event.ended_by.name}" if event.ended_by else event.cause.replace("_", " ")
    return (
        *(event.time, event.request_type, status, event.participant, event.content.get("product")),
        *(event.sender, event.request_id, event.content.get("trade_ref"), None),
        "; ".join(filter(None, (why, event.reason))),
    )


def _changed(event: ControlChanged) -> Iterator[Row]:
    """The end of a raise, or the operator's control without an `id`. Neither has a decision."""
    for change in event.changes:
        if change.kind in _CHANGES:
            detail = [f"by: {event.asked_by.name}"] if event.asked_by else []
            detail.append(f"{change.field}: {change.old or 'none'} -> {change.new or 'none'}")
            detail += [f"{name}: {value}" for name in _SCOPE if (value := getattr(change, name))]
            start = (event.time, event.cause, "applied", change.participant, change.product)
            yield (*start, event.sender, None, change.trade_ref, None, "; ".join(detail))


def _differences(statement: Statement) -> str:
    found = [f"{each.series}: {each.carried} -> {each.stated}" for each in statement.differences]
    found += [f"{statement.more_differences} more"] * bool(statement.more_differences)
    about = f"as of {statement.as_of} (shard {statement.shard})"
    return f"{about}: {'; '.join(found) or 'no differences'}"


def _words(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_words, value))
    if isinstance(value, bool | dict):
        return encode(value).decode()
    return "removed" if value is None else str(value)
