"""The types of message, and their encoding. `formats` reads them."""

from typing import Any, get_args

import msgspec

from gateway.messages.control import BookMessage, ControlMessage, Position, Query
from gateway.messages.listing import ListingMessage
from gateway.messages.market import FeedControl, MarketMessage
from gateway.messages.operator import OperatorMessage
from gateway.messages.records import Channel
from gateway.messages.scalars import decode_price, encode_price
from gateway.messages.schema_ids import SchemaDeclaration
from gateway.messages.shards import ShardNotice
from gateway.messages.trading import TradingMessage

Input = (
    OperatorMessage
    | MarketMessage
    | FeedControl
    | ListingMessage
    | ControlMessage
    | BookMessage
    | ShardNotice
    | Position
    | Query
    | TradingMessage
    | SchemaDeclaration
)

encode = msgspec.json.Encoder(enc_hook=encode_price).encode


def json_decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    """A decoder that reads prices exactly, from strings and from numbers."""
    return msgspec.json.Decoder(kind, dec_hook=decode_price, float_hook=str)


def embed(encoded: bytes | str) -> Any:
    """Stands in for a field's value that is already encoded, so that it is not encoded again."""
    return msgspec.Raw(encoded)


def type_of(message: msgspec.Struct | type[msgspec.Struct]) -> str:
    return str(message.__struct_config__.tag)


def _types(union: Any) -> frozenset[str]:
    return frozenset(map(type_of, get_args(union)))


FEED_TYPES = _types(MarketMessage)
MARKET_TYPES = FEED_TYPES | _types(FeedControl) | _types(ListingMessage)
TRADING_TYPES = _types(TradingMessage)
# Every shard applies these; all other messages belong to the shard of their product.
SHARED_TYPES = _types(OperatorMessage | ControlMessage | BookMessage | SchemaDeclaration)
# What a firm may send to its control topic.
FirmControl = ControlMessage | BookMessage | Position | Query | SchemaDeclaration
FIRM_CONTROL_TYPES = _types(FirmControl)
SHARD_TYPES = frozenset({type_of(ShardNotice)})
STANDING_TYPES = _types(Position | Query)
INPUT_TYPES = _types(Input)
TYPE_NAMES: dict[type, str] = {kind: type_of(kind) for kind in get_args(Input)}


def channel_of(message_type: str) -> Channel:
    if message_type in SHARD_TYPES:
        return "shards"
    if message_type in MARKET_TYPES:
        return "market" if message_type in FEED_TYPES else "control"
    return "control" if message_type in SHARED_TYPES | STANDING_TYPES else "entries"
