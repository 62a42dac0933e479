"""Who has stated a firm's book, and what a statement or a `position` message does to it."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from hashlib import blake2b

from msgspec import Struct
from msgspec.structs import replace

from gateway.controls import capacity
from gateway.controls.approvals import NOTE, RULE, Approvals
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.holdings import CARRIED, STATED, Holding
from gateway.controls.positions.lines import check_listed, check_terms, series_named
from gateway.controls.positions.parts import Parts
from gateway.controls.positions.steps import Steps
from gateway.margin.bases import Lack
from gateway.margin.series import SHARES, SeriesId, adjusted
from gateway.messages.clock import local_ms
from gateway.messages.codec import encode
from gateway.messages.control import BookMessage, Carrying, Line, Position, Positions
from gateway.messages.outputs import Decision
from gateway.messages.positions import Book, Difference, Statement
from gateway.messages.reasons import Code, Refusal, malformed
from gateway.messages.scalars import OPERATOR
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind

_AUTHORITY = "General Conditions 3.5"
# When the first products close, and the last.
_FIRST_CLOSE, _LAST_CLOSE = "17:30", "22:00"
_MOST_DIFFERENCES = 200

_Book = Mapping[SeriesId, int]


class Stated(Struct, frozen=True, array_like=True, gc=False):
    as_of: dt.date
    sender: str
    received: dt.date
    # Whether it came as a statement, rather than in `position` messages.
    is_whole: bool
    id: str | None = None
    digest: bytes = b""


# By firm, its last statement.
STATEMENTS = TableKind[Stated]("statements", Stated)
NOT_CARRIED = TableKind[bool]("not_carried", bool)


class Statements:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        approvals: Approvals,
        exposures: Exposures,
        steps: Steps,
    ) -> None:
        self._registry = registry
        self._today = registry.day.date
        self._approvals = approvals
        self._exposures = exposures
        self._holdings = exposures.holdings
        self._steps = steps
        self._last = store.table(STATEMENTS)
        self._not_carried = store.table(NOT_CARRIED)
        self._parts = Parts(store, self._today)

    def book(self, firm: str) -> Book:
        book = Book(firm not in self._not_carried)
        if last := self._last.get(firm):
            book.as_of, book.stated_by, book.id = str(last.as_of), last.sender, last.id
        return book

    def is_carried(self, firm: str, into: dt.date) -> bool:
        last = self._last.get(firm)
        return firm not in self._not_carried or bool(
            last and last.is_whole and self._opens(last.as_of) >= into
        )

    def handle(self, message: BookMessage, sender: str, time_ms: int) -> Decision:
        firm, subject = message.participant, f"book:{message.participant}"
        self._authorize(message, sender)
        has_four_eyes = self._approvals.are_needed(sender)
        if isinstance(message, Carrying):
            subject = f"carrying:{firm}"
            if has_four_eyes and not message.carry and firm not in self._not_carried:
                self._approvals.hold(message, sender, subject)
                return Decision("pending", "", note=NOTE)
            self._approvals.drop(subject)
            return self._set_carrying(message)
        self._check_date(message, sender, time_ms)
        if isinstance(whole := self._parts.join(message, sender), str):
            self._read(message)
            self._parts.keep(message, sender)
            return Decision("pending", "", note=whole)
        last = self._last.get(firm)
        if last and last.as_of == self._today == whole.as_of and last.digest == _digest(whole):
            # It would take the trades since then out of the book.
            self._parts.forget(message, sender)
            return Decision(
                "applied", "", note="it is the last statement again, and changes nothing"
            )
        book = self._read(whole)
        changes = self._changes(firm, book, whole.as_of)
        if (
            has_four_eyes
            and self._is_second(whole)
            and self._may_lower(firm, changes, everywhere=True)
        ):
            self._approvals.hold(whole, sender, subject)
            decision = Decision("pending", "", note=NOTE, statement=self._told(whole, changes))
        else:
            self._approvals.drop(subject)
            decision = self._take(whole, book, changes, sender)
        self._parts.forget(message, sender)
        return decision

    def approve(self, request: BookMessage, sender: str, time_ms: int) -> Decision:
        self._authorize(request, sender)
        if isinstance(request, Carrying):
            return self._set_carrying(request)
        self._check_date(request, sender, time_ms)
        book = self._read(request)
        return self._take(
            request, book, self._changes(request.participant, book, request.as_of), sender
        )

    def state(self, message: Position, sender: str, time_ms: int) -> str | None:
        """Returns a note if it has dropped the book."""
        firm, holdings = message.participant, self._holdings
        self._authorize(message, sender)
        self._check_operator(firm, sender, time_ms)
        series, last = self._series(message), self._last.get(firm)
        if last and self._is_of_today(last.as_of):
            raise malformed(
                f"today's close has been stated for {firm}; correct it with `positions`"
            )
        is_first = not (last and last.received == self._today)
        before = None if is_first else holdings.stated(firm, series)
        # What has ceased to be listed can still be taken back.
        if message.quantity or holdings.stated(firm, series) is None:
            check_listed(series, self._registry.known_board(series.product), self._today)
        if before is None and not is_first and holdings.count(firm) >= capacity.POSITIONS:
            raise capacity.exceeded(capacity.POSITIONS, f"positions of {firm}")
        is_second = last and not is_first and (last.is_whole or before is not None)
        change = {series: message.quantity - (before or 0)}
        if is_second and self._approvals.are_needed(sender) and self._may_lower(firm, change):
            text = "it may lower a margin that was stated today; send the whole book as `positions`"
            raise Refusal(Code.FOUR_EYES, RULE, text)
        dropped = len([*holdings.of(firm, [CARRIED])]) if is_first else 0
        if self.begin_lines(firm, sender, time_ms):
            peers = self._exposures.peers
            peers.tell(
                replace(peers.last_told(firm), stated_on=self._today, stated_by=sender), time_ms
            )
        holdings.state(firm, series, message.quantity)
        return f"the carried book is dropped, with its {dropped} positions" if dropped else None

    def begin_lines(self, firm: str, sender: str, time_ms: int) -> bool:
        """It has had a `position` message in some shard. Returns whether that is news."""
        last = self._last.get(firm)
        self._steps.waiting.for_book(firm, time_ms)
        self._exposures[firm].forget_room()
        self._exposures.due.add(firm)
        if last is None or last.received != self._today:
            self._holdings.replace(firm, {}, keep_lines=True)
            self._last.put(firm, Stated(self._registry.day.previous, sender, self._today, False))
        elif last.id or sender == OPERATOR != last.sender:
            stated_by = sender if sender == OPERATOR else last.sender
            self._last.put(firm, replace(last, sender=stated_by, id=None))
        else:
            return False
        return True

    def _authorize(self, message: BookMessage | Position, sender: str) -> None:
        if message.id is None and sender != OPERATOR:
            raise malformed("Object missing required field `id`")
        if self._registry.level_of(sender, firm := message.participant) == "participant":
            text = f"only its Clearing Member or the operator states what {firm} holds"
            raise Refusal(Code.NOT_AUTHORIZED, _AUTHORITY, text)

    def _check_operator(self, firm: str, sender: str, time_ms: int) -> None:
        last = self._last.get(firm)
        if last is None or last.sender != OPERATOR or sender == OPERATOR:
            return
        if time_ms < local_ms(day := self._opens(last.as_of), _LAST_CLOSE):
            text = f"the operator has stated what {firm} holds, until {_LAST_CLOSE} on {day}"
            raise Refusal(Code.NOT_AUTHORIZED, _AUTHORITY, text)

    def _check_date(self, message: Positions, sender: str, time_ms: int) -> None:
        day, as_of, last = self._registry.day, message.as_of, self._last.get(message.participant)
        if not day.previous <= as_of <= day.date:
            raise malformed(
                f"`as_of` must be from {day.previous}, the last exchange day, to {day.date}"
            )
        if self._is_of_today(as_of) and time_ms < local_ms(as_of, _FIRST_CLOSE):
            text = f"{as_of} has not closed; this morning's book is the one as of {day.previous}"
            raise malformed(text)
        if last and self._opens(as_of) < self._opens(last.as_of):
            raise malformed(f"{message.participant} has a later statement, as of {last.as_of}")
        self._check_operator(message.participant, sender, time_ms)

    def _is_of_today(self, as_of: dt.date) -> bool:
        """Whether today's trades are in it."""
        return as_of == self._today and self._registry.day.is_open

    def _is_second(self, message: Positions) -> bool:
        last = self._last.get(message.participant)
        return bool(
            last
            and (
                last.received == self._today
                or self._opens(last.as_of) == self._opens(message.as_of)
            )
        )

    def _opens(self, as_of: dt.date) -> dt.date:
        return self._registry.day.calendar.next(as_of)

    def _series(self, line: Line | Position) -> SeriesId:
        series = series_named(line)
        check_terms(series, self._registry.known_board(line.product).product)
        if not line.flexible:
            series = replace(series, expiry=self._registry.listed_name(line.product, line.expiry))
        return self._exposures.bases.held_as(series)

    def _read(self, message: Positions) -> _Book:
        """This shard's part, in the statement's terms. All shards must refuse it alike."""
        registry, book, seen = self._registry, Counter[SeriesId](), set()
        for number, line in enumerate(message.positions, 1):
            try:
                series = self._series(line)
                if (named := series_named(line)) in seen:
                    raise malformed(f"{named} is given twice")
                seen.add(named)
                if not (line.quantity and registry.layout.owns(line.product)):
                    continue
                if self._exposures.bases.is_over(series, self._today):
                    continue
                today = self._in_todays_terms(series, message.as_of)
                if registry.layout.shards == 1 and not self._exposures.bases.has_ended(today):
                    check_listed(today, registry.known_board(today.product), self._today)
            except Refusal as refusal:
                reason = refusal.reason
                text = f"line {number}: {reason.message}"
                if registry.actions.of(line.product, message.as_of):
                    text += (
                        f"; give it as it was on {message.as_of}, before today's corporate action"
                    )
                raise Refusal(reason.code, reason.rule, text) from None
            book[series] += line.quantity
        return book

    def _in_todays_terms(self, series: SeriesId, as_of: dt.date) -> SeriesId:
        for action in self._registry.actions.of(series.product, as_of):
            series = adjusted(series, action)
        return series

    def _before(self, firm: str, as_of: dt.date) -> _Book:
        """What a statement of that close replaces."""
        bases, before = self._exposures.bases, Counter[SeriesId]()
        if self._is_of_today(as_of):
            rows = self._exposures.book(firm).rows()
            return bases.remaining((s, row[0]) for s, row in rows if s.expiry != SHARES)
        for series, row in self._holdings.of(firm, [CARRIED, STATED]):
            before[bases.held_as(series)] += row[0]
        return before

    def _changes(self, firm: str, book: _Book, as_of: dt.date) -> _Book:
        """In today's terms."""
        changes, has_ended = Counter[SeriesId](), self._exposures.bases.has_ended
        for series, quantity in book.items():
            if not (self._is_of_today(as_of) and has_ended(series)):
                changes[self._in_todays_terms(series, as_of)] += quantity
        changes.subtract(self._before(firm, as_of))
        return {s: changes[s] for s in sorted(changes, key=lambda s: s.rank) if changes[s]}

    def _may_lower(self, firm: str, changes: _Book, *, everywhere: bool = False) -> bool:
        """With `everywhere`, all shards must answer alike, and none knows the others' margins."""
        if everywhere and self._exposures.shards > 1:
            return True
        before = self._exposures.portfolio(firm)
        after = before.copy(before.risks)
        for series, more in changes.items():
            after.add(series, (more, more, 0))
        after.settle()
        heads = {self._registry.families[series.product] for series in changes}
        if heads & (before.lacking["margin"] | after.lacking["margin"]):
            return True
        return any(after.margins[currency] < margin for currency, margin in before.margins.items())

    def _told(self, message: Positions, changes: _Book) -> Statement:
        before = self._before(message.participant, message.as_of)
        shown = [
            Difference(str(series), before.get(series, 0), before.get(series, 0) + more)
            for series, more in list(changes.items())[:_MOST_DIFFERENCES]
        ]
        about = message.participant, str(message.as_of), len(message.positions)
        return Statement(*about, shown, len(changes) - len(shown), self._exposures.shard)

    def _take(self, message: Positions, book: _Book, changes: _Book, sender: str) -> Decision:
        firm, told = message.participant, self._told(message, changes)
        if self._is_of_today(message.as_of):
            # At the marks, since a statement tells nothing of prices, and the day's result stands.
            for series, more in changes.items():
                mark = self._exposures.risks[series].mark
                paid = None if isinstance(mark, Lack) else Decimal(mark * more)
                self._holdings.move(Holding(firm, series, more, paid, self._today))
        else:
            self._holdings.replace(firm, book)
        self._last.put(
            firm, Stated(message.as_of, sender, self._today, True, message.id, _digest(message))
        )
        self._steps.unblocked.add(firm)
        self._exposures.due.add(firm)
        return Decision("applied", "", statement=told)

    def _set_carrying(self, message: Carrying) -> Decision:
        if message.carry:
            self._not_carried.remove(message.participant)
        else:
            self._not_carried.put(message.participant, True)
        return Decision("applied", "")


def _digest(message: Positions) -> bytes:
    return blake2b(b"".join(sorted(map(encode, message.positions))), digest_size=8).digest()
