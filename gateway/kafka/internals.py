"""Every import from aiokafka's undocumented modules, and every use of its private attributes.

Read it again when aiokafka's version changes, with the calls on `Cluster.client`.
Nothing here changes aiokafka for the rest of the process: a firm's own clients stay as they are.
"""

import asyncio
import logging
import math
import random
import struct
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType
from aiokafka.conn import AIOKafkaConnection, CloseReason, OAuthAuthenticator, collect_hosts
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
)
from aiokafka.protocol.admin import (
    DeleteRecordsRequest,
    DescribeConfigsRequest,
    DescribeGroupsRequest,
    SaslAuthenticateRequest,
)
from aiokafka.protocol.commit import OffsetCommitRequest, OffsetFetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from aiokafka.record.util import decode_varint

from gateway.kafka.pace import Pace
from gateway.kafka.rollcall import RollCall

__all__ = [
    "ANY_LANE",
    "Api",
    "ConsumerProtocolMemberAssignment",
    "ConsumerProtocolMemberMetadata",
    "CoordinationType",
    "DefaultRecordBatch",
    "DefaultRecordBatchBuilder",
    "DeleteRecordsRequest",
    "DescribeConfigsRequest",
    "DescribeGroupsRequest",
    "KafkaClient",
    "Link",
    "MetadataRequest",
    "OffsetCommitRequest",
    "OffsetFetchRequest",
    "OffsetRequest",
    "abandon",
    "adopt",
    "collect_hosts",
    "decode_varint",
    "generation",
    "pace_fetches",
]

# The connection that `send` uses unless it is given a `group`.
ANY_LANE: str = ConnectionGroup.DEFAULT

_log = logging.getLogger("aiokafka")
# A connection is replaced when this share of its SASL session has passed.
_SESSION_SHARE = 0.7
_ROLL_EVERY_S, _FIRST_ROLL_S = 1.0, 0.25
_LINK_OPTIONS = (
    "client_id",
    "request_timeout_ms",
    "ssl_context",
    "security_protocol",
    "sasl_mechanism",
    "sasl_plain_username",
    "sasl_plain_password",
    "sasl_oauth_token_provider",
)


# Size, API, version, correlation id, and the length of the client id.
_REQUEST_HEADER = struct.Struct(">ihhih")


class Api(NamedTuple):
    key: int
    version: int


_METADATA = Api(3, 7)


class _TokenExchange(OAuthAuthenticator):  # type: ignore[misc]
    """aiokafka takes a broker's refusal of the token for a success, and then reads nonsense."""

    async def step(self, payload: bytes | None) -> Any:
        if self._token_sent and payload:
            # RFC 7628 3.2.3: this acknowledges the refusal, and the broker then fails the login.
            return b"\x01", True
        return await super().step(payload)


class Link(AIOKafkaConnection):  # type: ignore[misc]
    """One connection to a broker, which knows when its SASL session ends."""

    renew_at_s = math.inf
    # Until then a quota keeps the broker from reading it.
    muted_until_s = 0.0

    async def exchange(self, api: Api, body: list[Any]) -> bytes:
        """Sends buffers as they are, and returns the answer from after its correlation id."""
        oldest, newest = self._versions.get(api.key, (0, -1))
        if not oldest <= api.version <= newest:
            raise IncompatibleBrokerVersion(f"it lacks version {api.version} of API {api.key}")
        if self._writer is None or self._writer.is_closing():
            self.close(CloseReason.CONNECTION_BROKEN)
            raise KafkaConnectionError(f"no connection to {self.host}:{self.port}")
        name, number = self._client_id.encode(), self._next_correlation_id()
        size = _REQUEST_HEADER.size - 4 + len(name) + sum(map(len, body))
        self._writer.writelines([_REQUEST_HEADER.pack(size, *api, number, len(name)) + name, *body])
        self._requests.append((None, None, answer := self._loop.create_future()))
        timeout_s = self._request_timeout + max(self.muted_until_s - time.monotonic(), 0)
        timer = self._loop.call_later(timeout_s, self.close, CloseReason.CONNECTION_TIMEOUT)
        try:
            data: bytes = await answer
        finally:
            timer.cancel()
        if int.from_bytes(data[:4]) != number:
            self.close(CloseReason.OUT_OF_SYNC)
            raise KafkaConnectionError(f"{self.host}:{self.port} answered another request")
        return data[4:]

    def close(self, reason: Any = None, exc: Any = None) -> Any:
        """Drops what is unsent, or a broker that has stopped reading would keep it open."""
        writer = self._writer
        if writer and not writer.is_closing() and writer.transport.get_write_buffer_size():
            writer.transport.abort()
        return super().close(reason, exc)

    def authenticator_oauth(self) -> Any:
        return _TokenExchange(sasl_oauth_token_provider=self._sasl_oauth_token_provider)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._note_session(answer) if type(request) is SaslAuthenticateRequest else answer

    async def _note_session(self, answer: Any) -> Any:
        asked_s, response = time.monotonic(), await answer
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self.renew_at_s = asked_s + _SESSION_SHARE * lifetime_ms / 1000
        return response

    def retire(self) -> None:
        """Closes it once the requests under way have their answers, or have timed out."""
        if self._requests and not self._requests[-1][2].done():
            self._requests[-1][2].add_done_callback(lambda _: self.close())
        else:
            self.close()


class KafkaClient(AIOKafkaClient):  # type: ignore[misc]
    """aiokafka's pool of connections, made of Links.

    A broker hangs up on the first request after a SASL session has ended, and aiokafka does not
    log in again in time. This replaces the connection beforehand, so that no request fails.
    It also keeps asking all brokers which brokers there are, and bootstraps again if none answers.
    """

    async def bootstrap(self) -> None:
        # Those that have not heard of the latest leaders.
        self.outdated: set[int] = set()
        self._answering: set[int] = set()
        self._connecting: defaultdict[object, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._rolls: list[RollCall] = []
        self.cluster.update_metadata(await self._ask_bootstrap(MetadataRequest([])))
        self.cluster.add_listener(self._drop_unlisted)
        self._sync_task: Any = asyncio.create_task(self._keep_up())
        if len(self.nodes) > 1:
            await self.check_brokers(self.roll_call(), _FIRST_ROLL_S)

    async def close(self) -> None:
        for roll in getattr(self, "_rolls", ()):
            roll.close()
        await super().close()

    @property
    def nodes(self) -> list[int]:
        return [broker.nodeId for broker in self.cluster.brokers()]

    def get_random_node(self) -> int:
        return self._best_first()[0]

    async def exchange(self, node: int, lane: str, api: Api, body: list[Any]) -> bytes:
        return await (await self.link(node, lane)).exchange(api, body)

    def roll_call(self, lane: str = "roll call") -> RollCall:
        async def ask(node: int, request: bytes) -> bytes:
            return await self.exchange(node, lane, _METADATA, [request])

        self._rolls.append(roll := RollCall(ask))
        return roll

    async def check_brokers(self, roll: RollCall, patience_s: float) -> set[int]:
        """Returns the brokers that another no longer lists, and then takes that one's word."""
        known = set(self.nodes)
        views = await roll.take(known, patience_s)
        self._answering = set(views)
        others = {node: view.brokers for node, view in views.items() if view.brokers != known}
        if others:
            witness = max(others, key=lambda node: len(known - others[node]))
            with suppress(KafkaError):
                self.cluster.update_metadata(await self.send(witness, self._own_metadata()))
        return {node for listed in others.values() for node in known - listed}

    async def _keep_up(self) -> None:
        updating, roll = asyncio.create_task(self._md_synchronizer()), self.roll_call()
        try:
            while not (await asyncio.wait([updating], timeout=_ROLL_EVERY_S))[0]:
                await self.check_brokers(roll, _ROLL_EVERY_S)
                if not self._answering:
                    with suppress(KafkaError):
                        await self._bootstrap_again()
            updating.result()
        finally:
            updating.cancel()

    async def _bootstrap_again(self) -> None:
        found = await self._ask_bootstrap(MetadataRequest([]))
        if set(map(tuple, found.brokers)) != self.cluster.brokers():
            self.cluster.update_metadata(await self._ask_bootstrap(self._own_metadata()))

    async def _ask_bootstrap(self, request: Any) -> Any:
        """Asks every address at once, since one that hangs looks no different from a slow one."""

        async def ask(host: str, port: int) -> Any:
            try:
                link = await self._link(host, port)
                try:
                    return await link.send(request)
                finally:
                    link.close()
            except (OSError, KafkaError) as error:
                _log.error("Unable to bootstrap from %s:%s: %s", host, port, error)
                return None

        tasks = [asyncio.create_task(ask(host, port)) for host, port, _ in self.hosts]
        try:
            for task in asyncio.as_completed(tasks):
                if (metadata := await task) and metadata.brokers:
                    return metadata
        finally:
            for task in tasks:
                task.cancel()
        raise KafkaConnectionError(f"Unable to bootstrap from {self.hosts}")

    async def _metadata_update(self, cluster_metadata: Any, topics: Any) -> bool:
        for node in self._best_first():
            with suppress(KafkaError):
                metadata = await self.send(node, MetadataRequest(list(topics or ()) or None))
                if metadata.brokers:
                    cluster_metadata.update_metadata(metadata)
                    return True
        return False

    def _own_metadata(self) -> Any:
        return MetadataRequest(list(self._topics) or None)

    def _best_first(self) -> list[int]:
        nodes = random.sample(self.nodes, len(self.nodes))
        return sorted(nodes, key=lambda node: (node not in self._answering, node in self.outdated))

    def _drop_unlisted(self, cluster: Any) -> None:
        """A request to a broker that has been replaced would otherwise wait for its timeout."""
        for (node, _), link in list(self._conns.items()):
            if (broker := cluster.broker_metadata(node)) is None or (
                (broker.host, broker.port) != (link.host, link.port)
            ):
                link.close()

    @property
    def metadata(self) -> object:
        """It is another object whenever the topics have been read again."""
        return self.cluster._partitions

    def lacks_replicas(self, partition: Any, wanted: int) -> bool:
        """Whether it has no leader, or fewer replicas in sync than it could and should have."""
        if (known := self.cluster._partitions.get(partition[0], {}).get(partition[1])) is None:
            return False
        return bool(known.leader < 0 or len(known.isr) < min(wanted, len(known.replicas)))

    def leaders(self) -> dict[tuple[str, int], int]:
        known = self.cluster._partitions.items()
        return {(topic, n): each.leader for topic, own in known for n, each in own.items()}

    def replica_count(self, topic: str) -> int:
        return len(self.cluster._partitions[topic][0].replicas)

    async def link(self, node: int, lane: str) -> Link:
        """A broker answers a connection's requests in turn, so each lane has its own."""
        if link := self._usable((node, lane)) or await self._get_conn(node, group=lane):
            return link
        raise NodeNotReadyError(f"no connection to broker {node}")

    async def _get_conn(self, node_id: int, *, group: Any = ConnectionGroup.DEFAULT) -> Link | None:
        if link := self._usable(key := (node_id, group)):
            return link
        try:
            if (broker := self.cluster.broker_metadata(node_id)) is None:
                raise KafkaConnectionError("it is not in the metadata")
            # A broker that hangs must not keep a connection to another from being made.
            async with self._connecting[key]:
                if link := self._usable(key):
                    return link
                link = await self._link(broker.host, broker.port, self._on_connection_closed)
        except (OSError, KafkaError) as error:
            _log.error("Unable to connect to node %s: %s", node_id, error)
            self.force_metadata_update()
            return None
        if old := self._conns.get(key):
            old.retire()
        self._conns[key] = link
        return link

    def _usable(self, key: tuple[int, Any]) -> Link | None:
        link: Link | None = self._conns.get(key)
        return link if link and link.connected() and time.monotonic() < link.renew_at_s else None

    async def _link(self, host: str, port: int, on_close: Any = None) -> Link:
        options = {name: getattr(self, f"_{name}") for name in _LINK_OPTIONS}
        idle_ms = self._connections_max_idle_ms
        link = Link(host, port, max_idle_ms=idle_ms, on_close=on_close, **options)
        await link.connect()
        return link


def _pool(client: Any) -> Any:
    return getattr(client, "client", None) or getattr(client, "_client", client)


def adopt(client: Any) -> Any:
    """Makes one consumer, producer or admin client connect through Links."""
    _pool(client).__class__ = KafkaClient
    return client


def pace_fetches(consumer: Any) -> None:
    """For a consumer that has been started."""
    fetch, pace = consumer._fetcher._proc_fetch_request, Pace()

    async def paced(*request: Any) -> bool:
        asked_s = time.monotonic()
        has_news: bool = await fetch(*request)
        await pace.after(asked_s, has_news)
        return has_news

    consumer._fetcher._proc_fetch_request = paced


async def abandon(client: Any) -> None:
    """Drops the connections of a client that does not stop by itself."""
    if sender := getattr(client, "_sender", None):
        # Its task answers a first cancellation by waiting for the requests in flight.
        while sender.sender_task is not None and sender.sender_task.cancel():
            await asyncio.sleep(0)
    # A stop that was given up has cancelled what this waits for, which is no cancellation of ours.
    await asyncio.gather(_pool(client).close(), return_exceptions=True)


def generation(consumer: Any) -> int:
    """Of the consumer's group, as the consumer last heard it."""
    return int(consumer._coordinator.generation)
