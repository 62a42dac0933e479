"""Adds what has been read from a partition, together with how far it has been read.

Both change in one transaction, which first looks how far the file has got. So a report is added
exactly once, whichever process is killed and however many write.
"""

import hashlib
import sqlite3
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from gateway.tools.record.filing import MANY, Head, Limits, date_of, read_head
from gateway.tools.record.record import Record

# A topic and a partition's number.
Partition = tuple[str, int]

# An overview gives no more of a firm's limits.
_MOST_IN_OVERVIEW = 200


class Message(Protocol):
    offset: int
    timestamp: int
    value: bytes | None


class Place(NamedTuple):
    # The partition's first offset, when it was last looked at.
    earliest: int = 0
    next: int = 0
    # The last message that was read, by which the topic is known again.
    last_offset: int | None = None
    last_digest: str | None = None
    last_ms: int | None = None


def digest(message: Message) -> str:
    return hashlib.sha256(b"%d %b" % (message.timestamp, message.value or b"")).hexdigest()


def places(record: Record) -> dict[Partition, Place]:
    return {(row[0], row[1]): Place(*row[2:]) for row in record.rows("SELECT * FROM places")}


def skip_to(record: Record, partition: Partition, earliest: int, now_ms: int) -> None:
    """Notes where the partition begins, and a gap if that is beyond what has been read."""
    with record.transaction() as db:
        place = places(record).get(partition, Place())
        if earliest > place.next:
            # It ends at the next report, if one comes that is older than now.
            loss = earliest, place.last_ms, max(now_ms, place.last_ms or 0), record.last_number()
            db.execute("INSERT INTO losses VALUES (?, ?, ?, ?, ?, ?)", (*partition, *loss))
        place = place._replace(earliest=max(earliest, place.earliest))
        _move(db, partition, place._replace(next=max(earliest, place.next)))


def add(record: Record, partition: Partition, messages: Sequence[Message], next_: int) -> None:
    """`messages` are all the committed ones from some offset that has been read up to `next_`."""
    # Before the file is locked.
    read = [(each, *read_head(each.value or b"", each.timestamp)) for each in messages]
    with record.transaction() as db:
        place = places(record).get(partition, Place())
        if next_ <= place.next:
            return
        if new := [each for each in read if each[0].offset >= place.next]:
            db.execute(
                "UPDATE losses SET until_ms = min(until_ms, max(?, coalesce(since_ms, 0))) "
                "WHERE topic = ? AND partition = ? AND next > ?",
                (new[0][2], *partition, -1 if place.last_offset is None else place.last_offset),
            )
            _file(db, partition, new, record.last_number())
            last, _, last_ms = new[-1]
            place = Place(place.earliest, next_, last.offset, digest(last), last_ms)
        _move(db, partition, place._replace(next=next_))


def _move(db: sqlite3.Connection, partition: Partition, place: Place) -> None:
    db.execute("INSERT OR REPLACE INTO places VALUES (?, ?, ?, ?, ?, ?, ?)", (*partition, *place))


def _file(
    db: sqlite3.Connection, partition: Partition, new: list[tuple[Message, Head, int]], number: int
) -> None:
    for message, head, time_ms in new:
        if message.value and (kind := head.kind()):
            number, date = number + 1, head.business_date(time_ms)
            db.execute(
                "INSERT INTO reports VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    *(number, *partition, message.offset, time_ms, date, kind, head.type),
                    *(head.status, head.sender, head.id, head.request, head.trade_ref or None),
                    message.value.decode(errors="replace"),
                ),
            )
            parties = [(firm, kind, date, number) for firm in head.parties(kind)]
            db.executemany("INSERT INTO parties VALUES (?, ?, ?, ?)", parties)
            if kind == "booking":
                sides = [(number, *side) for side in head.booked_sides()]
                db.executemany("INSERT INTO sides VALUES (?, ?, ?, ?)", sides)
        for firm in head.snapshots():
            if not (firm.is_cut and len(firm.limits) >= _MOST_IN_OVERVIEW):
                _snapshot(db, firm, time_ms, number)


def _snapshot(db: sqlite3.Connection, firm: Limits, time_ms: int, after: int) -> None:
    """A console asks every few seconds, so an answer that only repeats the last is left out."""
    name, limits = firm.participant, f"[{b','.join(firm.limits).decode()}]"
    last = db.execute(
        "SELECT time_ms, after, clearing_member, limits FROM snapshots "
        "WHERE participant = ? ORDER BY rowid DESC LIMIT 1",
        (name,),
    ).fetchone()
    is_same = last and last[3] == limits and firm.clearing_member in (None, last[2])
    if not is_same or _has_news(db, name, last[0], last[1]):
        row = name, time_ms, after, firm.clearing_member, limits
        db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", row)


def _has_news(db: sqlite3.Connection, firm: str, since_ms: int, after: int) -> bool:
    """Whether a control on the firm has come since, or may have been lost."""
    sql = (
        "SELECT 1 FROM parties WHERE participant IN (?, ?) AND kind = 'control' AND date >= ? "
        "AND number > ? UNION ALL SELECT 1 FROM losses WHERE until_ms > ? LIMIT 1"
    )
    return bool(db.execute(sql, (firm, MANY, date_of(since_ms), after, since_ms)).fetchone())
