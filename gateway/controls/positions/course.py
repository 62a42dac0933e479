"""The day's course of each firm's margin and loss, for a chart. It decides nothing."""

import datetime as dt
from collections.abc import Iterator

from gateway.margin import money
from gateway.margin.portfolio import Portfolio
from gateway.messages.clock import format_time, local_ms
from gateway.messages.detail import CoursePoint
from gateway.state.store import Store, TableKind

_PERIOD_MS = 600_000

# By "<firm>:<period of the day>": time, currency, margin and loss. Each shard has its own.
COURSE = TableKind[tuple[int, str, str, str]]("margin_course", tuple[int, str, str, str])


class Course:
    """It is told only of firms that have just been valued, so it values nothing itself."""

    def __init__(self, store: Store, day: dt.date) -> None:
        self._table = store.table(COURSE, day=day)
        self._start_ms, self._end_ms = local_ms(day, "00:00"), local_ms(day, "24:00")

    def note(self, book: Portfolio, currency: str, time_ms: int, *, is_step: bool) -> None:
        """A period keeps its first point, or the last at which the firm reached a step."""
        key = f"{book.firm}:{self._period(time_ms)}"
        if (is_step or key not in self._table) and self._start_ms <= time_ms < self._end_ms:
            totals = money.totals(book, currency, with_pending=True)
            if not totals.lack("max_margin"):
                amounts = money.up(totals.margin), money.up(totals.loss)
                self._table.put(key, (time_ms, currency, *amounts))

    def of(self, firm: str) -> Iterator[CoursePoint]:
        for period in range(self._period(self._end_ms)):
            if row := self._table.get(f"{firm}:{period}"):
                yield CoursePoint(format_time(row[0]), *row[1:])

    def _period(self, time_ms: int) -> int:
        return (time_ms - self._start_ms) // _PERIOD_MS
