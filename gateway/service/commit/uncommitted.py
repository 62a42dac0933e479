"""What a shard has decided since its last transaction began."""

from collections import Counter

from gateway.messages.records import Output, Record
from gateway.service.formats import Action, Advance, Early, Fault, Range, Restamped, SetAside
from gateway.service.ordering import RecordSet


class Uncommitted:
    def __init__(self, time_ms: int) -> None:
        # The engine's time before the first action.
        self.time_ms = time_ms
        # How many records it has decided, by their time.
        self.times = Counter[int]()
        self.outputs: list[Output] = []
        self.actions: list[Action] = []
        self.inputs: dict[tuple[str, int], int] = {}
        # Of all its records, and of those that waited behind the others.
        self.weight = self.flood_weight = 0
        self.spent_s = 0.0
        self.has_entries = False

    def note(
        self, found: RecordSet, records: list[Record], outputs: list[Output], weight: int
    ) -> None:
        """Journals the first records of a set, which the engine has decided."""
        inputs, actions, first, end = self.inputs, self.actions, records[0], records[-1].offset
        last = actions[-1] if actions else None
        index = inputs.setdefault((first.source, first.partition), len(inputs))
        if first.fault is not None or first.early or first.set_aside or found.is_restamped:
            actions.append(self._unusual(index, found, first, end))
        elif type(last) is Range and last.input == index and last.last + 1 == first.offset:
            last.last = end
        else:
            actions.append(Range(index, first.offset, end))
        self.times[first.time_ms] += len(records)
        self.outputs += outputs
        self.weight += weight
        self.has_entries |= first.channel == "entries"

    def _unusual(self, index: int, found: RecordSet, first: Record, end: int) -> Action:
        if first.fault is not None:
            offsets = first.offset, found.end or first.offset + 1
            return Fault(index, *offsets, first.time_ms, first.fault, first.value)
        if first.early:
            return Early(index, first.offset, first.time_ms if found.is_restamped else None)
        if first.set_aside:
            return SetAside(index, first.offset, end, first.time_ms, first.set_aside)
        return Restamped(index, first.offset, end, first.time_ms)

    def note_advance(self, time_ms: int) -> None:
        self.actions.append(Advance(time_ms))
