"""From a record to a message that its sender may send."""

from collections.abc import Sequence

from gateway.messages import formats
from gateway.messages.clock import MAX_TIME_MS
from gateway.messages.codec import (
    FEED_TYPES,
    FIRM_CONTROL_TYPES,
    MARKET_TYPES,
    SHARD_TYPES,
    SHARED_TYPES,
    STANDING_TYPES,
    TRADING_TYPES,
    TYPE_NAMES,
    Input,
)
from gateway.messages.formats.json import UNREADABLE, decode_unmatched
from gateway.messages.formats.typed import frame
from gateway.messages.outputs import Location
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.records import Output, Record
from gateway.messages.scalars import MAX_RECORD_BYTES, OPERATOR
from gateway.reference.layout import Layout

_OPERATOR_TYPES = SHARED_TYPES | MARKET_TYPES | STANDING_TYPES

# What may come through each channel: from a firm, and from the operator.
_ALLOWED: dict[str, tuple[frozenset[str], frozenset[str]]] = {
    "entries": (TRADING_TYPES | {"query"}, frozenset()),
    "control": (FIRM_CONTROL_TYPES, _OPERATOR_TYPES),
    "market": (frozenset(), FEED_TYPES),
    "shards": (frozenset(), SHARD_TYPES),
    "file": (TRADING_TYPES | FIRM_CONTROL_TYPES, _OPERATOR_TYPES | SHARD_TYPES),
}
_ALLOWED_TYPES = {
    channel: [{kind for kind, name in TYPE_NAMES.items() if name in each} for each in allowed]
    for channel, allowed in _ALLOWED.items()
}
_NOT_SKIMMED = (*UNREADABLE, Refusal)


def skim(record: Record) -> Input | None:
    """The message, with its late names unmatched, or None if anything needs a closer `read`."""
    value = record.value
    if not value or len(value) > MAX_RECORD_BYTES or record.fault is not None:
        return None
    try:
        if not value[0] and frame.is_typed(value):
            value = frame.to_json(record)
        message: Input = decode_unmatched(value)
    except _NOT_SKIMMED:
        return None
    if not 0 < record.time_ms < MAX_TIME_MS:
        return None
    if message.sender is not None or message.time is not None:
        if message.sender not in (None, record.sender):
            return None
        message.sender = message.time = None
    allowed = _ALLOWED_TYPES[record.channel][record.sender == OPERATOR]
    return message if type(message) in allowed else None


def read(record: Record) -> Input:
    """Raises a Refusal."""
    if record.fault is not None:
        code = Code.TOO_LARGE if len(record.value or b"") > MAX_RECORD_BYTES else Code.MALFORMED
        raise Refusal(code, PROTOCOL, _encodable(record.fault))
    if not 0 <= record.time_ms < MAX_TIME_MS:
        raise malformed("the record's time is not in the years 1970 to 2199")
    message = formats.read_record(record)
    kind, sender = TYPE_NAMES[type(message)], record.sender
    if message.sender is not None and message.sender != sender:
        raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, f"`sender` names someone other than {sender}")
    if kind not in _ALLOWED[record.channel][sender == OPERATOR]:
        where = "" if record.channel == "file" else f" on its {record.channel} topic"
        raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, f"{sender} may not send `{kind}`{where}")
    if record.time_ms == 0 and kind in TRADING_TYPES:
        raise malformed("the record has no `time`")
    message.sender = message.time = None
    return message


def role(record: Record, layout: Layout) -> tuple[bool, bool]:
    """Whether this shard applies the record, and whether it answers it."""
    shard, shards = layout.shard, layout.shards
    if shards == 1:
        return True, True
    fields = formats.envelope(record)
    if fields.type in SHARED_TYPES or fields.type in SHARD_TYPES:
        return True, shard == 0
    subject = fields.subject
    asked = fields.shard if fields.type == "query" and fields.shard in range(shards) else 0
    owns = shard == (asked if subject is None else layout.shard_of(subject))
    return owns, owns


def answers(outputs: Sequence[Output], layout: Layout, by_role: bool) -> bool:
    """A decision on a trade is for its shard to give, also where all apply the record: a bust."""
    if layout.shards > 1 and outputs and outputs[0].status and outputs[0].key.count(":") == 3:
        return layout.owns(outputs[0].key.split(":")[1])
    return by_role


def location(record: Record) -> Location:
    source = _encodable(record.source) or None
    if record.channel == "file":
        return Location(file=source, line=record.offset)
    return Location(source, record.partition, record.offset)


def _encodable(text: str) -> str:
    """A file's name can hold bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()
