"""How the records that `gateway send` produced were decided, as their senders' reports tell."""

import asyncio
import json
from collections import Counter
from contextlib import aclosing, suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from gateway.cli.render.decisions import report_line
from gateway.client import reading
from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST, Cluster
from gateway.messages.formats import envelope
from gateway.messages.records import Record

_MOST_REQUESTS = 200_000
_MOST_SHOWN = 10
# A record without an `id` is answered only if it is refused, so only silence can end that wait.
_QUIET_S = 0.7


class Decided:
    def __init__(self, cluster: Cluster, patience_s: float) -> None:
        self._cluster = cluster
        self._patience_s = patience_s
        self._starts: dict[TopicPartition, int] = {}
        self._senders: set[str] = set()
        self._awaited: Counter[tuple[str, str]] = Counter()
        self._without_id = 0
        self._is_followed = patience_s > 0
        self._statuses: Counter[str] = Counter()
        self._refusals: list[str] = []

    async def expect(self, records: list[Record]) -> None:
        """Before they are sent."""
        if not self._is_followed:
            return
        try:
            for sender in {record.sender for record in records} - self._senders:
                topic = self._cluster.topics.reports(sender)
                self._starts |= await reading.bounds(self._cluster, topic, LATEST)
                self._senders.add(sender)
        except (GatewayError, KafkaError):
            # Such as the feed's login, which may read no reports.
            self._is_followed = False
        for record in records:
            if (request_id := envelope(record).valid_id) is None:
                self._without_id += 1
            else:
                self._awaited[record.sender, request_id] += 1
        self._is_followed &= len(self._awaited) <= _MOST_REQUESTS

    async def summary(self) -> list[str]:
        """Empty if nothing was heard: the service may not be running."""
        if self._is_followed and self._starts:
            with suppress(TimeoutError, GatewayError, KafkaError):
                await self._listen()
        if not self._statuses:
            return []
        counts = [f"{count} {status}" for status, count in self._statuses.most_common()]
        if self._awaited:
            counts.append(f"{self._awaited.total()} not yet")
        lines = [f"Decided: {', '.join(counts)}."]
        if self._without_id:
            lines.append("A record without an `id` is answered only if it is refused.")
        if more := self._statuses["rejected"] - len(self._refusals):
            self._refusals.append(f"`gateway tail --no-follow --status rejected` has {more} more.")
        return lines + self._refusals

    async def _listen(self) -> None:
        clock = asyncio.get_running_loop().time
        async with (
            aclosing(reading.follow(self._cluster, self._starts)) as records,
            asyncio.timeout(self._patience_s if self._awaited else _QUIET_S) as deadline,
        ):
            async for record in records:
                if self._count(json.loads(record.value), record.topic):
                    if not (self._awaited or self._without_id):
                        return
                    deadline.reschedule(clock() + (self._patience_s if self._awaited else _QUIET_S))

    def _count(self, report: dict[str, Any], topic: str) -> bool:
        """Whether it answers one of the records."""
        key = report.get("sender", ""), report.get("id", "")
        if report["type"] != "decision" or topic != self._cluster.topics.reports(key[0]):
            return False
        if key in self._awaited:
            self._awaited[key] -= 1
            if not self._awaited[key]:
                del self._awaited[key]
        elif key[1] or not (self._without_id and "location" in report):
            return False
        self._statuses[report["status"]] += 1
        if report["status"] == "rejected" and len(self._refusals) < _MOST_SHOWN:
            self._refusals.append(report_line(report))
        return True
