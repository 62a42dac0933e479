"""Asks every broker what it knows of the cluster.

A broker that has lost the controller goes on answering as a leader, with an end that no longer
moves. Only the other brokers can say that it has been replaced.
"""

import asyncio
import struct
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from gateway.kafka.primitives import INT16, INT32, string

# Error, index, leader and its epoch.
_PARTITION = struct.Struct(">hiii")

# The leader, or -1, and its epoch.
Leaders = dict[TopicPartition, tuple[int, int]]


@dataclass(frozen=True)
class View:
    brokers: frozenset[int]
    leaders: Leaders


class RollCall:
    def __init__(self, ask: Callable[[int, bytes], Awaitable[bytes]]) -> None:
        """`ask` sends a broker a metadata request of version 7, the first with leader epochs."""
        self._ask = ask
        self._asking: dict[int, asyncio.Task[View | None]] = {}
        # What an answer says of the topics is nearly always as before, and is then not read again.
        self._last: dict[int, tuple[bytes, Leaders]] = {}

    async def take(
        self, nodes: Iterable[int], patience_s: float, topics: tuple[str, ...] | None = ()
    ) -> dict[int, View]:
        """Of those that answer in time. One that still owes an answer is not waited for again.

        `topics` is None for all.
        """
        request = _request(topics)
        asked = {
            node: asyncio.create_task(self._view(node, request))
            for node in nodes
            if node not in self._asking or self._asking[node].done()
        }
        self._asking |= asked
        if asked:
            await asyncio.wait(asked.values(), timeout=patience_s)
        done = ((node, task.result()) for node, task in asked.items() if task.done())
        return {node: view for node, view in done if view}

    def close(self) -> None:
        for task in self._asking.values():
            task.cancel()

    async def _view(self, node: int, request: bytes) -> View | None:
        with suppress(KafkaError):
            reader = _Reader(await self._ask(node, request))
            brokers, rest = reader.brokers(), reader.rest()
            if node not in self._last or self._last[node][0] != rest:
                self._last[node] = rest, reader.leaders()
            return View(brokers, self._last[node][1])
        return None


@lru_cache(maxsize=4)
def _request(topics: tuple[str, ...] | None) -> bytes:
    names = map(string, topics or ())
    return b"".join((INT32.pack(-1 if topics is None else len(topics)), *names, b"\0"))


def newest(views: dict[int, View]) -> set[int]:
    """The brokers that have heard of the latest leaders. An epoch never falls."""
    first, *others = views.values()
    if all(view.leaders == first.leaders for view in others):
        return set(views)
    common = set(first.leaders).intersection(*(view.leaders for view in others))
    ranks = {node: sum(view.leaders[p][1] for p in common) for node, view in views.items()}
    return {node for node, rank in ranks.items() if rank == max(ranks.values())}


class _Reader:
    def __init__(self, answer: bytes) -> None:
        # After the time for which a quota holds the connection.
        self._answer, self._at = answer, INT32.size

    def brokers(self) -> frozenset[int]:
        brokers = set()
        for _ in range(self._number()):
            node, _host, _port, _rack = self._number(), self._text(), self._number(), self._text()
            brokers.add(node)
        _cluster, _controller = self._text(), self._number()
        return frozenset(brokers)

    def rest(self) -> bytes:
        return self._answer[self._at :]

    def leaders(self) -> Leaders:
        leaders = {}
        for _ in range(self._number()):
            _error, topic, _is_internal = self._take(2), self._text(), self._take(1)
            for _ in range(self._number()):
                _, index, leader, epoch = _PARTITION.unpack(self._take(_PARTITION.size))
                leaders[TopicPartition(topic, index)] = leader, epoch
                for _replicas in ("all", "in sync", "offline"):
                    self._take(self._number() * INT32.size)
        return leaders

    def _take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + max(size, 0)
        return self._answer[start : self._at]

    def _number(self) -> int:
        return int.from_bytes(self._take(INT32.size), signed=True)

    def _text(self) -> str:
        return self._take(int.from_bytes(self._take(INT16.size), signed=True)).decode()
