"""The bytes of a fetch, of the four requests that a producer makes, and of their answers.

aiokafka's encoder copies a batch once for every level of the request. Here a request is a list of
buffers, which the socket takes as they are.
"""

import struct
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import count, repeat, takewhile
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from msgspec import Struct

from gateway.kafka.internals import Api, DefaultRecordBatchBuilder
from gateway.kafka.primitives import INT16, INT32, string

MAX_BATCH_BYTES = 1_000_000
# A batch's header, and a record's own fields, key and headers.
OVERHEAD_BYTES = 512

PRODUCE = Api(0, 7)
# From version 11 on a follower answers too, and its end can lack an acknowledged stop.
FETCH = Api(1, 10)
INIT_PRODUCER = Api(22, 0)
# The first version in which a producer says who it was, and so cannot fence its successor.
RENEW_PRODUCER = Api(22, 3)
ADD_PARTITIONS = Api(24, 0)
END_TRANSACTION = Api(26, 0)

Headers = list[tuple[str, bytes]]

_NO_HEADERS: Headers = []
_ALL_REPLICAS = -1
_MAGIC, _UNCOMPRESSED = 2, 0
_IDENTITY = struct.Struct(">qh")
_APPENDED = struct.Struct(">ihqqq")
_PARTITION_ERROR = struct.Struct(">ih")
# No replica, the wait, the least and most bytes, isolation, the session and its epoch, and topics.
_FETCH = struct.Struct(">iiiibiii")
# Index, no leader epoch, offset, no earliest offset, and the most bytes.
_WANTED = struct.Struct(">iiqqi")
# A quota's hold, error, session, and topics.
_FETCH_ANSWER = struct.Struct(">ihii")
# Index, error, end, stable end, and aborted transactions.
_FOUND, _ABORTED = struct.Struct(">ihqq8xi"), struct.Struct(">qq")


class Identity(NamedTuple):
    producer_id: int
    epoch: int


class Records(Struct, gc=False):
    """For one partition. In columns, so that no Python runs per record."""

    keys: list[Any] = []
    values: list[Any] = []
    # Either may be left empty: the time is then now, and there are no headers.
    times_ms: list[int] = []
    headers: list[Headers] = []
    max_batch_bytes: int = MAX_BATCH_BYTES

    def after(self, done: int) -> "Records":
        columns = self.keys[done:], self.values[done:], self.times_ms[done:], self.headers[done:]
        return Records(*columns, self.max_batch_bytes)


class Appended(Struct, gc=False):
    """A partition's answer to one batch."""

    error: int
    offset: int
    # The broker's time, or -1 if the topic keeps the producer's.
    time_ms: int
    earliest_offset: int


class Found(NamedTuple):
    """A partition's part of the answer to a fetch."""

    error: int
    end: int
    stable_end: int
    # Each transaction's producer and first offset.
    aborted: list[tuple[int, int]]
    data: bytes


class FetchAnswer(NamedTuple):
    throttle_ms: int
    error: int
    session: int
    found: dict[TopicPartition, Found]


def fetch(
    offsets: Iterable[tuple[TopicPartition, int]],
    partition_bytes: int,
    most_bytes: int,
    *,
    wait_ms: int = 0,
    committed: bool = True,
    session: tuple[int, int] = (0, -1),
    dropped: Collection[TopicPartition] = (),
) -> list[bytes]:
    """`session` is its id and epoch, and `dropped` what it is to forget."""
    topics: dict[str, list[bytes]] = {}
    for (topic, index), offset in offsets:
        topics.setdefault(topic, []).append(_WANTED.pack(index, -1, offset, -1, partition_bytes))
    parts = [_FETCH.pack(-1, wait_ms, 1, most_bytes, committed, *session, len(topics))]
    for topic, wanted in topics.items():
        parts += string(topic), INT32.pack(len(wanted)), *wanted
    return [b"".join([*parts, INT32.pack(len(dropped)), *map(_alone, dropped)])]


def read_fetch(answer: bytes) -> FetchAnswer:
    throttle_ms, error, session, topics = _FETCH_ANSWER.unpack_from(answer)
    found, at = {}, _FETCH_ANSWER.size
    for _ in range(topics):
        end = at + 2 + INT16.unpack_from(answer, at)[0]
        topic, (rows,), at = answer[at + 2 : end], INT32.unpack_from(answer, end), end + 4
        for _ in range(rows):
            index, code, last, stable, aborts = _FOUND.unpack_from(answer, at)
            # A size of -1 stands for none.
            end = (at := at + _FOUND.size) + max(aborts, 0) * _ABORTED.size
            aborted = [*_ABORTED.iter_unpack(answer[at:end])]
            at = end + 4 + max(INT32.unpack_from(answer, end)[0], 0)
            data = answer[end + 4 : at]
            found[_partition(topic, index)] = Found(code, last, stable, aborted, data)
    return FetchAnswer(throttle_ms, error, session, found)


def batches(
    records: Records, identity: Identity, sequence: int, *, transactional: bool
) -> Iterator[tuple[bytearray, int]]:
    """Each batch, and how many records it has."""
    while records.values:
        builder = DefaultRecordBatchBuilder(
            _MAGIC, _UNCOMPRESSED, transactional, *identity, sequence, records.max_batch_bytes
        )
        times_ms = records.times_ms or repeat(time.time_ns() // 1_000_000)
        headers = records.headers or repeat(_NO_HEADERS)
        appended = map(builder.append, count(), times_ms, records.keys, records.values, headers)
        size = len(list(takewhile(bool, appended)))
        yield builder.build(), size
        if size == len(records.values):
            return
        records, sequence = records.after(size), after(sequence, size)


def after(sequence: int, records: int) -> int:
    """The sequence number that follows. After the largest comes 0."""
    return (sequence + records) % 2**31


def produce(name: str | None, timeout_ms: int, data: Mapping[TopicPartition, Any]) -> list[Any]:
    """A topic may stand more than once in a request, so partitions need no grouping."""
    parts = [string(name) + struct.pack(">hii", _ALL_REPLICAS, timeout_ms, len(data))]
    for partition, batch in data.items():
        parts += _alone(partition) + INT32.pack(len(batch)), batch
    return parts


def read_produce(answer: bytes) -> tuple[dict[TopicPartition, Appended], int]:
    """Also for how many milliseconds a quota now holds the connection."""
    found = {partition: Appended(*fields) for partition, fields in _nested(answer, 0, _APPENDED)}
    return found, INT32.unpack_from(answer, len(answer) - 4)[0]


def init_producer(name: str | None, timeout_ms: int) -> list[bytes]:
    return [string(name), INT32.pack(timeout_ms)]


def renew_producer(name: str, timeout_ms: int, identity: Identity) -> list[bytes]:
    """In the compact form, where header and body each end with a count of tagged fields."""
    size = len(text := name.encode()) + 1
    length = bytes([size] if size < 0x80 else [size & 0x7F | 0x80, size >> 7])
    return [b"\0", length, text, INT32.pack(timeout_ms), _IDENTITY.pack(*identity), b"\0"]


def read_identity(answer: bytes, api: Api) -> tuple[int, Identity]:
    error, *identity = struct.unpack_from(">4xhqh", answer, api == RENEW_PRODUCER)
    return error, Identity(*identity)


def add_partitions(
    name: str, identity: Identity, partitions: Iterable[TopicPartition]
) -> list[bytes]:
    topics: dict[str, list[int]] = {}
    for topic, index in partitions:
        topics.setdefault(topic, []).append(index)
    listed = (string(t) + struct.pack(f">i{len(i)}i", len(i), *i) for t, i in topics.items())
    return [b"".join([string(name), _IDENTITY.pack(*identity), INT32.pack(len(topics)), *listed])]


def read_add_partitions(answer: bytes) -> dict[TopicPartition, int]:
    """The partitions that have an error."""
    return {partition: code for partition, (code,) in _nested(answer, 4, _PARTITION_ERROR) if code}


def commit(name: str, identity: Identity) -> list[bytes]:
    return [string(name) + _IDENTITY.pack(*identity) + b"\1"]


def read_commit(answer: bytes) -> int:
    return int(INT16.unpack_from(answer, 4)[0])


@lru_cache(maxsize=16384)
def _alone(partition: TopicPartition) -> bytes:
    return string(partition.topic) + struct.pack(">ii", 1, partition.partition)


@lru_cache(maxsize=16384)
def _partition(topic: bytes, index: int) -> TopicPartition:
    return TopicPartition(topic.decode(), index)


def _nested(data: bytes, at: int, row: struct.Struct) -> Iterator[tuple[TopicPartition, list[int]]]:
    """Topics, each with rows that begin with a partition's index."""
    (topics,), at = INT32.unpack_from(data, at), at + 4
    for _ in range(topics):
        end = at + 2 + INT16.unpack_from(data, at)[0]
        topic, (rows,), at = data[at + 2 : end], INT32.unpack_from(data, end), end + 4
        for _ in range(rows):
            index, *fields = row.unpack_from(data, at)
            at += row.size
            yield _partition(topic, index), fields
