"""Bytes to messages and back."""

import re
from functools import lru_cache
from typing import Any, get_args

import msgspec

from gateway.messages import scalars
from gateway.messages.control import ControlMessage, Query
from gateway.messages.market import MarketMessage
from gateway.messages.operator import OperatorMessage
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.records import Channel
from gateway.messages.scalars import (
    MAX_RECORD_BYTES,
    Account,
    Expiry,
    Firm,
    ProductId,
    User,
    decode_price,
    encode_price,
)
from gateway.messages.trading import Trade, TradingMessage

Input = OperatorMessage | MarketMessage | ControlMessage | Query | TradingMessage

encode = msgspec.json.Encoder(enc_hook=encode_price).encode


def json_decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    """A decoder that reads prices exactly, from strings and from numbers."""
    return msgspec.json.Decoder(kind, dec_hook=decode_price, float_hook=str)


def embed(encoded: bytes) -> Any:
    """Stands in for a field's value that is already encoded, so that it is not encoded again."""
    return msgspec.Raw(encoded)


def type_of(message: msgspec.Struct | type[msgspec.Struct]) -> str:
    return str(message.__struct_config__.tag)


def _types(union: Any) -> frozenset[str]:
    return frozenset(map(type_of, get_args(union)))


MARKET_TYPES = _types(MarketMessage)
TRADING_TYPES = _types(TradingMessage)
# Every shard applies these; all other messages belong to the shard of their product.
SHARED_TYPES = _types(OperatorMessage) | _types(ControlMessage)
INPUT_TYPES = _types(Input)
TYPE_NAMES: dict[type, str] = {kind: type_of(kind) for kind in get_args(Input)}


def channel_of(message_type: str) -> Channel:
    if message_type in MARKET_TYPES:
        return "market"
    return "control" if message_type in SHARED_TYPES or message_type == "query" else "entries"


_decode_input = json_decoder(Input).decode
_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode_text = msgspec.json.Decoder(str).decode
_UNREADABLE = (msgspec.MsgspecError, RecursionError, ValueError)
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_REGISTRY_FRAME_BYTES = 5
_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_MAX_ERROR_CHARS = 300
_NAMES_REMEMBERED = 1 << 17
_FORMS = {
    f"Expected `str` matching regex {meta.pattern!r}": f"Expected: {meta.description}"
    for kind in vars(scalars).values()
    for meta in getattr(kind, "__metadata__", ())
    if meta.pattern
}


def unwrap(value: bytes) -> bytes:
    """Strips a Schema Registry frame and a byte-order mark."""
    if value.startswith(b"\0"):
        value = value[_REGISTRY_FRAME_BYTES:]
    return value.removeprefix(_BYTE_ORDER_MARK)


def decode(value: bytes | None) -> Input:
    """Raises a Refusal that names the field or the limit."""
    if not value:
        raise malformed("the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        text = f"the record has {len(value)} bytes, and the limit is {MAX_RECORD_BYTES}"
        raise Refusal(Code.TOO_LARGE, PROTOCOL, text)
    try:
        message: Input = _decode_input(value if value[0] == 0x7B else unwrap(value))
        if isinstance(message, Trade):
            _check_names(message)
    except _UNREADABLE as error:
        raise malformed(_describe(error)) from None
    return message


def _check_names(trade: Trade) -> None:
    _check_contract(trade.product, trade.expiry)
    if side := trade.buyer:
        _check_side("buyer", side.participant, side.trader, side.account)
    if side := trade.seller:
        _check_side("seller", side.participant, side.trader, side.account)
    if trade.buyers or trade.sellers:
        for name, sides in (("buyers", trade.buyers), ("sellers", trade.sellers)):
            for index, side in enumerate(sides or ()):
                _check_side(f"{name}[{index}]", side.participant, side.trader, side.account)


@lru_cache(maxsize=_NAMES_REMEMBERED)
def _check_contract(product: str, expiry: str | None) -> None:
    _match(product, ProductId, "product")
    _match(expiry, Expiry, "expiry")


@lru_cache(maxsize=_NAMES_REMEMBERED)
def _check_side(path: str, participant: str, trader: str | None, account: str | None) -> None:
    _match(participant, Firm, f"{path}.participant")
    _match(trader, User, f"{path}.trader")
    _match(account, Account, f"{path}.account")


def _match(text: str | None, kind: Any, path: str) -> None:
    meta = kind.__metadata__[0]
    if text is not None and not re.search(meta.pattern, text):
        raise ValueError(f"Expected: {meta.description} - at `$.{path}`")


def in_words(complaint: str) -> str:
    """The decoder's complaint, with a pattern replaced by what it means."""
    for regex, meaning in _FORMS.items():
        complaint = complaint.replace(regex, meaning)
    return complaint


def _describe(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "the record is nested too deeply"
    if isinstance(error, UnicodeError):
        return "the record is not valid UTF-8"
    text = in_words(str(error))
    if len(text) > _MAX_ERROR_CHARS:
        # The end names the field.
        text = f"{text[: _MAX_ERROR_CHARS // 2]}...{text[-_MAX_ERROR_CHARS // 2 :]}"
    return text


class Envelope(msgspec.Struct, gc=False):
    """The fields that say what a record is about, as far as they can be read."""

    type: str | None = None
    id: str | None = None
    product: str | None = None
    trade_ref: str | None = None
    sender: str | None = None
    time: str | None = None

    @property
    def subject(self) -> str | None:
        """The product whose shard owns the record."""
        if self.trade_ref is not None and self.trade_ref.count(":") == 3:
            return self.trade_ref.split(":")[1]
        return self.product

    @property
    def valid_id(self) -> str | None:
        return self.id if self.id is not None and _ID.fullmatch(self.id) else None


_decode_envelope = msgspec.json.Decoder(Envelope).decode


def peek(value: bytes | None) -> Envelope:
    """Never raises: a bad record still needs an owner, and its answer its `id`."""
    if not value:
        return Envelope()
    value = unwrap(value)
    try:
        return _decode_envelope(value)
    except _UNREADABLE:
        pass
    try:
        fields = _decode_fields(value)
    except _UNREADABLE:
        return Envelope()
    return Envelope(*(_text(fields.get(name)) for name in Envelope.__struct_fields__))


def _text(raw: msgspec.Raw | None) -> str | None:
    try:
        return None if raw is None else _decode_text(raw)
    except _UNREADABLE:
        return None
