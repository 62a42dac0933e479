"""The engine: keeps the clock, gives each record to its day, and hands over its state."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from decimal import localcontext
from functools import partial

from gateway.controls.limits.early import remove_early_limits
from gateway.controls.positions.carrying import carry_over
from gateway.controls.positions.steps import REACHED, StepNotice
from gateway.engine import intake, tally, telling
from gateway.engine.queries import preparing
from gateway.engine.queries.controllers import (
    changes_rights,
    controllers,
    could_free,
    with_clearers,
)
from gateway.engine.queries.intervals import PublishedIntervals
from gateway.engine.queries.readiness import lacks
from gateway.engine.queries.survey import Survey, survey
from gateway.engine.requests import handle
from gateway.engine.tally import Counts
from gateway.engine.wiring import Day
from gateway.market.markets import remove_old_prices
from gateway.messages.clock import MAX_TIME_MS, local_date
from gateway.messages.control import Stop
from gateway.messages.formats import is_typed
from gateway.messages.positions import MarginStep
from gateway.messages.reasons import Refusal
from gateway.messages.records import Output, Record
from gateway.messages.scalars import EXACT, Rulebook
from gateway.messages.schema_ids import Meaning
from gateway.messages.trace import Trace
from gateway.reference.board import BusinessDay
from gateway.state.schedule import Due
from gateway.state.store import Store, TableKind
from gateway.trades.ledger import note_accepted
from gateway.trades.recalled import RecalledSide, note_side

CLOCK = TableKind[int]("clock", int)


class Engine:
    """Decides records. One of `shards` engines answers each; all of them may be given all."""

    def __init__(self, rulebook: Rulebook = "t7", *, shard: int = 0, shards: int = 1) -> None:
        if rulebook not in ("t7", "otc-2009") or not 0 <= shard < shards:
            raise ValueError("the rulebook is t7 or otc-2009, and 0 <= shard < shards")
        self.rulebook = rulebook
        self.shard = shard
        self.shards = shards
        self.now_ms = 0
        self._store = Store()
        self._published = PublishedIntervals()
        self._today: Day | None = None

    def process(self, records: Iterable[Record]) -> list[Output]:
        """No bytes make it raise: what cannot be read is refused."""
        outputs: list[Output] = []
        day, now_ms, is_only_shard = self._day(), self.now_ms, self.shards == 1
        meaning_of, take_small_move, due = self.meaning_of, day.take_small_move, day.exposures.due
        with localcontext(EXACT):
            for record in records:
                if now_ms < record.time_ms < MAX_TIME_MS and not record.early:
                    now_ms = self.now_ms = record.time_ms
                if now_ms >= day.schedule.next_ms:
                    day = self._catch_up(outputs)
                    take_small_move, due = day.take_small_move, day.exposures.due
                if record.channel == "market" and take_small_move(record, now_ms):
                    if due:
                        outputs += self._review_steps(day, now_ms)
                    continue
                record.schemas = meaning_of
                throttled = None if record.channel == "market" else day.rate.count(record)
                if is_only_shard and record.traceparent is None:
                    outputs += handle(day, record, now_ms, throttled)
                elif (role := intake.role(record, day.registry.layout))[0]:
                    answer = handle(day, record, now_ms, throttled)
                    if record.traceparent and answer and answer[0].status:
                        answer[0].trace = Trace(record.sender, record.traceparent)
                    # What a shard adds about its own trades is no decision, and so has no status.
                    answers = intake.answers(answer, day.registry.layout, role[1])
                    outputs += answer if answers else [each for each in answer if not each.status]
                if due:
                    outputs += self._review_steps(day, now_ms)
        return outputs

    def advance(self, time_ms: int) -> list[Output]:
        """Lets time pass without input. Even if none passes, some waiting steps get their turn."""
        outputs: list[Output] = []
        self._day()
        self.now_ms = max(self.now_ms, min(time_ms, MAX_TIME_MS - 1))
        with localcontext(EXACT):
            day = self._catch_up(outputs)
            outputs += self._review_steps(day, self.now_ms, day.steps.take_turn)
        return outputs

    @property
    def has_waiting_steps(self) -> bool:
        """Whether a move of the market has touched firms that `advance` has yet to look at."""
        return self._day().steps.waiting.has_turns()

    @property
    def may_tell_shards(self) -> bool:
        """Whether what one shard says can bind a trade in another. All shards say the same."""
        return self.shards > 1 and any(each.allowances for each in self._day().exposures.values())

    def shard_of(self, product: str) -> int:
        return self._day().registry.layout.shard_of(product)

    def misplaced(self) -> list[str]:
        """The products that are in another shard than their family, until a redistribution."""
        registry = self._day().registry
        return sorted(filter(registry.is_apart, registry.products()))

    @property
    def next_due_ms(self) -> int:
        """Until then, `advance` has nothing to say."""
        return self._day().schedule.next_ms

    def meaning_of(self, record: Record, schema_id: int) -> Meaning | None:
        """For `Record.schemas`, without which an Avro or Protobuf record cannot be looked at."""
        return (self._today or self._day()).schema_ids.meaning_of(record, schema_id)

    def is_stop(self, record: Record) -> bool:
        """Whether the record is a stop that would be applied now, and so may jump a backlog."""
        try:
            message = intake.read(record)
            if isinstance(message, Stop):
                self._day().controls.stops.authorize(message, record.sender)
        except Refusal:
            return False
        return isinstance(message, Stop)

    def controllers(self, record: Record) -> set[str]:
        """The firms whose stops and limits can bind an entry here, if it comes next."""
        applies = intake.role(record, self._day().registry.layout)[0]
        found = controllers(self._day(), record) if applies else set()
        # Its sender's `schema` message can still make it something else.
        return found | {record.sender} if is_typed(record) else found

    def with_clearer(self, firm: str) -> set[str]:
        return with_clearers(self._day(), {firm})

    def could_free(self, control: Record, entries: list[Record]) -> bool:
        return could_free(self._day(), control, entries)

    def changes_rights(self, record: Record, senders: set[str], *, to_stop: bool = False) -> bool:
        """Whether it matters if the operator's record goes before those firms' controls."""
        return changes_rights(self._day(), record, senders, to_stop=to_stop)

    def may_need_preparing(self, record: Record) -> bool:
        return preparing.may_need(self._day(), record)

    def preparing(self, record: Record | None) -> Iterator[None]:
        """Steps that make the record quick to decide or, without one, the waiting firms' turns."""
        day, end = self._day(), object()
        steps = preparing.for_record(day, record) if record else preparing.for_steps(day)
        while day is self._today:
            with localcontext(EXACT):
                if next(steps, end) is end:
                    return
            yield

    def change_rulebook(self, rulebook: Rulebook) -> None:
        self.rulebook, self._today = rulebook, None

    def note_loss(self) -> None:
        """For a new engine that replaces lost state: its first day may have had other requests."""
        self._day().ids.note_loss()

    def resume(self, first_open: dt.date, handed: Iterable[tuple[dt.date, str, Counts]]) -> None:
        """For the same: by day and product, what clearing has had since the last closed day."""
        tally.resume(self._store, first_open, handed)

    def note_accepted(self, day: dt.date, trade_ref: str, terms: bytes) -> None:
        """For the same: a trade that clearing has had, by its `digest_of_terms`."""
        if self.shard_of(trade_ref.split(":")[1]) == self.shard:
            note_accepted(self._store, day, trade_ref, terms)

    def note_side(self, day: dt.date, trade_ref: str, side: RecalledSide) -> None:
        """For the same: a side that is to count towards that day's limits and book."""
        if self.shard_of(side.trade.product) == self.shard:
            note_side(self._store, day, trade_ref, side)

    def count_day(self) -> None:
        """Before state is taken apart: an earlier release's does not say what clearing has had."""
        self._day()

    def changes(self) -> bytes:
        """The state that has changed since the last call."""
        self._prepare_store()
        return self._store.changes()

    def snapshot(self) -> Iterator[bytes]:
        """The whole state as it is now, in pieces. It may go on deciding while they are taken."""
        self._prepare_store()
        return self._store.snapshot()

    def load(self, piece: bytes) -> None:
        """Takes a snapshot's pieces and then later changes, in order. Raises a StateError."""
        self._store.load(piece)
        self.now_ms = self._store.table(CLOCK).get("", 0)
        self._today = None

    def interval_updates(self, most: int | None = None) -> list[tuple[str, bytes | None]]:
        """By contract, the intervals changed since the last call; None for one that is gone.

        With `most`, no more than about that many option series are valued, and the rest wait.
        """
        with localcontext(EXACT):
            return self._published.updates(self._day(), self.now_ms, most)

    @property
    def has_waiting_intervals(self) -> bool:
        return self._published.is_behind

    def overview(self, watch: Iterable[str] = ()) -> Survey:
        with localcontext(EXACT):
            owns = self._day().registry.layout.owns
            return survey(self._day(), self.now_ms, list(filter(owns, watch)), owns)

    def lacks(self, products: Iterable[str] = (), *, in_use: bool = False) -> dict[str, list[str]]:
        """By product, the inputs that could be there before the open and are not."""
        with localcontext(EXACT):
            return lacks(self._day(), list(products), in_use=in_use)

    def _day(self) -> Day:
        if self._today is None:
            self._store.migrate()
            date, place = local_date(self.now_ms), (self.shard, self.shards)
            with localcontext(EXACT):
                self._today = Day(self._store, self.rulebook, date, self.now_ms, place)
        return self._today

    def _review_steps(
        self, day: Day, time_ms: int, review: Callable[[int], list[StepNotice]] | None = None
    ) -> list[Output]:
        """A method of its own, so that `what-if` can hold the steps back."""
        notices, unsent = (review or day.steps.review)(time_ms), day.exposures.peers.unsent
        steps = [each for each in notices if isinstance(each, MarginStep)]
        families = {
            firm: day.views.margin(firm).families for firm in {s.participant for s in steps}
        }
        for step in steps:
            step.families = families[step.participant]
        outputs = [*map(day.publisher.warning, notices), *map(day.publisher.to_shards, unsent)]
        unsent.clear()
        # A step's stop ends the wait of a release.
        return outputs + telling.lapses(day, time_ms)

    def _catch_up(self, outputs: list[Output]) -> Day:
        day = self._day()
        while day.schedule.next_ms <= self.now_ms:
            time_ms, due, subject = day.schedule.pop()
            match due:
                case Due.RATIFICATION_ENDS:
                    if lapsed := day.lifecycle.expire(subject, time_ms):
                        outputs.append(day.publisher.decision(lapsed.decision, lapsed.concerned))
                case Due.OVERRIDE_ENDS:
                    day.registry.events.market(subject, None)
                case Due.RAISE_ENDS:
                    day.controls.limits.end_raises(subject, time_ms)
                    outputs += telling.ended_raise(day, time_ms)
                case Due.REFERENCE_TIME:
                    board = day.registry.board(subject) if subject in day.markets else None
                    if board and board.reference_ms == time_ms:
                        outputs += map(day.publisher.notice, day.prices.settle(board, time_ms))
                case Due.CONTRACTS_END:
                    day.end_contracts(time_ms)
                case Due.STEPS:
                    outputs += self._review_steps(day, time_ms, day.steps.review_overdue)
                case Due.DAY_ENDS:
                    day, time_ms = self._roll(day, outputs), self.now_ms
            if day.exposures.due:
                outputs += self._review_steps(day, time_ms)
        return day

    def _roll(self, ended: Day, outputs: list[Output]) -> Day:
        date = local_date(self.now_ms)
        ended.controls.approvals.end_day()
        outputs += telling.lapses(ended, ended.registry.day.end_ms)
        outputs += ended.tally.close(date)
        lasting, left = ended.steps.overnight()
        for firm, reached in lasting.items():
            self._store.table(REACHED, day=date).put(firm, reached)
        carry_over(self._store, ended.registry, ended.exposures, ended.statements, date)
        ended.markets.end_day(date)
        first_kept = BusinessDay(date, ended.registry.day.calendar).first_give_up_day
        ended.ids.end_day(date, first_kept)
        self._store.drop_days(date, first_kept)
        remove_old_prices(self._store, date)
        remove_early_limits(self._store, ended.registry.day.start_ms)
        ended.intervals.remove_old_overrides(ended.registry.day.start_ms)
        self._today = None
        day = self._day()
        day.markets.adjust(ended.registry.day.date)
        day.exposures.outdate(day.registry.participants)
        outputs += self._review_steps(day, self.now_ms, partial(day.steps.tell_left, left))
        return day

    def _prepare_store(self) -> None:
        self._store.migrate()
        clock = self._store.table(CLOCK)
        if clock.get("") != self.now_ms:
            clock.put("", self.now_ms)
