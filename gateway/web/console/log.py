"""The decisions and warnings in the firm's record, which it keeps up to date.

The file is read and written in other threads, so that a stop never waits for it.
"""

import asyncio
import datetime as dt
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from heapq import nlargest
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from aiokafka.errors import KafkaError
from msgspec import Raw

from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.connection import Connection, describe
from gateway.messages.clock import local_date
from gateway.tools.record.record import Record
from gateway.tools.record.updating import follow, open_record
from gateway.tools.record.writing import places
from gateway.web.console import entries
from gateway.web.console.entries import Entry, Found

T = TypeVar("T")

_RETRY_S = 2
_LATEST_ROWS = 6
# After more reports than these it is cheaper to begin again.
_MOST_NEWS = 20_000


class Log:
    def __init__(self, connection: Connection, firm: str, path: Path | None) -> None:
        # Why what it holds cannot be relied on.
        self.fault: str | None = None
        self.is_loaded = False
        self.heard_at = time.monotonic()
        # Grows with every report that may have changed what an overview gives.
        self.version = 0
        self.latest_ms = 0
        self.latest: list[Entry] = []
        self.refused: list[Entry] = []
        self._connection, self._firm, self._chosen = connection, firm, path
        self._path: Path | None = None
        self._number = self._offsets = 0
        self._refusals: dict[dt.date, Counter[str]] = {}

    def refusals(self, date: dt.date) -> Counter[str]:
        """How many each firm has sent or been named in."""
        return self._refusals.get(date, Counter())

    async def search(self, text: str, status: str, most: int) -> Found:
        return await self._read(Found([], None), lambda r: entries.search(r, text, status, most))

    async def history(self, subject: str, most: int) -> list[Entry]:
        return await self._read([], lambda record: entries.history(record, subject, most))

    async def answers(self, ids: set[str]) -> dict[str, Raw]:
        return await self._read({}, lambda r: entries.answers(r, self._firm, ids)) if ids else {}

    async def follow(self) -> None:
        """Never ends."""
        await _in_thread(self._keep_following())

    def take_news(self, record: Record) -> None:
        if (offsets := sum(place.next for place in places(record).values())) != self._offsets:
            self._offsets, self.heard_at = offsets, time.monotonic()
        self.latest_ms, last = record.latest_ms() or 0, record.last_number()
        if not self.is_loaded or last - self._number > _MOST_NEWS:
            self._path = record.path
            self.latest = entries.search(record, "", "", _LATEST_ROWS, last).entries
            self.refused = entries.search(record, "", "rejected", _LATEST_ROWS, last).entries
            self._refusals = _counted(entries.refused_on(record, local_date(self.latest_ms), last))
            self.version += 1
        elif new := entries.between(record, self._number, last):
            refused = [entry for entry in new if entry.status == "rejected"]
            self.latest, self.refused = _latest(self.latest, new), _latest(self.refused, refused)
            self._refusals = _counted(refused, self._refusals.items())
            self.version += 1
        self._number, self.fault, self.is_loaded = last, None, True

    async def _keep_following(self) -> None:
        while True:
            try:
                async with Cluster.open(self._connection) as cluster:
                    with await open_record(cluster, self._firm, self._chosen) as record:
                        self.is_loaded &= record.path == self._path
                        async for _ in follow(record, cluster):
                            self.take_news(record)
            except (KafkaError, GatewayError, OSError) as error:
                self.fault = describe(error) if isinstance(error, KafkaError) else str(error)
            await asyncio.sleep(_RETRY_S)

    async def _read(self, otherwise: T, read: Callable[[Record], T]) -> T:
        def work(path: Path) -> T:
            with Record(path) as record:
                return read(record)

        try:
            return await asyncio.to_thread(work, self._path) if self._path else otherwise
        except GatewayError as error:
            self.fault = str(error)
            return otherwise


def _counted(
    refused: Iterable[Entry], before: Iterable[tuple[dt.date, Counter[str]]] = ()
) -> dict[dt.date, Counter[str]]:
    """Of the last two days. A copy, since another thread reads the counts."""
    counts = {date: counted.copy() for date, counted in before}
    for entry in refused:
        counts.setdefault(local_date(entry.time_ms), Counter()).update(entry.firms)
    return {date: counts[date] for date in sorted(counts)[-2:]}


def _latest(*some: list[Entry]) -> list[Entry]:
    return nlargest(_LATEST_ROWS, chain(*some), key=lambda entry: (entry.time_ms, entry.number))


async def _in_thread(work: Coroutine[Any, Any, None]) -> None:
    """With a loop of its own. It is cancelled with its caller."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner, suppress(asyncio.CancelledError):
            runner.get_loop().run_until_complete(task)

    # Not one of the loop's few shared threads, which would be lost to searches for good.
    with ThreadPoolExecutor(1) as thread:
        ended = asyncio.wrap_future(thread.submit(run))
        try:
            await asyncio.shield(ended)
        except asyncio.CancelledError:
            loop.call_soon_threadsafe(task.cancel)
            await ended
            raise
