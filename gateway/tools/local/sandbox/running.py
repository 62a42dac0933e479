"""Keeps the sandbox going: opens each day, feeds it prices, and deletes what is old."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from aiokafka.errors import PolicyViolationError

from gateway.client import Client, OutcomeUnknown
from gateway.client.sender import Sender
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.connection import Unreachable
from gateway.messages.clock import local_date, local_ms
from gateway.messages.codec import encode
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import DAY
from gateway.service.owner import first_of
from gateway.tools.local.prices import Line
from gateway.tools.local.sandbox import firms, market
from gateway.tools.local.sandbox.stage import Stage
from gateway.tools.local.script import FIRMS
from gateway.tools.local.service import PATIENCE_S

_TICK_S = 2
_WATCH_S = 0.5


class Sandbox:
    def __init__(self, on: Stage, sender: Sender, operator: Client) -> None:
        self._stage = on
        self._sender = sender
        self._operator = operator
        self._opened_ms = 0

    @classmethod
    @asynccontextmanager
    async def open(cls, on: Stage) -> AsyncIterator["Sandbox"]:
        """A trade can be accepted from here on."""
        async with (
            Sender.open(on.connection) as sender,
            Client.connect(on.connection, OPERATOR, timeout_s=PATIENCE_S) as operator,
        ):
            sandbox = cls(on, sender, operator)
            await first_of(sandbox._begin(), sandbox._watch())
            yield sandbox

    async def run(self) -> None:
        """Ends only with a GatewayError."""
        async with (
            Client.connect(self._stage.connection, firms.CONFIRMING) as confirming,
            Client.connect(self._stage.connection, firms.AUTO_APPROVING) as auto_approving,
        ):
            others = firms.agree(confirming), firms.trade(confirming, auto_approving)
            await first_of(self._watch(), self._feed(), *others)

    async def _begin(self) -> None:
        # Firms that are there keep the limits and stops that the user has given them.
        admitted = {firm.participant for firm in (await self._operator.overview("firms")).firms}
        await self._send(firms.admissions(_now_ms(), FIRMS.keys() - admitted))
        await self._open_day()

    async def _open_day(self) -> None:
        now_ms = _now_ms()
        await self._send([*market.opening(now_ms), *market.tick(now_ms)])
        # A tie in time would let the query go first.
        await asyncio.sleep(0.002)
        # Once it is answered, all that came before is decided, and may be deleted.
        await self._operator.overview("held")
        await trim(self._sender.cluster, local_ms(local_date(now_ms) - DAY, "00:00"))
        self._opened_ms = now_ms

    async def _feed(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            # A machine that has slept wakes up to timeouts. If a child has died, `_watch` says so.
            with suppress(Unreachable, OutcomeUnknown):
                if local_date(now_ms := _now_ms()) == local_date(self._opened_ms):
                    await self._send(market.tick(now_ms))
                else:
                    await self._open_day()

    async def _watch(self) -> None:
        while True:
            self._stage.require_running()
            await asyncio.sleep(_WATCH_S)

    async def _send(self, lines: Iterable[Line]) -> None:
        await self._sender.send(
            Record(each["sender"], 0, encode({k: each[k] for k in each if k != "time"}))
            for each in lines
        )


async def trim(cluster: Cluster, before_ms: int) -> None:
    """The service trims its state itself. Each day's intervals are published anew."""
    topics = cluster.topics
    names = {*topics.shared(), *(name for firm in FIRMS for name in topics.of_firm(firm))}
    names -= {topics.setup, topics.state}
    ends = await cluster.offsets([p for name in names for p in cluster.partitions(name)], LATEST)
    for partition, first_kept in (await cluster.offsets(ends, before_ms)).items():
        if offset := ends[partition] if first_kept < 0 else first_kept:
            # A broker that refuses this for the intervals compacts them.
            with suppress(PolicyViolationError):
                await cluster.delete_before(partition, offset)


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
