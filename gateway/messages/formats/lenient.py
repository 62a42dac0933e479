"""JSON as other systems write it, in the one spelling that the decoder reads.

Only a record that the decoder has refused comes here. What has two readings is left as it is.
"""

import json
import re
from decimal import Decimal
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect

# How deep a parser can go depends on its caller's stack, and a decision must not.
_MOST_BRACKETS = 400
_EXPIRY_FIELDS = ("expiry", "near")
_COMPACT_EXPIRY = re.compile(r"(2[01][0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])?")
# In text, "1.000" is a thousand to half of Europe.
_WHOLE_TEXT = re.compile(r"([0-9]{1,18})(?:\.(?!000$)0+)?")
_SHORT_NUMBER = re.compile(r"[0-9.]{1,40}(?:[eE][+-]?[0-9]{1,2})?")
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"


class Ambiguous(Exception):
    """Its text names the field, and says how to write it."""


class _Number(Decimal):
    """A JSON number with a point or an exponent."""

    text: str


class _Connect(msgspec.Struct, forbid_unknown_fields=True):
    schema: msgspec.Raw
    payload: msgspec.Raw


_decode_connect = msgspec.json.Decoder(_Connect).decode
_validate = msgspec.json.Decoder(msgspec.Raw).decode


def payload_of(value: bytes) -> bytes | None:
    """What is inside a Kafka Connect envelope, if the value is one."""
    if b'"payload"' not in value or not _is_small(value):
        return None
    try:
        return bytes(_decode_connect(value).payload)
    except (msgspec.MsgspecError, ValueError):
        return None


def respelt(value: bytes, kind: Any) -> bytes | None:
    """The value as a `kind` is written. None if it is no JSON, or there is nothing to change."""
    if not _is_small(value):
        return None
    try:
        _validate(value)
        whole = json.loads(value.decode(), parse_float=_number, object_pairs_hook=_object)
        fields = whole
        if payload_of(value) is not None:
            fields = whole["payload"]
            _check_connect(whole["schema"], fields, _described(kind))
        mended = _encode(_mend(fields, _described(kind), ""))
        return None if mended == _encode(whole) else mended
    except (msgspec.MsgspecError, ValueError, ArithmeticError):
        return None


def _is_small(value: bytes) -> bool:
    return value.count(b"{") + value.count(b"[") <= _MOST_BRACKETS


def _number(text: str) -> _Number:
    number = _Number(text)
    number.text = text
    return number


_encode = msgspec.json.Encoder(enc_hook=lambda number: msgspec.Raw(number.text)).encode


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return fields


@cache
def _described(kind: Any) -> inspect.Type:
    return inspect.type_info(kind)


def _choices(kind: inspect.Type) -> list[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        return _choices(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [choice for each in kind.types for choice in _choices(each)]
    return [kind]


def _struct_of(fields: dict[str, Any], kind: inspect.Type) -> inspect.StructType | None:
    structs = [each for each in _choices(kind) if isinstance(each, inspect.StructType)]
    if len(structs) == 1:
        return structs[0]
    return next((s for s in structs if s.tag == _lower(fields.get(s.tag_field or ""))), None)


def _lower(tag: Any) -> Any:
    return tag.lower() if isinstance(tag, str) else tag


def _mend(value: Any, kind: inspect.Type, name: str) -> Any:
    if isinstance(value, dict):
        struct = _struct_of(value, kind)
        return value if struct is None else _mend_fields(value, struct)
    for choice in _choices(kind):
        match choice:
            case inspect.CollectionType() if isinstance(value, list):
                return [_mend(item, choice.item_type, name) for item in value]
            case inspect.LiteralType() if isinstance(value, str):
                same = (word for word in choice.values if str(word).lower() == value.lower())
                return next(same, value)
            case inspect.IntType():
                return _whole(value)
            case inspect.StrType() if name in _EXPIRY_FIELDS and isinstance(value, str | int):
                parts = _COMPACT_EXPIRY.fullmatch(str(value))
                return "-".join(filter(None, parts.groups())) if parts else value
    return value


def _mend_fields(fields: dict[str, Any], struct: inspect.StructType) -> dict[str, Any]:
    mended = dict(fields)
    if struct.tag_field in fields:
        mended[struct.tag_field] = _lower(fields[struct.tag_field])
    for field in struct.fields:
        if field.name not in fields:
            continue
        value = fields[field.name]
        # Only where no list can be empty: elsewhere an empty list says something.
        needs_items = any(getattr(each, "min_length", 0) for each in _lists(field.type))
        if value == [] and field.default is None and needs_items:
            del mended[field.name]
        else:
            mended[field.name] = _mend(value, field.type, field.name)
    return mended


def _lists(kind: inspect.Type) -> list[inspect.Type]:
    return [each for each in _choices(kind) if isinstance(each, inspect.CollectionType)]


def _whole(value: Any) -> Any:
    if isinstance(value, str) and (digits := _WHOLE_TEXT.fullmatch(value)):
        return int(digits[1])
    is_short = isinstance(value, _Number) and _SHORT_NUMBER.fullmatch(value.text)
    return int(value) if is_short and value == int(value) else value


def _check_connect(schema: Any, payload: Any, kind: inspect.Type) -> None:
    """Two of Connect's habits would be read as something that nobody meant."""
    if path := _base64_at(schema, payload, "$"):
        raise Ambiguous(f"a Connect decimal is in base64: set decimal.format=NUMERIC - at `{path}`")
    struct = _struct_of(payload, kind) if isinstance(payload, dict) else None
    for field in struct.fields if struct else ():
        removes = field.default is msgspec.NODEFAULT and not field.required
        if removes and payload.get(field.name, "") is None:
            raise Ambiguous(
                "null removes a figure, but Connect also writes it for one that is not set: "
                f"leave the field out, or send it without the envelope - at `$.{field.name}`"
            )


def _base64_at(schema: Any, value: Any, path: str) -> str | None:
    if not isinstance(schema, dict):
        return None
    if isinstance(value, str):
        return path if schema.get("name") == _CONNECT_DECIMAL else None
    parts = []
    if isinstance(value, list):
        parts = [(schema.get("items"), item, f"{path}[{n}]") for n, item in enumerate(value)]
    elif isinstance(value, dict) and isinstance(fields := schema.get("fields"), list):
        named = {str(each.get("field")): each for each in fields if isinstance(each, dict)}
        parts = [(named.get(name), item, f"{path}.{name}") for name, item in value.items()]
    for part in parts:
        if found := _base64_at(*part):
            return found
    return None
