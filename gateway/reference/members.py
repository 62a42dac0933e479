"""Participants, in the form that the checks read."""

from typing import get_args

from msgspec import Struct

from gateway.messages.operator import (
    Participant,
    Settings,
)
from gateway.messages.scalars import FacilityName
from gateway.state.store import Store, TableKind

PARTICIPANTS = TableKind[Participant]("participants", Participant)
EXCLUSIONS = TableKind[bool]("exclusions", bool)
SETTINGS = TableKind[Settings]("settings", Settings)


def exclusion_key(firm: str, facility: FacilityName) -> str:
    return f"{firm}:{facility}"


class Member(Struct, gc=False):
    """A participant's record, with what its Clearing Member, exclusions and the settings add."""

    record: Participant
    clearing_member: str
    cleared: bool
    facilities: frozenset[str]
    auto_approve: frozenset[str]
    # Who reads the reports about it.
    readers: tuple[str, ...]
    # Messages a second; 0 for no limit.
    rate_limit: int
    # In capitals; None if it has registered none.
    traders: frozenset[str] | None

    def has_trader(self, trader: str | None) -> bool:
        return trader is None or self.traders is None or trader.upper() in self.traders


class Members(dict[str, Member | None]):
    """Builds each member when it is first asked for. An unknown firm gives None."""

    def __init__(self, store: Store) -> None:
        self._participants = store.table(PARTICIPANTS)
        self._exclusions = store.table(EXCLUSIONS)
        self._settings = store.table(SETTINGS)

    def __missing__(self, firm: str) -> Member | None:
        record = self._participants.get(firm)
        if record is None:
            return None
        clearer = self._participants.get(record.clearing_member)
        allowed = get_args(FacilityName) if record.facilities is None else record.facilities
        default_rate = self._settings.get("", Settings()).max_messages_per_second
        member = self[firm] = Member(
            record,
            record.clearing_member,
            cleared=clearer is not None and clearer.clearing_member == clearer.participant,
            facilities=frozenset(
                f for f in allowed if exclusion_key(firm, f) not in self._exclusions
            ),
            auto_approve=frozenset(record.auto_approve),
            readers=tuple(dict.fromkeys((firm, record.clearing_member))),
            rate_limit=record.max_messages_per_second or default_rate or 0,
            traders=None if record.traders is None else frozenset(map(str.upper, record.traders)),
        )
        return member
