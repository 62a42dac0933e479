"""A snapshot that is written a part per transaction, while the shard goes on deciding."""

import time
from collections.abc import Iterator

from gateway.service.formats import Part

# A part has whole pieces, and ends with the one that takes it over this size.
PART_BYTES = 64 * 1024
# After a quota has held the producer back, decisions get this many times as long to themselves.
_REST_FACTOR = 2


class Snapshot:
    def __init__(self, number: int, pieces: Iterator[bytes], *, opens: bool) -> None:
        """It is the state after transaction `number`. If it `opens`, the journal gets it too."""
        self.number = number
        self.size_bytes = 0
        # Of that transaction's checkpoint in the state topic, once it has been written.
        self.offset = 0
        self._opens = opens
        self._pieces = pieces
        self._next = next(pieces, None)
        self._due_s = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_s

    def rest(self, throttled_s: float) -> None:
        self._due_s = max(self._due_s, time.monotonic()) + _REST_FACTOR * throttled_s

    def take(self, *, whole: bool = False) -> tuple[Part, list[bytes]]:
        pieces, before = [], self.size_bytes
        while self._next is not None and (whole or self.size_bytes - before < PART_BYTES):
            pieces.append(self._next)
            self.size_bytes += len(self._next)
            self._next = next(self._pieces, None)
        return Part(self.number, not before, self._next is None, self._opens), pieces
