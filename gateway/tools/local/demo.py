"""Plays the simulated day through a local broker and the real service."""

import asyncio
import json
import time
from bisect import bisect_right
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import accumulate

import uvloop
from aiokafka import TopicPartition

from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.connection import Connection
from gateway.kafka.fetch import read
from gateway.kafka.topics import HOMES
from gateway.messages.clock import parse_time
from gateway.reference.catalogue import catalogue
from gateway.service.setup import init
from gateway.tools.local.brokers import local_broker
from gateway.tools.local.child import scratch_directory
from gateway.tools.local.prices import Line, at
from gateway.tools.local.script import FIRMS
from gateway.tools.local.service import PATIENCE_S, POLL_S, Service
from gateway.tools.local.simulated_day import SimulatedDay

# A request stays on screen as long as this many market messages take.
_REQUEST_WEIGHT = 100
_SHORTEST_BEAT_S = 0.1


@dataclass(frozen=True)
class Stage:
    broker_name: str
    connection: Connection
    service: Service
    url: str

    def require_running(self) -> None:
        self.service.require_running()


@contextmanager
def stage(broker_kind: str, http: str) -> Iterator[Stage]:
    """A broker with the day's topics, and `gateway run --simulation` on it."""
    with ExitStack() as stack:
        directory = stack.enter_context(scratch_directory("gateway-demo-"))
        broker = local_broker(broker_kind, directory / "broker")
        # Nothing here is kept, so nothing needs an orderly end.
        stack.callback(broker.kill)
        broker.start()
        connection = Connection(broker.bootstrap)
        uvloop.run(init(connection, FIRMS, simulation=True))
        service = Service(connection, http, directory / "service.log", "--simulation")
        stack.callback(service.kill)
        yield Stage(broker.name, connection, service, service.url())


async def play(on: Stage, day: SimulatedDay, seconds: float) -> AsyncIterator[Line]:
    """Spreads the day over `seconds`, and gives what the service publishes, in order."""
    records = day.records()
    weights = list(accumulate(_REQUEST_WEIGHT if "id" in each else 1 for each in day.lines))
    due_s = [seconds * weight / weights[-1] for weight in weights]
    async with Sender.open(on.connection) as sender:
        outputs = _Outputs(sender.cluster, on)
        started_s, sent = time.monotonic(), 0
        while sent < len(records):
            await asyncio.sleep(_SHORTEST_BEAT_S)
            if (due := bisect_right(due_s, time.monotonic() - started_s)) == sent:
                continue
            await sender.send(records[sent:due])
            asked = {each["id"] for each in day.lines[sent:due] if "id" in each}
            sent = due
            for output in await outputs.through(asked):
                yield output


class _Outputs:
    """Follows the topics that carry every output in full."""

    def __init__(self, cluster: Cluster, on: Stage) -> None:
        self._cluster = cluster
        self._stage = on
        self._positions = {TopicPartition(cluster.topics.home(home), 0): 0 for home in HOMES}

    async def through(self, request_ids: set[str]) -> list[Line]:
        """Waits for the answers to these requests, and gives them with all that came before."""
        found: list[Line] = []
        deadline_s = time.monotonic() + PATIENCE_S
        while not request_ids <= {output.get("id") for output in found}:
            self._stage.require_running()
            if time.monotonic() > deadline_s:
                raise GatewayError(
                    f"the service does not answer: {self._stage.service.last_words()}"
                )
            await asyncio.sleep(POLL_S)
            found += await self._read()
        # The last look may have caught a transaction on only some of its topics.
        return sorted(found + await self._read(), key=_moment) if request_ids else []

    async def _read(self) -> list[Line]:
        found = []
        for partition, end in (await self._cluster.offsets(self._positions, LATEST)).items():
            async for records in read(self._cluster, partition, self._positions[partition], end):
                found += [json.loads(record.value) for record in records]
            self._positions[partition] = end
        return found


def _moment(output: Line) -> tuple[int, bool]:
    if output["type"] == "settlement_price":
        return at(catalogue()[output["product"]].reference_time or "24:00"), False
    return parse_time(output["time"]), output["type"] != "decision"
