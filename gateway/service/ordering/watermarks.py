"""How far an input partition reaches, and as of when it has been read."""

import math
from collections import deque

from gateway.messages.scalars import OPERATOR
from gateway.service.ordering.records import Origin

# A commit is acknowledged just before its records show. A firm's stop is worth this wait; an open
# transaction that takes longer holds up nothing but its own records. The next look comes in time
# for the whole wait to stay within 100 ms.
PATIENCE_S = 0.09

_ENDS_REMEMBERED = 64


class AsOf:
    """Everything that was acknowledged before `time_s` has been read."""

    def __init__(self) -> None:
        self.time_s = 0.0
        self._goal: tuple[float, int] | None = None

    def check(self, asked_s: float, reached: int, end: int) -> None:
        """`end` is the partition's as of `asked_s` or later."""
        if reached >= end:
            self.time_s, self._goal = max(self.time_s, asked_s), None
        elif self._goal is None:
            self._goal = asked_s, end
        elif reached >= self._goal[1]:
            # A partition that never pauses is still read as of an earlier look.
            self.time_s, self._goal = max(self.time_s, self._goal[0]), (asked_s, end)


class Watermarks:
    def __init__(self, origin: Origin, offset: int) -> None:
        # The offsets after what has been fetched, what no open transaction hides, and what
        # producers have had acknowledged.
        self.fetched = self.stable_end = self.end = self._scanned = offset
        # Of all that can be read, and of the stops and limits behind an open transaction.
        self.read_as_of, self.scanned_as_of = AsOf(), AsOf()
        # A shard that is killed leaves its transaction open, and the others must go on.
        is_operator = origin.sender == OPERATOR and origin.channel != "shards"
        waits_for_ever = origin.simulation or is_operator
        self.is_scanned = origin.channel == "control" and not waits_for_ever
        self._patience_s = math.inf if waits_for_ever else PATIENCE_S * self.is_scanned
        # Whether, at the last look, a firm's open transaction was being waited for.
        self.is_patient = False
        # Each end beyond the stable one, with the time at which it was first seen.
        self._ends: deque[tuple[int, float]] = deque()

    @property
    def scanned(self) -> int:
        """The offset before which no stop or limit outside a transaction is unknown."""
        return max(self._scanned, self.fetched)

    @property
    def open_since_s(self) -> float | None:
        """When the oldest open transaction was first seen."""
        return self._ends[0][1] if self._ends else None

    @property
    def hides_records(self) -> bool:
        return self.is_scanned and self.fetched >= self.stable_end and self.scanned < self.end

    @property
    def is_unscanned(self) -> bool:
        return self.is_scanned and self.scanned_as_of.time_s < self.read_as_of.time_s

    def note_ends(self, end: int, stable_end: int, now_s: float) -> None:
        ends = self._ends
        if end > self.end:
            self.end = end
            if end > stable_end:
                ends.append((end, now_s))
            if len(ends) > _ENDS_REMEMBERED:
                # Erring on the old side never makes anyone wait longer.
                since_s = ends.popleft()[1]
                ends[0] = ends[0][0], since_s
        if stable_end > self.stable_end:
            self.stable_end = stable_end
        while ends and ends[0][0] <= self.stable_end:
            ends.popleft()

    def scan_to(self, offset: int) -> None:
        self._scanned = max(self._scanned, offset)

    def assume_read(self, time_s: float) -> None:
        self.read_as_of.check(time_s, 0, 0)
        self.scanned_as_of.check(time_s, 0, 0)

    def check(self, asked_s: float) -> None:
        """Notes that the ends are known as of `asked_s` or later."""
        patience_s, since_s = self._patience_s, self.open_since_s
        waits = since_s is not None and patience_s > 0 and asked_s < since_s + patience_s
        self.is_patient = waits and self.is_scanned
        self.read_as_of.check(asked_s, self.fetched, self.end if waits else self.stable_end)
        if self.is_patient and self.fetched >= self.stable_end:
            # However many transactions overlap, no record waits for more than one.
            self.read_as_of.time_s = max(self.read_as_of.time_s, asked_s - patience_s)
        if self.is_scanned:
            self.scanned_as_of.check(asked_s, self.scanned, self.end)
