"""JSON Schema and AsyncAPI from the message types."""

import json
from collections.abc import Callable
from typing import Any, get_args

import msgspec

from gateway.messages.clearing import DayClosed
from gateway.messages.codec import FirmControl, Input, type_of
from gateway.messages.control import Query
from gateway.messages.listing import ListingMessage
from gateway.messages.market import FeedControl, MarketMessage
from gateway.messages.operator import OperatorMessage
from gateway.messages.outputs import (
    Decision,
    IntervalUpdate,
    Publication,
    SettlementPrice,
    SettlementWithdrawn,
)
from gateway.messages.reasons import Code
from gateway.messages.scalars import Price
from gateway.messages.schemas import descriptions
from gateway.messages.shards import ShardNotice
from gateway.messages.trading import TradingMessage

Json = dict[str, Any]

_CONTRACT_VERSION = "1"
_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_DEFINITIONS = "#/$defs/"
_NULL = {"type": "null"}
_PRICE = {
    "description": "An exact decimal: at most 12 digits before and 8 after the point",
    "type": ["string", "number"],
    "pattern": r"^-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$",
    "exclusiveMinimum": -(10**12),
    "exclusiveMaximum": 10**12,
}
_ROUNDED = _PRICE | {"description": "A decimal, rounded to 8 places: at most 12 digits before them"}

_CONTROLS = get_args(FirmControl)
_SETTLEMENTS = SettlementPrice, SettlementWithdrawn
_OWN_TOPIC = IntervalUpdate, *_SETTLEMENTS, DayClosed
_EVENTS = tuple(t for t in get_args(Publication) if t not in _OWN_TOPIC)
_FIX_REPORT, _FIX_ACK = "TradeCaptureReport", "TradeCaptureReportAck"
_FIX = {
    _FIX_REPORT: "FIX 4.4 35=AE: enters, changes, confirms, declines or cancels a trade.",
    _FIX_ACK: "FIX 4.4 35=AR: a report about a trade.",
}
# Name: address after the prefix, what the gateway does, the messages, and who else uses it.
_CHANNELS: dict[str, tuple[str, str, tuple[Any, ...], str]] = {
    "entries": (
        "entries.{firm}",
        "receive",
        (*get_args(TradingMessage), Query, _FIX_REPORT),
        "A firm's trades and what follows them. Only that firm writes it.",
    ),
    "control": ("control.{firm}", "receive", _CONTROLS, "A firm's limits, stops and releases."),
    "operator": (
        "control.OPERATOR",
        "receive",
        (*get_args(OperatorMessage), *get_args(FeedControl | ListingMessage), *_CONTROLS),
        "The clearing house's reference data and controls.",
    ),
    "market": ("market", "receive", get_args(MarketMessage), "The market feed."),
    "shards": (
        "shards",
        "receive",
        (ShardNotice,),
        "What several shards tell each other. Only the gateway writes it.",
    ),
    "accepted": ("accepted", "send", (Decision,), "For clearing: trades, reversals, give-ups."),
    "days": ("days", "send", (DayClosed,), "For clearing: each shard's end of a business day."),
    "rejected": ("rejected", "send", (Decision,), "For the clearing house: every refused input."),
    "events": ("events", "send", _EVENTS, "For the clearing house: all other outputs, in full."),
    "reports": (
        "reports.{firm}",
        "send",
        _EVENTS,
        "What concerns a firm or a participant that it clears. OPERATOR has one too.",
    ),
    "acks": ("acks.{firm}", "send", (_FIX_ACK,), "A firm's reports in FIX, if it chose them."),
    "intervals": (
        "intervals",
        "send",
        (IntervalUpdate,),
        "Each contract's current interval. Compacted; a null value removes a contract.",
    ),
    "settlements": ("settlements", "send", _SETTLEMENTS, "Derived settlement prices."),
}


def documents() -> dict[str, str]:
    """The text of every file, by its path within the folder."""
    files = {"asyncapi.json": _asyncapi()}
    for folder, union in (("inputs", Input), ("outputs", Publication)):
        for kind in get_args(union):
            files[f"{folder}/{type_of(kind)}.json"] = _schema(kind, closed=folder == "inputs")
    return {path: json.dumps(document, indent=2) + "\n" for path, document in files.items()}


def _components(kinds: tuple[Any, ...], prefix: str, closed: bool) -> Json:
    _, components = msgspec.json.schema_components(
        kinds, schema_hook=_hook, ref_template=prefix + "{name}"
    )
    found = {
        name: _rewritten(components[name], lambda schema: _typed(_portable(closed, schema)))
        for name in sorted(components)
    }
    _describe(found)
    return found if closed else {name: _open(each) for name, each in found.items()}


def _describe(components: Json) -> None:
    for name, component in components.items():
        for field, schema in component.get("properties", {}).items():
            if text := descriptions.of(name, field, schema.get("description", "")):
                schema["description"] = text
    if codes := components.get(Code.__name__):
        codes["description"] = "\n".join(f"`{code.value}`: {code.meaning}" for code in Code)


def _open(component: Json) -> Json:
    """Outputs gain values, and a generated enum would throw on them. Only an object's tag stays."""

    def opened(schema: Json) -> Json:
        values = [each for each in schema.pop("enum", ()) if each is not None]
        return schema | {"examples": values} if values else schema

    result = _rewritten(component, opened)
    for name, schema in component.get("properties", {}).items():
        if name in ("type", "kind") and len(schema.get("enum", ())) == 1:
            result["properties"][name] = schema
    return result


def _hook(kind: type) -> Json:
    if kind is not Price and issubclass(kind, Price):
        return dict(_ROUNDED)
    if kind is not Price:
        raise NotImplementedError
    return dict(_PRICE)


def _rewritten(schema: Json, rule: Callable[[Json], Json]) -> Json:
    """With `rule` applied to every schema within it, innermost first."""
    result = dict(schema)
    for key, value in schema.items():
        if key == "properties":
            result[key] = {name: _rewritten(each, rule) for name, each in value.items()}
        elif key in ("anyOf", "prefixItems"):
            result[key] = [_rewritten(each, rule) for each in value]
        elif key in ("items", "additionalProperties", "propertyNames") and isinstance(value, dict):
            result[key] = _rewritten(value, rule)
    return rule(result)


def _portable(closed: bool, schema: Json) -> Json:
    """Drops what only Python or OpenAPI understands. Outputs stay open to later fields."""
    schema.pop("discriminator", None)
    if "pattern" in schema:
        schema["pattern"] = schema["pattern"].removesuffix(r"(?!\n)")
    if not closed and schema.get("additionalProperties") is False:
        del schema["additionalProperties"]
    return schema


def _typed(schema: Json) -> Json:
    """The same values under a `type`, since code generators make any `anyOf` an untyped object."""
    if "enum" in schema:
        return {"type": "string"} | schema
    choices = schema.get("anyOf", ())
    rest = {key: value for key, value in schema.items() if key != "anyOf"}
    if _NULL not in choices:
        return schema
    others = [each for each in choices if each != _NULL]
    if [each.get("type") for each in others] == ["string", "integer", "number"]:
        return {"type": ["string", "number", "null"]} | rest
    if len(others) > 1 or "type" not in others[0]:
        return schema
    only: Json = others[0]
    types = [only["type"]] if isinstance(only["type"], str) else only["type"]
    listed = {"enum": [*only["enum"], None]} if "enum" in only else {}
    return only | {"type": [*types, "null"]} | listed | rest


def _schema(kind: Any, closed: bool) -> Json:
    definitions = _with_plain_references(_components((kind,), _DEFINITIONS, closed))
    definitions = {name: _rewritten(each, _for_java) for name, each in definitions.items()}
    root = definitions.pop(kind.__name__)
    root["properties"]["type"]["default"] = type_of(kind)
    return {"$schema": _DIALECT, **root, **({"$defs": definitions} if definitions else {})}


def _for_java(schema: Json) -> Json:
    """Without a hint jsonschema2pojo gives a price no type, and an offset only 32 bits."""
    types = schema.get("type", ())
    if "string" in types and "number" in types:
        return schema | {"existingJavaType": "java.lang.String"}
    if "integer" in types and "maximum" not in schema:
        return schema | {"existingJavaType": "java.lang.Long"}
    return schema


def _with_plain_references(definitions: Json) -> Json:
    """An optional object's definition allows null, and each use that does not says so.

    Generators follow only a bare `$ref`. AsyncAPI's dialect would ignore the `type` beside it.
    """
    optional = set()

    def unwrap(schema: Json) -> Json:
        if "$ref" in schema:
            return schema | {"type": definitions[_target(schema)]["type"]}
        match schema.get("anyOf"):
            case [{"$ref": _} as only, {"type": "null"}] | [{"type": "null"}, {"$ref": _} as only]:
                optional.add(_target(only))
                return {"$ref": only["$ref"]} | {k: v for k, v in schema.items() if k != "anyOf"}
        return schema

    result = {name: _rewritten(each, unwrap) for name, each in definitions.items()}
    for name in optional:
        result[name] = _typed({"anyOf": [result[name], _NULL]})
    return result


def _target(reference: Json) -> str:
    return str(reference["$ref"]).removeprefix(_DEFINITIONS)


def _draft_7(schema: Json) -> Json:
    """AsyncAPI's dialect has other words for an array whose places differ."""
    if "$ref" in schema:
        # It would ignore a description beside the reference.
        return {"$ref": schema["$ref"]}
    if "prefixItems" not in schema:
        return schema
    words = {"prefixItems": "items", "items": "additionalItems"}
    return {words.get(key, key): value for key, value in schema.items()}


def _asyncapi() -> Json:
    inputs, outputs = get_args(Input), get_args(Publication)
    prefix = "#/components/schemas/"
    messages = {_name(kind): _message(kind) for kind in (*inputs, *outputs, *_FIX)}
    schemas = _components(inputs, prefix, True)
    schemas = _apart(_components(outputs, prefix, False), schemas, prefix) | schemas
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "pretrade-gateway",
            "version": _CONTRACT_VERSION,
            "description": "Kafka topics under the default prefix. Read outputs with "
            "isolation.level=read_committed, and ignore fields and values that you do not know. "
            "Inputs can also be Avro or Protobuf, as in avro/ and proto/.",
        },
        "defaultContentType": "application/json",
        "channels": {name: _channel(name) for name in _CHANNELS},
        "operations": {
            name: {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, (_, action, _, _) in _CHANNELS.items()
        },
        "components": {
            "messages": messages,
            "schemas": {name: _rewritten(each, _draft_7) for name, each in schemas.items()},
        },
    }


def _apart(outputs: Json, inputs: Json, prefix: str) -> Json:
    """A type such as `Trade` is closed in an input and open in an output, so it needs two names."""
    names = {name: f"Reported{name}" if name in inputs else name for name in outputs}

    def renamed(schema: Json) -> Json:
        if "$ref" in schema:
            schema["$ref"] = prefix + names[schema["$ref"].removeprefix(prefix)]
        return schema

    return {names[name]: _rewritten(each, renamed) for name, each in outputs.items()}


def _name(kind: Any) -> str:
    return kind if isinstance(kind, str) else type_of(kind)


def _message(kind: Any) -> Json:
    if isinstance(kind, str):
        payload = {"type": "string", "pattern": "^8=FIX"}
        return {"summary": _FIX[kind], "contentType": "text/plain", "payload": payload}
    return {"payload": {"$ref": f"#/components/schemas/{kind.__name__}"}}


def _channel(name: str) -> Json:
    address, _, kinds, description = _CHANNELS[name]
    channel: Json = {"address": f"otc.{address}", "description": description}
    if "{firm}" in address:
        channel["parameters"] = {"firm": {"description": "The firm's participant ID."}}
    channel["messages"] = {n: {"$ref": f"#/components/messages/{n}"} for n in map(_name, kinds)}
    return channel
