"""Starts the sandbox's broker and service, and ends them."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvloop
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.connection import Connection
from gateway.service.setup import init
from gateway.tools.local.brokers import local_broker
from gateway.tools.local.child import Child, scratch_directory
from gateway.tools.local.script import FIRMS
from gateway.tools.local.service import Service


@dataclass(frozen=True)
class Stage:
    connection: Connection
    service: Service
    url: str
    # None if the broker is someone else's.
    broker: Child | None

    def require_running(self) -> None:
        if self.broker and not self.broker.alive:
            raise GatewayError(f"the broker ended: {self.broker.last_words()}")
        self.service.require_running()


@contextmanager
def stage(
    *, kind: str, port: int, http: str, data: Path | None, attach: str | None
) -> Iterator[Stage]:
    with ExitStack() as stack:
        directory = stack.enter_context(
            _locked(data) if data else scratch_directory("gateway-sandbox-")
        )
        node, end = None, Child.stop if data or attach else Child.kill
        if attach is None:
            broker = local_broker(kind, directory / kind, port)
            broker.start()
            stack.callback(end, node := broker.nodes[0])
            attach = broker.bootstrap
        connection = Connection(attach)
        uvloop.run(_make_topics(connection))
        service = Service(connection, http, directory / "service.log")
        stack.callback(end, service)
        yield Stage(connection, service, service.url(), node)


@contextmanager
def _locked(data: Path) -> Iterator[Path]:
    data.mkdir(parents=True, exist_ok=True)
    with (data / "sandbox.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise GatewayError(f"another sandbox is using {data}") from None
        yield data


async def _make_topics(connection: Connection) -> None:
    """An empty topic marks them as a sandbox's: made-up prices must never reach real ones."""
    mark = f"{connection.topics.prefix}.sandbox"
    async with Cluster.open(connection) as cluster:
        if not cluster.partition_count(mark):
            if any(map(cluster.partition_count, connection.topics.shared())):
                text = f"{connection.bootstrap} has a gateway's topics that no sandbox made"
                raise GatewayError(f"{text}: give the sandbox a broker of its own")
            async with connection.open(AIOKafkaAdminClient) as admin:
                await admin.create_topics([NewTopic(mark, 1, 1)])
    await init(connection, FIRMS)
