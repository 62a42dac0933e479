"""Which input partitions there are, and whether they still hold what has been read from them."""

import asyncio
import time
from collections.abc import Collection, Mapping

from aiokafka import TopicPartition
from aiokafka.errors import NotLeaderForPartitionError, UnknownTopicOrPartitionError

from gateway.errors import StateError
from gateway.kafka.cluster import EARLIEST, LATEST, NO_LEADER, RETRY_S, Cluster
from gateway.kafka.fetch import batch_time_ms, where
from gateway.messages.records import Channel
from gateway.service.setup import require_setup

# A broker's metadata can be this far behind, so a topic is not given up sooner.
MISSING_FOR_S = 3

_CHECKED_AT_ONCE = 50
_WAY_OUT = "nothing is decided until `gateway recover --skip-lost-input` (see docs/state.md)"


async def require_present(
    cluster: Cluster, used: Collection[TopicPartition], shards: int
) -> dict[TopicPartition, tuple[Channel, str]]:
    """All inputs. Raises a StateError if one of `used` is gone, unless its firm was removed."""
    deadline_s = time.monotonic() + MISSING_FOR_S
    while True:
        await cluster.refresh()
        found = cluster.inputs(shards)
        missing = set(used) - found.keys()
        if not (missing := missing - await of_removed_firms(cluster, missing)):
            return found
        if time.monotonic() > deadline_s:
            raise StateError(f"the input {where(min(missing))} has been deleted: {_WAY_OUT}")
        await asyncio.sleep(RETRY_S)


async def of_removed_firms(
    cluster: Cluster, partitions: set[TopicPartition]
) -> set[TopicPartition]:
    removed = (await require_setup(cluster)).removed if partitions else ()
    topics = {topic for firm in removed for topic in cluster.topics.of_firm(firm)}
    return {partition for partition in partitions if partition.topic in topics}


async def leaders(
    cluster: Cluster, fetched: Mapping[TopicPartition, int]
) -> tuple[dict[TopicPartition, int], dict[TopicPartition, int]]:
    """And the ends. Raises a StateError if reading cannot go on from the offsets in `fetched`."""
    found = {partition: cluster.leader_if_any(partition) for partition in fetched}
    led = {partition: at for partition, at in fetched.items() if found[partition] != NO_LEADER}
    asking = asyncio.create_task(_ends(cluster, led))
    try:
        # Asking about a partition that has just gone would be retried for a long time.
        while True:
            await asyncio.wait([asking], timeout=RETRY_S)
            if not all(cluster.partition_count(topic) for topic, _ in fetched):
                raise UnknownTopicOrPartitionError("an input has just been deleted")
            if any(cluster.leader_if_any(partition) != node for partition, node in found.items()):
                raise NotLeaderForPartitionError("a leader has just changed")
            if asking.done():
                return found, asking.result()
    finally:
        if not asking.cancel() and not asking.cancelled():
            asking.exception()


async def _ends(
    cluster: Cluster, fetched: Mapping[TopicPartition, int]
) -> dict[TopicPartition, int]:
    starts = await cluster.offsets(fetched, EARLIEST)
    # A new leader answers this only when it shows all that its predecessor acknowledged.
    ends = await cluster.offsets(fetched, LATEST)
    for partition, offset in fetched.items():
        place, start, end = where(partition), starts[partition], ends[partition]
        if offset < start:
            lost = f"offsets {offset} to {start - 1} of {place}"
            raise StateError(f"{lost} were deleted undecided: {_WAY_OUT}")
        if offset > end:
            text = f"{place} ends at offset {end}, but was read up to {offset}"
            raise StateError(f"{text}: {_WAY_OUT}")
    return ends


async def replaced(
    cluster: Cluster, stamps: Mapping[TopicPartition, tuple[int, int]]
) -> list[TopicPartition]:
    """The partitions in which the batch at that offset now has another timestamp."""
    found: list[TopicPartition] = []
    partitions = sorted(stamps)
    for start in range(0, len(partitions), _CHECKED_AT_ONCE):
        some = partitions[start : start + _CHECKED_AT_ONCE]
        times_ms = await asyncio.gather(*(batch_time_ms(cluster, p, stamps[p][0]) for p in some))
        found += (p for p, ms in zip(some, times_ms, strict=True) if ms not in (None, stamps[p][1]))
    return found


async def require_same(cluster: Cluster, stamps: Mapping[TopicPartition, tuple[int, int]]) -> None:
    """Offsets alone do not show a partition that was cut short or made anew, and has grown back."""
    for partition in await replaced(cluster, stamps):
        text = f"{where(partition)} has other records than were read up to offset"
        raise StateError(f"{text} {stamps[partition][0]}: {_WAY_OUT}")
