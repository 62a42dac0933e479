"""A side's firm, trader and account, and the checks of its admission and its stops."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from msgspec import Struct

from gateway.controls.exposure import Exposure
from gateway.controls.limits.caps import TraderCaps
from gateway.controls.limits.settings import Limits
from gateway.controls.stops import Stops, StoredStop
from gateway.messages.reasons import PROTOCOL, Code, Reason, failure
from gateway.messages.scalars import account_type, one_copy
from gateway.messages.trading import Side
from gateway.reference.members import Member
from gateway.state.events import Events

_ADMISSION = "Clearing Conditions II 4.1.1"
# Firms choose the names that they write, so what is kept for them needs a bound.
_MOST_SIDES = 50_000

V = TypeVar("V")


class Party(Struct):
    firm: str
    trader: str | None
    # None if the firm is not a participant.
    member: Member | None
    clearer: str
    # Where it is admitted and cleared, and no stop reaches it in any product.
    free_in: frozenset[str]
    stops: list[StoredStop]
    close_only: list[StoredStop]
    caps: TraderCaps
    exposure: Exposure
    # The senders whose entries it agrees to in advance; None for all.
    trusted: frozenset[str] | None
    # A, P or M, which decides the fee.
    account_type: str


class BySide(dict[tuple[Any, ...], V]):
    """A cache of what rests on a firm's record and controls. Each key starts with the firm."""

    def __init__(self, events: Events) -> None:
        self._keys: dict[str, list[tuple[Any, ...]]] = {}
        events.reference_data.listen(lambda _: self._drop([*self._keys]))
        events.controls.listen(self._drop)

    def keep(self, key: tuple[Any, ...], value: V) -> None:
        if len(self) >= _MOST_SIDES:
            self._drop([*self._keys])
        self[key] = value
        self._keys.setdefault(key[0], []).append(key)

    def _drop(self, firms: Collection[str]) -> None:
        for firm in firms:
            for key in self._keys.pop(firm, ()):
                del self[key]


def resolve_party(
    side: Side, member: Member | None, limits: Limits, stops: Stops, exposure: Exposure
) -> Party:
    reaching = stops.on_trader(member, side.trader) if member else []
    barring = [stop for stop in reaching if not stop.target.close_only]
    trusted = member.auto_approve if member else frozenset()
    is_free = member and member.cleared and not barring and member.has_trader(side.trader)
    return Party(
        # Otherwise each product's table of usage would keep a copy of each name.
        one_copy(side.participant),
        side.trader,
        member,
        clearer=member.clearing_member if member else "",
        free_in=member.facilities if member and is_free else frozenset(),
        stops=barring,
        close_only=[stop for stop in reaching if stop.target.close_only],
        caps=limits.of(side.participant, side.trader, side.account),
        exposure=exposure,
        trusted=None if "*" in trusted else trusted,
        account_type=account_type(side.account),
    )


def check_parties(
    parties: Iterable[Party], facility: str, product: str, reasons: list[Reason]
) -> None:
    for party in parties:
        if facility not in party.free_in:
            reasons += (failure(each, "participants") for each in _bars(party, facility))
            check_stops([party], (None, product), reasons)


def check_stops(
    parties: Iterable[Party], products: Sequence[str | None], reasons: list[Reason]
) -> None:
    for party in parties:
        reasons += (s.failure(party.firm) for s in party.stops if s.target.product in products)


def explain_parties(parties: Iterable[Party], facility: str) -> Iterator[str]:
    for firm, member in {party.firm: party.member for party in parties}.items():
        if member is None:
            yield f"{firm} is not a participant"
            continue
        may = "may" if facility in member.facilities else "may not"
        text = f"{firm} is cleared by {member.clearing_member} and {may} use {facility}"
        if member.record.brokers:
            text += f"; its brokers are {', '.join(member.record.brokers)}"
        approved = ", ".join(sorted(member.auto_approve)).replace("*", "everyone")
        yield f"{text}; it auto-approves {approved}" if approved else text


def _bars(party: Party, facility: str) -> Iterator[Reason]:
    firm, member = party.firm, party.member
    if member is None:
        yield Reason(Code.UNKNOWN_PARTICIPANT, _ADMISSION, f"{firm} is not a participant")
        return
    if not member.cleared:
        text = f"{member.clearing_member}, which clears {firm}, is not a Clearing Member"
        yield Reason(Code.UNKNOWN_PARTICIPANT, _ADMISSION, text)
    if facility not in member.facilities:
        text = f"{firm} may not use the {facility} facility"
        yield Reason(Code.PARTICIPANT_EXCLUDED, "General Conditions 6.2", text, firm)
    if not member.has_trader(party.trader):
        text = f"{firm} has not registered the trader {party.trader}"
        yield Reason(Code.UNKNOWN_TRADER, PROTOCOL, text, firm)
