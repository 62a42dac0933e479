"""A day's events from a firm's record."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator

from gateway.messages.clock import format_time, local_ms
from gateway.tools.record.record import Record, Report
from gateway.tools.reports.events import EVENT_TYPES, DayEvents, Event, decode_event


def recorded_day(record: Record, date: dt.date, progress: Callable[[], object]) -> DayEvents:
    """A firm's record already holds just what it may see, its clients' trades included."""
    found = DayEvents(date)
    for event in _events(record, record.reports(date, date)):
        found.add(event)
        progress()
    for trade_ref in found.older_trades():
        for event in _events(record, record.reports(trade_ref=trade_ref)):
            found.add_earlier(event)
    return found


def doubts(record: Record, date: dt.date, last: dt.date, *, is_current: bool) -> list[str]:
    """Why the record may lack part of the day, or of what became of its trades up to `last`.

    It `is_current` if it has just been updated.
    """
    found = [str(gap) for gap in record.gaps(date, last)]
    latest_ms = record.latest_ms()
    if not is_current and (latest_ms or 0) < local_ms(date, "24:00"):
        ends = "is empty" if latest_ms is None else f"ends at {format_time(latest_ms)}"
        found.append(f"the record {ends}; give --bootstrap to bring it up to date")
    if unread := sum(1 for _ in record.reports(date, date, kinds=["unreadable"])):
        found.append(f"{unread} of the day's reports cannot be read")
    return found


def _events(record: Record, reports: Iterable[Report]) -> Iterator[Event]:
    place = f"{record.path}, report"
    for report in reports:
        if report.type in EVENT_TYPES and (
            event := decode_event(report.body, f"{place} {report.number}")
        ):
            yield event
