"""Finds reports in a record, in the form in which the page lists them."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from msgspec import Raw, Struct, json

from gateway.client.requests import refuses_date
from gateway.messages.clock import local_date, local_ms
from gateway.messages.formats.json import UNREADABLE
from gateway.tools.record.record import Record
from gateway.web.console.telling import Told, tell
from gateway.web.console.words import when

# A search ends with the day in which it has looked through so many reports.
MOST_SEARCHED = 100_000
_MOST_WORDS = 20
# A request of unknown outcome was sent no longer ago.
ANSWERED_WITHIN = dt.timedelta(7)
# The page groups digits, and reports do not.
_GROUPING = re.compile(r"(?<=\d),(?=\d{3})")
_DATE = re.compile(r"\b20[0-9]{2}(-?)[0-9]{2}\1[0-9]{2}(?![0-9])")
# A trade's last give-up is within two exchange days.
_AFTERMATH = dt.timedelta(7)
_LATEST_FIRST = "ORDER BY time_ms DESC, number DESC LIMIT ?"
_LISTED = "kind NOT IN ('query', 'unreadable')"
_SINCE = {"reversed": "later reversed", "transferred": "later given up"}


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
    told: Told | None = None


class Found(NamedTuple):
    entries: list[Entry]
    # Set if the search has left out what is before this time.
    since_ms: int | None


class Filter(NamedTuple):
    """Every word must be there, in any letter case. A date among them leads to that day."""

    # In what the page shows of a report, and in its JSON.
    shown: str = ""
    text: str = ""
    status: str = ""


class Wording(dict[int, str]):
    """By number, what the page shows of one record's reports. It is slow to make."""

    def of(self, number: int, time_ms: int, body: bytes, reader: str) -> str:
        if (text := self.get(number)) is None:
            if len(self) >= 2 * MOST_SEARCHED:
                self.clear()
            report = json.decode(body)
            told = tell(report, reader)
            names = (report.get(name) or "" for name in ("sender", "trade_ref"))
            parts = when(time_ms), *names, told.label, told.words, *told.lines
            text = self[number] = searchable(" ".join(parts))
        return text


def searchable(text: str) -> str:
    return _GROUPING.sub("", text).encode(errors="replace").lower().decode()


def sought(text: str) -> list[str]:
    return searchable(text).split()[:_MOST_WORDS]


def search(
    record: Record,
    wanted: Filter,
    most: int,
    last: int | None = None,
    skip: int = 0,
    wording: Wording | None = None,
) -> Found:
    """The latest, up to the report with the number `last`."""
    last = record.last_number() if last is None else last
    wording, numbers = Wording() if wording is None else wording, list[int]()
    searched, since_ms, date = 0, None, _search_before(f"{wanted.shown} {wanted.text}")
    while date := record.one("SELECT max(date) FROM reports WHERE date < ?", date)[0]:
        room = skip + most - len(numbers)
        numbers += islice(_matches(record, wanted, date, last, room, wording), room)
        searched += record.one("SELECT count(*) FROM reports WHERE date = ?", date)[0]
        if len(numbers) >= skip + most:
            break
        if searched >= MOST_SEARCHED:
            since_ms = local_ms(dt.date.fromisoformat(date), "00:00")
            break
    places = {number: place for place, number in enumerate(numbers[skip:])}
    terms = "number IN (SELECT value FROM json_each(?))"
    found = sorted(_entries(record, terms, str([*places])), key=lambda each: places[each.number])
    for entry in found:
        entry.told = tell(json.decode(entry.report), record.source.firm)
        if entry.status == "accepted" and (fate := _fate(record, entry.subject)):
            entry.told.label, entry.told.tone = fate, "plain"
    return Found(found, since_ms or max((gap.until_ms for gap in record.gaps()), default=None))


def _matches(
    record: Record, wanted: Filter, date: str, last: int, most: int, wording: Wording
) -> Iterator[int]:
    in_json, shown = sought(wanted.text), sought(wanted.shown)
    terms = f"{_LISTED} AND date = ? AND number <= ? AND ? IN ('', coalesce(status, 'notice'))"
    terms += " AND instr(lower(body), ?)" * len(in_json)
    sql = f"SELECT number, time_ms, status, trade_ref FROM reports WHERE {terms} {_LATEST_FIRST}"
    rows = record.rows(sql, date, last, wanted.status, *in_json, -1 if shown else most)
    for number, time_ms, status, trade_ref in rows:
        if shown:
            if (text := wording.get(number)) is None:
                body = record.one("SELECT CAST(body AS BLOB) FROM reports WHERE number = ?", number)
                text = wording.of(number, time_ms, body[0], record.source.firm)
            if status == "accepted" and (fate := _fate(record, trade_ref)):
                text = text.replace(" accepted ", f" {fate} ", 1)
            if not all(word in text for word in shown):
                continue
        yield number


def _fate(record: Record, trade_ref: str) -> str | None:
    sql = (
        "SELECT status FROM reports INDEXED BY endings "
        "WHERE trade_ref = ? AND status IN ('reversed', 'transferred') ORDER BY status LIMIT 1"
    )
    return _SINCE[ending[0]] if (ending := record.one(sql, trade_ref)) else None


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
    since = local_date(record.latest_ms() or 0) - ANSWERED_WITHIN
    terms = f"date >= ? AND sender = ? AND id IN (SELECT value FROM json_each(?)) {_LATEST_FIRST}"
    own = _entries(record, terms, str(since), sender, json.encode(ids).decode(), -1)
    return {e.id: e.report for e in own if e.id and not refuses_date(bytes(e.report))}


def kinds_between(record: Record, after: int, last: int) -> set[str]:
    sql = f"SELECT DISTINCT kind FROM reports WHERE number > ? AND number <= ? AND {_LISTED}"
    return {kind for (kind,) in record.rows(sql, after, last)}


def refused_on(record: Record, date: dt.date, after: int, last: int) -> Iterator[Entry]:
    # Without the index by date if that would look through the whole day for a few new reports.
    terms = f"{'+' * bool(after)}date = ? AND status = 'rejected' AND number > ? AND number <= ?"
    return _entries(record, f"kind != 'booking' AND {terms}", str(date), after, last)


def _entries(record: Record, terms: str, *values: object) -> Iterator[Entry]:
    # A query changes nothing, and one that led to another would never rest.
    sql = f"SELECT number, time_ms, CAST(body AS BLOB) FROM reports WHERE {_LISTED} AND {terms}"
    for number, time_ms, body in record.rows(sql, *values):
        with suppress(*UNREADABLE):
            head = _decode_head(body)
            about = head.status, head.subject(), head.firms(), head.sender, head.id
            yield Entry(number, time_ms, *about, Raw(body))
