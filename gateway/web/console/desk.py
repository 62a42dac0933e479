"""What the console knows of the gateway. Each shard is asked apart, so one cannot hide the rest."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any, TypeVar

from msgspec import structs

from gateway.client import Client
from gateway.client.overview import USUAL_PARTS, Refused, merged, shard_overview
from gateway.kafka.cluster import Cluster
from gateway.messages.control import OverviewPart, Query
from gateway.messages.detail import Fullness
from gateway.messages.outputs import Decision, FirmOverview, Standing, reasons_of
from gateway.messages.scalars import OPERATOR
from gateway.web.console.intervals import Intervals
from gateway.web.console.log import Log, News
from gateway.web.console.questions import SILENT, Pace, Question

T = TypeVar("T")
Parts = tuple[OverviewPart, ...]

CONTROLS: Parts = ("stops", "approvals", "held")
PENDING: Parts = ("pending",)
FULLNESS: Parts = ("fullness",)
UNREADY: Parts = ("unready",)
# With the reports that change each. Readiness is judged product by product, which for all of
# Eurex's takes some 500 pages.
PACES: dict[Parts, tuple[Pace, News]] = {
    CONTROLS: (Pace(2, 10, burst=20), "controls"),
    PENDING: (Pace(2, 60, burst=5), "any"),
    FULLNESS: (Pace(5, 15, burst=1, page_s=2), "any"),
    UNREADY: (Pace(10, 60, page_s=0.2, rest_s=0.04), "controls"),
}
OF_A_FIRM = Pace(5, 15, burst=1)
_OF_A_PRODUCT = Pace(60, 60)
_WHOLE = Pace(2, 15)

_TICK_S = 0.1
_PROBE_EVERY_S, _PROBE_TIMEOUT_S = 3, 3
_REPORTS_SILENT_S = 40
# Questions about single firms and products that are kept, for each shard.
_MOST_KEPT = 32


class Desk:
    def __init__(self, client: Client, cluster: Cluster, log: Log, simulation: bool) -> None:
        self.client = client
        self.firm = client.firm
        self.simulation = simulation
        self.log = log
        self.shards = 1
        self._cluster = cluster
        self._intervals = Intervals()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._lists: dict[tuple[Parts, int], Question[FirmOverview]] = {}
        self._others: dict[Hashable, Question[Any]] = {}
        self._merged: dict[Parts, tuple[object, FirmOverview]] = {}
        self._first_shards: int | None = None
        self._is_broker_lost = False

    async def aclose(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        for task in self._tasks.values():
            with suppress(asyncio.CancelledError):
                await task
        for question in self._questions():
            await question.aclose()

    def now_ms(self) -> int:
        return self.log.latest_ms if self.simulation else time.time_ns() // 1_000_000

    def look(self) -> None:
        """A page is open. Nothing is read before the first."""
        self.run("log", self.log.follow)
        self.run("questions", self._keep_asking)
        self.run("broker", self._keep_probing)

    def run(self, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Once, until the console ends."""
        if name not in self._tasks:
            self._tasks[name] = asyncio.create_task(work())

    def intervals(self) -> Intervals:
        self.run("intervals", lambda: self._intervals.follow(self._cluster))
        return self._intervals

    def of_shards(self, parts: Parts) -> list[Question[FirmOverview]]:
        """They are kept up to date while this is called."""
        for shard in range(self.shards):
            if (parts, shard) not in self._lists:
                pace, news = PACES[parts]
                ask = partial(self._ask_for_lists, parts, shard)
                self._lists[parts, shard] = Question(ask, partial(self.log.news, news), pace)
            self._lists[parts, shard].want()
        return [self._lists[parts, shard] for shard in range(self.shards)]

    def version(self, parts: Parts) -> int:
        return sum(each.version for (own, _), each in self._lists.items() if own == parts)

    @property
    def answers(self) -> int:
        """Changes with an answer about a single firm or product."""
        return sum(each.version for each in self._others.values())

    def lists(self, parts: Parts) -> FirmOverview | None:
        """With each shard's latest answer. None before the first."""
        asked = self.of_shards(parts)
        if len(asked) == 1 or all(each.answer is None for each in asked):
            return asked[0].answer
        is_stale = [bool(each.why_stale()) for each in asked]
        if self._merged.get(parts, (None,))[0] != (key := (self.version(parts), is_stale)):
            answers = [deepcopy(each.answer) or FirmOverview(0, self.shards) for each in asked]
            for answer, is_old in zip(answers, is_stale, strict=True):
                # Every shard has the stops that people set, so those that answer know better.
                if is_old and not all(is_stale):
                    answer.stops = [stop for stop in answer.stops if stop.by_margin]
            self._merged[parts] = key, merged(answers[0], answers[1:])
        return self._merged[parts][1]

    def standing(self, query: Query) -> Question[Standing]:
        async def ask() -> Standing:
            decision = await self.ask(query)
            if decision.standing is None:
                raise Refused(reasons_of(decision))
            return decision.standing

        pace = _OF_A_PRODUCT if query.product else OF_A_FIRM
        return self._other(structs.astuple(query), ask, pace)

    def whole(self) -> Question[FirmOverview]:
        """All lists of all shards at once, which the page itself never needs."""
        return self._other("whole", partial(self.client.overview, *USUAL_PARTS), _WHOLE)

    async def ask(self, query: Query) -> Decision:
        return await self.client.request(structs.replace(query, id=None))

    def hurry(self) -> None:
        for question in self._questions():
            question.hurry()

    def time_of(self, question: Question[Any]) -> int:
        """When it was last answered."""
        ago_s = 0 if self.simulation else time.monotonic() - question.answered_at
        return self.now_ms() - int(ago_s * 1000)

    def answered_ms(self, parts: Parts) -> int | None:
        """Of the shard that has been silent the longest."""
        answered = (each for each in self.of_shards(parts) if each.answer)
        return min(map(self.time_of, answered), default=None)

    async def why_silent(self) -> str:
        """For a request without an answer."""
        await self._probe()
        return self._broker_fault() or "the gateway has not answered in time"

    def why_stale(self) -> str | None:
        if fault := self._broker_fault():
            return fault
        faults = {
            shard: fault
            for (_, shard), each in self._lists.items()
            if each.is_wanted and (fault := each.why_stale())
        }
        if said := [fault for fault in faults.values() if fault != SILENT]:
            return said[0]
        if self._first_shards not in (None, self.shards):
            return "the number of shards has changed: start the console again"
        if len(faults) >= self.shards:
            return SILENT
        if faults:
            names = ", ".join(map(str, sorted(faults)))
            return f"shard {names} does not answer, so its products' figures are old or missing"
        # The answers to its own queries come this way too, so a healthy topic is never silent.
        is_heard = self.log.heard_at > self._last_answer_at() - _REPORTS_SILENT_S
        return self.log.fault or (None if is_heard else "no reports are arriving")

    def own(self) -> Fullness | None:
        """The firm's own row, which says who clears it. The operator has none."""
        found = None if self.firm == OPERATOR else self.lists(FULLNESS)
        return (
            next((r for r in found.fullness if r.participant == self.firm), None) if found else None
        )

    def _last_answer_at(self) -> float:
        """Of those from which the reports have had the time to come."""
        since = time.monotonic() - _PROBE_EVERY_S
        times = (each.answered_at for each in self._lists.values() if self.log.is_loaded)
        return max((at for at in times if at < since), default=-float("inf"))

    def _broker_fault(self) -> str | None:
        address = self._cluster.connection.bootstrap
        return f"the Kafka broker at {address} does not answer" if self._is_broker_lost else None

    def _questions(self) -> list[Question[Any]]:
        return [*self._lists.values(), *self._others.values()]

    def _other(self, key: Hashable, ask: Callable[[], Awaitable[T]], pace: Pace) -> Question[T]:
        if key not in self._others:
            if len(self._others) >= _MOST_KEPT * self.shards:
                self._others.pop(
                    min(self._others, key=lambda k: self._others[k].wanted_at)
                ).cancel()
            self._others[key] = Question(ask, partial(self.log.news, "any"), pace)
        self._others[key].want()
        return self._others[key]

    async def _ask_for_lists(self, parts: Parts, shard: int) -> FirmOverview:
        query = Query(id="-", participant=self.firm, overview=parts, shard=shard or None)
        pages = list[Query]()

        async def ask(page: Query) -> Decision:
            # Trades wait behind each page, so a long list leaves them most of the time.
            await asyncio.sleep(PACES[parts][0].rest_s if pages else 0)
            pages.append(page)
            return await self.ask(page)

        answer = await shard_overview(ask, query)
        self._lists[parts, shard].pages = len(pages)
        self.shards, self._first_shards = answer.shards, self._first_shards or answer.shards
        return answer

    async def _keep_asking(self) -> None:
        while True:
            for question in self._questions():
                question.step()
            await asyncio.sleep(_TICK_S)

    async def _keep_probing(self) -> None:
        while True:
            await asyncio.sleep(_PROBE_EVERY_S)
            if any(question.is_wanted for question in self._questions()):
                await self._probe()

    async def _probe(self) -> None:
        self._is_broker_lost = not await self._cluster.is_reachable(_PROBE_TIMEOUT_S)
