"""Questions to the cluster. None names an unknown topic in a way that could create it."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Container, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from itertools import compress
from operator import ne
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, LeaderNotAvailableError, for_code

from gateway.errors import GatewayError
from gateway.kafka.connection import Connection, MissingTopic, Unreachable, describe
from gateway.kafka.internals import (
    CoordinationType,
    DeleteRecordsRequest,
    DescribeConfigsRequest,
    DescribeGroupsRequest,
    KafkaClient,
    MetadataRequest,
    OffsetCommitRequest,
    OffsetFetchRequest,
    OffsetRequest,
)
from gateway.kafka.rollcall import RollCall
from gateway.messages.records import Channel

EARLIEST, LATEST = -2, -1
NO_LEADER = -1
REQUEST_TIMEOUT_MS = 10_000
RETRY_S = 0.1

_PATIENCE_S = 20
# A damaged message, a replica that is not available and a network error, which the Java client
# retries and aiokafka does not.
_PASSING = (2, 9, 13)
_TOPIC_RESOURCE = 2
_CONFIGS = [
    "cleanup.policy",
    "max.message.bytes",
    "message.timestamp.type",
    "min.insync.replicas",
    "retention.bytes",
    "retention.ms",
]


class Cluster:
    def __init__(self, connection: Connection, client: KafkaClient) -> None:
        self.connection = connection
        self.topics = connection.topics
        self.client = client

    @classmethod
    @asynccontextmanager
    async def open(cls, connection: Connection) -> AsyncIterator["Cluster"]:
        async with connection.open(KafkaClient, request_timeout_ms=REQUEST_TIMEOUT_MS) as client:
            cluster = cls(connection, client)
            async for attempt in cluster.attempts():
                with attempt:
                    await cluster.refresh()
            yield cluster

    async def refresh(self, node: int | None = None) -> None:
        """Reads the metadata now; aiokafka's own refresh may answer with an older request's."""
        node = self.client.get_random_node() if node is None else node
        self.client.cluster.update_metadata(await self.client.send(node, MetadataRequest(None)))

    async def refresh_if_changed(self, roll: RollCall, patience_s: float) -> None:
        """aiokafka takes tens of milliseconds to read a venue's metadata, and holds up all else."""
        node, known = self.client.get_random_node(), self.client.leaders()
        view = (await roll.take([node], patience_s, None)).get(node)
        if not view or known != {p: leader for p, (leader, _) in view.leaders.items()}:
            await self.refresh()

    async def await_deleted(self, topics: list[str]) -> None:
        """Returns when no broker lists them: brokers hear of a deletion after it is answered."""
        for node in self.nodes:
            await self.refresh(node)
            while any(map(self.partition_count, topics)):
                await asyncio.sleep(RETRY_S)
                await self.refresh(node)

    @property
    def nodes(self) -> list[int]:
        return self.client.nodes

    def names(self) -> set[str]:
        return set(self.client.cluster.topics())

    def partition_count(self, topic: str) -> int:
        """0 for a topic that does not exist."""
        return len(self.client.cluster.partitions_for_topic(topic) or ())

    def has(self, partition: TopicPartition) -> bool:
        return bool(partition.partition < self.partition_count(partition.topic))

    def partitions(self, topic: str) -> list[TopicPartition]:
        return [TopicPartition(topic, index) for index in range(self.partition_count(topic))]

    def most_shards(self) -> int:
        """As far as a firm can see: Kafka keeps the partitions of shards that have gone."""
        return self.partition_count(self.topics.home("settlements")) or 1

    def inputs(self, shards: int = 1) -> dict[TopicPartition, tuple[Channel, str]]:
        """Every input partition, with its channel and sender. One shard reads no notices."""
        names = self.names() if shards > 1 else self.names() - {self.topics.shards}
        origins = {name: origin for name in names if (origin := self.topics.origin(name))}
        return {p: origin for name, origin in origins.items() for p in self.partitions(name)}

    def require(self, *topics: str) -> None:
        for topic in topics:
            if not self.partition_count(topic):
                raise MissingTopic(topic)

    def leader(self, partition: TopicPartition) -> int:
        if (node := self.leader_if_any(partition)) == NO_LEADER:
            raise LeaderNotAvailableError(f"{partition.topic} has no leader")
        return node

    def has_leader(self, topic: str) -> bool:
        return all(self.leader_if_any(each) != NO_LEADER for each in self.partitions(topic))

    def leader_if_any(self, partition: TopicPartition) -> int:
        node: int | None = self.client.cluster.leader_for_partition(partition)
        return NO_LEADER if node is None else node

    async def is_reachable(self, timeout_s: float) -> bool:
        """Whether any broker answers. Each gets `timeout_s`."""
        for node in self.nodes:
            with suppress(KafkaError, TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self.client.send(node, MetadataRequest([]), group="probe")
                return True
        return False

    async def has_members(self, group: str) -> bool:
        return await self.members(group) != []

    async def members(self, group: str) -> list[bytes] | None:
        """What each has said of itself. None during a rebalance, when brokers do not tell."""
        async for attempt in self.attempts():
            with attempt:
                node = await self.client.coordinator_lookup(CoordinationType.GROUP, group)
                response = await self.client.send(node, DescribeGroupsRequest([group]))
                check(response.groups[0][0], group)
        state, members = response.groups[0][2], response.groups[0][5]
        return None if members and "Rebalance" in state else [each[3] for each in members]

    async def configs(
        self, topics: Iterable[str], optional: Container[str] = ()
    ) -> dict[str, dict[str, str]]:
        """An `optional` topic is left out if it is gone, or closed to this user."""
        request = DescribeConfigsRequest([(_TOPIC_RESOURCE, topic, _CONFIGS) for topic in topics])
        found = {}
        async for attempt in self.attempts():
            with attempt:
                response = await self.client.send(self.client.get_random_node(), request)
                for code, _, _, topic, entries in response.resources:
                    if code and topic in optional:
                        continue
                    check(code, topic)
                    found[topic] = {name: value for name, value, *_ in entries}
        return found

    async def is_simulation(self) -> bool:
        """A firm that may not read the market topic's settings is taken to be live."""
        market = self.topics.market
        if not self.partition_count(market):
            return False
        try:
            config = (await self.configs([market]))[market]
        except Forbidden:
            return False
        return config.get("message.timestamp.type") != "LogAppendTime"

    async def offsets(
        self, partitions: Iterable[TopicPartition], when: int, *, committed: bool = False
    ) -> dict[TopicPartition, int]:
        """At EARLIEST, LATEST or a time (-1 if nothing is that late). Retries for a while.

        A new leader refuses this until it has all that the old one acknowledged.
        """
        wanted, found = list(partitions), {}
        async for attempt in self.attempts():
            with attempt:
                by_node = defaultdict(list)
                for partition in wanted:
                    by_node[self.leader(partition)].append((partition, (when,)))
                for node, asked in by_node.items():
                    request = OffsetRequest(-1, int(committed), by_topic(asked))
                    for topic, answers in (await self.client.send(node, request)).topics:
                        for index, code, _, offset in answers:
                            check(code, topic)
                            found[TopicPartition(topic, index)] = offset
        return found

    async def offset(self, partition: TopicPartition, when: int, *, committed: bool = False) -> int:
        return (await self.offsets([partition], when, committed=committed))[partition]

    async def delete_before(self, partition: TopicPartition, offset: int) -> None:
        request = DeleteRecordsRequest(by_topic([(partition, (offset,))]), REQUEST_TIMEOUT_MS)
        response = await self.client.send(self.leader(partition), request, group="housekeeping")
        check(response.topics[0][1][0][2], partition.topic)

    async def committed_offset(self, group: str, partition: TopicPartition) -> int:
        """-1 if the group has none."""
        return (await self.committed(group, partition))[0]

    async def committed(self, group: str, partition: TopicPartition) -> tuple[int, str]:
        """The offset, and the note that was committed with it."""
        node = await self.client.coordinator_lookup(CoordinationType.GROUP, group)
        request = OffsetFetchRequest(group, [(partition.topic, [partition.partition])])
        response = await self.client.send(node, request)
        check(getattr(response, "error_code", 0), group)
        _, offset, note, code = response.topics[0][1][0]
        check(code, group)
        return int(offset), note or ""

    async def commit_offsets(
        self, group: str, offsets: Mapping[TopicPartition, int], note: str = ""
    ) -> None:
        node = await self.client.coordinator_lookup(CoordinationType.GROUP, group)
        topics = by_topic((partition, (offset, note)) for partition, offset in offsets.items())
        request = OffsetCommitRequest(group, -1, "", -1, topics)
        for topic, answers in (await self.client.send(node, request, group="housekeeping")).topics:
            for _, code in answers:
                check(code, topic)

    async def attempts(self) -> AsyncIterator["_Attempt"]:
        """Repeats the body of `with attempt` while Kafka's error is one that passes."""
        deadline = asyncio.get_running_loop().time() + _PATIENCE_S
        while True:
            yield (attempt := _Attempt())
            if attempt.error is None:
                return
            if asyncio.get_running_loop().time() > deadline:
                raise Unreachable(
                    f"Kafka at {self.connection.bootstrap} is not available: "
                    f"{describe(attempt.error)}"
                )
            await asyncio.sleep(RETRY_S)
            await self.client.force_metadata_update()


class _Attempt:
    error: KafkaError | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if isinstance(error, KafkaError) and is_passing(error):
            self.error = error
        return self.error is not None


class Forbidden(GatewayError):
    """The ACLs refuse it."""


def is_passing(error: KafkaError) -> bool:
    return bool(error.retriable) or getattr(error, "errno", None) in _PASSING


def check(code: int, topic: str) -> None:
    """Raises the error that a response's code stands for."""
    if not code:
        return
    error = for_code(code)
    if "Authorization" in error.__name__:
        raise Forbidden(f"Kafka refuses this user access to {topic}: see `gateway acls`")
    raise error(topic)


def moved(
    before: Mapping[TopicPartition, int], now: Mapping[TopicPartition, int]
) -> list[tuple[TopicPartition, int]]:
    """The offsets that are new or differ."""
    if [*before] == [*now]:
        # Nearly always so, and then a venue's hundreds of quiet partitions need not be hashed.
        return [*compress(now.items(), map(ne, now.values(), before.values()))]
    return [(partition, at) for partition, at in now.items() if before.get(partition) != at]


def by_topic(items: Iterable[tuple[TopicPartition, tuple[Any, ...]]]) -> list[tuple[str, Any]]:
    """Nests fields per partition the way Kafka's requests do."""
    nested = defaultdict(list)
    for (topic, index), fields in items:
        nested[topic].append((index, *fields))
    return list(nested.items())
