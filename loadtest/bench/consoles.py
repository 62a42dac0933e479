"""Open consoles, in a process of their own: `python -m loadtest.bench.consoles`.

Each has the shipped console's client, desk and views, so it asks what that asks and when. In place
of a browser, the open tab's views are called once a second. It reads its reports with the record's
requests and at its pace, but does not file them: at a venue that is work for forty other machines.
For each line on its input the process prints how many queries have been answered.
"""

import asyncio
import os
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing

import uvloop
from aiokafka import TopicPartition

from gateway.client import Client, Connection, Topics
from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.fetch import fetch_batches, read
from gateway.messages.control import Query
from gateway.messages.outputs import Decision
from gateway.tools.record import filing, updating
from gateway.web.console.desk import Desk
from gateway.web.console.log import _KINDS, Log
from gateway.web.console.outbox import Outbox
from gateway.web.console.sending import Sending
from gateway.web.console.views import Views, _Asked
from loadtest.bench.results import WrongOutput

_PATIENCE_S = 120
_OPENED_WITHIN_S = 5


@asynccontextmanager
async def opened(
    bootstrap: str, prefix: str, firms: Sequence[str]
) -> AsyncIterator[Callable[[], Awaitable[int]]]:
    """Gives a function that counts the answers so far, and raises if a console has failed."""
    words = "-m", __name__, bootstrap, prefix, *firms
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(sys.executable, *words, stdin=pipe, stdout=pipe)

    async def answers() -> int:
        assert process.stdin
        assert process.stdout
        process.stdin.write(b"\n")
        said = (await asyncio.wait_for(process.stdout.readline(), _PATIENCE_S)).decode().strip()
        if not said.isdigit():
            raise WrongOutput(said or "the consoles have ended")
        return int(said)

    try:
        await answers()
        yield answers
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


class _UnfiledLog(Log):
    """It begins at the topics' ends, like a record that is up to date."""

    def __init__(self, cluster: Cluster, firm: str) -> None:
        super().__init__(cluster.connection, firm, None)
        self._cluster = cluster

    async def follow(self) -> None:
        cluster = self._cluster
        partitions = [TopicPartition(t, 0) for t in updating._topics(cluster, self._firm)]
        places = await cluster.offsets(partitions, LATEST, committed=True)
        self.is_loaded = True
        while True:
            await asyncio.sleep(updating._POLL_S)
            await cluster.offsets(partitions, EARLIEST)
            ends = await cluster.offsets(partitions, LATEST, committed=True)
            for partition in (each for each in partitions if ends[each] > places[each]):
                # By its last record, the record knows that the topic is still the same.
                await fetch_batches(cluster, partition, max(places[partition] - 2, 0), 1)
                async for records in read(cluster, partition, places[partition], ends[partition]):
                    self._hear({filing.read_head(x.value, 0)[0].kind() for x in records})
            places = ends

    def _hear(self, kinds: set[filing.Kind | None]) -> None:
        self.heard_at = time.monotonic()
        if kinds - {None, "query", "unreadable"}:
            self._news.update(["any", *(about for about, own in _KINDS.items() if own & kinds)])


class _CountingDesk(Desk):
    answered = 0

    async def ask(self, query: Query) -> Decision:
        decision = await super().ask(query)
        self.answered += 1
        return decision

    def fault(self) -> str | None:
        """A refusal, or a query that timed out. A list of many pages may well be late."""
        return self._broker_fault() or next((q.fault for q in self._questions() if q.fault), None)


async def _keep_open(desk: Desk, shown: asyncio.Event) -> None:
    """The operator watches the market, a Clearing Member its clients, and a firm its limits."""
    with closing(Outbox(None)) as outbox:
        views = Views(desk, Sending(desk, outbox))
        tabs = {"exchange": views.market, "clearing_member": views.firms, "participant": views.firm}
        desk.look()
        while True:
            role = (await views.screen(_Asked()))["role"]
            if role and await tabs[role](_Asked()) and desk.log.is_loaded:
                shown.set()
            await asyncio.sleep(1)


async def _serve(connection: Connection, firms: list[str]) -> None:
    desks = []
    async with AsyncExitStack() as stack, asyncio.TaskGroup() as pages:
        shown = [asyncio.Event() for _ in firms]
        for firm in firms:
            client = await stack.enter_async_context(Client.connect(connection, firm))
            log = _UnfiledLog(cluster := client._cluster, firm)
            desks.append(_CountingDesk(client, cluster, log, simulation=False))
        for each, event in zip(desks, shown, strict=True):
            pages.create_task(_keep_open(each, event))
            # Opened in one instant, they would all ask in step for ever.
            await asyncio.sleep(_OPENED_WITHIN_S / len(desks))
        for event in shown:
            await event.wait()
        # At a venue they have machines of their own, so the broker and the service go first.
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        while await asyncio.to_thread(sys.stdin.readline):
            faults = (f"{d.firm}'s console: {fault}" for d in desks if (fault := d.fault()))
            print(next(faults, sum(desk.answered for desk in desks)), flush=True)
        # Whoever asked has gone.
        os._exit(0)


if __name__ == "__main__":
    place = Connection(sys.argv[1], Topics(sys.argv[2]))
    uvloop.run(_serve(place, sys.argv[3:]))
