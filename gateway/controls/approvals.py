"""Requests that wait for a second person."""

from collections import Counter
from collections.abc import Iterator

from msgspec import Struct, structs

from gateway.controls import capacity
from gateway.controls.limits.figures import Scope
from gateway.controls.stops import Target
from gateway.messages.changes import LapseCause, Person, RequestLapsed
from gateway.messages.codec import embed, encode, type_of
from gateway.messages.control import (
    Approve,
    BookMessage,
    Limit,
    Positions,
    Release,
    StopTarget,
    TradeOverride,
)
from gateway.messages.operator import Exclusion, Participant, Settings
from gateway.messages.reasons import PROTOCOL, Code, Refusal
from gateway.messages.scalars import OPERATOR, Level
from gateway.reference.registry import Registry
from gateway.state.index import Index
from gateway.state.store import Store, TableKind

RULE = "Four-eyes principle"
NOTE = "needs an `approve` from a second person"

Loosening = Limit | Release | TradeOverride | Participant | Settings | BookMessage


class Waiting(Struct, array_like=True, gc=False):
    request: Loosening
    # A later control on the same subject makes the request stale.
    subject: str
    # An earlier release did not keep it.
    asker: Person | None = None

    @property
    def asked_by(self) -> Person:
        return self.asker or Person(self.request.by or "", False)


# By "<sender>:<id>". What is not approved lapses with the day.
WAITING = TableKind[Waiting]("awaiting_approval", Waiting)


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
    if isinstance(message, Participant | Exclusion | BookMessage):
        return [message.participant]
    return []


class Approvals:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._table = store.table(WAITING, day=registry.day.date)
        self._by_subject: dict[str, set[str]] = {}
        self._counts: Counter[str] = Counter()
        self._by_sender = Index[Loosening]()
        for key in self._table:
            self._index(key)

    def are_needed(self, sender: str) -> bool:
        if sender == OPERATOR:
            return bool(self._registry.settings.four_eyes)
        return self._registry.known_member(sender).record.four_eyes

    def check(self, message: Loosening, sender: str) -> None:
        """Raises a Refusal if the request could not wait."""
        if message.by is None or message.id is None:
            text = "the request needs `id` and, in `by`, who asks"
            if isinstance(message, Participant | Settings):
                text = f"this would turn `four_eyes` off, so {text}"
            raise Refusal(Code.FOUR_EYES, RULE, text)
        if f"{sender}:{message.id}" in self._table:
            raise Refusal(Code.DUPLICATE_ID, PROTOCOL, f"a request {message.id} is already waiting")
        if sender != OPERATOR and self._counts[sender] >= capacity.WAITING:
            raise capacity.exceeded(capacity.WAITING, f"waiting requests of {sender}")

    def hold(self, message: Loosening, sender: str, subject: str) -> None:
        self.check(message, sender)
        self.drop(subject)
        key = f"{sender}:{message.id}"
        self._table.put(key, Waiting(message, subject, self._registry.trail.person))
        self._index(key)

    def drop(self, subject: str) -> None:
        for key in sorted(self._by_subject.get(subject, ())):
            self.lapse(key, "replaced")

    def lapse(self, key: str, cause: LapseCause) -> None:
        """Those who were told that it waits are told that it no longer does."""
        row, (sender, _, id_) = self._table[key], key.partition(":")
        request = row.request
        if isinstance(request, Positions):
            request = structs.replace(request, positions=())
        notice = RequestLapsed("", sender, id_, type_of(request), cause, embed(encode(request)))
        notice.participant, notice.asked_by = getattr(request, "participant", None), row.asked_by
        self._registry.trail.lapsed.append((notice, concerned(self._registry, request)))
        self.remove(key)

    def end_day(self) -> None:
        for key in sorted(self._table):
            self.lapse(key, "day_ended")

    def find(self, message: Approve, sender: str) -> tuple[str, Waiting]:
        """The key and the request that the message may approve."""
        key = f"{sender}:{message.request}"
        if key not in self._table:
            text = f"no request {message.request} of {sender} awaits approval"
            raise Refusal(Code.UNKNOWN_TRADE, RULE, text)
        request = self._table[key].request
        if message.by is None or message.by.casefold() == (request.by or "").casefold():
            text = f"`by` must name someone other than {request.by}, who asked"
            raise Refusal(Code.FOUR_EYES, RULE, text)
        return key, self._table[key]

    def of(self, sender: str, after: str) -> Iterator[Loosening]:
        """In the order of their IDs."""
        return (request for _, request in self._by_sender.of([sender], f"{sender}:{after}"))

    def check_subject(self, key: str, subject: str) -> None:
        if self._table[key].subject != subject:
            text = "the sender's level has changed since the request; send it again"
            raise Refusal(Code.NOT_AUTHORIZED, RULE, text)

    def remove(self, key: str) -> None:
        subject = self._table[key].subject
        self._by_subject[subject].remove(key)
        if not self._by_subject[subject]:
            del self._by_subject[subject]
        self._counts[key.partition(":")[0]] -= 1
        self._by_sender.remove(key)
        self._table.remove(key)

    def _index(self, key: str) -> None:
        self._by_subject.setdefault(self._table[key].subject, set()).add(key)
        self._counts[sender := key.partition(":")[0]] += 1
        self._by_sender.put(key, self._table[key].request, [sender])
