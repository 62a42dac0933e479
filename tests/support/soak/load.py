"""Sends a script's day at a steady rate, while something else happens."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgspec
from aiokafka.errors import KafkaError

from gateway.client.sender import Sender
from gateway.kafka.connection import Connection, Unreachable
from gateway.messages.records import Record
from tests.support.script import Json, Script

_ROUNDS_PER_S = 4
_MAX_RESENDS = 200


class Load:
    """`script` and `rate`, in trades a second, can be changed while it plays."""

    def __init__(self, connection: Connection, script: Script, rate: int) -> None:
        self.script = script
        self.rate = rate
        self._connection = connection
        self._ending = threading.Event()
        self._least = 0

    @contextmanager
    def playing(self, trades: int = 0) -> Iterator[None]:
        """Until the block has ended and, unless it failed, `trades` have been sent."""
        with ThreadPoolExecutor(1) as pool:
            played = pool.submit(asyncio.run, self._play())
            try:
                yield
                self._least = trades
            finally:
                self._ending.set()
                played.result()

    async def _play(self) -> None:
        waves = self._waves()
        # Kept over a failure, to be sent again.
        wave: list[Record] | None = None
        for _ in range(_MAX_RESENDS):
            try:
                async with Sender.open(self._connection) as sender:
                    while wave := wave or await anext(waves, None):
                        await sender.send(wave)
                        wave = None
                        # Append times are in milliseconds.
                        await asyncio.sleep(0.002)
                    return
            except (KafkaError, Unreachable):
                await asyncio.sleep(1)
        raise RuntimeError("the load could not be sent")

    async def _waves(self) -> AsyncIterator[list[Record]]:
        while not (self._ending.is_set() and self.script.trades >= self._least):
            started_s = time.monotonic()
            for wave in filter(None, self.script.round(self.rate // _ROUNDS_PER_S)):
                yield list(map(_record, wave))
            if not self._ending.is_set():
                await asyncio.sleep(started_s + 1 / _ROUNDS_PER_S - time.monotonic())


def _record(message: Json) -> Record:
    return Record(message.get("sender", "OPERATOR"), 0, msgspec.json.encode(message))
