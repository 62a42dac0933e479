"""Decides a recorded day again, and compares that byte for byte with what was published."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from gateway.kafka.cluster import Cluster
from gateway.kafka.topics import HOMES
from gateway.messages.records import Home
from gateway.service.recovery.journal import Start, apply, recorded_days
from gateway.tools.audit.published import Json, RecordedOutputs, fields_of, subject


@dataclass(frozen=True)
class Finding:
    # `missing` was decided again and is not on record; `extra` is on record with no cause.
    kind: Literal["differs", "missing", "extra"]
    topic: str
    partition: int
    offset: int | None
    recorded: Json | None
    decided_again: Json | None


@dataclass
class Audit:
    date: dt.date
    shards: int = 0
    # How many were decided again.
    outputs: int = 0
    releases: set[str] = field(default_factory=set)
    # False if the service has not begun a later day.
    is_over: bool = False
    findings: list[Finding] = field(default_factory=list)


async def audit(cluster: Cluster, date: dt.date, progress: Callable[[int], object]) -> Audit:
    result = Audit(date)
    for day in await recorded_days(cluster, date):
        published = await RecordedOutputs.of(day)
        tallies = {home: _Tally(published, home) for home in HOMES}
        async for action in published.day.actions():
            if isinstance(action, Start):
                engine = await action.engine()
                continue
            for output in apply(engine, action):
                # A notice to the other shards is their input, and in their journals.
                if output.home in tallies and published.is_compared(output.body):
                    tallies[output.home].expect(output.body)
                    result.outputs += 1
            for tally in tallies.values():
                await tally.read(to_the_end=False)
            progress(len(action) if isinstance(action, list) else 0)
        for tally in tallies.values():
            await tally.read(to_the_end=True)
        result.findings += _findings(list(tallies.values()), day.shard)
        result.shards += 1
        result.releases |= published.releases
        result.is_over |= published.following is not None
    return result


class _Tally:
    """One topic. What is both expected and found cancels out, so memory holds little."""

    def __init__(self, published: RecordedOutputs, home: Home) -> None:
        self.topic = published.day.cluster.topics.home(home)
        self.expected: Counter[bytes] = Counter()
        self._found: dict[bytes, list[int]] = {}
        self._batches = published.records(home)
        self._unsettled = published.unsettled.get(home)
        self._as_recorded, self._is_compared = published.as_recorded, published.is_compared

    def expect(self, body: bytes) -> None:
        body = self._as_recorded(body)
        if offsets := self._found.get(body):
            offsets.pop(0)
            if not offsets:
                del self._found[body]
        else:
            self.expected[body] += 1

    async def read(self, *, to_the_end: bool) -> None:
        while to_the_end or len(self.expected) > len(self._found):
            if (records := await anext(self._batches, None)) is None:
                return
            for record in records:
                if self._is_compared(body := bytes(record.value or b"")):
                    self._note(self._as_recorded(body), record.offset)

    def unexpected(self) -> Iterator[tuple[int, bytes]]:
        found = sorted((at, body) for body, offsets in self._found.items() for at in offsets)
        return (each for each in found if self._unsettled is None or each[0] < self._unsettled)

    def _note(self, body: bytes, offset: int) -> None:
        if body not in self.expected:
            self._found.setdefault(body, []).append(offset)
        elif self.expected[body] > 1:
            self.expected[body] -= 1
        else:
            del self.expected[body]


def _findings(tallies: list[_Tally], shard: int) -> Iterator[Finding]:
    """Pairs across topics, since a decision that changed its status also changed its topic."""
    missing: dict[str, list[tuple[str, Json]]] = defaultdict(list)
    for tally in tallies:
        for again in map(fields_of, tally.expected.elements()):
            missing[subject(again)].append((tally.topic, again))
    for tally in tallies:
        for offset, body in tally.unexpected():
            recorded = fields_of(body)
            if twins := missing.get(subject(recorded)):
                yield Finding("differs", tally.topic, shard, offset, recorded, twins.pop(0)[1])
            else:
                yield Finding("extra", tally.topic, shard, offset, recorded, None)
    for unpaired in missing.values():
        yield from (Finding("missing", topic, shard, None, None, body) for topic, body in unpaired)
