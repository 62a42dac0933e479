"""The formats of the state and journal topics.

Both hold documents: a head and any number of pieces of engine state, cut into Kafka records.
"""

import datetime as dt
import struct
from collections.abc import AsyncIterator, Sequence
from typing import Any, TypeVar

import msgspec
from aiokafka import TopicPartition
from msgspec import Struct, field, msgpack

from gateway.errors import StateError
from gateway.kafka.cluster import Cluster
from gateway.kafka.fetch import read, where
from gateway.kafka.wire import Records
from gateway.messages.scalars import Rulebook

# Each version has only added fields and kinds of action, so the same types read them all.
FORMAT_VERSION = 3

T = TypeVar("T")

# Version, the record's index in its document, their count, and whether it ends a piece.
_KEY = struct.Struct(">BII?")

# Topic, partition, offset.
Offsets = list[tuple[str, int, int]]
# By partition and offset, why a record must not be read.
Refused = dict[TopicPartition, dict[int, str]]


class Progress(Struct):
    """How far the inputs have been applied."""

    positions: dict[TopicPartition, int] = field(default_factory=dict)
    # Stops and limits beyond those positions that have been applied ahead of their turn.
    early: list[tuple[TopicPartition, int]] = field(default_factory=list)
    # The offset and timestamp of the last record applied, by which to know the partition again.
    stamps: dict[TopicPartition, tuple[int, int]] = field(default_factory=dict)
    # The times before which entries are set aside: for a flood, and for a release that passed them.
    late: dict[TopicPartition, tuple[int, int]] = field(default_factory=dict)


class Terms(Struct, frozen=True):
    """What a shard decides under."""

    rulebook: Rulebook
    shards: int
    simulation: bool


class Part(Struct, array_like=True, gc=False):
    """A document has some of a snapshot's pieces. A new owner starts over at the first."""

    # The snapshot is the state after the transaction with this number.
    of: int
    is_first: bool
    is_last: bool
    # Whether it belongs to an opening, and so is in the journal too.
    opens: bool


class Checkpoint(Struct, omit_defaults=True):
    """The head of a document in the state topic. Every transaction writes one."""

    # Counts a shard's transactions from 1, without gaps.
    number: int
    terms: Terms
    # Whether the pieces are a whole snapshot. If not, the first has the changes.
    snapshot: bool
    positions: Offsets
    early: Offsets
    day: dt.date | None
    # An offset in the journal at or before this transaction's entry.
    journal_offset: int
    # Topic, partition, offset and timestamp, for the partitions in `positions`. Not in version 1.
    stamps: list[tuple[str, int, int, int]] = []
    # Whether `positions` has every input, as it does with a snapshot, or those that have moved.
    all_positions: bool = False
    # Where a restore can begin to read.
    snapshot_offset: int = 0
    part: Part | None = None
    # Topic, partition, and the two times of `Progress.late`. These two are not in version 2.
    late: list[tuple[str, int, int, int]] = []
    # Whether `day` has had an entry, which fixes its rulebook.
    has_entries: bool = True


class Range(Struct, array_like=True, tag=1, gc=False):
    """Records from `first` to `last`. `input` is an index into the entry's `inputs`."""

    input: int
    first: int
    last: int


class Early(Struct, array_like=True, omit_defaults=True, tag=2, gc=False):
    """A stop that overtook a backlog, or a stop or limit that overtook an open transaction."""

    input: int
    offset: int
    # The time that it got, if its timestamp was not believed.
    time_ms: int | None = None


class Fault(Struct, array_like=True, tag=3, gc=False):
    """A record or batch that could not be read, just as the engine was given it."""

    input: int
    offset: int
    end: int
    time_ms: int
    text: str
    value: bytes | None


class Advance(Struct, array_like=True, tag=4, gc=False):
    time_ms: int


class Restamped(Struct, array_like=True, tag=5, gc=False):
    """Records from `first` to `last` whose timestamp was not believed, and the time they got."""

    input: int
    first: int
    last: int
    time_ms: int


class SetAside(Struct, array_like=True, tag=6, gc=False):
    """Entries from `first` to `last` that lost their turn, the time they had, and why."""

    input: int
    first: int
    last: int
    time_ms: int
    text: str


Action = Range | Early | Fault | Advance | Restamped | SetAside


class Opening(Struct):
    """Where deciding again can begin. The state after its actions follows, whole or in parts."""

    day: dt.date | None
    terms: Terms
    # `day`, `rulebook`, `reshard` or `recovery`.
    cause: str
    positions: Offsets
    early: Offsets
    # Where its own entry's outputs begin, in each of the topics that carry their full form.
    output_offsets: dict[str, int]


class Entry(Struct, omit_defaults=True):
    """The head of a document in the journal. It has the number of its transaction's checkpoint."""

    number: int
    release: str
    inputs: list[tuple[str, int]] = []
    actions: list[Action] = field(default_factory=list, name="steps")
    output_counts: dict[str, int] = {}
    opening: Opening | None = None
    part: Part | None = None


class Document(Struct):
    offset: int
    head: bytes
    pieces: list[bytes]
    # Why it cannot be used, if so.
    problem: str | None = None


def flatten(offsets: Any) -> Offsets:
    """From pairs of partition and offset."""
    return [(topic, index, offset) for (topic, index), offset in offsets]


def unflatten(offsets: Offsets) -> list[tuple[TopicPartition, int]]:
    return [(TopicPartition(topic, index), offset) for topic, index, offset in offsets]


def to_records(
    head: Struct, pieces: Sequence[bytes], max_bytes: int, time_ms: int | None = None
) -> Records:
    chunks = [
        (piece[at : at + max_bytes], at + max_bytes >= len(piece))
        for piece in (msgpack.encode(head), *pieces)
        for at in range(0, len(piece) or 1, max_bytes)
    ]
    keys = [_KEY.pack(FORMAT_VERSION, n, len(chunks), ends) for n, (_, ends) in enumerate(chunks)]
    times_ms = [] if time_ms is None else [time_ms] * len(chunks)
    return Records(keys, [chunk for chunk, _ in chunks], times_ms)


def decode_head(document: Document, kind: type[T]) -> T:
    if document.problem:
        raise StateError(document.problem)
    try:
        return msgpack.decode(document.head, type=kind)
    except msgspec.DecodeError as error:
        raise StateError(f"the record at offset {document.offset} is damaged: {error}") from None


class Assembler:
    """Puts documents together again. The rest of one whose start is gone is passed over."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._offset = self._expected = 0
        self._chunks: list[bytes] = []
        self._pieces: list[bytes] = []

    def add(self, offset: int, key: bytes | None, value: bytes | None) -> Document | None:
        if not key or not 1 <= key[0] <= FORMAT_VERSION or len(key) != _KEY.size:
            problem = (
                f"{self._place} has format version {key[0] if key else None} at offset {offset}, "
                f"and this release reads up to version {FORMAT_VERSION}"
            )
            return Document(offset, b"", [], problem)
        _, index, count, ends = _KEY.unpack(key)
        if index == 0:
            self._offset, self._chunks, self._pieces = offset, [], []
        elif index != self._expected:
            self._expected = 0
            return None
        self._expected = (index + 1) % count
        self._chunks.append(value or b"")
        if ends:
            self._pieces.append(b"".join(self._chunks))
            self._chunks = []
        return None if self._expected else Document(self._offset, self._pieces[0], self._pieces[1:])


async def documents(
    cluster: Cluster, partition: TopicPartition, start: int | None = None, end: int | None = None
) -> AsyncIterator[Document]:
    assembler = Assembler(where(partition))
    async for records in read(cluster, partition, start, end):
        for record in records:
            if document := assembler.add(record.offset, record.key, record.value):
                yield document
