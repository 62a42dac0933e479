"""From a record to a message that its sender may send."""

from gateway.messages import fix
from gateway.messages.clock import MAX_TIME_MS
from gateway.messages.codec import (
    MARKET_TYPES,
    SHARED_TYPES,
    TRADING_TYPES,
    TYPE_NAMES,
    Envelope,
    Input,
    decode,
    peek,
    type_of,
)
from gateway.messages.control import ControlMessage
from gateway.messages.outputs import Location
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.records import Record, shard_of
from gateway.messages.scalars import MAX_RECORD_BYTES, OPERATOR

_FIX = b"8=FIX"
_RISK_TYPES = frozenset({*map(type_of, ControlMessage.__args__), "query"})
_OPERATOR_TYPES = SHARED_TYPES | MARKET_TYPES | {"query"}

# What may come through each channel: from a firm, and from the operator.
_ALLOWED: dict[str, tuple[frozenset[str], frozenset[str]]] = {
    "entries": (TRADING_TYPES | {"query"}, frozenset()),
    "control": (_RISK_TYPES, _OPERATOR_TYPES),
    "market": (frozenset(), MARKET_TYPES),
    "file": (TRADING_TYPES | _RISK_TYPES, _OPERATOR_TYPES),
}


def read(record: Record) -> tuple[Input, str]:
    """The message and its type. Raises a Refusal."""
    if record.fault is not None:
        code = Code.TOO_LARGE if len(record.value or b"") > MAX_RECORD_BYTES else Code.MALFORMED
        raise Refusal(code, PROTOCOL, _encodable(record.fault))
    if not 0 <= record.time_ms < MAX_TIME_MS:
        raise malformed("the record's time is not in the years 1970 to 2199")
    value = record.value
    message = decode(value if value and value[0] == 0x7B else _json(record))
    kind, sender = TYPE_NAMES[type(message)], record.sender
    if message.sender is not None and message.sender != sender:
        raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, f"`sender` names someone other than {sender}")
    if kind not in _ALLOWED[record.channel][sender == OPERATOR]:
        where = "" if record.channel == "file" else f" on its {record.channel} topic"
        raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, f"{sender} may not send `{kind}`{where}")
    if record.time_ms == 0 and kind in TRADING_TYPES:
        raise malformed("the record has no `time`")
    message.sender = message.time = None
    return message, kind


def envelope(record: Record) -> Envelope:
    """What can be read of any record, however bad."""
    try:
        return peek(_json(record))
    except Refusal:
        return Envelope(id=fix.request_id(record.value or b""))


def role(record: Record, shard: int, shards: int) -> tuple[bool, bool]:
    """Whether this shard applies the record, and whether it answers it."""
    fields = envelope(record)
    if fields.type in SHARED_TYPES:
        return True, shard == 0
    subject = fields.subject
    owns = shard == (0 if subject is None else shard_of(subject, shards))
    return owns, owns


def location(record: Record) -> Location:
    source = _encodable(record.source) or None
    if record.channel == "file":
        return Location(file=source, line=record.offset)
    return Location(source, record.partition, record.offset)


def _json(record: Record) -> bytes | None:
    value = record.value
    if value and value.startswith(_FIX) and len(value) <= MAX_RECORD_BYTES:
        return fix.to_json(value, record.sender)
    return value


def _encodable(text: str) -> str:
    """A file's name can hold bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()
