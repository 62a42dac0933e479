"""Produces messages to the right topic and partition, in an order that the service keeps."""

import asyncio
import time
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, suppress

from aiokafka import TopicPartition
from aiokafka.errors import KafkaTimeoutError

from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.connection import Connection, Unreachable
from gateway.kafka.producer import Producer
from gateway.kafka.topics import SEQUENCE_HEADER, Topics
from gateway.kafka.transactions import Transactions
from gateway.kafka.wire import MAX_BATCH_BYTES, OVERHEAD_BYTES, Appended, Records
from gateway.messages.codec import channel_of
from gateway.messages.formats.json import Envelope, peek
from gateway.messages.records import Record, shard_of, stem_of
from gateway.messages.scalars import OPERATOR

_ABORT_TIMEOUT_S = 3
_MAX_KEY_CHARS = 64

_Wave = dict[TopicPartition, Records]


class Sender:
    """Use `async with Sender.open(connection) as sender`.

    Of a Record it uses `sender`, `value` and, if the topics are a simulation's, `time_ms`.
    """

    def __init__(self, cluster: Cluster, simulation: bool) -> None:
        self.cluster = cluster
        self.simulation = simulation
        self._sequence = 0
        self._name = f"{cluster.topics.prefix}.send.{uuid.uuid4()}"
        self._transactions: Transactions | None = None
        # Single requests have a producer per partition, so that a stop waits for no entry.
        self._producers: dict[TopicPartition | None, Producer] = {}
        self._turns: defaultdict[TopicPartition | None, asyncio.Lock] = defaultdict(asyncio.Lock)

    @classmethod
    @asynccontextmanager
    async def open(cls, connection: Connection) -> AsyncIterator["Sender"]:
        async with Cluster.open(connection) as cluster:
            yield cls(cluster, await cluster.is_simulation())

    async def send(self, records: Iterable[Record]) -> None:
        """Returns when all are acknowledged. If one cannot be routed, none is sent."""
        records = list(records)
        try:
            routed = list(map(self.route, records))
        except GatewayError:
            await self.cluster.refresh()
            routed = list(map(self.route, records))
        try:
            async with self._turns[None]:
                await (self._simulate if self.simulation else self._send_live)(records, routed)
        except KafkaTimeoutError:
            raise Unreachable(
                f"Kafka at {self.cluster.connection.bootstrap} did not answer, so some records may "
                "have arrived: send them again, since a repeated request changes nothing"
            ) from None

    async def send_one(self, record: Record) -> int:
        """Returns the time that the record has in Kafka, which its decision repeats."""
        if self.simulation:
            await self.send([record])
            return record.time_ms
        partition, envelope = self.route(record)
        wave = {partition: Records([_key(envelope)], [record.value])}
        async with self._turns[partition]:
            return (await self._produce(wave, partition))[partition].time_ms

    def route(self, record: Record) -> tuple[TopicPartition, Envelope]:
        """Raises a GatewayError for a record that Kafka cannot carry."""
        if record.fault:
            raise GatewayError(record.fault)
        if len(record.value or b"") > MAX_BATCH_BYTES - OVERHEAD_BYTES:
            raise GatewayError(f"{len(record.value or b'')} bytes are too many for Kafka")
        envelope = peek(record.value)
        topic = _topic(self.cluster.topics, record.sender, envelope)
        if not (count := self.cluster.partition_count(topic)):
            self.cluster.require(topic)
        return TopicPartition(topic, shard_of(envelope.subject or "", count)), envelope

    async def _simulate(
        self, records: list[Record], routed: list[tuple[TopicPartition, Envelope]]
    ) -> None:
        """One transaction: a simulating service waits for it, and so sees all of it or none."""
        self._sequence = max(self._sequence, time.time_ns())
        wave: _Wave = defaultdict(Records)
        for record, (partition, envelope) in zip(records, routed, strict=True):
            self._sequence += 1
            columns = wave[partition]
            columns.keys.append(_key(envelope))
            columns.values.append(record.value)
            columns.times_ms.append(record.time_ms)
            columns.headers.append([(SEQUENCE_HEADER, self._sequence.to_bytes(8))])
        transactions, self._transactions = self._transactions, None
        transactions = transactions or await Transactions.start(self.cluster, self._name)
        try:
            await transactions.write(wave)
            await transactions.commit()
        except BaseException:
            # Left open, it would hold up the service. Starting again ends it.
            with suppress(Exception):
                await asyncio.wait_for(
                    Transactions.start(self.cluster, self._name), _ABORT_TIMEOUT_S
                )
            raise
        self._transactions = None if transactions.is_worn else transactions

    async def _send_live(
        self, records: list[Record], routed: list[tuple[TopicPartition, Envelope]]
    ) -> None:
        for number, wave in enumerate(self._waves(records, routed)):
            if number:
                # Append times are in milliseconds, and a tie would let control records go first.
                await asyncio.sleep(0.002)
            await self._produce(wave, None)

    def _waves(
        self, records: list[Record], routed: list[tuple[TopicPartition, Envelope]]
    ) -> Iterator[_Wave]:
        """Groups what may be appended at once: market data, one control topic, or new trades."""
        wave: _Wave = defaultdict(Records)
        kind = None
        for record, (partition, envelope) in zip(records, routed, strict=True):
            channel, _ = self.cluster.topics.origin(partition.topic) or (None, None)
            alone = channel == "control" or envelope.trade_ref is not None
            previous, kind = kind, partition if alone else channel
            if wave and kind != previous:
                yield wave
                wave = defaultdict(Records)
            wave[partition].keys.append(_key(envelope))
            wave[partition].values.append(record.value)
        yield wave

    async def _produce(
        self, wave: _Wave, turn: TopicPartition | None
    ) -> dict[TopicPartition, Appended]:
        """A producer that fails or is cancelled is not put back, so the next send has a new one."""
        producer = self._producers.pop(turn, None) or await Producer.start(self.cluster)
        sent = await producer.send(wave)
        self._producers[turn] = producer
        return sent.firsts


def _topic(topics: Topics, sender: str, envelope: Envelope) -> str:
    """Always one of the sender's own topics, also for a message that it may not send."""
    channel = channel_of(envelope.type or "")
    if sender == OPERATOR:
        return topics.market if channel == "market" else topics.control(OPERATOR)
    return topics.control(sender) if channel == "control" else topics.entries(sender)


def _key(envelope: Envelope) -> bytes | None:
    subject = envelope.subject
    return None if subject is None else stem_of(subject)[:_MAX_KEY_CHARS].encode()
