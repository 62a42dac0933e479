"""From a fetched batch to the records that the engine is given."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct
from msgspec.structs import replace

from gateway.kafka.batches import MAX_OPENED_BATCH_BYTES, Batch, Salvaged, Unreadable, unpack
from gateway.kafka.topics import SEQUENCE_HEADER
from gateway.messages.clock import MAX_TIME_MS
from gateway.messages.formats import trade_ref
from gateway.messages.records import Channel, Record, Schemas
from gateway.messages.trace import traceparent

# The sequence of a record that `gateway send` has not numbered.
UNNUMBERED = -1

# Whatever is done to a whole set at once is bounded by this.
_SET_BYTES = 128 * 1024
_headers = attrgetter("headers")


class RecordSet(Struct, eq=False):
    """Records at consecutive offsets that share a time. One with a fault stands alone."""

    records: list[Record]
    # Where it sorts among the other partitions' records.
    turn_ms: int
    # When it was fetched, by the monotonic clock.
    seen_s: float
    size_bytes: int
    # Its batch's timestamp, as the broker has it.
    stamp_ms: int
    sequence: int = UNNUMBERED
    # The offset after an unreadable batch, which one record stands for.
    end: int | None = None
    # Whether its records have been given another time than their timestamp.
    is_restamped: bool = False
    # Why they are refused whatever they say.
    set_aside: str | None = None
    # The offset of a record that the engine is preparing for, and the rest of that work.
    preparing: tuple[int, Iterator[None]] | None = None
    # The firm and id of the entries that it refers to, once someone has asked.
    known_references: set[tuple[str, str]] | None = None

    @property
    def time_ms(self) -> int:
        return self.records[0].time_ms

    def references(self) -> set[tuple[str, str]]:
        if self.known_references is None:
            self.known_references = set(filter(None, map(reference, self.records)))
        return self.known_references

    def only(self, record: Record) -> "RecordSet":
        return replace(self, records=[record], size_bytes=len(record.value or b""))

    def drop(self, count: int) -> int:
        """Takes the first `count` records off, and returns their size."""
        size_bytes = self.size_bytes * count // len(self.records)
        del self.records[:count]
        self.size_bytes -= size_bytes
        return size_bytes

    def restamp(self, time_ms: int) -> None:
        self.is_restamped = True
        for record in self.records:
            record.time_ms = time_ms


class Origin(Struct, frozen=True):
    """What a partition's records have in common."""

    partition: TopicPartition
    channel: Channel
    sender: str
    simulation: bool
    # By offset, the fault of a record that must not be read.
    refused: dict[int, str] = {}
    schemas: Schemas | None = None

    def open(self, batch: Batch, first: int, seen_s: float = 0) -> list[RecordSet]:
        """The batch's records from the offset `first` on. Never raises."""
        try:
            (found, size_bytes), end = unpack(batch), None
        except Unreadable as error:
            text = f"the batch up to offset {batch.end - 1} cannot be read: {error}"
            found = [Salvaged(max(batch.first, first), batch.time_ms, None, None, [], text)]
            size_bytes, end = MAX_OPENED_BATCH_BYTES, batch.end
        if batch.first < first:
            found = [each for each in found if each.offset >= first]
        if not found:
            return []
        sender, time_ms, channel = self.sender, batch.time_ms, self.channel
        (topic, index), schemas = self.partition, self.schemas
        in_transaction = batch.is_transactional and not self.simulation
        records = [
            Record(sender, time_ms, r.value, channel, topic, index, r.offset, False, None, None,
                   None, schemas, None, in_transaction)
            for r in found
        ]  # fmt: skip
        if channel != "market" and any(map(_headers, found)):
            for record, each in zip(records, found, strict=True):
                record.traceparent = traceparent(each.headers)
        is_odd = type(found[0]) is Salvaged or any(first <= at < batch.end for at in self.refused)
        if self.simulation or not batch.has_append_time or is_odd:
            size = size_bytes if end else size_bytes // batch.count
            stamped = ((r, self._stamp(r, f, batch)) for r, f in zip(records, found, strict=True))
            return [RecordSet([r], r.time_ms, seen_s, size, time_ms, n, end) for r, n in stamped]
        parts = _parts(records) if size_bytes > _SET_BYTES else [(records, size_bytes)]
        return [RecordSet(part, time_ms, seen_s, size, time_ms) for part, size in parts]

    def _stamp(self, record: Record, found: Any, batch: Batch) -> int:
        """Gives the record its own time and any fault, and returns its sequence."""
        time_ms = found.timestamp
        fault = found.fault if type(found) is Salvaged else self.refused.get(found.offset)
        if not self.simulation and not batch.has_append_time:
            time_ms, fault = 0, "the record is stamped with its producer's time, not the broker's"
        elif not 0 <= time_ms < MAX_TIME_MS:
            time_ms, fault = 0, "the record's timestamp is not from 1970 to 2199"
        record.time_ms, record.fault = time_ms, fault
        number = self.simulation and dict(found.headers).get(SEQUENCE_HEADER)
        return int.from_bytes(number[:8]) if number else UNNUMBERED


def reference(record: Record) -> tuple[str, str] | None:
    """The firm and id of the entry that it refers to."""
    parts = (trade_ref(record) or "").split(":")
    return (parts[2], parts[3]) if len(parts) == 4 else None


def _parts(records: list[Record]) -> Iterator[tuple[list[Record], int]]:
    start = size = 0
    for end, record in enumerate(records, 1):
        size += len(record.value or b"") + 64
        if size > _SET_BYTES or end == len(records):
            yield records[start:end], size
            start, size = end, 0
