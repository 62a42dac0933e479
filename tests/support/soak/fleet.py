"""The processes of one service, while they come and go."""

import asyncio
import random
from collections.abc import Sequence

from aiokafka import TopicPartition

from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.fetch import fetch_batches
from tests.support.kafka.rigged import RIGGED
from tests.support.kafka.venue import PATIENCE_S, KafkaVenue, Service, complete, require, until
from tests.support.script import SHARDS


class Fleet:
    def __init__(self, venue: KafkaVenue, seed: int, *options: str) -> None:
        self.running: list[Service] = []
        self._venue = venue
        self._random = random.Random(seed)
        # The brokers share one clock, so the order of sending is exactly the order in time.
        self._options = ("--clock-skew-ms", "0", *options)

    def start(self, program: Sequence[str] = RIGGED) -> Service:
        self.running.append(self._venue.run(*self._options, wait=False, program=program))
        return self.running[-1]

    def take(self, service: Service | None = None) -> Service:
        """That one or any that has a shard, which no longer counts as running."""
        self.running.remove(
            service := service or self._random.choice(self.owners() or self.running)
        )
        return service

    def owners(self) -> list[Service]:
        return [each for each in self.running if _shards(each)]

    def standby(self) -> Service | None:
        return next((each for each in self.running if not _shards(each)), None)

    def leave(self, service: Service | None = None) -> None:
        code = (service := self.take(service)).stop()
        require(code == 0, f"SIGTERM ended the service with {code}: see {service.log}")

    def stop(self) -> None:
        while self.running:
            self.leave()

    def settle(self, among: Sequence[Service] = ()) -> None:
        """Waits until every process is ready, and the shards are spread over these, or all."""

        def is_settled() -> bool:
            if not all(service.is_ready() for service in self.running):
                return False
            counts = list(map(_shards, among or self.running))
            standbys = max(len(counts) - SHARDS, 0)
            return counts.count(0) == standbys and sum(counts) == SHARDS

        until(is_settled, "a rebalance", PATIENCE_S, 0.1)

    def await_decisions(self) -> None:
        """Until each shard has committed an accepted trade that it wrote after this call."""

        async def work() -> None:
            async with asyncio.timeout(PATIENCE_S), Cluster.open(self._venue.connection) as cluster:
                partitions = cluster.partitions(cluster.topics.home("accepted"))
                for partition, offset in (await cluster.offsets(partitions, LATEST)).items():
                    await _next_batch(cluster, partition, offset)

        complete(work())


def _shards(service: Service) -> int:
    events = [each["event"] for each in service.events()]
    return events.count("shard_assigned") - events.count("shard_released")


async def _next_batch(cluster: Cluster, partition: TopicPartition, offset: int) -> None:
    batches = None
    while not batches:
        batches, offset = await fetch_batches(cluster, partition, offset, 1024)
