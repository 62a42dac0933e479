"""What the local brokers share."""

import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self

from gateway.errors import GatewayError
from gateway.tools.local.child import LOOPBACK, Child

_START_TIMEOUT_S = 180


class Broker(ABC):
    """One or more nodes on loopback. As a context manager it starts and stops them."""

    name: str

    def __init__(self, data: Path, ports: list[int]) -> None:
        self.data = data.resolve()
        self.ports = ports
        self.nodes: dict[int, Child] = {}

    @property
    def bootstrap(self) -> str:
        return ",".join(f"{LOOPBACK}:{port}" for port in self.ports)

    def start(self, node: int | None = None, *, wait: bool = True) -> None:
        """Starts one node, counted from 0, or all. Data from an earlier run is kept."""
        self.data.mkdir(parents=True, exist_ok=True)
        try:
            for index in self._chosen(node):
                _require_free(self.ports[index])
                self.nodes[index] = self._launch(index)
            for index in self._chosen(node) if wait else ():
                self.wait_until_ready(index)
        except BaseException:
            self.kill(node)
            raise

    def stop(self, node: int | None = None) -> None:
        self._end(node, Child.stop)

    def kill(self, node: int | None = None) -> None:
        self._end(node, Child.kill)

    def wait_until_ready(self, node: int) -> None:
        child = self.nodes[node]
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not self._is_ready(node):
            if not child.alive or time.monotonic() > deadline:
                raise GatewayError(
                    f"{self.name} did not start: {child.last_words()} (see {child.log})"
                )
            time.sleep(0.05)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        # The last nodes of a cluster have no quorum to hand over to, and would wait for one.
        self._end(None, Child.stop if len(self.ports) == 1 else Child.kill)

    @abstractmethod
    def _launch(self, node: int) -> Child: ...

    def _is_ready(self, node: int) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.ports[node])) == 0

    def _chosen(self, node: int | None) -> Iterable[int]:
        return range(len(self.ports)) if node is None else (node,)

    def _end(self, node: int | None, how: Callable[[Child], int]) -> None:
        for index in self._chosen(node):
            if child := self.nodes.pop(index, None):
                how(child)


def _require_free(port: int) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except (OSError, OverflowError) as error:
        raise GatewayError(f"cannot listen on port {port}: {error}; choose another") from None
