"""Finds reports in a record, in the form in which the page lists them."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from msgspec import Raw, Struct, json

from gateway.client.requests import refuses_date
from gateway.messages.clock import local_date, local_ms
from gateway.messages.formats.json import UNREADABLE
from gateway.tools.record.record import Record

# A search ends with the day in which it has looked through so many reports.
MOST_SEARCHED = 100_000
_MOST_WORDS = 20
# A request of unknown outcome was sent no longer ago.
_ANSWERED_WITHIN = dt.timedelta(7)
# The page groups digits, and reports do not.
_GROUPING = re.compile(r"(?<=\d),(?=\d{3})")
_DATE = re.compile(r"\b20[0-9]{2}(-?)[0-9]{2}\1[0-9]{2}(?![0-9])")
# A trade's last give-up is within two exchange days.
_AFTERMATH = dt.timedelta(7)
_LATEST_FIRST = "ORDER BY time_ms DESC, number DESC LIMIT ?"


class _Named(Struct, gc=False):
    id: str | None = None
    participant: str | None = None


class _Parties(Struct, gc=False):
    buyer: _Named | None = None
    seller: _Named | None = None
    buyers: list[_Named] = []
    sellers: list[_Named] = []


class _Head(Struct, gc=False):
    # What is not a decision has no status.
    status: str = "notice"
    id: str | None = None
    sender: str | None = None
    trade_ref: str | None = None
    trade: _Parties | None = None
    content: _Named | None = None

    def firms(self) -> tuple[str, ...]:
        trade = self.trade or _Parties()
        sides = filter(None, (trade.buyer, trade.seller, *trade.buyers, *trade.sellers))
        return tuple(filter(None, {self.sender, *(side.participant for side in sides)}))

    def subject(self) -> str:
        """An approval's content is the request that it approves, so the two share a history."""
        request_id = (self.content and self.content.id) or self.id
        return self.trade_ref or (f"{self.sender}:{request_id}" if request_id else "")


_decode_head = json.Decoder(_Head).decode


class Entry(Struct, gc=False):
    number: int
    time_ms: int
    status: str
    # The trade or the control whose history it belongs to; empty if there is none.
    subject: str
    firms: tuple[str, ...]
    sender: str | None
    id: str | None
    report: Raw


class Found(NamedTuple):
    entries: list[Entry]
    # Set if the search has left out what is before this time.
    since_ms: int | None


def search(record: Record, text: str, status: str, most: int, last: int | None = None) -> Found:
    """The latest that hold every word of `text`, in any letter case. A date in it leads there."""
    words = _GROUPING.sub("", text).encode(errors="replace").lower().decode().split()[:_MOST_WORDS]
    terms = "date = ? AND number <= ? AND ? IN ('', coalesce(status, 'notice'))"
    terms += " AND instr(lower(body), ?)" * len(words) + f" {_LATEST_FIRST}"
    last = record.last_number() if last is None else last
    found, searched, date = list[Entry](), 0, _search_before(text)
    while date := record.one("SELECT max(date) FROM reports WHERE date < ?", date)[0]:
        found += _entries(record, terms, date, last, status, *words, most - len(found))
        searched += record.one("SELECT count(*) FROM reports WHERE date = ?", date)[0]
        if len(found) >= most:
            break
        if searched >= MOST_SEARCHED:
            return Found(found, local_ms(dt.date.fromisoformat(date), "00:00"))
    return Found(found, max((gap.until_ms for gap in record.gaps()), default=None))


def _search_before(text: str) -> str:
    with suppress(ValueError):
        if named := _DATE.search(text):
            return str(dt.date.fromisoformat(named[0]) + _AFTERMATH)
    return str(dt.date.max)


def history(record: Record, subject: str, most: int) -> list[Entry]:
    """The latest steps, in order."""
    sender, _, request_id = subject.partition(":")
    terms = f"trade_ref = ? {_LATEST_FIRST}"
    found = list(_entries(record, terms, subject, most))
    if not found:
        asked = "SELECT date FROM reports WHERE kind = 'control' AND sender = ? AND id = ?"
        # An entry that could not be read has an `id` and no trade, and is among the latest.
        dates = f"{asked} UNION SELECT max(date) FROM reports"
        # A request that waits lapses with the first report of a later day.
        dates += f" UNION SELECT min(date) FROM reports WHERE date > ({asked} ORDER BY date DESC)"
        terms = f"date IN ({dates}) AND instr(body, ?)"
        values = sender, request_id, sender, request_id, f'"{request_id}"', -1
        about = _entries(record, f"{terms} {_LATEST_FIRST}", *values)
        found = [entry for entry in about if subject and entry.subject == subject][:most]
    return found[::-1]


def answers(record: Record, sender: str, ids: set[str]) -> dict[str, Raw]:
    """The first decision on each of the sender's requests."""
    since = local_date(record.latest_ms() or 0) - _ANSWERED_WITHIN
    terms = f"date >= ? AND sender = ? AND id IN (SELECT value FROM json_each(?)) {_LATEST_FIRST}"
    own = _entries(record, terms, str(since), sender, json.encode(ids).decode(), -1)
    return {e.id: e.report for e in own if e.id and not refuses_date(bytes(e.report))}


def between(record: Record, after: int, last: int) -> list[Entry]:
    return list(_entries(record, "number > ? AND number <= ?", after, last))


def refused_on(record: Record, date: dt.date, last: int) -> Iterator[Entry]:
    terms = "date = ? AND kind != 'booking' AND status = 'rejected' AND number <= ?"
    return _entries(record, terms, str(date), last)


def _entries(record: Record, terms: str, *values: object) -> Iterator[Entry]:
    # A query changes nothing, and one that led to another would never rest.
    sql = (
        "SELECT number, time_ms, CAST(body AS BLOB) FROM reports "
        f"WHERE kind NOT IN ('query', 'unreadable') AND {terms}"
    )
    for number, time_ms, body in record.rows(sql, *values):
        with suppress(*UNREADABLE):
            head = _decode_head(body)
            about = head.status, head.subject(), head.firms(), head.sender, head.id
            yield Entry(number, time_ms, *about, Raw(body))
