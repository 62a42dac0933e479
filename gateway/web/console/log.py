"""The latest decisions and warnings, as the gateway published them."""

import re
from bisect import insort
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from operator import attrgetter

from msgspec import Raw, Struct, json

from gateway.client.requests import refuses_date
from gateway.messages.clock import parse_time
from gateway.messages.formats.json import UNREADABLE
from gateway.web.console.follower import Follower

MOST_REPORTS = 20_000
MOST_BYTES = 32 << 20

# The page groups digits, and reports do not.
_GROUPING = re.compile(r"(?<=\d),(?=\d{3})")


class _Named(Struct, gc=False):
    id: str | None = None
    participant: str | None = None


class _Parties(Struct, gc=False):
    buyer: _Named | None = None
    seller: _Named | None = None
    buyers: list[_Named] = []
    sellers: list[_Named] = []


class _Head(Struct, gc=False):
    time: str
    # What is not a decision has no status.
    status: str = "notice"
    id: str | None = None
    sender: str | None = None
    request: str | None = None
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


class Log(Follower):
    def __init__(self) -> None:
        super().__init__()
        # Grows with every report that may have changed what an overview gives.
        self.version = 0
        self.latest_ms = 0
        self.clear()

    def clear(self) -> None:
        self._entries: list[Entry] = []
        self._bytes = 0

    def take(self, key: bytes | None, value: bytes | None) -> None:
        try:
            head = _decode_head(value or b"")
            time_ms = parse_time(head.time)
        except UNREADABLE:
            return
        self.latest_ms = max(self.latest_ms, time_ms)
        # These change nothing, and a query that led to a query would never rest.
        if value is None or head.request in ("query", "check"):
            return
        self.version += 1
        about = head.status, head.subject(), head.firms(), head.sender, head.id
        # Partitions and topics arrive in no common order.
        entry = Entry(self.version, time_ms, *about, Raw(value))
        insort(self._entries, entry, key=attrgetter("time_ms"))
        self._bytes += len(value)
        while len(self._entries) > MOST_REPORTS or self._bytes > MOST_BYTES:
            self._bytes -= len(self._entries.pop(0).report)

    @property
    def first_ms(self) -> int | None:
        return self._entries[0].time_ms if self._entries else None

    def search(self, text: str, status: str, most: int) -> list[Entry]:
        """The latest that hold every word of `text`, in any letter case."""
        words = _GROUPING.sub("", text).encode(errors="replace").lower().split()
        found: Iterator[Entry] = (e for e in reversed(self._entries) if status in ("", e.status))
        if words:
            found = (e for e in found if all(map(bytes(e.report).lower().__contains__, words)))
        return list(islice(found, most))

    def history(self, subject: str) -> list[Entry]:
        return [entry for entry in self._entries if subject and entry.subject == subject]

    def answers(self, sender: str, ids: set[str]) -> dict[str | None, Raw]:
        """The first decision on each of the sender's requests."""
        entries = reversed(self._entries if ids else [])
        own = (e for e in entries if e.id in ids and e.sender == sender)
        return {e.id: e.report for e in own if not refuses_date(bytes(e.report))}

    def refusals(self, since_ms: int) -> Counter[str]:
        """How many each firm has sent or been named in."""
        refused = (e for e in self._entries if e.status == "rejected" and e.time_ms >= since_ms)
        return Counter(firm for entry in refused for firm in entry.firms)
