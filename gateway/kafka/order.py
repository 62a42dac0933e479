"""The order in which a shard applies its inputs.

Records go by time; on a tie control goes first, then market, then entries. A record is taken only
when no other partition can still deliver something that was acknowledged before it: each of them
either has a later record waiting, or has been read to its end since the record arrived.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import Any

from gateway.kafka.source import Run, Source
from gateway.messages import fix
from gateway.messages.codec import Envelope, peek
from gateway.messages.reasons import Refusal
from gateway.messages.records import Record
from gateway.messages.scalars import MAX_RECORD_BYTES, OPERATOR

# A record counts once against a slice's budget for each of these that it holds.
_HEAVY_BYTES = 2048
# What has waited less than this is no backlog, and a stop stays behind it.
_BACKLOG_MS = 100

# Time, sequence, rank, source.
_Head = tuple[int, int, Any, Source]


class Order:
    def __init__(self, *, simulation: bool, skew_ms: int) -> None:
        self.sources: list[Source] = []
        # The time of a record that `take` left only because of `before_ms`.
        self.held_ms: int | None = None
        self._simulation = simulation
        self._skew_ms = 0 if simulation else skew_ms
        self._controls: list[Source] = []
        self._entries: dict[str, list[Source]] = {}
        self._stops: list[tuple[Source, Run]] = []
        self._scanned: dict[Source, int] = {}

    def add(self, source: Source) -> None:
        self.sources.append(source)
        if source.is_control:
            self._controls.append(source)
        elif source.channel == "entries":
            self._entries.setdefault(source.sender, []).append(source)

    def idle_since_s(self) -> float:
        """A time before which everything acknowledged has been taken; 0 if records wait."""
        if any(source.runs or source.batches for source in self.sources):
            return 0
        return min(source.complete_s for source in self.sources)

    def take(self, budget: int, gate_s: float, before_ms: int) -> list[Run]:
        """About `budget` records that arrived before `gate_s` and whose turn it is."""
        self.held_ms = None
        heads, gate_s = self._heads(gate_s)
        taken: list[Run] = []
        while heads and budget > 0:
            head = self._choose(heads)
            source = head[3]
            run = source.runs[0]
            if run.seen_s >= gate_s:
                break
            if run.time_ms >= before_ms:
                self.held_ms = run.time_ms
                break
            taken.append(run := source.take(budget))
            budget -= len(run.records) + run.size_bytes // _HEAVY_BYTES
            if head is heads[0]:
                heapq.heappop(heads)
            else:
                heads.remove(head)
                heapq.heapify(heads)
            if following := source.head():
                heapq.heappush(heads, self._head(source, following))
            else:
                gate_s = min(gate_s, source.complete_s)
            # This record may be all that a stop was waiting for.
            if self._stops and source.is_control:
                break
        return taken

    def _heads(self, gate_s: float) -> tuple[list[_Head], float]:
        heads = []
        for source in self.sources:
            run = source.head() if source.runs or source.batches else None
            if run:
                heads.append(self._head(source, run))
            if source.complete_s < gate_s and (
                not run or (source.is_control and not source.is_full)
            ):
                gate_s = source.complete_s
        heapq.heapify(heads)
        return heads, gate_s

    def _head(self, source: Source, run: Run) -> _Head:
        # If brokers' clocks may differ, an entry waits for all that could have come before it.
        delay_ms = self._skew_ms if source.channel == "entries" else 0
        return run.time_ms + delay_ms, run.sequence, source.rank, source

    def _choose(self, heads: list[_Head]) -> _Head:
        """The earliest, unless it refers to an entry that is as early as far as clocks can tell."""
        first = heads[0]
        alone = all(head[0] > first[0] + self._skew_ms for head in heads[1:3])
        if self._simulation or alone or not self._refers_ahead(first[3]):
            return first
        close = sorted(head for head in heads if head[0] <= first[0] + self._skew_ms)
        return next((head for head in close if not self._refers_ahead(head[3])), first)

    def _refers_ahead(self, source: Source) -> bool:
        if source.channel != "entries":
            return False
        run = source.runs[0]
        if run.references is None:
            run.references = list(_references(run))
        for firm, entry_id in run.references:
            for other in self._entries.get(firm, ()):
                if other is not source and _has_entry(other, entry_id, run.time_ms + self._skew_ms):
                    return True
        return False

    def early_stops(self, now_ms: int, is_stop: Callable[[Record], bool]) -> Iterator[Run]:
        """Stops that overtake the backlog. Apply each before asking for the next."""
        if self._simulation:
            return
        self._find_stops()
        if not self._stops:
            return
        waiting, self._stops = self._stops, []
        oldest_ms = min((run.time_ms for s in self.sources if (run := s.head())), default=now_ms)
        known_until_ms, known_s = self._participants_known()
        # A sender's stops keep their order: a release between two must not lift the later one.
        held: set[Source] = set()
        for source, run in waiting:
            record = run.records[0]
            if record.offset < source.position:
                continue
            overtakes = oldest_ms < min(run.time_ms, now_ms - _BACKLOG_MS)
            known = run.seen_s < known_s and run.time_ms < known_until_ms
            if source in held or not (overtakes and known) or _id_is_waiting(source, run):
                self._stops.append((source, run))
                held.add(source)
            elif is_stop(record):
                source.remove(run)
                source.early.add(record.offset)
                record.early = True
                yield run

    def _find_stops(self) -> None:
        for source in self._controls:
            if not (source.batches or source.runs):
                continue
            while source.open_ahead():
                pass
            scanned = self._scanned.get(source, -1)
            fresh = []
            for run in reversed(source.runs):
                if run.records[0].offset <= scanned:
                    break
                fresh.append(run)
            if fresh:
                self._scanned[source] = fresh[0].records[0].offset
                self._stops += [(source, run) for run in reversed(fresh) if _is(run, "stop")]

    def _participants_known(self) -> tuple[float, float]:
        """Before which record time, and which arrival, no `participant` record is waiting.

        Such a record decides who may stop whom, so overtaking it would let shards disagree.
        """
        until_ms = known_s = math.inf
        for source in self._controls:
            if source.sender == OPERATOR:
                known_s = min(known_s, source.complete_s)
                times = [run.time_ms for run in source.runs if _is(run, "participant")][:1]
                times += [source.batches[0][0].time_ms] if source.batches else []
                until_ms = min([until_ms, *times])
        return until_ms - self._skew_ms, known_s


def _is(run: Run, message_type: str) -> bool:
    return _envelope(run.records[0]).type == message_type


def _id_is_waiting(source: Source, stop: Run) -> bool:
    """If an earlier request has the stop's id, their order decides which is the duplicate."""
    stop_id = _envelope(stop.records[0]).id
    for run in source.runs:
        if run is stop or stop_id is None:
            break
        if stop_id in _ids(run):
            return True
    return False


def _references(run: Run) -> Iterator[tuple[str, str]]:
    """The firm and id of each entry that the run's records refer to."""
    for record in run.records:
        value = record.value or b""
        if b'"trade_ref"' in value or value.startswith(fix.PREFIX):
            parts = (_envelope(record).trade_ref or "").split(":")
            if len(parts) == 4:
                yield parts[2], parts[3]


def _has_entry(source: Source, entry_id: str, until_ms: int) -> bool:
    while source.batches and source.batches[0][0].time_ms <= until_ms and source.open_ahead():
        pass
    for run in source.runs:
        if run.time_ms > until_ms:
            break
        if entry_id in _ids(run):
            return True
    return False


def _ids(run: Run) -> set[str | None]:
    if run.ids is None:
        run.ids = {_envelope(record).id for record in run.records}
    return run.ids


def _envelope(record: Record) -> Envelope:
    value = record.value
    if not value or len(value) > MAX_RECORD_BYTES:
        return Envelope()
    try:
        return peek(fix.to_json(value, record.sender) if value.startswith(fix.PREFIX) else value)
    except Refusal:
        return Envelope()
