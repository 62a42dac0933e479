"""What falls due as time passes. It follows from the state, so it is not stored."""

from enum import IntEnum
from heapq import heappop, heappush


class Due(IntEnum):
    """At the same instant, things happen in this order."""

    RATIFICATION_ENDS = 1
    OVERRIDE_ENDS = 2
    RAISE_ENDS = 3
    REFERENCE_TIME = 4
    CONTRACTS_END = 5
    STEPS = 6
    DAY_ENDS = 7


class Schedule:
    def __init__(self, day_end_ms: int, now_ms: int) -> None:
        # All that was due until then has happened.
        self.passed_ms = now_ms
        self._heap = [(day_end_ms, Due.DAY_ENDS, "")]
        self.next_ms = day_end_ms

    def add(self, time_ms: int, due: Due, subject: str) -> None:
        heappush(self._heap, (time_ms, due, subject))
        self.next_ms = self._heap[0][0]

    def pop(self) -> tuple[int, Due, str]:
        """The end of the day is the last thing that a schedule gives."""
        item = heappop(self._heap)
        self.passed_ms = max(self.passed_ms, item[0])
        if self._heap:
            self.next_ms = self._heap[0][0]
        return item
