"""Shares shards among processes by a consumer group on the setup topic.

The group only says who should try. Safety comes from the fencing of transactional ids.
"""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from aiokafka.errors import CommitFailedError, IllegalStateError

from gateway.kafka.cluster import REQUEST_TIMEOUT_MS
from gateway.kafka.connection import Connection

# The least that brokers allow by default. It is most of the time from a crash to the takeover.
SESSION_TIMEOUT_MS = 6000
_HEARTBEAT_MS = 300
_POLL_MS = 100


class NotOwner(Exception):
    """The group does not confirm, just now, that the shard is this process's."""


def share(shards: int, held: Mapping[str, Iterable[int]]) -> dict[str, list[int]]:
    """An even spread that moves as few shards as it can, since each move is a restore."""
    claims = {member: sorted(owned) for member, owned in held.items()}
    members = sorted(claims, key=lambda member: (-len(claims[member]), member))
    base, extra = divmod(shards, len(members))
    quotas = {member: base + (place < extra) for place, member in enumerate(members)}
    free, shares = set(range(shards)), {}
    for member in members:
        shares[member] = [shard for shard in claims[member] if shard in free][: quotas[member]]
        free.difference_update(shares[member])
    rest = sorted(free, reverse=True)
    for member in members:
        shares[member] += [rest.pop() for _ in range(quotas[member] - len(shares[member]))]
    return shares


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    """It is its consumer's listener and assignor too."""

    name = "gateway-shards"
    _consumer: AIOKafkaConsumer

    def __init__(self, topic: str, shards: int) -> None:
        # None until it has joined.
        self.owned: set[int] | None = None
        self._topic = topic
        self._shards = shards

    @classmethod
    @asynccontextmanager
    async def join(
        cls, connection: Connection, shards: int, session_timeout_ms: int
    ) -> AsyncIterator["Group"]:
        group = cls(connection.topics.setup, shards)
        async with connection.open(
            AIOKafkaConsumer,
            group_id=connection.topics.group,
            enable_auto_commit=False,
            partition_assignment_strategy=[group],
            session_timeout_ms=session_timeout_ms,
            heartbeat_interval_ms=_HEARTBEAT_MS,
            request_timeout_ms=REQUEST_TIMEOUT_MS + session_timeout_ms,
        ) as group._consumer:
            group._consumer.subscribe([group._topic], listener=group)
            yield group

    async def poll(self) -> None:
        """Waits a moment. The consumer must be polled to stay a member and to report errors."""
        await self._consumer.getmany(timeout_ms=_POLL_MS)

    async def confirm(self, shard: int) -> None:
        """Asks the coordinator, which takes a commit only from a member of this generation."""
        partition = TopicPartition(self._topic, shard)
        try:
            await self._consumer.commit({partition: await self._consumer.position(partition)})
        except (CommitFailedError, IllegalStateError):
            raise NotOwner from None

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Every rebalance revokes everything, so shards run on until they are given to another."""

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self.owned = {partition.partition for partition in assigned}

    def metadata(self, topics: Iterable[str]) -> Any:
        held = msgspec.json.encode(sorted(self.owned or ()))
        return ConsumerProtocolMemberMetadata(0, list(topics), held)

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        held = {name: msgspec.json.decode(member.user_data) for name, member in members.items()}
        return {
            name: ConsumerProtocolMemberAssignment(0, [(self._topic, shards)], b"")
            for name, shards in share(self._shards, held).items()
        }

    def on_assignment(self, assignment: Any) -> None:
        """aiokafka calls this on every assignor."""
