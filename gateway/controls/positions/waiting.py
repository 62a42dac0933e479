"""The firms whose steps wait: for their turn after a move of the market, or for a whole book.

A move can touch every firm's positions, and valuing them all would hold up a stop.
"""

import datetime as dt

from gateway.state.schedule import Due, Schedule
from gateway.state.store import Store, TableKind

_FOR_TURN_MS = 3000
_FOR_BOOK_MS = 1000

# By firm, since when, and whether for its book.
WAITING = TableKind[tuple[int, bool]]("steps_waiting", tuple[int, bool])


class WaitingFirms:
    def __init__(self, store: Store, day: dt.date, schedule: Schedule) -> None:
        self.table = store.table(WAITING, day=day)
        self._schedule = schedule
        for due_ms in {_due_ms(*row) for row in self.table.values()}:
            schedule.add(due_ms, Due.STEPS, "")

    def for_turn(self, firms: set[str], time_ms: int) -> None:
        for firm in (new := sorted(firms - self.table.keys())):
            self.table.put(firm, (time_ms, False))
        if new:
            self._schedule.add(time_ms + _FOR_TURN_MS, Due.STEPS, "")

    def for_book(self, firm: str, time_ms: int) -> None:
        if self.table.get(firm) != (time_ms, True):
            self.table.put(firm, (time_ms, True))
            self._schedule.add(time_ms + _FOR_BOOK_MS, Due.STEPS, "")

    def is_for_book(self, firm: str) -> bool:
        return firm in self.table and self.table[firm][1]

    def has_turns(self) -> bool:
        return not all(is_for_book for _, is_for_book in self.table.values())

    def in_turn(self) -> list[str]:
        rows = sorted((row, firm) for firm, row in self.table.items() if not row[1])
        return [firm for _, firm in rows]

    def overdue(self, time_ms: int) -> list[str]:
        return sorted(firm for firm, row in self.table.items() if _due_ms(*row) <= time_ms)


def _due_ms(since_ms: int, is_for_book: bool) -> int:
    return since_ms + (_FOR_BOOK_MS if is_for_book else _FOR_TURN_MS)
