"""Who has stated a firm's book, and what a statement or a `position` message does to it."""

import datetime as dt
from collections.abc import Iterator, Sequence
from weakref import WeakSet

from msgspec import Struct
from msgspec.structs import replace

from gateway.controls import capacity
from gateway.controls.approvals import NOTE, RULE, Approvals
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.lines import check_listed
from gateway.controls.positions.parts import Parts
from gateway.controls.positions.plans import Plan
from gateway.controls.positions.reading import Changes, Reader, Reading
from gateway.controls.positions.steps import Steps
from gateway.margin.series import SeriesId
from gateway.messages.changes import ControlChange
from gateway.messages.clock import local_ms
from gateway.messages.control import BookMessage, Carrying, Position, Positions
from gateway.messages.outputs import Decision
from gateway.messages.positions import ActionToday, Book, Statement
from gateway.messages.reasons import Code, Refusal, malformed
from gateway.messages.scalars import OPERATOR
from gateway.reference.registry import Registry
from gateway.reference.trail import value_of
from gateway.state.store import Store, TableKind

_AUTHORITY = "General Conditions 3.5"
# When the first products close, and the last.
FIRST_CLOSE, _LAST_CLOSE = "17:30", "22:00"
_MOST_NAMED = 20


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
# By firm, what the statement of today's close that last had to wait would change in this shard.
ASKED = TableKind[Changes]("statement_changes", Changes)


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
        self._reader = Reader(registry, exposures)
        self._asked = store.table(ASKED, day=self._today)
        self._parts = Parts(store, self._today)
        # Whoever works on a plan keeps it, and then it waits for its record among the ready ones.
        self._plans: WeakSet[Plan] = WeakSet()
        self._ready: list[Plan] = []

    def book(self, firm: str) -> Book:
        day, carry = self._registry.day, firm not in self._not_carried
        book = Book(carry, last_close=str(day.previous), is_open=day.is_open)
        for action in self._registry.actions.going_ex():
            family = self._registry.families.relatives(action.product)
            book.actions.append(ActionToday(family, action.r_factor.text, action.strike_decimals))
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
        if isinstance(message, Carrying):
            subject = f"carrying:{firm}"
            loosens = not message.carry and firm not in self._not_carried
            if loosens and self._approvals.must_wait(message, sender):
                self._approvals.hold(message, sender, subject)
                return Decision("pending", "", note=NOTE, proposed=[self.change(message, sender)])
            self._approvals.drop(subject)
            return self._set_carrying(message, sender)
        self._check_date(message, sender, time_ms)
        if isinstance(whole := self._parts.join(message, sender), str):
            self._reader.check(message)
            self._parts.keep(message, sender, self._signer())
            return Decision("pending", "", note=whole)
        plan, self._ready = self._plan(whole), []
        last, reading = self._last.get(firm), plan.read()
        is_again = last and (last.as_of, last.digest) == (whole.as_of, reading.digest)
        is_second = self._is_second(whole)
        # All shards must answer alike, and none knows the others' margins.
        loosens = (
            self._is_guarded(whole, sender)
            and not is_again
            and (self._exposures.shards > 1 or plan.may_lower())
        )
        if loosens and self._parts.signers(message, sender) - {self._signer()}:
            raise Refusal(Code.SIGNATURE, RULE, "one person must sign all parts of the statement")
        if loosens and not is_second:
            self._approvals.check_signed(sender)
        if loosens and is_second and self._approvals.must_wait(whole, sender):
            self._approvals.hold(whole, sender, subject, reading.seal)
            if self._reader.is_of_today(whole.as_of):
                self._asked.put(firm, reading.changes)
            decision = Decision(
                "pending", "", note=NOTE, statement=self._reader.told(whole, reading)
            )
        elif is_again:
            # Taking it once more would take the evening's trades since then out of the book.
            self._note(whole, reading, sender)
            decision = Decision(
                "applied", "", note="it is the last statement again, and changes nothing"
            )
        else:
            decision = self._take(whole, plan, sender)
        if decision.status == "applied":
            self._approvals.drop(subject)
        self._parts.forget(message, sender)
        return decision

    def approve(self, request: BookMessage, sender: str, time_ms: int) -> Decision:
        self._authorize(request, sender)
        if isinstance(request, Carrying):
            return self._set_carrying(request, sender)
        self._check_date(request, sender, time_ms)
        plan = self._as_asked(request)
        self._ready = [each for each in self._ready if each is not plan]
        return self._take(request, plan, sender)

    def preparing(self, message: Positions | Position, sender: str, time_ms: int) -> Iterator[None]:
        """Raises a Refusal."""
        firm, exposures = message.participant, self._exposures
        self._authorize(message, sender)
        if isinstance(message, Position):
            last = self._last.get(firm)
            if not (message.keep_book or (last and last.received == self._today)):
                yield from self._booking(self._dropping(firm), is_valued=False)
            elif self._approvals.guards(sender):
                yield from exposures.valuing(firm)
            return
        self._check_date(message, sender, time_ms)
        is_guarded = self._is_guarded(message, sender) and exposures.shards == 1
        if isinstance(whole := self._parts.join(message, sender), str):
            if exposures[firm].is_bound:
                # So that the last part has less to wait for.
                yield from exposures.risks.valuing(self._reader.check(message))
            return
        if is_guarded:
            yield from exposures.valuing(firm)
        is_valued = is_guarded or exposures[firm].is_bound
        yield from self._booking(self._plan(whole), is_valued=is_valued)

    def preparing_waiting(self, requests: Sequence[Positions], *, to_show: bool) -> Iterator[None]:
        """To show how they differ, or else to approve them."""
        plans = []
        for request in requests:
            plans.append(plan := self._as_asked(request))
            is_valued = self._exposures[request.participant].is_bound
            yield from plan.reading() if to_show else plan.booking(is_valued=is_valued)
        self._ready = plans or self._ready

    def _booking(self, plan: Plan, *, is_valued: bool) -> Iterator[None]:
        yield from plan.booking(is_valued=is_valued)
        self._ready = [plan]

    def change(self, message: Carrying, sender: str) -> ControlChange:
        firm, level = message.participant, self._registry.level_of(sender, message.participant)
        old, new = value_of(firm not in self._not_carried), value_of(message.carry)
        return ControlChange("carrying", "carry", level, firm, old=old, new=new)

    def differences(self, request: Positions) -> Statement | None:
        """Of one that waits for a second person. None if it would now be refused."""
        try:
            return self._reader.told(request, self._as_asked(request).read())
        except Refusal:
            return None

    def state(self, message: Position, sender: str, time_ms: int) -> str | None:
        """Returns a note if it has dropped the book."""
        firm, holdings = message.participant, self._holdings
        self._authorize(message, sender)
        self._check_operator(firm, sender, time_ms)
        series, last = self._reader.series(message), self._last.get(firm)
        if last and self._reader.is_of_today(last.as_of):
            raise malformed(
                f"today's close has been stated for {firm}; correct it with `positions`"
            )
        is_first = not (message.keep_book or (last and last.received == self._today))
        before = None if is_first else holdings.stated(firm, series)
        # What has ceased to be listed can still be taken back.
        if message.quantity or holdings.stated(firm, series) is None:
            check_listed(series, self._registry.known_board(series.product), self._today)
        if before is None and not is_first and holdings.count(firm) >= capacity.POSITIONS:
            raise capacity.exceeded(capacity.POSITIONS, f"positions of {firm}")
        if self._approvals.is_listed(sender):
            text = "a `position` cannot be signed; send the whole book as `positions`"
            raise Refusal(Code.SIGNATURE, RULE, text)
        is_second = message.keep_book or (
            last and not is_first and (last.is_whole or before is not None)
        )
        more = message.quantity - (before or 0)
        if is_second and self._approvals.guards(sender) and self._may_lower(firm, series, more):
            text = "it may lower a margin that has been stated; send the whole book as `positions`"
            raise Refusal(Code.FOUR_EYES, RULE, text)
        dropped = holdings.carried(firm) if is_first else 0
        if self.begin_lines(firm, sender, time_ms, keep_book=message.keep_book):
            peers = self._exposures.peers
            notice = replace(peers.last_told(firm), stated_on=self._today, stated_by=sender)
            peers.tell(replace(notice, keep_book=message.keep_book), time_ms)
        holdings.state(firm, series, message.quantity)
        return f"the carried book is dropped, with its {dropped} positions" if dropped else None

    def begin_lines(self, firm: str, sender: str, time_ms: int, *, keep_book: bool) -> bool:
        """It has had a `position` message in some shard. Returns whether that is news."""
        last = self._last.get(firm)
        self._steps.waiting.for_book(firm, time_ms)
        self._exposures[firm].forget_room()
        self._exposures.due.add(firm)
        if not keep_book and (last is None or last.received != self._today):
            plan, self._ready = self._dropping(firm), []
            plan.carry_out()
            self._holdings.resume_book(firm)
            self._last.put(firm, Stated(self._registry.day.previous, sender, self._today, False))
        elif last and (last.digest or sender == OPERATOR != last.sender):
            stated_by = sender if sender == OPERATOR else last.sender
            self._last.put(firm, replace(last, sender=stated_by, id=None, digest=b""))
        else:
            return False
        return True

    def _signer(self) -> str:
        person = self._registry.trail.person
        return (person and person.key) or ""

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
        if self._reader.is_of_today(as_of) and time_ms < local_ms(as_of, FIRST_CLOSE):
            text = f"{as_of} has not closed; this morning's book is the one as of {day.previous}"
            raise malformed(text)
        if last and self._opens(as_of) < self._opens(last.as_of):
            raise malformed(f"{message.participant} has a later statement, as of {last.as_of}")
        self._check_operator(message.participant, sender, time_ms)

    def _opens(self, as_of: dt.date) -> dt.date:
        return self._registry.day.calendar.next(as_of)

    def _is_second(self, message: Positions) -> bool:
        last, opens = self._last.get(message.participant), self._opens(message.as_of)
        return bool(last and (last.received == self._today or self._opens(last.as_of) == opens))

    def _is_guarded(self, message: Positions, sender: str) -> bool:
        approvals = self._approvals
        return approvals.guards(sender) if self._is_second(message) else approvals.is_listed(sender)

    def _may_lower(self, firm: str, series: SeriesId, more: int) -> bool:
        """A margin in one family does not depend on the others, so one line needs no copy."""
        book, head = self._exposures.portfolio(firm), self._registry.families[series.product]
        lacks, before = head in book.lacking["margin"], book.margins[book.currency(head)]
        book.add(series, (more, more, 0))
        book.settle()
        lacks, after = lacks or head in book.lacking["margin"], book.margins[book.currency(head)]
        book.add(series, (-more, -more, 0))
        return lacks or after < before

    def _take(self, message: Positions, plan: Plan, sender: str) -> Decision:
        firm, reading = message.participant, plan.read()
        told = self._reader.told(message, reading)
        plan.carry_out()
        if self._reader.is_of_today(message.as_of):
            self._holdings.begin_book(firm)
        else:
            self._holdings.resume_book(firm)
        self._note(message, reading, sender)
        self._steps.unblocked.add(firm)
        self._exposures.due.add(firm)
        ended = ", ".join(map(str, reading.ended[:_MOST_NAMED]))
        note = f"{len(reading.ended)} lines are left out, since they have ended: {ended}"
        return Decision("applied", "", note=note if ended else None, statement=told)

    def _note(self, message: Positions, reading: Reading, sender: str) -> None:
        stated = Stated(message.as_of, sender, self._today, True, message.id, reading.digest)
        self._last.put(message.participant, stated)

    def _as_asked(self, request: Positions) -> Plan:
        is_of_today = self._reader.is_of_today(request.as_of)
        return self._plan(request, self._asked.get(request.participant) if is_of_today else None)

    def _dropping(self, firm: str) -> Plan:
        empty = Positions(participant=firm, as_of=self._registry.day.previous, positions=())
        return self._plan(empty, keep_lines=True)

    def _plan(
        self, message: Positions, asked: Changes | None = None, *, keep_lines: bool = False
    ) -> Plan:
        for plan in self._plans:
            if plan.is_for(message, asked, keep_lines) and plan.is_valid:
                return plan
        self._plans.add(plan := Plan(self._reader, self._exposures, message, asked, keep_lines))
        return plan

    def _set_carrying(self, message: Carrying, sender: str) -> Decision:
        self._registry.trail.note(self.change(message, sender))
        if message.carry:
            self._not_carried.remove(message.participant)
        else:
            self._not_carried.put(message.participant, True)
        return Decision("applied", "")
