"""A side as it is written in a trade, with all that the checks need to know about it."""

from msgspec import Struct

from gateway.controls.exposure import Exposure
from gateway.controls.limits.caps import TraderCaps
from gateway.controls.limits.settings import Limits
from gateway.controls.stops import Stops, StoredStop
from gateway.messages.codec import encode
from gateway.messages.scalars import OpenClose, account_type, one_copy
from gateway.messages.trading import Side
from gateway.reference.registry import Member


class Party(Struct, gc=False):
    firm: str
    # None if the firm is not a participant.
    member: Member | None
    # Where it is admitted and cleared, and no stop reaches it in any product.
    free_in: frozenset[str]
    stops: list[StoredStop]
    close_only: list[StoredStop]
    limits: TraderCaps
    exposure: Exposure
    # The senders whose entries it agrees to in advance; None for all.
    trusted: frozenset[str] | None
    # Whether it has trader, account and open_close.
    is_complete: bool
    # A, P or M, which decides the fee.
    account_type: str
    # Participant, trader, account and open_close.
    names: tuple[str, str | None, str | None, OpenClose | None]
    # Its Clearing Member, and whether that is another firm.
    clearer: str
    is_client: bool
    # As JSON: for these two, and for the other side.
    full: bytes
    masked: bytes


def resolve_party(
    side: Side, member: Member | None, limits: Limits, stops: Stops, exposure: Exposure
) -> Party:
    # Otherwise each product's table of usage would keep a copy of each name.
    firm = one_copy(side.participant)
    trader = side.trader and one_copy(side.trader)
    account = side.account and one_copy(side.account)
    reaching = stops.on_trader(member, side.trader) if member else []
    barring = [stop for stop in reaching if not stop.target.close_only]
    trusted = member.auto_approve if member else frozenset()
    is_free = member and member.cleared and not barring and member.has_trader(side.trader)
    return Party(
        firm,
        member,
        free_in=member.facilities if member and is_free else frozenset(),
        stops=barring,
        close_only=[stop for stop in reaching if stop.target.close_only],
        limits=limits.of(firm, side.trader, side.account),
        exposure=exposure,
        trusted=None if "*" in trusted else trusted,
        is_complete=bool(side.trader and side.account and side.open_close),
        account_type=account_type(side.account),
        names=(firm, trader, account, side.open_close),
        clearer=member.clearing_member if member else "",
        is_client=member is not None and member.clearing_member != firm,
        full=encode(side),
        masked=encode(Side(firm, quantity=side.quantity)),
    )
