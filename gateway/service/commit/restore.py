"""A shard's state as its last transaction left it: all of it, or a StateError."""

import asyncio
import datetime as dt
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from gateway.engine import Engine
from gateway.errors import StateError
from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.fetch import where
from gateway.kafka.topics import HOMES
from gateway.service.commit.snapshots import Snapshot
from gateway.service.formats import (
    Checkpoint,
    Document,
    Entry,
    Part,
    Progress,
    Terms,
    decode_head,
    documents,
    unflatten,
)

_WAY_OUT = "nothing is decided; docs/state.md gives the way out (`gateway recover`)"
_YIELD_AFTER_BYTES = 256 * 1024


@dataclass
class _Begun:
    """A snapshot whose last part has not come yet."""

    part: Part
    offset: int
    # How many of the changes it includes.
    changes: int
    pieces: list[bytes] = field(default_factory=list)


@dataclass
class Saved:
    """With `number` 0, a shard that has never run."""

    number: int = 0
    terms: Terms | None = None
    day: dt.date | None = None
    progress: Progress = field(default_factory=Progress)
    journal_offset: int = 0
    snapshot_offset: int = 0
    snapshot: list[bytes] = field(default_factory=list)
    changes: list[bytes] = field(default_factory=list)
    last: Checkpoint | None = None
    begun: _Begun | None = None
    # `engine` sets these.
    unfinished: Snapshot | None = None
    time_ms: int = 0

    def add(self, checkpoint: Checkpoint, document: Document) -> bool:
        """Says whether that completes a snapshot, so that nothing before it is needed."""
        self.number, self.terms, self.day = checkpoint.number, checkpoint.terms, checkpoint.day
        self.journal_offset, self.last = checkpoint.journal_offset, checkpoint
        if checkpoint.snapshot or checkpoint.all_positions:
            self.progress = Progress()
        self.progress.positions.update(unflatten(checkpoint.positions))
        self.progress.early = unflatten(checkpoint.early)
        self.progress.late = {TopicPartition(t, i): (a, b) for t, i, a, b in checkpoint.late}
        for topic, index, offset, stamp_ms in checkpoint.stamps:
            self.progress.stamps[TopicPartition(topic, index)] = offset, stamp_ms
        if checkpoint.snapshot:
            return self._begin_at(document.offset, document.pieces, [])
        self.changes += filter(None, document.pieces[:1])
        if (part := checkpoint.part) and part.of == checkpoint.number:
            self.begun = _Begun(part, document.offset, len(self.changes))
        if not (part and (begun := self.begun) and begun.part.of == part.of):
            return False
        if part.is_first:
            begun.pieces.clear()
        begun.pieces += document.pieces[1:]
        later = self.changes[begun.changes :] if part.is_last else None
        return later is not None and self._begin_at(begun.offset, begun.pieces, later)

    async def engine(self, terms: Terms, shard: int) -> Engine:
        """On the way it takes again the snapshot that an earlier owner did not finish."""
        count = self.begun.changes if self.begun else 0
        engine = await load_engine(terms, shard, self.snapshot + self.changes[:count])
        if begun := self.begun:
            self.unfinished = Snapshot(begun.part.of, engine.snapshot(), opens=begun.part.opens)
            self.unfinished.offset = begun.offset
        await _load(engine, self.changes[count:])
        self.time_ms = max(engine.now_ms, 0)
        return engine

    def _begin_at(self, offset: int, snapshot: list[bytes], changes: list[bytes]) -> bool:
        self.snapshot_offset, self.snapshot, self.changes = offset, snapshot, changes
        self.begun = None
        return True


async def read_saved(cluster: Cluster, shard: int) -> Saved:
    """The shard's earlier owner must have been fenced, or this could miss its last transaction."""
    try:
        saved = await read_state(cluster, TopicPartition(cluster.topics.state, shard))
        await _compare_with_journal(cluster, shard, saved)
        if not saved.number:
            await _require_no_outputs(cluster, shard)
    except StateError as error:
        raise StateError(f"cannot restore shard {shard}: {error}; {_WAY_OUT}") from None
    return saved


async def load_engine(terms: Terms, shard: int, pieces: Iterable[bytes]) -> Engine:
    await _load(engine := Engine(terms.rulebook, shard=shard, shards=terms.shards), pieces)
    return engine


async def _load(engine: Engine, pieces: Iterable[bytes]) -> None:
    """Lets other tasks run meanwhile, such as the process's other shards."""
    loaded_bytes = 0
    for piece in pieces:
        engine.load(piece)
        if (loaded_bytes := loaded_bytes + len(piece) + 1024) > _YIELD_AFTER_BYTES:
            loaded_bytes = 0
            await asyncio.sleep(0)


async def read_state(cluster: Cluster, partition: TopicPartition) -> Saved:
    """Whatever is wrong before the last snapshot does not matter."""
    saved = Saved()
    start = await _last_snapshot(cluster, partition)
    problem = f"the snapshot in {where(partition)} has been deleted" if start else None
    async for document in documents(cluster, partition, start):
        try:
            checkpoint = decode_head(document, Checkpoint)
        except StateError as error:
            problem, saved.begun = str(error), None
            continue
        if checkpoint.number != saved.number + 1 or not saved.number:
            problem = problem or f"{where(partition)} lacks what precedes offset {document.offset}"
            saved.begun = None
        if saved.add(checkpoint, document):
            problem = None
    if problem:
        raise StateError(problem)
    return saved


async def _last_snapshot(cluster: Cluster, partition: TopicPartition) -> int:
    """Where to begin. The topic can hold years if the service may not delete records."""
    last = await last_checkpoint(cluster, partition, await cluster.offset(partition, LATEST))
    return max(last.snapshot_offset if last else 0, await cluster.offset(partition, EARLIEST))


async def last_checkpoint(
    cluster: Cluster, partition: TopicPartition, end: int | None = None
) -> Checkpoint | None:
    """The last that can be read. Without `end`, it waits for no open transaction."""
    if end is None:
        end = await cluster.offset(partition, LATEST, committed=True)
    earliest, start, found = await cluster.offset(partition, EARLIEST), end, None
    while found is None and start > earliest:
        start = max(end - max(8 * (end - start), 16), earliest)
        async for document in documents(cluster, partition, start, end):
            with suppress(StateError):
                found = decode_head(document, Checkpoint)
    return found


async def _compare_with_journal(cluster: Cluster, shard: int, saved: Saved) -> None:
    """Only the journal can show that the state topic has lost its end, or everything."""
    partition = TopicPartition(cluster.topics.journal, shard)
    start, end = await cluster.offset(partition, EARLIEST), await cluster.offset(partition, LATEST)
    if start and not saved.number:
        raise StateError(f"{cluster.topics.state} is empty, but the shard has run before")
    async for document in documents(cluster, partition, max(start, saved.journal_offset), end):
        if (number := decode_head(document, Entry).number) > saved.number:
            raise StateError(
                f"{cluster.topics.state} ends with transaction {saved.number}, "
                f"but the journal has transaction {number}"
            )


async def _require_no_outputs(cluster: Cluster, shard: int) -> None:
    """Starting from nothing would decide all input again, and clear every trade twice."""
    homes = [TopicPartition(cluster.topics.home(home), shard) for home in HOMES]
    existing = [home for home in homes if shard < cluster.partition_count(home.topic)]
    for partition, end in (await cluster.offsets(existing, LATEST)).items():
        if end:
            raise StateError(f"it has no state, but {where(partition)} has its decisions")
