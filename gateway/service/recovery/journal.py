"""Reads a recorded day back, for an audit. It writes nothing and joins no group.

async with Cluster.open(connection) as cluster:
    for day in await recorded_days(cluster, date):
        async for action in day.actions():
            if isinstance(action, Start):
                engine = await action.engine()
            else:
                apply(engine, action)
"""

import datetime as dt
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass

from aiokafka import TopicPartition
from msgspec.structs import replace

from gateway.engine import Engine
from gateway.errors import GatewayError, StateError
from gateway.kafka.batches import Batch
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.fetch import fetch_batches, read, where
from gateway.messages.clock import local_ms
from gateway.messages.records import Channel, Home, Output, Record
from gateway.messages.scalars import Rulebook
from gateway.service.commit.restore import load_engine
from gateway.service.formats import (
    Advance,
    Document,
    Early,
    Entry,
    Fault,
    Opening,
    Range,
    Restamped,
    SetAside,
    decode_head,
    documents,
)
from gateway.service.ordering import Origin

__all__ = ["Advance", "RecordedDay", "Start", "apply", "recorded_day", "recorded_days"]

_FETCH_BYTES = 256 * 1024


@dataclass(frozen=True)
class Start:
    """State to begin from. A day has another after a rulebook change, a reshard or a recovery."""

    shard: int
    opening: Opening
    # The release that was running.
    release: str
    pieces: list[bytes]

    async def engine(self, rulebook: Rulebook | None = None) -> Engine:
        terms = replace(self.opening.terms, rulebook=rulebook or self.opening.terms.rulebook)
        return await load_engine(terms, self.shard, self.pieces)


@dataclass(frozen=True)
class RecordedDay:
    """One shard's business day, as far as it was committed when it was looked up."""

    cluster: Cluster
    shard: int
    date: dt.date
    first_offset: int
    end_offset: int

    async def actions(self) -> AsyncIterator[Start | Advance | list[Record]]:
        """A Start, then what the engine was given, in order, up to the next day's start.

        The records include those that belong to other shards.
        """
        inputs = None
        async for entry, document in self.entries():
            if inputs:
                async for action in inputs.actions(entry):
                    yield action
            if entry.opening and entry.opening.day == self.date:
                inputs = Inputs(self.cluster, entry.opening.terms.simulation)
                pieces = await opening_state(self.cluster, self.shard, entry, document)
                if pieces is None:
                    raise StateError(
                        f"the journal has only a part of the state with which {self.date} began "
                        f"on shard {self.shard}: try again when the service has written the rest"
                    )
                yield Start(self.shard, entry.opening, entry.release, pieces)

    async def outputs(self, home: Home) -> AsyncIterator[list[bytes]]:
        """What those actions published on one of the topics that carry outputs in full."""
        # The day's outputs end `count` records after the offset `last`.
        start, skip, last, count = None, 0, 0, 0
        async for entry, _ in self.entries():
            if entry.opening:
                last, count = entry.opening.output_offsets.get(home, 0), 0
            count += entry.output_counts.get(home, 0)
            if start is None:
                start, skip = last, count
        partition = TopicPartition(self.cluster.topics.home(home), self.shard)
        end = await self.cluster.offset(partition, LATEST, committed=True)
        async for records in read(self.cluster, partition, start, end):
            before = sum(record.offset < last for record in records)
            values = [record.value for record in records[: before + count]]
            count -= len(values) - before
            yield values[skip:]
            skip = max(skip - len(values), 0)
            if len(values) < len(records):
                return

    async def entries(self) -> AsyncIterator[tuple[Entry, Document]]:
        """The first entry's actions still belong to the day before, and the last one's to this."""
        number = None
        partition = TopicPartition(self.cluster.topics.journal, self.shard)
        async for document in documents(
            self.cluster, partition, self.first_offset, self.end_offset
        ):
            entry = decode_head(document, Entry)
            if number is not None and entry.number != number + 1:
                raise StateError(f"{where(partition)} lacks transaction {number + 1}")
            number = entry.number
            yield entry, document
            if entry.opening and entry.opening.day not in (self.date, None):
                return


async def recorded_days(cluster: Cluster, date: dt.date) -> list[RecordedDay]:
    """The day on every shard that ran on it. Raises a GatewayError if none did."""
    cluster.require(cluster.topics.journal)
    shards = range(cluster.partition_count(cluster.topics.journal))
    days = [day for shard in shards if (day := await recorded_day(cluster, shard, date))]
    if not days:
        raise GatewayError(f"{cluster.topics.journal} has no record of {date}")
    return days


async def recorded_day(cluster: Cluster, shard: int, date: dt.date) -> RecordedDay | None:
    partition = TopicPartition(cluster.topics.journal, shard)
    end = await cluster.offset(partition, LATEST, committed=True)
    if (start := await cluster.offset(partition, max(local_ms(date, "00:00"), 0))) < 0:
        return None
    async for document in documents(cluster, partition, start, end):
        opening = decode_head(document, Entry).opening
        if opening and opening.day and opening.day >= date:
            found = opening.day == date
            return RecordedDay(cluster, shard, date, document.offset, end) if found else None
    return None


async def opening_state(
    cluster: Cluster, shard: int, entry: Entry, document: Document
) -> list[bytes] | None:
    """The pieces of an opening, which later entries may carry. None if the last is not there."""
    if entry.part is None:
        return document.pieces
    pieces: list[bytes] = []
    partition = TopicPartition(cluster.topics.journal, shard)
    end = await cluster.offset(partition, LATEST, committed=True)
    async for later in documents(cluster, partition, document.offset, end):
        head = decode_head(later, Entry)
        if head.opening and head.number != entry.number:
            break
        if head.part and head.part.of == entry.number:
            pieces = [*([] if head.part.is_first else pieces), *later.pieces]
            if head.part.is_last:
                return pieces
    return None


def apply(engine: Engine, action: Advance | list[Record]) -> list[Output]:
    return engine.advance(action.time_ms) if isinstance(action, Advance) else engine.process(action)


class Inputs:
    """Fetches the records that journal entries name."""

    def __init__(self, cluster: Cluster, simulation: bool) -> None:
        self._cluster = cluster
        self._simulation = simulation
        self._cursors: dict[TopicPartition, _Cursor] = {}

    async def actions(self, entry: Entry) -> AsyncIterator[Advance | list[Record]]:
        partitions = [TopicPartition(*pair) for pair in entry.inputs]
        records: list[Record] = []
        for action in entry.actions:
            if isinstance(action, Advance):
                if records:
                    yield records
                    records = []
                yield action
            else:
                records += await self._records(partitions[action.input], action)
        if records:
            yield records

    async def _records(
        self, partition: TopicPartition, action: Range | Early | Fault | Restamped | SetAside
    ) -> list[Record]:
        if isinstance(action, Range | Restamped | SetAside):
            if partition not in self._cursors:
                self._cursors[partition] = self._cursor(partition, action.first)
            records = await self._cursors[partition].take(action.first, action.last)
            if isinstance(action, Restamped):
                return [replace(record, time_ms=action.time_ms) for record in records]
            if isinstance(action, SetAside):
                return [replace(r, time_ms=action.time_ms, set_aside=action.text) for r in records]
            return records
        if isinstance(action, Early):
            (stop,) = await self._cursor(partition, action.offset).take(
                action.offset, action.offset
            )
            time_ms = stop.time_ms if action.time_ms is None else action.time_ms
            return [replace(stop, early=True, time_ms=time_ms)]
        channel, sender = self._origin(partition)
        topic, index = partition
        record = Record(sender, action.time_ms, action.value, channel, topic, index, action.offset)
        return [replace(record, fault=action.text)]

    def _cursor(self, partition: TopicPartition, offset: int) -> "_Cursor":
        self._cluster.require(partition.topic)
        origin = Origin(partition, *self._origin(partition), self._simulation)
        return _Cursor(self._cluster, origin, offset)

    def _origin(self, partition: TopicPartition) -> tuple[Channel, str]:
        if (origin := self._cluster.topics.origin(partition.topic)) is None:
            raise StateError(f"the journal names {partition.topic}, which is not an input topic")
        return origin


class _Cursor:
    def __init__(self, cluster: Cluster, origin: Origin, offset: int) -> None:
        self._cluster = cluster
        self._origin = origin
        self._first = self._fetched = offset
        self._batches: deque[Batch] = deque()
        self._records: deque[Record] = deque()

    async def take(self, first: int, last: int) -> list[Record]:
        taken = []
        for offset in range(first, last + 1):
            while not self._records or self._records[0].offset < offset:
                if self._records:
                    self._records.popleft()
                else:
                    await self._fill()
            if self._records[0].offset != offset or self._records[0].fault:
                raise self._gone(offset)
            taken.append(self._records.popleft())
        return taken

    async def _fill(self) -> None:
        """Reads uncommitted: a stop can have been applied from behind a transaction still open."""
        cluster, partition = self._cluster, self._origin.partition
        while not self._batches:
            offset = self._fetched
            batches, self._fetched = await fetch_batches(
                cluster, partition, offset, _FETCH_BYTES, committed=False
            )
            if self._fetched == offset and offset >= await cluster.offset(partition, LATEST):
                raise self._gone(offset)
            self._batches += batches
        for found in self._origin.open(self._batches.popleft(), self._first):
            self._records += found.records

    def _gone(self, offset: int) -> StateError:
        return StateError(f"{where(self._origin.partition)} no longer has offset {offset}")
