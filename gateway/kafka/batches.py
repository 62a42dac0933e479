"""Kafka's record batches, opened one at a time so that a bad one harms no other.

aiokafka's consumer decompresses without a limit, and one bad batch makes it raise for ever.
"""

import mmap
import struct
import threading
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any

import cramjam
from msgspec import Struct

from gateway.kafka.internals import DefaultRecordBatch, decode_varint

MAX_OPENED_BATCH_BYTES = 64 * 1024 * 1024
MAX_BATCH_RECORDS = 250_000

# Base offset, length, attributes, last offset delta, first and latest time, producer, count.
_HEADER = struct.Struct(">qi9xhiqqq6xi")
_LENGTH_ENDS = 12
_ATTRIBUTES_END = 22
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _MARKER = 0x07, 0x08, 0x10, 0x20
_XERIAL = b"\x82SNAPPY\x00"
_XERIAL_HEADER_BYTES = 16
# Mapping memory costs more than inflating a small batch, so each thread keeps its mapping.
_scratch = threading.local()
_SCRATCH_KEPT_BYTES = 2 * 1024 * 1024


class Unreadable(Exception):
    """Its text says why, for the rejection."""


class Batch(Struct, gc=False):
    first: int
    end: int
    count: int
    # The latest record's. With append time, every record's.
    time_ms: int
    attributes: int
    data: bytes

    @property
    def has_append_time(self) -> bool:
        return bool(self.attributes & _APPEND_TIME)

    @property
    def is_transactional(self) -> bool:
        return bool(self.attributes & _TRANSACTIONAL)


class Salvaged(Struct, gc=False):
    """A record from a batch that aiokafka cannot parse, with the fields that its records have."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]
    fault: str | None


def split(data: bytes, aborted: Iterable[tuple[int, int]], offset: int) -> tuple[list[Batch], int]:
    """The committed batches in a fetch's answer, and the offset to fetch next.

    `aborted` lists aborted transactions as (producer, first offset).
    """
    ahead = sorted(aborted, key=itemgetter(1), reverse=True)
    aborting: set[int] = set()
    batches, at = [], 0
    while at + _HEADER.size <= len(data):
        first, length, attributes, last, _, time_ms, producer, count = _HEADER.unpack_from(data, at)
        start, at = at, at + max(_LENGTH_ENDS + length, _HEADER.size)
        if at > len(data):
            break
        end = first + last + 1
        while ahead and ahead[-1][1] < end:
            aborting.add(ahead.pop()[0])
        if attributes & _MARKER:
            aborting.discard(producer)
        elif end > offset and not (attributes & _TRANSACTIONAL and producer in aborting):
            batches.append(Batch(first, end, count, time_ms, attributes, data[start:at]))
        offset = max(offset, end)
    return batches, offset


def first_time_ms(data: bytes) -> int | None:
    """The timestamp of the first batch in a fetch's answer, whatever kind it is."""
    return _HEADER.unpack_from(data)[5] if len(data) >= _HEADER.size else None


def unpack(batch: Batch) -> tuple[list[Any], int]:
    """The records, as aiokafka's or as `Salvaged`, and their size. Raises Unreadable."""
    data, parser = batch.data, DefaultRecordBatch(batch.data)
    if not parser.validate_crc():
        raise Unreadable("its checksum is wrong")
    if batch.count > MAX_BATCH_RECORDS:
        raise Unreadable(f"it has {batch.count} records, and the limit is {MAX_BATCH_RECORDS}")
    if batch.attributes & _CODEC:
        data = _inflated(data, batch.attributes & _CODEC)
        parser = DefaultRecordBatch(data)
    try:
        return list(parser), len(data)
    except Exception:
        pass
    try:
        return list(_salvage(batch, data)), len(data)
    except (IndexError, ValueError):
        raise Unreadable("its records are damaged") from None


def _inflated(data: bytes, codec: int) -> bytes:
    """The same batch without compression."""
    header = bytearray(data[: _HEADER.size])
    header[_ATTRIBUTES_END] &= ~_CODEC
    inflate = _INFLATERS.get(codec)
    if inflate is None:
        raise Unreadable(f"its compression codec, {codec}, is unknown")
    if (room := getattr(_scratch, "room", None)) is None:
        # Pages of a mapping cost nothing until they are written to.
        room = _scratch.room = mmap.mmap(-1, MAX_OPENED_BATCH_BYTES, mmap.MAP_PRIVATE)
    room.seek(0)
    try:
        size = inflate(memoryview(data)[_HEADER.size :], room)
    except (cramjam.DecompressionError, struct.error):
        size = None
    if size is None or size > _SCRATCH_KEPT_BYTES:
        _scratch.room = None
    if size is None:
        raise Unreadable(f"it does not decompress to {MAX_OPENED_BATCH_BYTES} bytes or fewer")
    struct.pack_into(">i", header, 8, _HEADER.size - _LENGTH_ENDS + size)
    return bytes(header + room[:size])


def _inflate_snappy(data: memoryview, room: mmap.mmap) -> int | None:
    for block in _snappy_blocks(data):
        if room.tell() + cramjam.snappy.decompress_raw_len(block) > len(room):
            return None
        room.write(bytes(cramjam.snappy.decompress_raw(block)))
    return room.tell()


def _snappy_blocks(data: memoryview) -> Iterator[Any]:
    """Java frames its blocks; librdkafka sends one bare."""
    if data[: len(_XERIAL)] != _XERIAL:
        yield data
        return
    at = _XERIAL_HEADER_BYTES
    while at < len(data):
        start, at = at + 4, at + 4 + struct.unpack_from(">I", data, at)[0]
        yield data[start:at]


_INFLATERS: dict[int, Any] = {
    1: cramjam.gzip.decompress_into,
    2: _inflate_snappy,
    3: cramjam.lz4.decompress_into,
    4: cramjam.zstd.decompress_into,
}


def _salvage(batch: Batch, data: bytes) -> Iterator[Salvaged]:
    """The slow way, so that one record's bad header does not cost its neighbours their answer."""
    fields = _Fields(data)
    base_ms = _HEADER.unpack_from(data)[4]
    for _ in range(batch.count):
        end = fields.number() + fields.at
        fields.at += 1
        time_ms, offset = base_ms + fields.number(), batch.first + fields.number()
        time_ms = batch.time_ms if batch.has_append_time else time_ms
        record = Salvaged(offset, time_ms, fields.bytes(), fields.bytes(), [], None)
        for _ in range(fields.number()):
            name, value = fields.bytes(), fields.bytes()
            try:
                record.headers.append(((name or b"").decode(), value))
            except UnicodeError:
                record.fault = "the name of one of the record's headers is not valid UTF-8"
        if fields.at != end or not batch.first <= offset < batch.end:
            raise ValueError
        yield record


class _Fields:
    def __init__(self, data: bytes) -> None:
        self._data = bytearray(data)
        self.at = _HEADER.size

    def number(self) -> int:
        if self.at >= len(self._data):
            raise IndexError
        value: int
        value, self.at = decode_varint(self._data, self.at)
        return value

    def bytes(self) -> bytes | None:
        if (size := self.number()) < 0:
            return None
        self.at += size
        return bytes(self._data[self.at - size : self.at])
