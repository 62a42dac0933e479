"""The order in which a shard applies its inputs: a state machine with no I/O and no clock.

It is told what the brokers have answered, and hands out the records whose turn it is. They go by
time; on a tie notices go first, then control, market, entries. A record is taken only when no other
partition can still deliver something that was acknowledged before it: each of them either has a
later record waiting, or has been read to its end since the record arrived.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache

from aiokafka import TopicPartition

from gateway.engine import Engine
from gateway.kafka.cluster import NO_LEADER
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.service.formats import Progress
from gateway.service.ordering.backlog import MAX_AHEAD_MS, Arrival, Backlog, Meter
from gateway.service.ordering.brokers import Broker, Fetch
from gateway.service.ordering.merge import BACKLOG_MS, Merge, Now, Slice, Turn
from gateway.service.ordering.overtaking import StopFinder
from gateway.service.ordering.records import Origin, RecordSet


class Sequencer:
    def __init__(self, restored: Progress, *, simulation: bool, skew_ms: int) -> None:
        self.backlogs: dict[TopicPartition, Backlog] = {}
        self.brokers: dict[int, Broker] = {}
        self.leaderless: list[Backlog] = []
        # Nothing is taken until the next `assign`: there may be partitions that it lacks.
        self.is_suspended = True
        self._restored = restored
        self._simulation = simulation
        self._skew_ms = 0 if simulation else skew_ms
        self._entries: dict[str, list[Backlog]] = {}
        self._meters: dict[str, Meter] = {}
        self._finders: dict[Backlog, StopFinder] = {}
        # Those that have records, and those that may have moved since `progress` last looked.
        self._waiting: dict[Backlog, None] = {}
        self._moved: dict[Backlog, None] = {}
        self._progress = Progress()

    def assign(self, inputs: Mapping[TopicPartition, tuple[Origin, int]], also_ask: int) -> None:
        """Names every input partition, with its leader.

        `also_ask` is the broker that would tell of new topics, even if it leads no input.
        """
        for partition in self.backlogs.keys() - inputs.keys():
            gone = self.backlogs.pop(partition)
            for each in (self._finders, self._waiting, self._moved):
                each.pop(gone, None)
            self._progress.positions.pop(partition, None)
            self._progress.stamps.pop(partition, None)
        led: dict[int, list[Backlog]] = {also_ask: []}
        self._entries = {}
        for partition, (origin, leader) in sorted(inputs.items()):
            backlog = self.backlogs.get(partition) or self._add(origin)
            led.setdefault(leader, []).append(backlog)
            if backlog.is_entries:
                self._entries.setdefault(backlog.sender, []).append(backlog)
        # A partition that comes later is new, even if a removed firm once had one of that name.
        self._restored = Progress()
        self.brokers = {leader: Broker(backlogs) for leader, backlogs in led.items()}
        self.leaderless = led.get(NO_LEADER, [])
        self.brokers.pop(NO_LEADER, None)
        self.is_suspended = self.is_blind

    @property
    def is_blind(self) -> bool:
        """Whether an input on which every decision depends has no leader."""
        return any(self._simulation or each.sender == OPERATOR for each in self.leaderless)

    def receive(self, fetch: Fetch, now: Now, *, is_hidden: bool = False) -> bool:
        """Takes in a fetch's answers, or those from `Broker.hidden`. Says if any were new."""
        latest_ms = math.inf if self._simulation else max(now.broker_ms, now.local_ms)
        arrival = Arrival(fetch.answered_s, now.broker_ms, latest_ms + MAX_AHEAD_MS)
        broker, is_new = self.brokers[fetch.broker], False
        for partition, answer in fetch.answers.items():
            backlog = broker.backlogs[partition]
            backlog.marks.note_ends(answer.end, answer.stable_end, fetch.answered_s)
            if is_hidden or backlog.marks.fetched == fetch.offsets[partition] != answer.next_offset:
                (backlog.uncover if is_hidden else backlog.receive)(answer, arrival)
                self._waiting[backlog] = self._moved[backlog] = None
                is_new |= backlog.marks.scanned > fetch.offsets[partition]
            broker.moved(backlog)
        return is_new

    def take(self, turn: Turn, now: Now, flood_turn: Turn | None) -> Slice:
        """Has the records decided whose turn it is. A flood gets only what nobody else uses."""
        if not self._waiting or self.is_suspended:
            return Slice()
        finders = [self._finders[each] for each in self._waiting if each in self._finders]
        for finder in finders:
            finder.scan()
        ahead: list[RecordSet] = []
        if not self._simulation and (oldest_ms := self._backlog_ms(now)) is not None:
            ahead += self._overtaking_notices(turn.engine, now, oldest_ms)
            ahead += self._overtaking_stops(finders, turn.engine, now, oldest_ms)
        for found in ahead:
            turn.decide_all(found)
        merge = self._merge(turn, now)
        taken = merge.run(self._waiting, None, stops_wait=any(finder.stops for finder in finders))
        # A flood of controls is not held back while other firms wait for it.
        flooders = {each.sender for each in merge.floods if each.is_control}
        is_awaited = flooders and any(each.sender not in flooders for each in merge.waiting)
        spare = turn if merge.is_stuck or is_awaited else flood_turn
        if spare and merge.floods and not (taken.is_busy or taken.next_day_ms):
            flood = min((each.meter for each in merge.floods), key=lambda meter: meter.turn)
            flood.turn = max(each.meter.turn for each in merge.floods) + 1
            taken = self._merge(spare, now).run(self._waiting, flood, stops_wait=False)
            taken.has_more &= spare is turn
        taken.is_busy |= bool(ahead)
        stops = (found for found in ahead if found.records[0].early)
        taken.is_urgent = any(not self._meters[s.records[0].source].covers(s) for s in stops)
        self._waiting = {b: None for b in self._waiting if b.sets or b.batches or b.uncovered}
        return taken

    def progress(self) -> Progress:
        positions, stamps = self._progress.positions, self._progress.stamps
        unsettled = {*self._waiting, *self.behind(), *self.leaderless}
        for backlog in self._moved:
            positions[backlog.partition] = backlog.position
            if backlog.last_taken:
                stamps[backlog.partition] = backlog.last_taken
            if backlog not in unsettled:
                backlog.passed_ms = backlog.released_ms = 0
        backlogs = (*self._moved, *self.leaderless)
        self._moved = {b: None for b in backlogs if b.early or b in unsettled}
        early = sorted((b.partition, offset) for b in self._moved for offset in b.early)
        times = ((b.partition, (b.passed_ms, b.released_ms)) for b in self._moved)
        late = {partition: each for partition, each in times if any(each)}
        return Progress(positions.copy(), early, stamps.copy(), late)

    def idle_since_s(self) -> float:
        """A time before which everything acknowledged has been taken; 0 if records wait."""
        if self._waiting or self.is_suspended:
            return 0
        return min(broker.gate_s() for broker in self.brokers.values())

    def has_no_input(self) -> bool:
        """Whether all that is known to have been sent is taken. Notices do not count."""
        return all(each.is_notices for each in (*self._waiting, *self.behind()))

    def notices_read_s(self) -> float:
        """The notices that were committed before this are fetched, as far as there is room."""
        times_s = (b.read_s for b in self.backlogs.values() if b.is_notices and not b.is_full)
        return 0 if self.is_suspended else min(times_s, default=math.inf)

    def is_patient(self) -> bool:
        """Whether records wait for a firm's open transaction, which is only for a moment."""
        return bool(self._waiting) and any(each.marks.is_patient for each in self.behind())

    def open_transactions(self) -> dict[str, float]:
        """By topic, when its oldest open transaction was first seen."""
        found = [(at, b.partition.topic) for b in self.behind() if (at := b.marks.open_since_s)]
        return {topic: since_s for since_s, topic in sorted(found, reverse=True)}

    def behind(self) -> Iterator[Backlog]:
        """The partitions that are not read to their end."""
        for broker in self.brokers.values():
            yield from broker.behind

    def lag(self) -> int:
        unsettled = {each for each in (*self._waiting, *self.behind()) if not each.is_notices}
        return sum(max(each.marks.stable_end - each.position, 0) for each in unsettled)

    def _add(self, origin: Origin) -> Backlog:
        partition, restored = origin.partition, self._restored
        is_metered = not self._simulation and origin.sender != OPERATOR
        meter = self._meters.setdefault(partition.topic, Meter(counts=is_metered))
        backlog = Backlog(origin, restored.positions.get(partition, 0), meter, self._skew_ms)
        backlog.early = {offset for where, offset in restored.early if where == partition}
        backlog.passed_ms, backlog.released_ms = restored.late.get(partition, (0, 0))
        if stamp := restored.stamps.get(partition):
            backlog.last_fetched = self._progress.stamps[partition] = stamp
        if backlog.is_control and not self._simulation:
            self._finders[backlog] = StopFinder(backlog)
        self.backlogs[partition], self._moved[backlog] = backlog, None
        return backlog

    def _merge(self, turn: Turn, now: Now) -> Merge:
        skew_ms, brokers = None if self._simulation else self._skew_ms, self.brokers.values()
        return Merge(turn, now, skew_ms, self._entries, self._finders, brokers, self.leaderless)

    def _backlog_ms(self, now: Now) -> float | None:
        """Since when there is a backlog, if there is. What `until_ms` holds back is one too."""
        oldest_ms = min(backlog.position_ms for backlog in self._waiting)
        oldest_ms = oldest_ms if now.until_ms is None else min(oldest_ms, now.until_ms - 1)
        return oldest_ms if oldest_ms < now.broker_ms - BACKLOG_MS else None

    def _overtaking_notices(
        self, engine: Engine, now: Now, oldest_ms: float
    ) -> Iterator[RecordSet]:
        """A notice overtakes a backlog, but not midnight or a control record that could undo it."""
        if not (notices := [each for each in self._waiting if each.is_notices]):
            return
        read_s = min(each.read_s for each in self._finders if each not in self.leaderless)
        controls = (head for each in self._waiting if each.is_control and (head := each.head()))
        until_ms = min([now.day_end_ms, *(head.stamp_ms - self._skew_ms for head in controls)])
        for backlog in notices:
            head = backlog.head()
            if head and oldest_ms < head.stamp_ms < until_ms and head.seen_s < read_s:
                # The engine's clock must not pass the backlog.
                head.restamp(engine.now_ms)
                backlog.take(len(head.records))
                yield head

    def _overtaking_stops(
        self, finders: list[StopFinder], engine: Engine, now: Now, oldest_ms: float
    ) -> Iterator[RecordSet]:
        """A stop overtakes a backlog, but no change of its sender's rights."""
        with_stops = [finder for finder in finders if finder.stops or finder.backlog.uncovered]
        if not (with_stops and now.day_end_ms):
            return
        operator = [finder for each, finder in self._finders.items() if each.sender == OPERATOR]
        read_s = min(finder.backlog.read_s for finder in operator)

        @cache
        def until_ms(sender: str) -> float:
            def concerns(record: Record) -> bool:
                return sender == OPERATOR or engine.changes_rights(record, {sender}, to_stop=True)

            known_ms = (each.binds_from_ms(concerns) for each in operator if each in finders)
            return min(known_ms, default=math.inf) - self._skew_ms

        def may_overtake(stop: RecordSet, is_head: bool) -> bool:
            # Times that have been twice do not say which release is the older one.
            from_ms = max(oldest_ms - (not is_head), now.stepped_from_ms)
            is_behind = from_ms < stop.stamp_ms < until_ms(stop.records[0].sender)
            return is_behind and not stop.is_restamped and stop.seen_s < read_s

        for finder in with_stops:
            yield from finder.overtaking(may_overtake, engine.is_stop)
