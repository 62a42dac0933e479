"""A firm's limits at a moment of the past, as a query would have given them.

They are worked out forwards from the firm's admission or from an answer to a query. Where the
record has neither since its last gap, they are worked out backwards from the next answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from msgspec import Struct, convert, json, structs

from gateway.controls.limits.figures import (
    EVERYONE,
    Scope,
    Value,
    clients_of,
    exceeds,
    given_figures,
)
from gateway.errors import GatewayError
from gateway.messages.clock import format_time, local_date, to_ms
from gateway.messages.control import Limit
from gateway.messages.outputs import LimitInForce
from gateway.messages.scalars import OPERATOR, Level, decode_price
from gateway.tools.record.held import Held, Key, key_of, read_limit
from gateway.tools.record.record import Record, Report, Snapshot
from gateway.tools.record.told import read_told

Limits = dict[Key, Held]


@dataclass
class Past:
    firms: dict[str, Limits] = field(default_factory=dict)
    # Who cleared each of them then, if the record says.
    clearers: dict[str, str | None] = field(default_factory=dict)
    # By why they may be incomplete, the firms.
    doubts: dict[str, list[str]] = field(default_factory=dict)


_NO_ANSWER = "the record lacks earlier controls, and has no answer to a query to work back from"
_RAISES = "the record has a gap before, and a raise from then that has ended since would not show"
_NO_CLEARER = "the record does not say who cleared the firm, so no Clearing Member's default shows"
_MOVED = "the firm has changed its Clearing Member since, whose defaults may not show"


class _Changed(Struct):
    time_ms: int
    # Each with what it was, and what it became.
    limits: dict[Key, tuple[Held, Held]]


class _Asked(Struct):
    """A `limit` of a release before 1.2.0, whose decision does not say what it changed."""

    time_ms: int
    sender: str
    message: Limit
    only_lowers: bool


class _Cleared(Struct):
    """Without `old` it is the firm's admission."""

    time_ms: int
    old: str | None
    new: str


class _Lost(Struct):
    time_ms: int


_Event = _Changed | _Asked | _Cleared | _Lost | Snapshot


def limits_as_of(record: Record, time_ms: int, participant: str | None = None) -> Past:
    """Of that firm, or of all that the record's firm could ask about then."""
    losses = []
    for gap in record.gaps(of_controls=True):
        if (gap.since_ms or 0) <= time_ms < gap.until_ms:
            raise GatewayError(
                f"the record cannot tell the limits at {format_time(time_ms)}: {gap}"
            )
        losses.append(((gap.after, gap.until_ms, 0), _Lost(gap.until_ms)))
    past, read = Past(), dict[int, list[_Event]]()
    for firm in record.firms(participant):
        placed: list[tuple[tuple[int, int, int], _Event]] = [*losses]
        placed += [((each.after, each.time_ms, 1), each) for each in record.snapshots(firm)]
        for report in record.on_limits(firm):
            # A default is read once, for all firms.
            if report.number not in read:
                read[report.number] = [*_events(report)]
            placed += [((report.number, -1, 0), each) for each in read[report.number]]
        events = [event for _, event in sorted(placed, key=lambda each: each[0])]
        _Firm(firm, record.source.firm).add_to(past, events, time_ms)
    # A slip in the year must not read as a firm that could trade without limits.
    if (first := record.first_date()) and local_date(time_ms) < first:
        past.doubts[f"the record begins later, on {first}"] = [*past.firms]
    return past


def clearers(record: Record, firm: str) -> Callable[[int], set[str]]:
    """For a time, the Clearing Members that the firm may have had then. Empty if none is known."""
    events = (each for report in record.on_limits(firm) for each in _events(report))
    moves = [each for each in events if isinstance(each, _Cleared)]
    moved = (name for each in moves for name in (each.old, each.new))
    known = {*filter(None, (*moved, *(each.clearing_member for each in record.snapshots(firm))))}
    if not moves or record.gaps(of_controls=True):
        return lambda _: known

    def then(time_ms: int) -> set[str]:
        # At the instant of a move it is both.
        before = [each.new for each in moves if each.time_ms <= time_ms][-1:]
        after = [each.old or each.new for each in moves if each.time_ms >= time_ms][:1]
        return {*before, *after}

    return then


def _events(report: Report) -> Iterator[_Event]:
    told = read_told(report)
    if told.changes is None:
        if told.content.get("type") == "limit":
            message = convert(told.content, Limit, dec_hook=decode_price)
            in_part = report.status == "pending" or (told.note or "").startswith(_IN_PART)
            yield _Asked(report.time_ms, report.sender or "", message, in_part)
        return
    limits = (each for each in told.changes if each.kind == "limit")
    yield _Changed(report.time_ms, {key_of(x): (Held.of(x.old), Held.of(x.new)) for x in limits})
    for each in told.changes:
        if (each.kind, each.field) == ("participant", "clearing_member") and each.new:
            yield _Cleared(report.time_ms, each.old.value if each.old else None, each.new.value)


# How those releases began the note of a limit of which they applied only what it lowered.
_IN_PART = ("what it tightens", "a later limit")


class _Firm:
    def __init__(self, firm: str, reader: str) -> None:
        self._firm, self._reader = firm, reader
        self._held: Limits = {}
        self._clearer: str | None = None
        # Whether `_held` is all that there was.
        self._is_whole = False

    def add_to(self, past: Past, events: list[_Event], time_ms: int) -> None:
        """Unless it was not yet admitted then, or was not the reader's client."""
        # In the order in which they were decided, which a control that overtakes others upsets.
        end = next((n for n, each in enumerate(events) if each.time_ms > time_ms), len(events))
        before, after = events[:end], events[end:]
        self._clearer = _first_clearer(events)
        for event in before:
            self._apply(event)
        move = next((each for each in after if isinstance(each, _Cleared | _Lost)), None)
        if isinstance(move, _Cleared):
            self._clearer = move.old
            if move.old is None:
                return
        if self._clearer and self._reader not in (OPERATOR, self._firm, self._clearer):
            return
        doubts = [] if self._is_whole else self._complete(before, after, move)
        if self._reader == OPERATOR and not self._clearer:
            doubts += [_NO_CLEARER] * any(scope.clearing_member for scope, _ in self._held)
        held = ((key, each.at(time_ms)) for key, each in self._held.items() if self._reaches(key))
        past.firms[self._firm] = {key: each for key, each in held if each.value is not None}
        past.clearers[self._firm] = self._clearer
        for doubt in doubts:
            past.doubts.setdefault(doubt, []).append(self._firm)

    def _apply(self, event: _Event) -> None:
        match event:
            case _Changed():
                self._held |= {key: new for key, (_, new) in event.limits.items()}
            case _Asked():
                self._held |= self._set_by(event)
            case Snapshot():
                self._held, self._is_whole = self._listed(event), True
                self._clearer = event.clearing_member or self._clearer
            case _Cleared():
                self._clearer = event.new
                # The limits that reach a new firm follow, if there are any.
                if event.old is None:
                    self._held, self._is_whole = {}, True
                elif self._is_leaving(event):
                    self._is_whole = False
            case _Lost():
                self._held, self._is_whole = {}, False

    def _complete(
        self, before: list[_Event], after: list[_Event], move: _Event | None
    ) -> list[str]:
        """Returns the doubts that remain."""
        answer, has_gap = self._work_back(after), any(isinstance(each, _Lost) for each in before)
        if answer is None:
            # Earlier releases did not report every control.
            return [_NO_ANSWER] * (has_gap or any(isinstance(x, _Asked) for x in (*before, *after)))
        has_moved = isinstance(move, _Cleared) and move.time_ms <= answer.time_ms
        return [_RAISES, *[_MOVED] * has_moved] if has_gap else []

    def _work_back(self, after: list[_Event]) -> Snapshot | None:
        """A figure was what its next change found, or else what the next answer lists."""
        found: Limits = {}
        for event in after:
            if isinstance(event, _Lost) or self._is_leaving(event):
                break
            if isinstance(event, _Changed):
                found = {key: old for key, (old, _) in event.limits.items()} | found
            elif isinstance(event, _Asked):
                found = {key: self._held.get(key, Held()) for key in self._set_by(event)} | found
            elif isinstance(event, Snapshot):
                self._held = self._listed(event) | found | self._held
                return event
        self._held = found | self._held
        return None

    def _is_leaving(self, event: _Event) -> bool:
        """From then on the reader hears no more of the firm."""
        return isinstance(event, _Cleared) and event.old == self._reader != self._firm

    def _reaches(self, key: Key) -> bool:
        scope = key[0]
        if not scope.clearing_member:
            return scope.participant in (self._firm, EVERYONE)
        # A firm hears only of its own member's defaults, and a member only of its own.
        is_its_own = self._clearer is None and self._reader != OPERATOR
        return scope.clearing_member != self._firm and (
            is_its_own or scope.clearing_member == self._clearer
        )

    def _listed(self, answer: Snapshot) -> Limits:
        """Before release 1.2.0 an answer marked no default of the exchange, and had no `then`."""
        limits, found = json.decode(answer.limits, type=list[LimitInForce]), Limits()
        is_marked = any(each.everyone for each in limits)
        for limit in limits:
            key, held = read_limit(self._firm, limit)
            if limit.level == "exchange" and not is_marked:
                default = structs.replace(key[0], participant=EVERYONE), key[1]
                known = self._held.get(default, Held()).at(answer.time_ms)
                key = default if default not in found and known.value == held.value else key
            known = self._held.get(key, Held())
            is_same = (known.value, known.until_ms) == (held.value, held.until_ms)
            found[key] = known if is_same and held.beneath is None else held
        return found

    def _set_by(self, asked: _Asked) -> Limits:
        message, found = asked.message, Limits()
        level: Level = "exchange" if asked.sender == OPERATOR else "clearing_member"
        if asked.sender == message.participant != self._clearer:
            level = "participant"
        scope = Scope.of(message, level)
        for name, value in given_figures(message):
            if asked.only_lowers and exceeds(value, self._bound(scope, name, asked.time_ms)):
                continue
            found[scope, name] = Held(value)
            if message.until:
                beneath = self._held.get((scope, name), Held()).lasting
                found[scope, name] = Held(value, to_ms(message.until), beneath)
        return found

    def _bound(self, scope: Scope, name: str, time_ms: int) -> Value | None:
        """The figure that a request would displace."""
        for whom in (scope.participant, clients_of(self._clearer or self._reader), EVERYONE):
            for each in (scope, Scope(scope.level, whom, "", "", "")):
                held = self._held.get((structs.replace(each, participant=whom), name), Held())
                if (value := held.at(time_ms).value) is not None:
                    return value
        return None


def _first_clearer(events: list[_Event]) -> str | None:
    for event in events:
        if isinstance(event, _Cleared):
            return event.old
        if isinstance(event, Snapshot) and event.clearing_member:
            return event.clearing_member
    return None
