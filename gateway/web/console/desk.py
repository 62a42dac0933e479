"""What the console knows, and when it asks the gateway again.

Every query and its answer stay in the topics. So it asks only while a page is open, however many
there are, and then only after a report or to learn that the gateway still answers.
"""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError

from gateway.client import Client, OutcomeUnknown
from gateway.client.overview import USUAL_PARTS
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.messages.codec import encode
from gateway.messages.outputs import FirmOverview
from gateway.messages.scalars import OPERATOR
from gateway.web.console.intervals import Intervals
from gateway.web.console.log import Log

_TICK_S = 0.2
_PAGE_GONE_S = 5
_LEAST_PAUSE_S = 2
_QUIET_PAUSE_S = 15
# A large overview is asked for less often.
_BYTES_PER_S = 8192
# Readiness is judged product by product, which for all of Eurex's takes some 200 pages.
_READINESS_PAUSE_S = 60
# How late an answer may be before the page calls its data stale.
_GRACE_S = 10


def pause_s(answer_bytes: int, has_news: bool) -> float:
    return max(_LEAST_PAUSE_S if has_news else _QUIET_PAUSE_S, answer_bytes / _BYTES_PER_S)


class Desk:
    def __init__(self, client: Client, cluster: Cluster, log: Log, simulation: bool) -> None:
        self.client = client
        self.simulation = simulation
        self.log = log
        self.overview: FirmOverview | None = None
        self.overview_ms: int | None = None
        self._cluster = cluster
        self._intervals = Intervals()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._fault: str | None = None
        self._shards: int | None = None
        self._bytes = self._log_version = 0
        # The longest that an overview has taken to come. A large one has hundreds of pages.
        self._round_s = 0.0
        self._looked_at = self._asked_at = self._answered_at = self._judged_at = -math.inf

    async def aclose(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        for task in self._tasks.values():
            with suppress(asyncio.CancelledError):
                await task

    def now_ms(self) -> int:
        return self.log.latest_ms if self.simulation else time.time_ns() // 1_000_000

    def look(self) -> None:
        """A page is open. Nothing is read before the first."""
        self._looked_at = time.monotonic()
        self._run("log", self.log.follow)
        self._run("overview", self._keep_asking)

    def intervals(self) -> Intervals:
        self._run("intervals", lambda: self._intervals.follow(self._cluster))
        return self._intervals

    def ask_now(self) -> None:
        """For after the user's own request, whose effect is not to wait for a pause."""
        self._asked_at = self._judged_at = -math.inf

    def why_stale(self) -> str | None:
        if fault := self._fault or self.log.fault:
            return fault
        if self.overview is None:
            return None
        if self.overview.shards != self._shards:
            return "the number of shards has changed: start the console again"
        overdue = time.monotonic() - pause_s(self._bytes, False) - self._round_s - _GRACE_S
        if self._answered_at < overdue:
            return "waiting for the gateway's answer"
        # The answers to its own queries come this way too, so a healthy topic is never silent.
        if self.log.is_loaded and self.log.heard_at < overdue:
            return "no reports are arriving"
        return None

    def _run(self, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        if name not in self._tasks:
            self._tasks[name] = asyncio.create_task(work())

    async def _keep_asking(self) -> None:
        while True:
            now, has_news = time.monotonic(), self._log_version != self.log.version
            is_due = now - self._asked_at >= pause_s(self._bytes, has_news)
            if is_due and now - self._looked_at < _PAGE_GONE_S:
                self._asked_at, self._log_version = now, self.log.version
                try:
                    await self._ask(now)
                except OutcomeUnknown:
                    self._fault = "the gateway does not answer"
                except (GatewayError, KafkaError, OSError) as error:
                    self._fault = str(error)
            await asyncio.sleep(_TICK_S)

    async def _ask(self, now: float) -> None:
        asked_ms, parts = self.now_ms(), USUAL_PARTS
        if self.client.firm == OPERATOR and now - self._judged_at >= _READINESS_PAUSE_S:
            parts += ("unready",)
        overview = await self.client.overview(*parts)
        self._bytes = len(encode(overview))
        if "unready" in parts:
            # Unless the user has changed something meanwhile.
            self._judged_at = min(now, self._asked_at)
        elif self.overview:
            overview.unready = self.overview.unready
        self.overview, self.overview_ms = overview, asked_ms or self.now_ms()
        self._shards = self._shards or overview.shards
        self._fault, self._answered_at = None, time.monotonic()
        self._round_s = max(self._round_s, self._answered_at - now)
