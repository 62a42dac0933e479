"""Takes one slice of records from the partitions' backlogs, in order of time."""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from msgspec import Struct

from gateway.messages.scalars import OPERATOR
from gateway.service.ordering.backlog import MAX_EARLY, Backlog
from gateway.service.ordering.deferred import Deferred
from gateway.service.ordering.records import UNNUMBERED, RecordSet
from gateway.service.ordering.rules import Rules

# Roughly what it costs to decide a request, where a market message or these bytes cost 1.
REQUEST_WEIGHT = 8
_BYTES_PER_WEIGHT = 256
# In a simulation, a timestamp of this age or less may be a producer's wall clock.
_WALL_CLOCK_MS = 24 * 3600 * 1000
# In place of a count of records that may go: none, and nothing later may pass them either.
_NOR_ANY_LATER = -1

_SECOND_MS = 1000

# Turn, sequence, rank, and whose head it is.
_Head = tuple[int, int, Any, Backlog, RecordSet]


def next_second_ms(time_ms: int) -> int:
    return (time_ms // _SECOND_MS + 1) * _SECOND_MS


class Now(Struct, gc=False):
    # By the brokers' clock and by this machine's.
    broker_ms: int
    local_ms: int
    # The end of the shard's business day; 0 before its first.
    day_end_ms: int = 0
    # Records from this time on wait. If it is given, a slice also stays within one whole second.
    until_ms: int | None = None


class Slice(Struct, gc=False):
    sets: list[RecordSet]
    weight: int = 0
    # Whether it ended for its budget alone.
    has_more: bool = False
    # Whether it is what had to wait behind the others.
    is_flood: bool = False
    # The time of the next record, if that waits only for a new business day.
    next_day_ms: int | None = None
    # The same, if it waits for `until_ms`.
    held_ms: int | None = None


class Merge:
    """Serves for one `run`. `skew_ms` is None in a simulation."""

    def __init__(
        self,
        rules: Rules,
        now: Now,
        *,
        waiting: Iterable[Backlog],
        behind: Iterable[Backlog],
        entries: Mapping[str, list[Backlog]],
        asked_s: float,
        gate_s: float,
        read_as_of_s: Callable[[Backlog], float],
        skew_ms: int | None,
        stops_wait: bool,
    ) -> None:
        self._rules, self._now, self._entries = rules, now, entries
        # Every broker has been asked since the one time, and every partition read as of the other.
        self._asked_s, self._gate_s, self._read_as_of_s = asked_s, gate_s, read_as_of_s
        self._skew_ms, self._stops_wait = skew_ms, stops_wait
        self._taken: list[RecordSet] = []
        self._deferred = Deferred(rules)
        # Control partitions in which an open transaction may still hide a stop.
        self._unscanned = [
            each
            for each in behind
            if each.marks.is_scanned
            and each.marks.scanned_as_of.time_s < each.marks.read_as_of.time_s
        ]
        self._flooded = set()
        self._heads: list[_Head] = []
        for backlog in waiting:
            if head := backlog.head():
                self._heads.append((head.turn_ms, head.sequence, backlog.rank, backlog, head))
                if head.records[0].time_ms <= backlog.meter.flooded_until_ms:
                    self._flooded.add(backlog)
        heapq.heapify(self._heads)

    @property
    def has_deferred(self) -> bool:
        return bool(self._deferred)

    @property
    def has_deferred_all(self) -> bool:
        return OPERATOR in self._deferred.controls

    def run(self, budget: int, *, defer_floods: bool) -> Slice:
        heads, taken, left = self._heads, self._taken, budget
        gate_s, day_end_ms, skew_ms = self._gate_s, self._now.day_end_ms, self._skew_ms
        if not defer_floods:
            self._flooded.clear()
        may_defer = self._flooded or self._unscanned
        until_ms = math.inf if self._now.until_ms is None else self._now.until_ms
        while heads and left > 0:
            head = heapq.heappop(heads)
            is_close = heads and skew_ms is not None and heads[0][0] <= head[0] + skew_ms
            if is_close and head[3].channel == "entries" and head[4].references():
                head = self._before_its_entry(head, skew_ms or 0)
            _, _, _, backlog, found = head
            weight = 1 if backlog.channel == "market" else REQUEST_WEIGHT
            limit = left // weight or 1
            if may_defer and (limit := self._passing(backlog, found, limit)) <= 0:
                if limit == _NOR_ANY_LATER:
                    break
                is_read = backlog.is_control and self._is_all_open(backlog)
                self._deferred.add(backlog, is_read=is_read)
                if backlog.sender == OPERATOR:
                    break
                if is_read:
                    gate_s = min(gate_s, self._read_as_of_s(backlog))
                continue
            if found.is_restamped and backlog.channel != "entries":
                # It goes before everything, and must not move the engine's clock past a backlog.
                times_ms = [each[4].records[0].time_ms for each in (head, *heads)]
                found.restamp(min(filter(None, times_ms), default=0))
            elif found.seen_s >= gate_s and not self._is_before_one_cleared(head, gate_s):
                break
            if backlog.is_notices and skew_ms is None and self._is_ahead_of_input(found):
                break
            ends_day = found.records[0].time_ms >= day_end_ms and not self._keeps_day(
                backlog, found
            )
            if (time_ms := found.records[0].time_ms) >= until_ms:
                return Slice(
                    taken, budget - left, has_more=bool(taken), held_ms=None if taken else time_ms
                )
            if ends_day:
                return Slice(taken, budget - left, next_day_ms=None if self._deferred else time_ms)
            if not taken and self._now.until_ms is not None:
                until_ms = min(until_ms, next_second_ms(max(time_ms, self._rules.now_ms)))
            taken.append(found := backlog.take(limit))
            left -= len(found.records) * weight + found.size_bytes // _BYTES_PER_WEIGHT
            if following := backlog.head():
                heapq.heappush(
                    heads, (following.turn_ms, following.sequence, head[2], backlog, following)
                )
            if not backlog.sets:
                gate_s = min(gate_s, self._read_as_of_s(backlog))
            # This record may be all that a stop was waiting for.
            if self._stops_wait and backlog.is_control and defer_floods:
                return Slice(taken, budget - left, has_more=True)
        return Slice(taken, budget - left, has_more=left <= 0)

    def _is_ahead_of_input(self, notice: RecordSet) -> bool:
        """A simulation's time moves only with what is sent, so a notice waits for that."""
        is_later = notice.turn_ms > self._rules.now_ms
        return is_later and all(head[3].is_notices for head in self._heads)

    def _is_all_open(self, control: Backlog) -> bool:
        """Whether its stops and limits are all in view, as of when it was last read."""
        return not (control.batches or control in self._flooded or control in self._unscanned)

    def _is_before_one_cleared(self, head: _Head, gate_s: float) -> bool:
        """A record that a transaction showed late need not wait longer than those after it.

        Otherwise a chain of such records would pass their waits on to everyone.
        """
        if self._skew_ms is None or head[4].seen_s >= self._asked_s:
            return False
        after_ms = head[0] + (self._skew_ms + 1 if head[3].channel == "entries" else 0)
        return any(
            turn_ms >= after_ms and found.seen_s < gate_s and not found.is_restamped
            for turn_ms, _, _, _, found in self._heads
        )

    def _passing(self, backlog: Backlog, found: RecordSet, limit: int) -> int:
        """How many of the records may go ahead of all that is deferred or not yet scanned."""
        deferred = self._deferred
        if backlog in self._flooded:
            return 0
        if (deferred.controls or self._unscanned) and self._depends_on_taken(backlog, found):
            return _NOR_ANY_LATER
        if deferred and not (limit := deferred.passing(found, limit, self._taken)):
            return 0
        for control in self._unscanned if backlog.channel == "entries" else ():
            if found.seen_s < control.marks.scanned_as_of.time_s or control.head():
                continue
            if control.has_room_for_early:
                if deferred.is_controlled(found.records[:limit], {control.sender: None}):
                    return 0 if control.meter.is_flooded else _NOR_ANY_LATER
                continue
            # The scan cannot go on while the transaction is open, and nobody waits for that.
            limit, record = 1, found.records[0]
            if deferred.is_controlled([record], {control.sender: None}):
                if self._taken or found.seen_s >= self._gate_s:
                    return _NOR_ANY_LATER
                record.fault = record.fault or (
                    f"over {MAX_EARLY} stops and limits of a firm that controls a party wait "
                    "behind an open transaction: send this again when it has ended"
                )
        return limit

    def _depends_on_taken(self, backlog: Backlog, found: RecordSet) -> bool:
        """Whether this slice must be applied before the engine can say who controls the entries."""
        if backlog.channel != "entries":
            return False
        firsts = (each.records[0] for each in self._taken)
        return any(
            first.sender == OPERATOR if first.channel == "control" else bool(found.references())
            for first in firsts
            if first.channel != "market"
        )

    def _keeps_day(self, backlog: Backlog, found: RecordSet) -> bool:
        """In a simulation, gives a record with a wall-clock timestamp the simulation's time."""
        if self._skew_ms is not None or found.sequence != UNNUMBERED:
            return False
        if found.records[0].time_ms < self._now.local_ms - _WALL_CLOCK_MS:
            return False
        if not self._now.day_end_ms and backlog.sender == OPERATOR:
            return False
        found.restamp(max([self._rules.now_ms, *(each.records[0].time_ms for each in self._taken)]))
        return self._now.day_end_ms > 0

    def _before_its_entry(self, first: _Head, skew_ms: int) -> _Head:
        """`first`, unless it refers to an entry that is as early as far as clocks can tell."""
        heads = self._heads
        if not self._refers_ahead(first, skew_ms):
            return first
        for head in sorted(each for each in heads if each[0] <= first[0] + skew_ms):
            if not self._refers_ahead(head, skew_ms):
                heads[heads.index(head)] = first
                heapq.heapify(heads)
                return head
        return first

    def _refers_ahead(self, head: _Head, skew_ms: int) -> bool:
        _, _, _, backlog, found = head
        for firm, entry_id in found.references() if backlog.channel == "entries" else ():
            for other in () if firm in self._deferred.entries else self._entries.get(firm, ()):
                if other is not backlog and other.has_request(entry_id, found.stamp_ms + skew_ms):
                    return True
        return False
