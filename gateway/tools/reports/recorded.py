"""A day's events from a firm's record."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator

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


def _events(record: Record, reports: Iterable[Report]) -> Iterator[Event]:
    place = f"{record.path}, report"
    for report in reports:
        if report.type in EVENT_TYPES and (
            event := decode_event(report.body, f"{place} {report.number}")
        ):
            yield event
