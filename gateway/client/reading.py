"""Reads output topics as a firm may: committed records only, and in no consumer group."""

from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing
from typing import Any, get_args

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.fetch import read
from gateway.kafka.internals import pace_fetches
from gateway.messages.codec import json_decoder, type_of
from gateway.messages.formats.json import peek
from gateway.messages.outputs import IntervalUpdate, Publication

Offsets = Mapping[TopicPartition, int]

_KNOWN_TYPES = frozenset(map(type_of, get_args(Publication)))
_decode = json_decoder(Publication).decode
_POLL_MS = 1000


def publication(value: bytes | None) -> Publication | None:
    """None for a tombstone, and for a type of message that a later release added."""
    if value is None or peek(value).type not in _KNOWN_TYPES:
        return None
    try:
        message: Publication = _decode(value)
    except msgspec.DecodeError as error:
        text = value[:300].decode(errors="replace")
        raise GatewayError(f"this client is older than the gateway ({error}): {text}") from None
    return message


async def bounds(cluster: Cluster, topic: str, when: int) -> dict[TopicPartition, int]:
    """Each partition's offset at EARLIEST or LATEST."""
    cluster.require(topic)
    return await cluster.offsets(cluster.partitions(topic), when)


async def past(cluster: Cluster, starts: Offsets, ends: Offsets) -> AsyncIterator[Any]:
    """The records between two bounds, partition by partition."""
    for partition, end in ends.items():
        async for records in read(cluster, partition, starts.get(partition), end):
            for record in records:
                yield record


async def since(cluster: Cluster, topic: str, time_ms: int) -> AsyncIterator[Any]:
    """What has been appended from a time on."""
    ends = await bounds(cluster, topic, LATEST)
    found = await cluster.offsets(ends, max(time_ms, 0))
    starts = {partition: ends[partition] if at < 0 else at for partition, at in found.items()}
    async for record in past(cluster, starts, ends):
        yield record


async def follow(cluster: Cluster, starts: Offsets) -> AsyncGenerator[Any]:
    """Every record from `starts` on, for ever."""
    async with aclosing(follow_polls(cluster, starts)) as polls:
        async for records in polls:
            for record in records:
                yield record


async def follow_polls(cluster: Cluster, starts: Offsets) -> AsyncGenerator[list[Any]]:
    """The same, as many at a time as have come."""
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    async with cluster.connection.open(AIOKafkaConsumer, **options) as consumer:
        pace_fetches(consumer)
        consumer.assign(list(starts))
        for partition, offset in starts.items():
            consumer.seek(partition, offset)
        while True:
            found = await consumer.getmany(timeout_ms=_POLL_MS)
            yield [record for records in found.values() for record in records]


async def intervals(
    cluster: Cluster, product: str | None, keep_following: bool
) -> AsyncGenerator[IntervalUpdate]:
    def wanted(value: bytes | None) -> IntervalUpdate | None:
        update = publication(value) if product in (None, peek(value).product) else None
        return update if isinstance(update, IntervalUpdate) else None

    ends = await bounds(cluster, cluster.topics.intervals, LATEST)
    latest = {record.key: record.value async for record in past(cluster, {}, ends)}
    for key in sorted(latest):
        if update := wanted(latest[key]):
            yield update
    if keep_following:
        async with aclosing(follow(cluster, ends)) as records:
            async for record in records:
                if update := wanted(record.value):
                    yield update
