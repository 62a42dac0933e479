"""Which topic each output goes to, and what to do if that will not take it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import msgspec
from aiokafka import TopicPartition

from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.transactions import Transactions
from gateway.kafka.wire import MAX_BATCH_BYTES, Appended, Headers, Records
from gateway.messages import trace
from gateway.messages.records import Output
from gateway.service.commit.destinations import Destinations
from gateway.service.logs import warn

_KEPT_FIELDS = ("type", "status", "time", "id", "sender", "request", "trade_ref", "outcome")

ByTopic = dict[str, Records]


class TopicTooNarrow(GatewayError):
    """It passes when an administrator raises the topic's limit."""


class Outbox:
    def __init__(self, cluster: Cluster, shard: int, shards: int) -> None:
        self.destinations = Destinations(cluster, shard, shards)
        # Outputs that have gone to the `undelivered` topic.
        self.undelivered = 0
        self._topics = cluster.topics
        self._warned: set[tuple[str, str]] = set()

    def sort(self, outputs: Iterable[Output]) -> tuple[ByTopic, dict[str, int]]:
        """Also counts the outputs by home."""
        # Keys and values in turn, which costs one call per record.
        homes: defaultdict[str, list[Any]] = defaultdict(list)
        reports: defaultdict[str, list[Any]] = defaultdict(list)
        acks: defaultdict[str, list[Any]] = defaultdict(list)
        # By topic and place in it, the few records that have a header.
        traced: dict[tuple[str, int], Headers] = {}
        topics = self._topics
        for output in outputs:
            key = output.key.encode()
            homes[output.home].extend((key, output.body))
            for firm, report in output.reports:
                reports[firm].extend((key, report))
            if output.acks:
                for firm, ack in output.acks:
                    acks[firm].extend((key, ack))
            if output.trace:
                sender, headers = output.trace.sender, [(trace.HEADER, output.trace.traceparent)]
                traced[topics.home(output.home), len(homes[output.home]) // 2 - 1] = headers
                if any(firm == sender for firm, _ in output.reports):
                    traced[topics.reports(sender), len(reports[sender]) // 2 - 1] = headers
        records = {
            topic_of(name): Records(pairs[::2], pairs[1::2])
            for topic_of, group in (
                (topics.home, homes),
                (topics.reports, reports),
                (topics.acks, acks),
            )
            for name, pairs in group.items()
        }
        for (topic, place), headers in traced.items():
            each = records[topic]
            each.headers = each.headers or [[]] * len(each.values)
            each.headers[place] = headers
        return records, {home: len(pairs) // 2 for home, pairs in homes.items()}

    async def write(self, transactions: Transactions, records: ByTopic) -> dict[str, Appended]:
        """Adds to the open transaction. Returns the answer to each topic's first batch."""
        firsts: dict[str, Appended] = {}
        while records:
            await self.destinations.learn(records)
            routed = self._route(records)
            optional = {p for p in routed if p.topic not in self.destinations.shared}
            sent = await transactions.write(routed, optional)
            firsts = {partition.topic: first for partition, first in sent.firsts.items()} | firsts
            records = {}
            for (topic, _), (records[topic], error) in sent.refused.items():
                await self.destinations.note_refusal(topic, error)
        return firsts

    def _route(self, records: ByTopic) -> dict[TopicPartition, Records]:
        routed, aside = {}, Records()
        for topic, each in records.items():
            destination = self.destinations[topic]
            if destination.fault:
                for key, value in zip(each.keys, each.values, strict=True):
                    self._set_aside(aside, topic, destination.fault, key, value)
                continue
            if max(map(len, filter(None, each.values)), default=0) > destination.record_bytes:
                each = self._fitted(topic, each, aside)
            if each.values:
                each.max_batch_bytes = destination.batch_bytes
                routed[destination.partition] = each
        if aside.values:
            destination = self.destinations[self._topics.undelivered]
            aside.max_batch_bytes = destination.batch_bytes
            routed[destination.partition] = aside
        return routed

    def _fitted(self, topic: str, records: Records, aside: Records) -> Records:
        topics = self._topics
        for_clearing = topics.home("accepted"), topics.home("days")
        if topic in (*for_clearing, topics.shards, topics.state, topics.journal):
            # Neither clearing, a shard nor a restore can work from a summary.
            raise TopicTooNarrow(f"raise max.message.bytes of {topic} to {MAX_BATCH_BYTES}")
        room, fitted = self.destinations[topic].record_bytes, Records()
        for place, (key, value) in enumerate(zip(records.keys, records.values, strict=True)):
            if value is not None and len(value) > room:
                self._set_aside(aside, topic, "too_large", key, value)
                if not (value := self._summary(value)) or len(value) > room:
                    continue
            fitted.keys.append(key)
            fitted.values.append(value)
            fitted.headers += records.headers[place : place + 1]
        return fitted

    def _summary(self, value: bytes) -> bytes | None:
        if not value.startswith(b"{"):
            return None
        fields = msgspec.json.decode(value)
        note = f"{len(value)} bytes are too many for this topic; see {self._topics.undelivered}"
        kept = {name: fields[name] for name in _KEPT_FIELDS if name in fields}
        return msgspec.json.encode({**kept, "reasons": [], "note": note})

    def _set_aside(self, aside: Records, topic: str, cause: str, key: bytes, value: bytes) -> None:
        self.undelivered += 1
        if (topic, cause) not in self._warned:
            self._warned.add((topic, cause))
            warn("undelivered", topic=topic, cause=cause, see=self._topics.undelivered)
        room = self.destinations[self._topics.undelivered].record_bytes
        starts = range(0, len(value), room)
        for number, at in enumerate(starts, 1):
            headers = {"topic": topic, "cause": cause, "part": f"{number}/{len(starts)}"}
            aside.keys.append(key)
            aside.values.append(value[at : at + room])
            aside.headers.append([(name, text.encode()) for name, text in headers.items()])
