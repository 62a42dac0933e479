"""Keeps something in memory up to date with topics, and knows when it is not."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import aclosing

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from gateway.client import reading
from gateway.errors import GatewayError
from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.connection import describe

_RETRY_S = 2


class Follower(ABC):
    def __init__(self) -> None:
        # Why what it holds cannot be relied on.
        self.fault: str | None = None
        self.is_loaded = False
        self.heard_at = time.monotonic()

    @abstractmethod
    def clear(self) -> None: ...

    @abstractmethod
    def take(self, key: bytes | None, value: bytes | None) -> None: ...

    async def follow(self, cluster: Cluster, topics: Sequence[str], back: int | None) -> None:
        """Starts `back` offsets before each partition's end, or at its beginning. Never ends."""
        while True:
            try:
                await self._read(cluster, topics, back)
            except (KafkaError, GatewayError, OSError) as error:
                self.fault = describe(error) if isinstance(error, KafkaError) else str(error)
            await asyncio.sleep(_RETRY_S)

    async def _read(self, cluster: Cluster, topics: Sequence[str], back: int | None) -> None:
        starts: dict[TopicPartition, int] = {}
        ends: dict[TopicPartition, int] = {}
        for topic in topics:
            starts |= await reading.bounds(cluster, topic, EARLIEST)
            ends |= await cluster.offsets(cluster.partitions(topic), LATEST, committed=True)
        if back is not None:
            starts = {each: max(first, ends[each] - back) for each, first in starts.items()}
        self.is_loaded = False
        self.clear()
        async for record in reading.past(cluster, starts, ends):
            self.take(record.key, record.value)
        self.fault, self.is_loaded, self.heard_at = None, True, time.monotonic()
        async with aclosing(reading.follow(cluster, ends)) as records:
            async for record in records:
                self.take(record.key, record.value)
                self.heard_at = time.monotonic()
