"""`gateway send`."""

import argparse
import asyncio
import json
import threading
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from queue import Queue
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from gateway.cli.input_files import add_encoding_option, batches, require_files
from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.times import seconds
from gateway.cli.progress import counter, say
from gateway.cli.render.decisions import report_line
from gateway.cli.undated import EarlierEntries
from gateway.client import reading
from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST, Cluster
from gateway.messages.formats import envelope
from gateway.messages.records import Record

_CHUNK_RECORDS = 2000
_MOST_REQUESTS = 200_000
_MOST_SHOWN = 10
# A record without an `id` is answered only if it is refused, so only silence can end that wait.
_QUIET_S = 0.7


def add_send(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines; - is stdin")
    add_encoding_option(parser)
    parser.add_argument(
        "--wait",
        type=_seconds_or_zero,
        default=3.0,
        metavar="SECONDS",
        help="for the next decision, to say how the records were decided; 0 does not (default: 3)",
    )
    add_connection_options(parser)
    parser.set_defaults(run=lambda args: run_async(_send(args)))


def _seconds_or_zero(text: str) -> float:
    return float(text) and seconds(text)


async def _send(args: argparse.Namespace) -> int:
    require_files(args.files)
    sent = lines = 0
    async with Sender.open(connection(args)) as sender:
        if not any(map(sender.cluster.topics.origin, sender.cluster.names())):
            sender.cluster.require(sender.cluster.topics.market)
        decided, earlier = Decided(sender.cluster, args.wait), EarlierEntries(sender)
        with counter("lines") as progress:
            async for chunk in _chunks(args.files, args.encoding):
                routable = [record for record in chunk if await _can_go(sender, earlier, record)]
                await decided.expect(routable)
                await sender.send(routable)
                sent, lines = sent + len(routable), lines + len(chunk)
                progress.update(len(chunk))
        print(f"Sent {sent} of {lines} records.", flush=True)
        for line in await decided.summary():
            print(line)
    return 0 if sent == lines else 1


async def _chunks(paths: list[str], encoding: str | None) -> AsyncIterator[list[Record]]:
    """As many records as are ready, so that a line from a slow pipe does not wait for more."""
    ready: Queue[Record | Exception | None] = Queue(2 * _CHUNK_RECORDS)
    threading.Thread(target=_read, args=(paths, encoding, ready), daemon=True).start()
    while True:
        await asyncio.sleep(0 if ready.qsize() >= _CHUNK_RECORDS else 0.02)
        items = [ready.get() for _ in range(min(ready.qsize(), _CHUNK_RECORDS))]
        if chunk := [item for item in items if isinstance(item, Record)]:
            yield chunk
        if items and isinstance(items[-1], Exception):
            raise items[-1]
        if items and items[-1] is None:
            return


def _read(paths: list[str], encoding: str | None, ready: Queue[Record | Exception | None]) -> None:
    try:
        for batch in batches(paths, encoding, interactive=True):
            for record in batch:
                ready.put(record)
    except Exception as error:
        ready.put(error)
    else:
        ready.put(None)


async def _can_go(sender: Sender, earlier: EarlierEntries, record: Record) -> bool:
    try:
        sender.route(record)
        await earlier.refuse_repeat(record)
    except GatewayError as error:
        say(f"{record.source} line {record.offset} was not sent: {error}")
        return False
    return True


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
