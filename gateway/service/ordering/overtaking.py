"""Which stops go ahead of a backlog."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from gateway.messages.formats import envelope
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.service.ordering.backlog import Backlog
from gateway.service.ordering.records import RecordSet

# Per partition and slice: the records looked at, and the stops that overtake.
_PORTION, _FLOOD_PORTION = (2048, 256), (256, 16)
_IDS_KEPT = 10_000
_MAX_ID_CHARS = 64


class StopFinder:
    """Looks once at each record that waits in a control partition."""

    def __init__(self, backlog: Backlog) -> None:
        self.backlog = backlog
        # Each with the offset of the last request before it that has the same id.
        self.stops: deque[tuple[RecordSet, int]] = deque()
        self._participants: deque[Record] = deque()
        self._unseen: deque[tuple[RecordSet, list[Record]]] = deque()
        self._offsets_by_id: dict[str, int] = {}
        self._prune_at = _IDS_KEPT
        self._queued = -1

    def scan(self) -> None:
        left = self._portion[0]
        backlog, position = self.backlog, self.backlog.position
        fresh = []
        for found in reversed(backlog.sets):
            if found.records[-1].offset <= self._queued:
                break
            fresh.append(found)
        self._queue(reversed(fresh))
        while left > 0 and (self._unseen or (opened := backlog.open_ahead()) is not None):
            if not self._unseen:
                self._queue(opened or ())
                continue
            found, records = self._unseen[0]
            if records[-1].offset < position:
                records.clear()
            for record in records[:left]:
                self._note(found, record)
            count = min(left, len(records))
            del records[:count]
            left -= count
            if not records:
                self._unseen.popleft()
        while self.stops and self.stops[0][0].records[0].offset < position:
            self.stops.popleft()
        while self._participants and self._participants[0].offset < position:
            self._participants.popleft()
        if len(self._offsets_by_id) > self._prune_at:
            self._offsets_by_id = {i: at for i, at in self._offsets_by_id.items() if at >= position}
            self._prune_at = max(2 * len(self._offsets_by_id), _IDS_KEPT)

    def participants_known_until_ms(self) -> float:
        """The time of the first `participant` record that is waiting, or could be."""
        if self._participants:
            return self._participants[0].time_ms
        if self._unseen:
            return self._unseen[0][0].turn_ms
        return self.backlog.batches[0][0].time_ms if self.backlog.batches else math.inf

    def overtaking(
        self, may_overtake: Callable[[RecordSet], bool], is_stop: Callable[[Record], bool]
    ) -> Iterator[RecordSet]:
        """A sender's stops keep their order, or a release between two could lift the later one."""
        backlog = self.backlog
        for _ in range(min(len(self.stops), self._portion[1])):
            found, same_id = self.stops[0]
            # With the same id, their order decides which is the duplicate.
            has_twin = same_id >= backlog.position and same_id not in backlog.early
            if has_twin or not may_overtake(found) or not backlog.has_room_for_early:
                return
            self.stops.popleft()
            if is_stop(record := found.records[0]):
                backlog.early.add(record.offset)
                yield replace(found, records=[replace(record, early=True)])
        for _ in range(self._portion[1]):
            head = backlog.head()
            if backlog.sets or not head or not may_overtake(head) or not is_stop(head.records[0]):
                return
            yield backlog.take(1)

    @property
    def _portion(self) -> tuple[int, int]:
        head = self.backlog.head()
        return _FLOOD_PORTION if head and self.backlog.meter.covers(head) else _PORTION

    def _queue(self, sets: Iterable[RecordSet]) -> None:
        for found in sets:
            self._unseen.append((found, found.records.copy()))
            self._queued = found.records[-1].offset

    def _note(self, found: RecordSet, record: Record) -> None:
        fields = envelope(record)
        if fields.type == "stop" and record.offset not in self.backlog.early:
            alone = replace(found, records=[record], size_bytes=len(record.value or b""))
            self.stops.append((alone, self._offsets_by_id.get(fields.id or "", -1)))
        elif fields.type == "participant" and record.sender == OPERATOR:
            self._participants.append(record)
        if fields.id and len(fields.id) <= _MAX_ID_CHARS:
            self._offsets_by_id[fields.id] = record.offset
