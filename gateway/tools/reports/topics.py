"""Reads a day's outputs back from the gateway's topics."""

import datetime as dt
from collections.abc import AsyncIterator, Iterable
from contextlib import aclosing
from typing import Any

import msgspec
from aiokafka import TopicPartition

from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.fetch import read
from gateway.messages.clock import MAX_TIME_MS, local_ms, parse_time

# An input and its output may be stamped by brokers whose clocks differ.
_CLOCK_SKEW_MS = 10 * 60_000
# No live shard is this far behind another.
_SHARDS_APART_MS = 14 * 24 * 3_600_000


class _Stamp(msgspec.Struct):
    time: str | None = None
    request: str | None = None


_decode_stamp = msgspec.json.Decoder(_Stamp).decode


async def read_outputs(
    cluster: Cluster, topics: Iterable[str], first: dt.date, last: dt.date
) -> AsyncIterator[tuple[TopicPartition, list[Any]]]:
    """Batches that hold every committed output of these days, and may hold some of others."""
    topics = list(topics)
    cluster.require(*topics)
    partitions = [partition for topic in topics for partition in cluster.partitions(topic)]
    ends = await cluster.offsets(partitions, LATEST, committed=True)
    starts = await _starts(cluster, partitions, first)
    end_ms = local_ms(last, "24:00")
    shards_apart_ms = MAX_TIME_MS if await cluster.is_simulation() else _SHARDS_APART_MS
    for partition in partitions:
        if starts[partition] < 0:
            continue
        # In a partition that shards share, one's next day can come before another's last.
        is_shared = cluster.partition_count(partition.topic) < cluster.most_shards()
        until_ms = end_ms + (shards_apart_ms if is_shared else 0)
        batches: Any = read(cluster, partition, starts[partition], ends[partition])
        async with aclosing(batches):
            async for records in batches:
                yield partition, records
                if records and _is_after(records[-1].value, until_ms):
                    break


async def cut_short(cluster: Cluster, topics: Iterable[str], day: dt.date) -> list[str]:
    """The topics that have lost records and hold none from before `day`."""
    partitions = [partition for topic in topics for partition in cluster.partitions(topic)]
    earliest = await cluster.offsets(partitions, EARLIEST)
    starts = await _starts(cluster, partitions, day)
    return sorted({p.topic for p in partitions if earliest[p] > 0 and starts[p] <= earliest[p]})


async def _starts(
    cluster: Cluster, partitions: list[TopicPartition], day: dt.date
) -> dict[TopicPartition, int]:
    """-1 where nothing has been written since."""
    # Outputs carry the time of writing, which in a simulation says nothing about their day.
    if await cluster.is_simulation():
        return await cluster.offsets(partitions, EARLIEST)
    return await cluster.offsets(partitions, max(local_ms(day, "00:00") - _CLOCK_SKEW_MS, 0))


def _is_after(value: bytes | None, end_ms: int) -> bool:
    """Whether the shard had left the day behind. A stop proves nothing: it jumps the backlog."""
    try:
        stamp = _decode_stamp(value or b"")
        return stamp.request != "stop" and end_ms <= parse_time(stamp.time or "") < MAX_TIME_MS
    except (msgspec.DecodeError, ValueError):
        return False
