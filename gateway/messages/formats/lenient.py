"""JSON as other systems write it, in the one spelling that the decoder reads.

Only a record that the decoder has refused comes here. What has two readings is left as it is.
A record can hold 30,000 values, so what a type needs is worked out once, and not for each.
"""

import json
import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache, partial
from typing import Any, get_args

import msgspec
from msgspec import inspect

from gateway.messages.formats.nesting import has_few_brackets

_EXPIRY_FIELDS = ("expiry", "near")
_COMPACT_EXPIRY = re.compile(r"(2[01][0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])?")
# In text, "1.000" is a thousand to half of Europe.
_WHOLE_TEXT = re.compile(r"([0-9]{1,18})(?:\.(?!000$)0+)?")
_SHORT_NUMBER = re.compile(rb"[0-9.]{1,40}(?:[eE][+-]?[0-9]{1,2})?")
# `1e99` is whole too, but its digits would multiply the record's size.
_NO_FIELD_TAKES = Decimal(2**64)
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"

# By the Python type of a value, what respells it. A number with a point or an exponent is `Raw`.
_Menders = dict[type, Callable[[Any], Any]]


class Ambiguous(Exception):
    """Its text names the field, and says how to write it."""


class _Connect(msgspec.Struct, forbid_unknown_fields=True):
    schema: msgspec.Raw
    payload: msgspec.Raw


_decode_connect = msgspec.json.Decoder(_Connect).decode
_validate = msgspec.json.Decoder(msgspec.Raw).decode
_encode = msgspec.json.Encoder().encode


def payload_of(value: bytes) -> bytes | None:
    """What is inside a Kafka Connect envelope, if the value is one."""
    if b'"payload"' not in value or not has_few_brackets(value):
        return None
    try:
        return bytes(_decode_connect(value).payload)
    except (msgspec.MsgspecError, ValueError):
        return None


def respelt(value: bytes, kind: Any) -> bytes | None:
    """The value as a `kind` is written. None if it is no JSON, or there is nothing to change."""
    if not has_few_brackets(value):
        return None
    try:
        _validate(value)
        whole = json.loads(value.decode(), parse_float=msgspec.Raw, object_pairs_hook=_object)
        is_wrapped = payload_of(value) is not None
        fields = whole["payload"] if is_wrapped else whole
        form = _forms_of(kind).of(fields) if type(fields) is dict else None
        if is_wrapped:
            _check_connect(whole["schema"], fields, form)
        mended = _encode(form.mend(fields) if form else fields)
        return None if not is_wrapped and mended == _encode(whole) else mended
    except (msgspec.MsgspecError, ValueError, ArithmeticError):
        return None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return fields


class _Form:
    """How the fields of one struct are respelt."""

    def __init__(self, struct: inspect.StructType) -> None:
        fields = struct.fields
        self._menders = {field.name: _menders(field.type, field.name) for field in fields}
        if struct.tag_field:
            self._menders[struct.tag_field] = {str: str.lower}
        # Only where no list can be empty: elsewhere an empty list says something.
        self._absent_if_empty = {
            field.name for field in fields if field.default is None and _needs_items(field.type)
        }
        self.removable = [
            field.name
            for field in fields
            if field.default is msgspec.NODEFAULT and not field.required
        ]

    def mend(self, fields: dict[str, Any]) -> dict[str, Any]:
        mended = dict(fields)
        for name in fields.keys() & self._menders.keys():
            value = fields[name]
            if name in self._absent_if_empty and value == []:
                del mended[name]
            elif mender := self._menders[name].get(type(value)):
                mended[name] = mender(value)
        return mended


@cache
def _form(struct: type) -> _Form:
    described = inspect.type_info(struct)
    assert isinstance(described, inspect.StructType)
    return _Form(described)


class _Forms:
    """The structs that an object can be. Each is looked into when a record first names it."""

    def __init__(self, structs: list[type[msgspec.Struct]]) -> None:
        self._only = structs[0] if len(structs) == 1 else None
        self._tag_field = structs[0].__struct_config__.tag_field or ""
        self._by_tag = {each.__struct_config__.tag: each for each in structs}

    def of(self, fields: dict[str, Any]) -> _Form | None:
        tag = fields.get(self._tag_field)
        struct = self._only or (self._by_tag.get(tag.lower()) if type(tag) is str else None)
        return _form(struct) if struct else None

    def mend(self, fields: dict[str, Any]) -> dict[str, Any]:
        return form.mend(fields) if (form := self.of(fields)) else fields


@cache
def _forms_of(kind: Any) -> _Forms:
    return _Forms([*get_args(kind)] or [kind])


def _choices(kind: inspect.Type) -> list[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        return _choices(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [choice for each in kind.types for choice in _choices(each)]
    return [kind]


def _needs_items(kind: inspect.Type) -> bool:
    return any(isinstance(c, inspect.CollectionType) and c.min_length for c in _choices(kind))


def _menders(kind: inspect.Type, name: str) -> _Menders:
    choices = _choices(kind)
    structs = [each.cls for each in choices if isinstance(each, inspect.StructType)]
    menders: _Menders = {dict: _Forms(structs).mend} if structs else {}
    # The first choice that takes a type of value decides.
    for choice in reversed(choices):
        match choice:
            case inspect.CollectionType():
                menders[list] = partial(_items, _menders(choice.item_type, name), choice.max_length)
            case inspect.LiteralType():
                menders[str] = partial(_word, {str(each).lower(): each for each in choice.values})
            case inspect.IntType():
                menders |= {str: _whole_text, msgspec.Raw: _whole_number}
            case inspect.StrType() if name in _EXPIRY_FIELDS:
                menders |= {str: _expiry, int: _expiry}
    return menders


def _items(menders: _Menders, most: int | None, items: list[Any]) -> list[Any]:
    # One item too many is enough for the decoder to refuse the list.
    items = items if most is None else items[: most + 1]
    return [menders[type(item)](item) if type(item) in menders else item for item in items]


def _word(words: dict[str, Any], text: str) -> Any:
    return words.get(text.lower(), text)


def _expiry(value: str | int) -> str | int:
    parts = _COMPACT_EXPIRY.fullmatch(str(value))
    return "-".join(filter(None, parts.groups())) if parts else value


def _whole_text(text: str) -> int | str:
    return int(digits[1]) if (digits := _WHOLE_TEXT.fullmatch(text)) else text


def _whole_number(raw: msgspec.Raw) -> int | msgspec.Raw:
    if not _SHORT_NUMBER.fullmatch(text := bytes(raw)):
        return raw
    number = Decimal(text.decode())
    return int(number) if number < _NO_FIELD_TAKES and number == int(number) else raw


def _check_connect(schema: Any, payload: Any, form: _Form | None) -> None:
    """Two of Connect's habits would be read as something that nobody meant."""
    if (steps := _base64_at(schema, payload, {})) is not None:
        path = "".join(["$", *reversed(steps)])
        raise Ambiguous(f"a Connect decimal is in base64: set decimal.format=NUMERIC - at `{path}`")
    for name in form.removable if form else ():
        if payload.get(name, "") is None:
            raise Ambiguous(
                "null removes a figure, but Connect also writes it for one that is not set: "
                f"leave the field out, or send it without the envelope - at `$.{name}`"
            )


def _base64_at(schema: Any, value: Any, named: dict[int, dict[str, Any]]) -> list[str] | None:
    """The steps back from the first such decimal. `named` keeps each schema's fields by name."""
    if type(schema) is not dict:
        return None
    if type(value) is str:
        return [] if schema.get("name") == _CONNECT_DECIMAL else None
    if type(value) is list and type(items := schema.get("items")) is dict:
        suspects = {list, dict, str} if items.get("name") == _CONNECT_DECIMAL else {list, dict}
        for index, item in enumerate(value):
            if type(item) in suspects and (steps := _base64_at(items, item, named)) is not None:
                return [*steps, f"[{index}]"]
    elif type(value) is dict and type(fields := schema.get("fields")) is list:
        if (by_name := named.get(id(schema))) is None:
            by_name = named[id(schema)] = {
                each["field"]: each
                for each in fields
                if type(each) is dict and type(each.get("field")) is str
            }
        for name, item in value.items():
            if name in by_name and (steps := _base64_at(by_name[name], item, named)) is not None:
                return [*steps, f".{name}"]
    return None
