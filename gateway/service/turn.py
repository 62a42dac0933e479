"""One slice's work on the engine: how long it may take, and what it has cost."""

import time
from collections.abc import Callable, Iterator
from itertools import islice

from msgspec.structs import replace

from gateway.engine import Engine
from gateway.engine.queries.preparing import is_simple_trade
from gateway.messages.formats import envelope
from gateway.messages.reasons import Code
from gateway.messages.records import Output, Record
from gateway.messages.scalars import MAX_RECORD_BYTES
from gateway.service.commit.uncommitted import Uncommitted
from gateway.service.ordering import RecordSet

# Roughly what it costs to decide a request, where a market message or these bytes cost 1.
REQUEST_WEIGHT = 8
_BYTES_PER_WEIGHT = 256
# Towards a flood, this much CPU time counts as one more record. No record counts for over 30 ms,
# so that one pause of the process makes no flood.
_COUNT_NS, _MOST_PER_RECORD = 100_000, 300
# What a proper entry that is refused, or a dry run, may take before it counts.
_FREE = 20
# Other input can undo preparing, so it is given up once that has gone this far ahead.
_MOST_PREPARING_MS = 30_000
# Refusals that say that a request should not have been sent at all.
_JUNK = frozenset(
    {
        Code.MALFORMED,
        Code.TOO_LARGE,
        Code.NOT_AUTHORIZED,
        Code.DUPLICATE_ID,
        Code.WRONG_DATE,
        Code.DAY_FORGOTTEN,
        Code.RATE_LIMITED,
        Code.UNKNOWN_PARTICIPANT,
        Code.UNKNOWN_PRODUCT,
        Code.UNKNOWN_TRADE,
    }
)


class _Preparing(Iterator[None]):
    """The engine's work ahead of one record."""

    def __init__(self, engine: Engine, record: Record) -> None:
        self._engine, self._pieces = engine, engine.preparing(record)
        self._until_ms = max(engine.now_ms, record.time_ms) + _MOST_PREPARING_MS
        self.is_query = envelope(record).type == "query"
        # The time of earlier turns that has not yet counted towards a flood.
        self.owed = 0

    def __next__(self) -> None:
        if self._engine.now_ms > self._until_ms:
            raise StopIteration
        next(self._pieces)


class Turn:
    """It is over after so many `requests`, or after the record that ends its `seconds`."""

    def __init__(self, engine: Engine, work: Uncommitted, requests: int, seconds: float) -> None:
        self.engine = engine
        self.is_over = False
        # The record that the engine has in hand.
        self.record: Record | None = None
        self.weight = 0
        self._work = work
        self._most_weight = requests * REQUEST_WEIGHT
        self._seconds, self._ends_s = seconds, 0.0
        self._count = 0

    def decide(self, found: RecordSet, most: int) -> tuple[int, int]:
        channel = found.records[0].channel
        self._ends_s = self._ends_s or time.perf_counter() + self._seconds
        if channel == "market":
            self._process(found, min(most, self._most_weight - self.weight), 1)
            return self._count, 0
        room = max((self._most_weight - self.weight) // REQUEST_WEIGHT, 1)
        started_ns = time.thread_time_ns()
        preparing = self._preparing(found)
        if preparing and not self._is_ready(found.records[0], preparing):
            spent = min((time.thread_time_ns() - started_ns) // _COUNT_NS, _MOST_PER_RECORD)
            # Others go ahead of a flood, and a trade that they pass is refused. So it counts
            # only once it is decided.
            if channel == "control" or preparing.is_query:
                return 0, spent
            preparing.owed += spent
            return 0, 0
        found.preparing = None
        is_warm = preparing is None and channel == "entries"
        if preparing and found.set_aside:
            # A query that others have passed only because it is slow still gets its answer.
            found, most = replace(found, set_aside=None), 1
        outputs = self._process(found, min(most, room), REQUEST_WEIGHT, is_warm=is_warm)
        spent = (time.thread_time_ns() - started_ns) // _COUNT_NS
        owed = preparing.owed if preparing else 0
        return self._count, _cost(found, self._count, outputs, spent + owed)

    def _preparing(self, found: RecordSet) -> _Preparing | None:
        """For the first record, as far as earlier turns have got."""
        first = found.records[0]
        is_set_aside = found.set_aside or first.set_aside
        offset, begun = found.preparing or (None, None)
        if offset == first.offset and isinstance(begun, _Preparing):
            return begun if begun.is_query or not is_set_aside else None
        if is_set_aside or not self.engine.may_need_preparing(first):
            return None
        found.preparing = first.offset, (begun := _Preparing(self.engine, first))
        return begun

    def _is_ready(self, record: Record, preparing: _Preparing) -> bool:
        self.record = record
        is_ready = all(time.perf_counter() <= self._ends_s for _ in preparing)
        self.record, self.is_over = None, not is_ready
        return is_ready

    def decide_all(self, found: RecordSet) -> None:
        ends_s, self._ends_s = self._ends_s, float("inf")
        self._process(found, len(found.records), REQUEST_WEIGHT)
        self._ends_s = ends_s

    def _process(
        self, found: RecordSet, most: int, weight: int, *, is_warm: bool = False
    ) -> list[Output]:
        first = found.records[0]
        if first.fault is not None:
            # The journal keeps it just as the engine is given it.
            first.set_aside = None
            if len(first.value or b"") > MAX_RECORD_BYTES:
                first.value = None
        elif found.set_aside:
            for record in found.records[:most]:
                record.set_aside = found.set_aside
        elif first.set_aside:
            most = 1
        given: Iterator[Record] = islice(found.records, most)
        if first.channel in ("entries", "control"):
            given = _until_slow(self.engine, given, is_warm)
        outputs = self.engine.process(self._in_time(given))
        self.record, records = None, found.records[: self._count]
        weight = weight * self._count + _share(found, self._count) // _BYTES_PER_WEIGHT
        self._work.note(found, records, outputs, weight)
        self.weight += weight
        self.is_over |= self.weight >= self._most_weight
        return outputs

    def _in_time(self, records: Iterator[Record]) -> Iterator[Record]:
        ends_s, now_s = self._ends_s, time.perf_counter
        for self._count, self.record in enumerate(records, 1):
            yield self.record
            if now_s() > ends_s:
                self.is_over = True
                return


class CarefulTurn(Turn):
    """It ends before a record that `must_wait`, which is then its `next`."""

    def __init__(
        self,
        engine: Engine,
        work: Uncommitted,
        requests: int,
        seconds: float,
        must_wait: Callable[[Record], bool],
    ) -> None:
        super().__init__(engine, work, requests, seconds)
        self.next: Record | None = None
        self._must_wait = must_wait

    def decide(self, found: RecordSet, most: int) -> tuple[int, int]:
        if self._must_wait(found.records[0]):
            self.next, self.is_over = found.records[0], True
            return 0, 0
        return super().decide(found, 1)


def _until_slow(engine: Engine, records: Iterator[Record], is_warm: bool) -> Iterator[Record]:
    """`is_warm` if the first needed no preparing, and so no simple trade after it does."""
    yield next(records)
    for record in records:
        if not (is_warm and is_simple_trade(record)) and engine.may_need_preparing(record):
            return
        yield record


def _share(found: RecordSet, count: int) -> int:
    return found.size_bytes * count // len(found.records)


def _cost(found: RecordSet, count: int, outputs: list[Output], spent: int) -> int:
    """Junk and queries count, with the time that they take. A proper entry counts against them."""
    if found.set_aside:
        return 0
    if len(found.records) == 1:
        # A batch that was slow to inflate counts by its size.
        spent += found.size_bytes // MAX_RECORD_BYTES
    cost = 0
    if found.records[0].channel == "entries":
        for each in outputs:
            if each.status:
                cost += 1 if each.status == "applied" or not _JUNK.isdisjoint(each.codes) else -1
    if (excess := spent - count * (_FREE if cost < 0 else 1)) <= 0:
        return cost
    if cost < 0 and any(each.status in ("accepted", "pending") for each in outputs):
        # A trade can be slow through no fault of its sender, so it has a record's whole time free.
        excess = max(spent - count * _MOST_PER_RECORD, 0)
    return cost + min(excess, _MOST_PER_RECORD * count)
