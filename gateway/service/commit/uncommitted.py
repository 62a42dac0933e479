"""What a shard has decided since its last transaction began."""

from gateway.messages.records import Output, Record
from gateway.messages.scalars import MAX_RECORD_BYTES
from gateway.service.formats import Action, Advance, Early, Fault, Range, Restamped
from gateway.service.ordering import RecordSet, Slice


class Uncommitted:
    def __init__(self, time_ms: int) -> None:
        # The engine's time before the first action.
        self.time_ms = time_ms
        self.records: list[Record] = []
        self.outputs: list[Output] = []
        self.actions: list[Action] = []
        self.inputs: dict[tuple[str, int], int] = {}
        # Of all its records, and of those that waited behind the others.
        self.weight = self.flood_weight = 0
        self.has_stop = False

    def note(self, taken: Slice) -> list[Record]:
        """Journals a slice, and returns its records for the engine."""
        inputs, actions = self.inputs, self.actions
        records: list[Record] = []
        last = actions[-1] if actions else None
        for found in taken.sets:
            first, end = found.records[0], found.records[-1].offset
            index = inputs.setdefault((first.source, first.partition), len(inputs))
            if first.fault is not None or first.early or found.is_restamped:
                actions.append(last := self._unusual(index, found))
            elif type(last) is Range and last.input == index and last.last + 1 == first.offset:
                last.last = end
            else:
                actions.append(last := Range(index, first.offset, end))
            records += found.records
        self.records += records
        self.weight += taken.weight
        self.flood_weight += taken.weight * taken.is_flood
        return records

    def _unusual(self, index: int, found: RecordSet) -> Action:
        first = found.records[0]
        if first.fault is not None:
            if first.value and len(first.value) > MAX_RECORD_BYTES:
                first.value = None
            offsets = first.offset, found.end or first.offset + 1
            return Fault(index, *offsets, first.time_ms, first.fault, first.value)
        if first.early:
            self.has_stop = True
            return Early(index, first.offset, first.time_ms if found.is_restamped else None)
        return Restamped(index, first.offset, found.records[-1].offset, first.time_ms)

    def note_advance(self, time_ms: int) -> None:
        self.actions.append(Advance(time_ms))
