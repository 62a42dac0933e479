"""Which topics are being flooded."""

from collections import Counter

from gateway.messages.formats.json import peek
from gateway.messages.reasons import Code
from gateway.messages.records import Output, Record
from gateway.messages.scalars import MAX_RECORD_BYTES
from gateway.service.ordering.records import RecordSet

# In one second of append time: refusals of the kinds below on an entries topic, and any records
# on a control topic.
FLOOD_COUNTS = {"entries": 100, "control": 1000}

# Refusals that say that a request should not have been sent at all.
_JUNK = frozenset(
    {
        Code.MALFORMED,
        Code.TOO_LARGE,
        Code.NOT_AUTHORIZED,
        Code.DUPLICATE_ID,
        Code.RATE_LIMITED,
        Code.UNKNOWN_PARTICIPANT,
        Code.UNKNOWN_PRODUCT,
        Code.UNKNOWN_TRADE,
    }
)
_SECOND_MS = 1000


class Meter:
    """Counts against one topic. Without a `limit` it is never flooded."""

    def __init__(self, limit: int | None) -> None:
        # As of the last count, and the time up to which records belong to the flood.
        self.is_flooded, self.flooded_until_ms = False, -1
        self._limit = limit
        self._since_ms = self._count = 0

    def count(self, records: int, time_ms: int) -> None:
        if abs(time_ms - self._since_ms) >= _SECOND_MS:
            self._since_ms, self._count = time_ms, 0
        self._count += records
        self.is_flooded = self._limit is not None and self._count > self._limit
        if self.is_flooded:
            self.flooded_until_ms = max(self.flooded_until_ms, time_ms + _SECOND_MS)

    def covers(self, found: RecordSet) -> bool:
        return found.records[0].time_ms <= self.flooded_until_ms


def junk(taken: list[RecordSet], outputs: list[Output], shards: int) -> list[tuple[Record, int]]:
    """For each firm that sent mostly junk, its last entry and the number of such refusals."""
    refused = [each for each in outputs if each.codes and not _JUNK.isdisjoint(each.codes)]
    if not refused:
        return []
    counts = Counter(peek(each.body).sender for each in refused)
    sent: Counter[str] = Counter()
    last = {}
    for found in taken:
        if (record := found.records[-1]).sender in counts and record.channel == "entries":
            sent[record.sender] += len(found.records)
            last[record.sender] = record
    # A shard answers only its share of what a firm sends.
    return [(last[firm], counts[firm]) for firm in sent if counts[firm] * 2 * shards > sent[firm]]


def oversized(taken: list[RecordSet]) -> list[tuple[Record, int]]:
    """One record can take as long to inflate as a thousand take to refuse, so it counts by size."""
    return [
        (found.records[-1], found.size_bytes // MAX_RECORD_BYTES)
        for found in taken
        if found.size_bytes > len(found.records) * MAX_RECORD_BYTES
    ]
