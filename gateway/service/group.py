"""Shares shards among processes by a consumer group on the setup topic.

The group only says who should try. Safety comes from the fencing of transactional ids.
Its consumer has a thread of its own, so that heartbeats go on while a shard is slow.
"""

import asyncio
import threading
from collections.abc import AsyncIterator, Coroutine, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, TypeVar

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError

from gateway.errors import GatewayError
from gateway.kafka.cluster import REQUEST_TIMEOUT_MS
from gateway.kafka.connection import Connection
from gateway.kafka.internals import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
    generation,
    pace_fetches,
)
from gateway.service.formats import FORMAT_VERSION

# The least that brokers allow by default. It is most of the time from a crash to the takeover.
SESSION_TIMEOUT_MS = 6000
_HEARTBEAT_MS = 300
_POLL_MS = 100
# A process that has not asked for its shards in this time hangs, and loses them.
_HUNG_MS = 60_000

T = TypeVar("T")


class NotOwner(Exception):
    """The group does not confirm, just now, that the shard is this process's."""


class Claim(msgspec.Struct):
    """What a member was last given, and in which generation of the group."""

    generation: int = -1
    shards: list[int] = []
    # Releases before 1.2.0 do not say.
    rulebook: str | None = None
    # Of the state that it writes. Nor do they say this.
    format: int = 0


def has_earlier_release(members: Iterable[bytes]) -> bool:
    said = (ConsumerProtocolMemberMetadata.decode(each).user_data for each in members if each)
    return any(
        msgspec.json.decode(each, type=Claim).format < FORMAT_VERSION for each in said if each
    )


def rulebook_of(held: Mapping[str, Claim]) -> str | None:
    """That of the members that were there first."""
    claims = [held[member] for member in sorted(held) if held[member].rulebook]
    return max(claims, key=lambda claim: claim.generation).rulebook if claims else None


def share(shards: int, held: Mapping[str, Claim]) -> dict[str, list[int]]:
    """An even spread that moves as few shards as it can, since each move is a restore."""
    # A member that was frozen still claims what has since gone to another.
    oldest_first = sorted(held, key=lambda member: held[member].generation)
    owners = {shard: member for member in oldest_first for shard in held[member].shards}
    claims = {member: [s for s in range(shards) if owners.get(s) == member] for member in held}
    members = sorted(claims, key=lambda member: (-len(claims[member]), member))
    base, extra = divmod(shards, len(members))
    quotas = {member: base + (place < extra) for place, member in enumerate(members)}
    shares = {member: claims[member][: quotas[member]] for member in members}
    rest = sorted(set(range(shards)).difference(*shares.values()), reverse=True)
    for member in members:
        shares[member] += [rest.pop() for _ in range(quotas[member] - len(shares[member]))]
    return shares


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    """It is its consumer's listener and assignor too."""

    name = "gateway-shards"
    _consumer: AIOKafkaConsumer

    def __init__(self, topic: str, shards: int, rulebook: str) -> None:
        # None until it has joined.
        self.owned: set[int] | None = None
        self._claim = Claim(rulebook=rulebook, format=FORMAT_VERSION)
        self._rulebook = self._groups_rulebook = rulebook
        self._loop = asyncio.new_event_loop()
        self._topic = topic
        self._shards = shards

    @classmethod
    @asynccontextmanager
    async def join(
        cls, connection: Connection, shards: int, rulebook: str, session_timeout_ms: int
    ) -> AsyncIterator["Group"]:
        group, stack = cls(connection.topics.setup, shards, rulebook), AsyncExitStack()
        threading.Thread(target=group._loop.run_forever, name="group", daemon=True).start()
        try:
            await group._in_thread(group._join(stack, connection, session_timeout_ms))
            yield group
        except asyncio.CancelledError as error:
            await group._in_thread(stack.__aexit__(type(error), error, None))
            raise
        finally:
            await group._in_thread(stack.aclose())
            group._loop.call_soon_threadsafe(group._loop.stop)

    async def _join(self, stack: AsyncExitStack, connection: Connection, session_ms: int) -> None:
        opening = connection.open(
            AIOKafkaConsumer,
            group_id=connection.topics.group,
            enable_auto_commit=False,
            partition_assignment_strategy=[self],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=_HEARTBEAT_MS,
            request_timeout_ms=REQUEST_TIMEOUT_MS + session_ms,
            max_poll_interval_ms=max(_HUNG_MS, session_ms),
        )
        self._consumer = await stack.enter_async_context(opening)
        pace_fetches(self._consumer)
        self._consumer.subscribe([self._topic], listener=self)

    async def _in_thread(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def poll(self) -> None:
        """Waits a moment. The consumer must be polled to stay a member and to report errors."""
        await self._in_thread(self._consumer.getmany(timeout_ms=_POLL_MS))
        if self._groups_rulebook != self._rulebook:
            raise GatewayError(
                f"the service is running under the rulebook {self._groups_rulebook}: to change to "
                f"{self._rulebook}, stop every `gateway run` between two business days"
            )

    async def confirm(self, shard: int) -> None:
        """Asks the coordinator, which takes a commit only from a member of this generation."""
        await self._in_thread(self._confirm(shard))

    async def _confirm(self, shard: int) -> None:
        partition = TopicPartition(self._topic, shard)
        try:
            await self._consumer.commit({partition: await self._consumer.position(partition)})
        except (CommitFailedError, IllegalStateError):
            raise NotOwner from None
        # In mid-rebalance the commit goes out under the new generation but the old assignment.
        is_current = self._claim.generation == generation(self._consumer)
        if not (is_current and shard in self._claim.shards):
            raise NotOwner

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Every rebalance revokes everything, so shards run on until they are given to another."""

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self.owned = {partition.partition for partition in assigned}
        if self._groups_rulebook == self._rulebook:
            self._claim = Claim(
                generation(self._consumer), sorted(self.owned), self._rulebook, FORMAT_VERSION
            )

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self._claim))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        held = {name: msgspec.json.decode(m.user_data, type=Claim) for name, m in members.items()}
        rulebook = rulebook_of(held)
        fit = {name: claim for name, claim in held.items() if claim.rulebook in (None, rulebook)}
        shares, told = share(self._shards, fit), (rulebook or "").encode()
        return {
            name: ConsumerProtocolMemberAssignment(0, [(self._topic, shares.get(name, []))], told)
            for name in held
        }

    def on_assignment(self, assignment: Any) -> None:
        self._groups_rulebook = (assignment.user_data or b"").decode() or self._rulebook
