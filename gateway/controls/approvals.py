"""Requests that wait for a second person."""

from collections import Counter
from collections.abc import Iterator

from msgspec import Struct, structs

from gateway.controls import capacity
from gateway.controls.limits.figures import Scope, given_figures
from gateway.controls.people import Lists, are_one, folded
from gateway.controls.stops import Target
from gateway.messages.bust import Bust
from gateway.messages.changes import LapseCause, Person, RequestLapsed
from gateway.messages.clock import local_date
from gateway.messages.codec import embed, encode, type_of
from gateway.messages.control import (
    Approve,
    BookMessage,
    Limit,
    Positions,
    Release,
    StopTarget,
    TradeOverride,
    Verdict,
    WithdrawRequest,
)
from gateway.messages.operator import Exclusion, Participant, Settings
from gateway.messages.people import People
from gateway.messages.reasons import PROTOCOL, Code, Refusal
from gateway.messages.scalars import OPERATOR, Level
from gateway.messages.signing import batch_digest, digest, signed_bytes
from gateway.reference.registry import Registry
from gateway.state.index import Index
from gateway.state.store import Store, TableKind

RULE = "Four-eyes principle"
NOTE = "needs an `approve` from a second person"

Loosening = Limit | Release | TradeOverride | Participant | Settings | People | BookMessage | Bust


class WaitingRequest(Struct, array_like=True, gc=False):
    request: Loosening
    # A later control on the same subject makes the request stale.
    subject: str
    # Earlier releases kept neither of these.
    asker: Person | None = None
    # Of the request and of when it came, so that no approval fits one that is sent again.
    stamp: str = ""

    @property
    def asked_by(self) -> Person:
        return self.asker or Person(self.request.by or "", False)

    @property
    def digest(self) -> str:
        return self.stamp or digest(encode(self.request))


# By "<sender>:<id>". What is not approved lapses with the day.
WAITING = TableKind[WaitingRequest]("awaiting_approval", WaitingRequest)
# Signed requests that have waited today. An approval that is meant for one must meet no other.
WAITED = TableKind[bool]("signed_requests", bool)


def stop_subject(target: Target, level: Level) -> str:
    return f"stop:{target.key(level)}"


def limit_subject(message: Limit, level: Level) -> str:
    return f"limit:{Scope.of(message, level).key}"


def override_subject(message: TradeOverride, sender: str) -> str:
    return f"override:{sender}:{message.trade_ref}"


def concerned(registry: Registry, message: Struct) -> list[str]:
    """The firms that hear of a control besides its sender."""
    if isinstance(message, Limit | StopTarget):
        return registry.reached(message.participant, message.clearing_member)
    if isinstance(message, Participant | People | Exclusion | BookMessage):
        return [message.participant]
    return []


class Approvals:
    def __init__(self, store: Store, registry: Registry, people: Lists) -> None:
        self._registry = registry
        self._trail = registry.trail
        self._people = people
        self._table = store.table(WAITING, day=registry.day.date)
        self._waited = store.table(WAITED, day=registry.day.date)
        self._counts: Counter[str] = Counter()
        # Under its sender, its subject and its batch.
        self._index = Index[WaitingRequest]()
        for key in self._table:
            self._list(key)

    def are_needed(self, sender: str) -> bool:
        if sender == OPERATOR:
            return bool(self._registry.settings.four_eyes)
        return self._registry.known_member(sender).record.four_eyes

    def guards(self, sender: str) -> bool:
        """Whether loosening takes a second person, or a signature."""
        return self.are_needed(sender) or self.is_listed(sender)

    def is_listed(self, sender: str) -> bool:
        return self._people.of(sender) is not None

    def must_wait(self, message: Loosening, sender: str) -> bool:
        """For a request that loosens. Raises a Refusal if it can neither apply nor wait."""
        if self.are_needed(sender):
            self.check(message, sender)
            return True
        self.check_signed(sender)
        return False

    def check_signed(self, sender: str) -> None:
        """For what loosens, and needs no second person."""
        if self.is_listed(sender):
            self._person(sender)

    def check(self, message: Loosening, sender: str) -> None:
        """Raises a Refusal if the request could not wait."""
        if message.by is None or message.id is None:
            text = "the request needs `id` and, in `by`, who asks"
            if isinstance(message, Participant | Settings):
                text = f"this would turn `four_eyes` off, so {text}"
            raise Refusal(Code.FOUR_EYES, RULE, text)
        self._person(sender)
        if (key := f"{sender}:{message.id}") in self._table:
            raise Refusal(Code.DUPLICATE_ID, PROTOCOL, f"a request {message.id} is already waiting")
        if key in self._waited:
            raise Refusal(Code.DUPLICATE_ID, PROTOCOL, f"a request {message.id} has waited today")
        if sender != OPERATOR and self._counts[sender] >= capacity.WAITING:
            raise capacity.exceeded(capacity.WAITING, f"waiting requests of {sender}")
        if message.batch and self._index.count(_batch(sender, message)) >= capacity.BATCH:
            what = f"requests in the batch {message.batch}; give the rest another `batch`"
            raise capacity.exceeded(capacity.BATCH, what)

    def hold(self, message: Loosening, sender: str, subject: str, lines: bytes = b"") -> None:
        """`lines` is a digest that stands for those of a statement."""
        self.check(message, sender)
        self.drop(subject, message)
        key, time_ms = f"{sender}:{message.id}", self._trail.time_ms
        signed = signed_bytes(_without_lines(message), sender, local_date(time_ms))
        stamp = digest(b"%d\n%b%b" % (time_ms, signed, lines))
        self._table.put(key, WaitingRequest(message, subject, self._trail.person, stamp))
        self._list(key)
        if self._table[key].asked_by.verified:
            self._waited.put(key, True)

    def drop(self, subject: str, later: Struct | None = None) -> None:
        """A later limit leaves alone what waits for other figures."""
        for key, row in list(self._index.of([subject])):
            if not (_figures(later) and _figures(later).isdisjoint(_figures(row.request))):
                self.lapse(key, "replaced")

    def lapse(
        self, key: str, cause: LapseCause, by: Person | None = None, reason: str | None = None
    ) -> None:
        """Those who were told that it waits are told that it no longer does."""
        row, (sender, _, id_) = self._table[key], key.partition(":")
        request = _without_lines(row.request)
        notice = RequestLapsed("", sender, id_, type_of(request), cause, embed(encode(request)))
        notice.participant, notice.asked_by = getattr(request, "participant", None), row.asked_by
        notice.ended_by, notice.reason = by, reason
        self._trail.lapsed.append((notice, concerned(self._registry, request)))
        self.remove(key)

    def lapse_unsigned(self, sender: str) -> None:
        """After its list of people has changed."""
        for key, row in list(self.of(sender)):
            if not self._people.counts(row.asked_by, sender):
                self.lapse(key, "key_removed")

    def end_day(self) -> None:
        for key in sorted(self._table):
            self.lapse(key, "day_ended")

    def chosen(self, message: Verdict, sender: str) -> list[str]:
        """The keys of what the message is about. Raises a Refusal unless it may decide on all."""
        # First, so that a bad signature costs no pass over a batch.
        person = self._person(sender) if message.by else None
        rows = self.named(message, sender)
        what = f"request {message.request}" if message.request else f"batch {message.batch}"
        if not rows:
            raise Refusal(Code.UNKNOWN_TRADE, RULE, f"no {what} of {sender} awaits approval")
        must_have_asked = isinstance(message, WithdrawRequest)
        for asker in {row.asked_by.name: row.asked_by for row in rows.values()}.values():
            if person is None or are_one(person, asker) != must_have_asked:
                whom = asker.name if must_have_asked else f"someone other than {asker.name}"
                raise Refusal(Code.FOUR_EYES, RULE, f"`by` must name {whom}, who asked")
        if isinstance(message, Approve):
            self._check_digest(message, sender, [row.digest for row in rows.values()], what)
        return list(rows)

    def named(self, message: Verdict, sender: str) -> dict[str, WaitingRequest]:
        if not message.request:
            return dict(self._index.of([_batch(sender, message)]))
        key = f"{sender}:{message.request}"
        return {key: self._table[key]} if key in self._table else {}

    def has(self, key: str) -> bool:
        return key in self._table

    def get(self, key: str) -> WaitingRequest:
        return self._table[key]

    def of(self, sender: str, after: str = "") -> Iterator[tuple[str, WaitingRequest]]:
        """In the order of their IDs."""
        return self._index.of([sender], f"{sender}:{after}")

    def remove(self, key: str) -> None:
        self._counts[key.partition(":")[0]] -= 1
        self._index.remove(key)
        self._table.remove(key)

    def _person(self, sender: str) -> Person:
        """Whom the request in hand names. Raises a Refusal if that name does not count."""
        person = self._trail.person
        if person is None or not folded(person.name):
            raise Refusal(Code.FOUR_EYES, RULE, "the request needs a person's name in `by`")
        if not self._people.counts(person, sender):
            raise Refusal(Code.SIGNATURE, RULE, self._trail.doubt)
        return person

    def _check_digest(self, message: Approve, sender: str, digests: list[str], what: str) -> None:
        if self._trail.digest is None:
            if message.batch or self._people.of(sender) is not None:
                raise Refusal(Code.FOUR_EYES, RULE, f"the approval needs the `digest` of {what}")
        elif self._trail.digest != (batch_digest(digests) if message.batch else digests[0]):
            text = f"what waits as {what} is not what has this `digest`; look at it again"
            raise Refusal(Code.TERMS_DIFFER, RULE, text)

    def _list(self, key: str) -> None:
        row, sender = self._table[key], key.partition(":")[0]
        self._counts[sender] += 1
        batch = [_batch(sender, row.request)] if row.request.batch else []
        self._index.put(key, row, [sender, row.subject, *batch])


def _without_lines(request: Loosening) -> Loosening:
    return structs.replace(request, positions=()) if isinstance(request, Positions) else request


def _batch(sender: str, message: Loosening | Verdict) -> str:
    return f"batch:{sender}:{message.batch}"


def _figures(message: Struct | None) -> set[str]:
    return {name for name, _ in given_figures(message)} if isinstance(message, Limit) else set()
