"""A loopback proxy in front of local brokers that can lose the answer to a commit, or hang up.

With several nodes it also carries their traffic with the controllers, and can cut one off.
"""

import asyncio
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Self

from gateway.tools.local.apache import ApacheKafka
from gateway.tools.local.child import LOOPBACK, free_ports

_END_TRANSACTION = (26).to_bytes(2)
_BUFFER_BYTES = 4 << 20


class Proxy:
    """`routes` maps its own ports to the brokers'. They must advertise the former."""

    def __init__(self, routes: Mapping[int, int], controllers: Mapping[int, int]) -> None:
        """`controllers` is the same for their listeners, in the order of the nodes."""
        # Set it to a node to have that lose the controllers, while clients still reach it.
        self.cut_off: int | None = None
        self._controllers = list(controllers.values())
        self.bootstrap = ",".join(f"{LOOPBACK}:{port}" for port in routes)
        # Set it to have the next commit reach the broker, and its answer not reach the client.
        self.lose_next_commit = False
        # Set it to have every connection end with its next request.
        self.hangs_up = False
        self._routes = {**routes, **controllers}
        self._ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._ready.wait(10)
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(10)

    async def _serve(self) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        servers = [
            await asyncio.start_server(
                partial(self._connect, target), LOOPBACK, port, limit=_BUFFER_BYTES
            )
            for port, target in self._routes.items()
        ]
        self._ready.set()
        await self._stop.wait()
        for server in servers:
            server.close()

    async def _connect(
        self, port: int, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter
    ) -> None:
        with suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection(
                LOOPBACK, port, limit=_BUFFER_BYTES
            )
            cut = asyncio.Event()
            is_controller = port in self._controllers
            await asyncio.gather(
                self._to_controller(from_client, to_broker, self._controllers.index(port))
                if is_controller
                else self._requests(from_client, to_broker, cut),
                _answers(from_broker, to_client, cut),
            )
        to_client.close()

    async def _to_controller(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, node: int
    ) -> None:
        with suppress(OSError, EOFError):
            while True:
                size = await reader.readexactly(4)
                request = await reader.readexactly(int.from_bytes(size))
                # A node's client id ends with its number.
                name = request[10 : 10 + int.from_bytes(request[8:10])].decode()
                if str(self.cut_off) in (str(node), name.rpartition("-")[2]):
                    break
                writer.write(size + request)
        writer.close()

    async def _requests(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, cut: asyncio.Event
    ) -> None:
        with suppress(OSError, EOFError):
            while True:
                size = await reader.readexactly(4)
                request = await reader.readexactly(int.from_bytes(size))
                if self.hangs_up:
                    break
                if self.lose_next_commit and request.startswith(_END_TRANSACTION):
                    self.lose_next_commit = False
                    cut.set()
                writer.write(size + request)
                await writer.drain()
        writer.close()


async def _answers(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, cut: asyncio.Event
) -> None:
    with suppress(OSError):
        while (data := await reader.read(_BUFFER_BYTES)) and not cut.is_set():
            writer.write(data)
            await writer.drain()
    writer.close()


@contextmanager
def cluster(
    data: Path, nodes: int, settings: dict[str, str] | None = None
) -> Iterator[tuple[ApacheKafka, Proxy]]:
    """Brokers with a second listener, which they advertise at the proxy."""
    free = free_ports(2 * nodes)
    ports, relayed = free[:nodes], free[nodes:] if nodes > 1 else []

    def properties(node: int) -> dict[str, str]:
        direct, proxied = (f"{LOOPBACK}:{on[node]}" for on in (broker.ports, ports))
        advertised = f"PLAINTEXT://{direct},PROXIED://{proxied}"
        # A broker that is back soon takes its partitions from leaders that are still running.
        lively = {
            "group.min.session.timeout.ms": "1000",
            "leader.imbalance.check.interval.seconds": "3",
            # A quota bites within a second or two.
            "quota.window.num": "2",
            # A broker that was killed reads every partition's last segment again.
            "log.segment.bytes": str(8 << 20),
        }
        if relayed:
            advertised += f",CONTROLLER://{LOOPBACK}:{relayed[node]}"
            voters = (f"{number}@{LOOPBACK}:{port}" for number, port in enumerate(relayed))
            lively["controller.quorum.voters"] = ",".join(voters)
        return {"advertised.listeners": advertised, **lively, **(settings or {})}

    broker = ApacheKafka(
        data, nodes=nodes, listeners={"PROXIED": "PLAINTEXT"}, properties=properties
    )

    def routes(own: list[int], listener: str) -> dict[int, int]:
        targets = (int(node.rpartition(":")[2]) for node in broker.address(listener).split(","))
        return dict(zip(own, targets, strict=False))

    with Proxy(routes(ports, "PROXIED"), routes(relayed, "CONTROLLER")) as proxy, broker:
        yield broker, proxy
