"""The shard loop: take records in order, decide them, commit, and meanwhile decide the next."""

import asyncio
import gc
import time
from collections.abc import Iterator
from contextlib import suppress

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from msgspec import structs

from gateway.engine import Engine
from gateway.kafka.cluster import Cluster, Forbidden, moved
from gateway.kafka.connection import Unreachable
from gateway.kafka.transactions import Transactions
from gateway.messages.clock import MAX_TIME_MS, local_date, local_ms, next_second_ms
from gateway.messages.scalars import Rulebook
from gateway.service import memory
from gateway.service.commit.checkpoints import Checkpoints, Sealed
from gateway.service.commit.uncommitted import Uncommitted
from gateway.service.deaths import Deaths, place_of, spelt
from gateway.service.fetcher import Fetcher
from gateway.service.lockstep import Lockstep
from gateway.service.logs import log, warn
from gateway.service.monitor.monitor import Monitor
from gateway.service.ordering import Slice
from gateway.service.turn import REQUEST_WEIGHT, CarefulTurn, Turn

# Between slices the event loop runs: fetches, the commit in flight, other shards and scrapes.
# These sizes count requests; a market message counts for much less, and a large record for more.
SLICE_RECORDS = 128
# Whatever their size, a slice and a batch end when they have taken this long.
_SLICE_S, _FLOOD_SLICE_S, _BATCH_S = 0.02, 0.003, 0.25
# An answer from Kafka takes this many turns of the event loop to cause the next request.
_TURNS_PER_SLICE = 8
# A larger batch costs less per trade, and makes a stop wait longer for its answer.
BATCH_RECORDS = 2048
# Of a flood, so that the others' decisions are not slow to commit.
_FLOOD_SLICE_RECORDS, _FLOOD_BATCH_RECORDS = 64, 256
# Where commits are slow anyway, a batch has as many more as keep up this pace.
_FLOOD_PER_S = 5000
# After a slow record, floods rest for this many times as long.
_FLOOD_REST = 3
# The loop's timers are no finer.
_TIMER_S = 0.001
# Each slice and each transaction costs something per partition, so both grow with their number.
_INPUTS_PER_WEIGHT = 100
# Such as when a day's pending trades all expire at once.
_BIG_RECORDS = 50_000
_REPORT_EVERY_S = 0.5
# Kafka forgets a group's offset that is not committed again.
_ALL_OFFSETS_EVERY_S = 600
# Work without an output, such as most of the feed, waits this long for one to commit it with.
_SILENT_WORK_S = 0.05
_INTERVALS_EVERY_S = 0.25
# While an option chain is being published, a part at a time.
_MORE_INTERVALS_EVERY_S = 0.05
# Idle time stays this far behind the broker's clock, for records that are stamped but not yet
# replicated.
_IDLE_MARGIN_MS = 1000
# Three seconds after a move, the engine reviews in one go whoever is left. So input waits from
# this long after the end of the move's second.
_STEPS_HOLD_MS = 1900
# Steps go between slices, and so between the round trips of a stop's fetch and commit. Each time
# they get a moment or, beside a backlog, this share of the slice's time.
_STEPS_S, _STEPS_SHARE = 0.001, 0.5


class ProducerWorn(Exception):
    """Nothing failed, but the shard must start again with a new producer."""


async def _let_others_run() -> None:
    for _ in range(_TURNS_PER_SLICE):
        await asyncio.sleep(0)


class Shard:
    def __init__(
        self,
        number: int,
        engine: Engine,
        fetcher: Fetcher,
        checkpoints: Checkpoints,
        transactions: Transactions,
        monitor: Monitor,
        *,
        simulation: bool,
        skew_ms: int,
        lockstep: Lockstep | None,
        deaths: Deaths,
        rulebook: Rulebook,
    ) -> None:
        """`rulebook` is that of the next day."""
        self.number = number
        self._deaths = deaths
        self._rulebook = rulebook
        self._turn: Turn | None = None
        self._flood_due_s = self._commit_s = self._sealed_s = 0.0
        self._alarm: asyncio.TimerHandle | None = None
        self._preparing: Iterator[None] | None = None
        self._stopping = False
        self._engine = engine
        self._fetcher = fetcher
        self._sequencer = fetcher.sequencer
        self._clock = fetcher.clock
        self._checkpoints = checkpoints
        self._transactions = transactions
        self._monitor = monitor
        self._simulation = simulation
        self._lockstep = lockstep
        self._steps_until_ms = MAX_TIME_MS
        self._margin_ms = _IDLE_MARGIN_MS + skew_ms
        self._work = Uncommitted(engine.now_ms)
        self._writing: asyncio.Task[None] | None = None
        self._day_end_ms = local_ms(checkpoints.day, "24:00") if checkpoints.day else 0
        self._intervals_changed, self._intervals_due_s = True, 0.0
        self._positions_moved = False
        # After a restore, a backlog or a day's end.
        self._has_freed_much = True
        self._committed_ms = engine.now_ms
        self._sealed = self._committed = self._sequencer.progress().positions

    async def run(self) -> None:
        await self._deaths.write()
        try:
            await self._run()
        except Exception:
            if self._turn and (record := self._turn.record):
                warn("record_failed", shard=self.number, record=spelt(place_of(record)))
                with suppress(KafkaError, Unreachable, Forbidden):
                    await self._deaths.write(place_of(record), is_certain=True)
            raise
        await self._deaths.leave()

    async def _run(self) -> None:
        while not self._stopping:
            self._fetcher.news.clear()
            started_s = time.monotonic()
            taken = await self._decide_with_care() if self._deaths.is_careful else self._decide()
            busy, input_s = taken.is_busy, time.monotonic() - started_s
            if taken.next_day_ms is not None:
                await self._start_day(taken.next_day_ms)
                busy = True
            elif self._lockstep and taken.held_ms is not None:
                await self._keep_step(self._lockstep, taken.held_ms)
                busy = True
            elif taken.is_urgent or taken.wants_clock:
                # Deciding meanwhile would delay each of the commit's round trips by a slice.
                await self.commit()
                await self.flush()
                busy = True
            elif self._is_full() or (not taken.has_more and self._is_commit_due()):
                await self.commit()
            elif not busy and self._is_free() and not self._may_review():
                await self._pass_time()
            if self._may_review() and not (self._lockstep and taken.held_ms is not None):
                self._review(input_s * taken.has_more)
                busy = True
            await (_let_others_run() if busy else self._fetcher.news.wait())
        await self.commit()
        await self.flush()

    def stop(self) -> None:
        self._stopping = True
        self._fetcher.news.set()

    def _decide(self) -> Slice:
        """Decides one slice."""
        engine, work = self._engine, self._work
        small, flood_turn = self._deaths.most_records, None
        turn = Turn(engine, work, small or SLICE_RECORDS * self._scale, _SLICE_S)
        most = max(_FLOOD_BATCH_RECORDS, _FLOOD_PER_S * self._commit_s)
        has_room = work.flood_weight < most * REQUEST_WEIGHT
        if has_room and time.monotonic() >= self._flood_due_s:
            flood_turn = Turn(engine, work, small or _FLOOD_SLICE_RECORDS, _FLOOD_SLICE_S)
        return self._take(turn, flood_turn)

    async def _decide_with_care(self) -> Slice:
        """After a death, one record at a time, and only once the shard's note names it."""
        deaths = self._deaths
        turn = CarefulTurn(self._engine, self._work, SLICE_RECORDS, _SLICE_S, deaths.must_name)
        taken = self._take(turn, turn)
        if (record := turn.next) is None:
            return taken
        await deaths.try_out(record, lambda: self._engine.process([record]))
        async with deaths.deciding(record):
            turn = CarefulTurn(self._engine, self._work, 1, _SLICE_S, lambda r: r is not record)
            return self._take(turn, turn)

    def _take(self, turn: Turn, flood_turn: Turn | None) -> Slice:
        now, started_s = self._clock.now(self._day_end_ms, self._until_ms()), time.monotonic()
        try:
            taken = self._sequencer.take(turn, now, flood_turn)
        finally:
            self._turn = flood_turn if flood_turn and flood_turn.record else turn
        if taken.is_busy:
            self._work.spent_s += (spent_s := time.monotonic() - started_s)
            if flood_turn and flood_turn.weight and flood_turn is not turn:
                self._rest_flood(flood_turn.weight, spent_s)
            self._intervals_changed = True
        self._fetcher.drained()
        return taken

    def _rest_flood(self, weight: int, spent_s: float) -> None:
        """Slow records one after another would each delay a round trip of everyone's commit."""
        self._work.flood_weight += weight
        if spent_s > _SLICE_S:
            self._flood_due_s = time.monotonic() + _FLOOD_REST * spent_s
            asyncio.get_running_loop().call_later(
                _FLOOD_REST * spent_s * 1.1, self._fetcher.news.set
            )

    def _until_ms(self) -> int | None:
        """The time from which input waits."""
        engine = self._engine
        if self._simulation:
            return self._lockstep.until_ms(engine) if self._lockstep else None
        if not engine.has_waiting_steps:
            self._steps_until_ms = MAX_TIME_MS
        elif self._steps_until_ms == MAX_TIME_MS:
            self._steps_until_ms = next_second_ms(engine.now_ms) + _STEPS_HOLD_MS
        return self._steps_until_ms

    def _may_review(self) -> bool:
        """A simulation's results must not depend on how fast its input is fetched."""
        waits = self._engine.has_waiting_steps
        return waits and (not self._simulation or self._sequencer.has_no_input())

    def _review(self, backlog_s: float) -> None:
        """Some of the steps that a market move has queued, after a backlog has had so long."""
        ends_s = time.monotonic() + max(_STEPS_S, backlog_s * _STEPS_SHARE)
        while self._may_review():
            self._preparing = self._preparing or self._engine.preparing(None)
            if not all(time.monotonic() < ends_s for _ in self._preparing):
                return
            self._preparing = None
            self._advance(self._engine.now_ms)
            if time.monotonic() >= ends_s:
                return

    async def _keep_step(self, lockstep: Lockstep, next_ms: int) -> None:
        """Takes a simulation's shards towards the next record's time together."""
        if not lockstep.is_level(self._engine.now_ms):
            await self.commit()
            await self.flush()
            await lockstep.level(self._engine.now_ms, lambda: self._stopping)
        elif next_ms >= self._day_end_ms:
            await self._start_day(next_ms)
        else:
            # What falls due before the record's second must be heard of in time for it.
            self._advance(next_ms - next_ms % 1000 - 1)

    def _advance(self, time_ms: int) -> None:
        self._work.note_advance(time_ms)
        self._work.outputs += self._engine.advance(time_ms)
        self._intervals_changed = True

    @property
    def _scale(self) -> int:
        return max(len(self._sequencer.backlogs) // _INPUTS_PER_WEIGHT, 1)

    def _is_full(self) -> bool:
        if (small := self._deaths.most_records) and self._work.times.total() >= small:
            return True
        most = BATCH_RECORDS * self._scale * REQUEST_WEIGHT
        return self._work.weight >= most or self._work.spent_s >= _BATCH_S

    def _is_commit_due(self) -> bool:
        """If it is only too early, the loop is woken when it no longer is."""
        is_owed = self._work.outputs or self._intervals_are_due() or self._checkpoints.has_work
        if not ((is_owed or self._work.actions or self._positions_moved) and self._is_free()):
            return False
        # What is decided until Kafka takes the next transaction need not wait for the one after.
        due_s = self._transactions.ready_s if is_owed else self._sealed_s + _SILENT_WORK_S
        if (wait_s := due_s - time.monotonic()) < _TIMER_S:
            return True
        if self._alarm:
            self._alarm.cancel()
        self._alarm = asyncio.get_running_loop().call_later(wait_s, self._fetcher.news.set)
        return False

    def _intervals_are_due(self) -> bool:
        return self._intervals_changed and time.monotonic() >= self._intervals_due_s

    def _is_free(self) -> bool:
        """Whether no transaction is in flight. Raises if the last one failed."""
        if self._writing and self._writing.done():
            self._writing.result()
            self._writing = None
        return self._writing is None

    async def _pass_time(self) -> None:
        """With no input, time is what the broker has stamped; this machine's clock is not used."""
        due_ms = min(self._engine.next_due_ms, self._day_end_ms) + self._margin_ms
        if self._simulation or self._clock.now_ms() < due_ms:
            return
        if self._clock.stamp_ms < due_ms:
            await self.commit()
        elif self._sequencer.idle_since_s() > self._clock.stamp_s:
            time_ms = self._clock.stamp_ms - self._margin_ms
            if time_ms >= self._day_end_ms:
                await self._start_day(time_ms)
            else:
                self._advance(time_ms)
                await self.commit()

    async def _start_day(self, time_ms: int) -> None:
        """Ends the old day, then journals the state that is left, for an audit to begin from."""
        day = local_date(time_ms)
        self._advance(max(local_ms(day, "00:00"), 0))
        self._checkpoints.day, self._day_end_ms = day, local_ms(day, "24:00")
        if self._engine.rulebook != self._rulebook:
            log("rulebook_changed", shard=self.number, rulebook=self._rulebook)
            await self.flush()
            await self._checkpoints.finish_snapshot()
            self._engine.change_rulebook(self._rulebook)
            terms = structs.replace(self._checkpoints.terms, rulebook=self._rulebook)
            self._checkpoints.terms = terms
        await self.commit(opening="day")
        gc.collect()
        self._has_freed_much = True

    async def commit(self, opening: str | None = None) -> None:
        """Waits for the transaction in flight, and starts the next."""
        await self.flush()
        self._deaths.committing()
        self._sealed_s = time.monotonic()
        work, self._work = self._work, Uncommitted(self._engine.now_ms)
        intervals = self._intervals_are_due() or self._stopping
        progress = self._sequencer.progress()
        sealed = await self._checkpoints.seal(
            self._engine, work, progress, intervals=intervals, opening=opening
        )
        if intervals:
            self._intervals_changed = self._engine.has_waiting_intervals
            wait_s = _MORE_INTERVALS_EVERY_S if self._intervals_changed else _INTERVALS_EVERY_S
            self._intervals_due_s = time.monotonic() + wait_s
            if self._intervals_changed:
                # A little late, so that they are due when the loop wakes.
                asyncio.get_running_loop().call_later(wait_s * 1.1, self._fetcher.news.set)
        self._writing = asyncio.create_task(self._write(sealed, work, self._work.time_ms))
        self._writing.add_done_callback(lambda _: self._fetcher.news.set())
        self._sealed, self._positions_moved = progress.positions, False

    async def flush(self) -> None:
        if self._writing:
            await self._writing
        self._writing = None

    def abandon(self) -> None:
        if self._writing and not self._writing.cancel() and not self._writing.cancelled():
            self._writing.exception()

    async def _write(self, sealed: Sealed, work: Uncommitted, time_ms: int) -> None:
        started_s = time.monotonic()
        stamp_ms = await self._checkpoints.commit(sealed)
        commit_s, self._committed = time.monotonic() - started_s, self._sealed
        self._committed_ms, self._commit_s = time_ms, commit_s
        self._clock.set(stamp_ms, started_s)
        now_ms = self._clock.stamp_ms + int(commit_s * 1000)
        outputs = work.outputs
        if self._engine.shards > 1:
            outputs = [each for each in outputs if each.home != "shards"]
        self._monitor.batch_committed(self.number, work.times, outputs, commit_s, now_ms)
        if sealed.undelivered:
            self._monitor.undeliverable(self.number, sealed.undelivered)
        if self._transactions.is_worn:
            raise ProducerWorn

    async def watch(self) -> None:
        """Keeps up with the settings of the topics that it writes to."""
        await self._checkpoints.keep_reading_settings()

    async def report(self, cluster: Cluster) -> None:
        """Keeps the monitor and the group offsets up to date. Only lag tools read those."""
        reported: dict[TopicPartition, int] = {}
        renew_s, growth = 0.0, memory.Growth()
        while True:
            # Transaction markers move positions without giving the shard any work.
            self._positions_moved = self._sequencer.progress().positions != self._sealed
            self._monitor.lag(self.number, lag := self._sequencer.lag())
            now_s, since = time.monotonic(), self._sequencer.open_transactions()
            self._monitor.open_transactions(self.number, {t: now_s - s for t, s in since.items()})
            leaderless = {each.partition.topic for each in self._sequencer.leaderless}
            self._monitor.leaderless(self.number, leaderless, self._sequencer.is_blind)
            if lag > _BIG_RECORDS:
                self._has_freed_much = True
            elif self._has_freed_much and lag < BATCH_RECORDS:
                self._has_freed_much = False
                memory.trim()
            growth.check()
            self._monitor.kafka_reachable(self._fetcher.reachable, self.number)
            if now_s > renew_s:
                reported, renew_s = {}, now_s + _ALL_OFFSETS_EVERY_S
            if self._fetcher.reachable and (new := moved(reported, positions := self._committed)):
                with suppress(KafkaError, Forbidden):
                    await cluster.commit_offsets(cluster.topics.shard_id(self.number), dict(new))
                    reported = positions
            await self._report_deaths()
            if self._lockstep:
                with suppress(KafkaError):
                    await self._lockstep.show(self._committed_ms)
            await asyncio.sleep(_REPORT_EVERY_S)

    async def _report_deaths(self) -> None:
        positions, ends = self._committed, self._fetcher.first_ends
        is_through = all(positions.get(partition, end) >= end for partition, end in ends.items())
        with suppress(KafkaError, Unreachable):
            for place in await self._deaths.committed(positions, is_through):
                warn("record_set_aside", shard=self.number, record=spelt(place))
                self._monitor.record_set_aside(self.number)
