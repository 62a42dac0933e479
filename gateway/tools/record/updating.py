"""Finds a firm's record, and brings it up to date from Kafka with the firm's own rights."""

import asyncio
import hashlib
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from aiokafka import TopicPartition

from gateway.kafka.batches import unpack
from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.fetch import fetch_batches, read, where
from gateway.kafka.internals import MetadataRequest
from gateway.messages.scalars import OPERATOR
from gateway.tools.record import writing
from gateway.tools.record.file import OtherSource, Source, data_folder
from gateway.tools.record.record import Record
from gateway.tools.record.writing import Message, Place

# Called with the offsets that have been read, and those that there are to read.
Progress = Callable[[int, int], object]

# In one transaction.
_MOST_MESSAGES = 2000
_MOST_BYTES = 8 << 20
_POLL_S = 0.25
_METADATA_LASTS_S = 30


async def open_record(
    cluster: Cluster, firm: str, path: Path | None = None, say: Callable[[str], object] = str
) -> Record:
    """Without `path`, the one in the data folder that belongs to these very topics."""
    cluster.require(*_topics(cluster, firm))
    source = Source(firm, cluster.topics.prefix, await _cluster_id(cluster))
    if path:
        return Record(path, source)
    # Names can differ in their letter case alone, which some disks ignore.
    mark = hashlib.sha256(" ".join(source).encode()).hexdigest()[:8]
    stem, folder = f"{firm}-{source.prefix}-{mark}", data_folder()
    paths = [folder / f"{stem}.sqlite"]
    while paths[-1].exists():
        paths.append(folder / f"{stem}-{len(paths) + 1}.sqlite")
    # Topics can be created again, and all embedded brokers have one ID.
    possible = dict[Path, int]()
    for each in reversed(paths[:-1]):
        with suppress(OtherSource), ExitStack() as opened:
            record = opened.enter_context(Record(each, source))
            if _is_proven(record, await _bounds(record, cluster, is_known=False)):
                opened.pop_all()
                return record
            possible[each] = record.latest_ms() or 0
    if possible:
        return Record(max(possible, key=possible.__getitem__), source)
    if len(paths) > 1:
        say(f"These are not the topics that {paths[-2]} was read from, so {paths[-1].name} begins.")
    return Record(paths[-1], source)


def _is_proven(record: Record, bounds: dict[TopicPartition, tuple[int, int]]) -> bool:
    """Kafka still has a report that it read last. An empty record would fit any topic."""
    return any(
        place.last_offset is not None and place.last_offset >= bounds[TopicPartition(*key)][0]
        for key, place in writing.places(record).items()
    )


async def update(record: Record, cluster: Cluster, progress: Progress | None = None) -> None:
    """Adds every report that is committed by now."""
    await _catch_up(record, cluster, progress, is_known=False)


async def follow(
    record: Record, cluster: Cluster, progress: Progress | None = None
) -> AsyncIterator[None]:
    """Yields each time that the record is up to date, a few times a second. Never ends."""
    await update(record, cluster, progress)
    refreshed_s = time.monotonic()
    while True:
        yield
        await asyncio.sleep(_POLL_S)
        if time.monotonic() > refreshed_s + _METADATA_LASTS_S:
            # More shards bring more partitions.
            await cluster.refresh()
            refreshed_s = time.monotonic()
        await _catch_up(record, cluster, None, is_known=True)


def _topics(cluster: Cluster, firm: str) -> list[str]:
    # The operator's own reports have none of the firms' trades and controls.
    if firm == OPERATOR:
        return [cluster.topics.home(home) for home in ("accepted", "rejected", "events")]
    return [cluster.topics.reports(firm)]


async def _cluster_id(cluster: Cluster) -> str:
    async for attempt in cluster.attempts():
        with attempt:
            answer = await cluster.client.send(cluster.nodes[0], MetadataRequest([]))
    return str(getattr(answer, "cluster_id", None) or cluster.connection.bootstrap)


async def _catch_up(
    record: Record, cluster: Cluster, progress: Progress | None, *, is_known: bool
) -> None:
    bounds, known = await _bounds(record, cluster, is_known=is_known), writing.places(record)
    spans = {}
    for partition, (earliest, end) in bounds.items():
        place = known.get(partition, Place())
        if earliest > place.earliest:
            writing.skip_to(record, partition, earliest, time.time_ns() // 10**6)
        if (start := max(earliest, place.next)) < end:
            spans[partition] = start, end
    done, total = 0, sum(end - start for start, end in spans.values())
    for partition, (start, end) in spans.items():
        async for messages, next_ in _in_portions(cluster, partition, start, end):
            writing.add(record, partition, messages, next_)
            if progress:
                progress(done + next_ - start, total)
            # A console goes on answering meanwhile.
            await asyncio.sleep(0)
        done += end - start


async def _in_portions(
    cluster: Cluster, partition: TopicPartition, start: int, end: int
) -> AsyncIterator[tuple[list[Message], int]]:
    """Each with the offset after it."""
    portion, size = list[Message](), 0
    async for messages in read(cluster, partition, start, end):
        for message in messages:
            portion.append(message)
            size += len(message.value or b"")
            if len(portion) >= _MOST_MESSAGES or size >= _MOST_BYTES:
                yield portion, message.offset + 1
                portion, size = [], 0
    yield portion, end


async def _bounds(
    record: Record, cluster: Cluster, *, is_known: bool
) -> dict[TopicPartition, tuple[int, int]]:
    """What each partition has committed. Raises OtherSource if it is not the one read before.

    A topic that `is_known` is compared again only once it has moved.
    """
    topics = _topics(cluster, record.source.firm)
    cluster.require(*topics)
    # Read first, since another process can take the file beyond the ends that are asked for here.
    known = writing.places(record)
    if not all(cluster.has(TopicPartition(*each)) for each in known):
        await cluster.refresh()
    partitions = [partition for topic in topics for partition in cluster.partitions(topic)]
    starts = await cluster.offsets(partitions, EARLIEST)
    ends = await cluster.offsets(partitions, LATEST, committed=True)
    for key, place in known.items():
        partition = TopicPartition(*key)
        if is_known and ends.get(partition) == place.next:
            continue
        if partition not in ends or not await _goes_on(cluster, partition, place, starts, ends):
            raise OtherSource(
                f"{where(partition)} is not the one that {record.path} was read from: it has been "
                "created again, or has lost its end. Keep that record, and begin another"
            )
    return {partition: (starts[partition], ends[partition]) for partition in partitions}


async def _goes_on(
    cluster: Cluster,
    partition: TopicPartition,
    place: Place,
    starts: dict[TopicPartition, int],
    ends: dict[TopicPartition, int],
) -> bool:
    if ends[partition] < place.next and await cluster.offset(partition, LATEST) < place.next:
        return False
    if place.last_offset is None or place.last_offset < place.earliest:
        return starts[partition] >= min(place.earliest, 1)
    if place.last_offset < starts[partition]:
        return True
    batches, _ = await fetch_batches(cluster, partition, place.last_offset, 1, committed=False)
    found = (each for batch in batches[:1] for each in unpack(batch)[0])
    return any(
        each.offset == place.last_offset and writing.digest(each) == place.last_digest
        for each in found
    )
