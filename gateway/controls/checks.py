"""Holds each party of a trade against its admission, its stops and its limits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from gateway.controls.limits.caps import Caps
from gateway.controls.limits.figures import Cap
from gateway.controls.parties import Party
from gateway.controls.stake import Stake
from gateway.controls.stops import LEVEL_NAMES, RULE
from gateway.controls.usage import NONE
from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitWarning
from gateway.messages.reasons import PROTOCOL, Code, Reason
from gateway.messages.scalars import Level, plain

# A limit's level can be told from its rule, which is how a trade override finds its own.
LIMIT_RULES: dict[Level, str] = {
    "exchange": "Exchange limit",
    "clearing_member": "General Conditions 3.5.1",
    "participant": "Participant's own limit",
}
_ADMISSION = "Clearing Conditions II 4.1.1"


def check_parties(
    parties: Iterable[Party], facility: str, product: str, reasons: list[Reason]
) -> None:
    for party in parties:
        if facility not in party.free_in:
            reasons += _bars(party, facility, product)


def check_other_ids(parties: Iterable[Party], ids: Sequence[str], reasons: list[Reason]) -> None:
    """A stop under one of a weekly's two IDs holds under the other."""
    for party in parties:
        for stop in party.stops:
            if stop.target.product in ids:
                reasons.append(Reason(Code.PARTICIPANT_STOPPED, RULE, stop.describe(), party.firm))


def check_limits(
    stakes: Sequence[Stake], reasons: list[Reason], close_only: Callable[[Stake], object]
) -> bool:
    """Today's usage must not include the stakes yet.

    Returns whether usage is high enough for a warning to be possible.
    """
    is_high = False
    for stake in stakes:
        party, product = stake.party, stake.limits
        long, short = stake.long, stake.short
        caps, size = party.limits[product.key], long + short
        if size > product.max_quantity:
            text = (
                f"quantity {size} is above {stake.product.product}'s most, {product.max_quantity}"
            )
            reasons.append(Reason(Code.LIMIT_EXCEEDED, LIMIT_RULES["exchange"], text))
        if size > caps.lowest_quantity:
            reasons += _breaches(stake, caps.max_quantity, "quantity", size)
        if caps.lacks_required:
            reasons.append(_required(stake))
        if stake.scaled_value > caps.lowest_value:
            reasons += _too_valuable(stake, caps)
        if party.exposure.is_bound:
            party.exposure.make_room(stake.legs, stake.units)
        used_long, used_short = product.usage.get(party.firm, NONE)
        # A strategy goes both ways, so a firm's two sides of one must be added up.
        if (
            used_long + long >= caps.long_warning
            or used_short + short >= caps.short_warning
            or (long and short)
        ):
            is_high = True
            if not (party.exposure.is_bound and close_only(stake)):
                reasons += _totals_exceeded(stake, stakes)
    return is_high


def warnings(stakes: Sequence[Stake], trade_ref: str, time_ms: int) -> list[LimitWarning]:
    """For each limit whose warning share the stakes, just counted, have reached."""
    found = []
    for stake in stakes:
        firm, product, time = stake.party.firm, stake.product.product, format_time(time_ms)
        for total in _totals(stake, stakes):
            if total.used - total.added < total.warning <= total.used:
                limit, level = int(total.caps[0].value), total.caps[0].scope.level
                warning = LimitWarning(
                    time, firm, product, total.direction, total.used, limit, level, trade_ref
                )
                if warning not in found:
                    found.append(warning)
    return found


class _Total(Struct, gc=False):
    direction: Literal["long", "short"]
    caps: list[Cap]
    warning: int
    added: int
    used: int


def _totals(stake: Stake, stakes: Sequence[Stake]) -> Iterator[_Total]:
    """Each limited direction that the stake adds to."""
    firm, caps = stake.party.firm, stake.party.limits[stake.limits.key]
    long, short = stake.limits.usage.get(firm, NONE)
    # A firm can be on both sides.
    own = [other for other in stakes if other.party.firm == firm and other.product is stake.product]
    if stake.long and caps.max_long:
        yield _Total("long", caps.max_long, caps.long_warning, sum(s.long for s in own), long)
    if stake.short and caps.max_short:
        yield _Total("short", caps.max_short, caps.short_warning, sum(s.short for s in own), short)


def _totals_exceeded(stake: Stake, stakes: Sequence[Stake]) -> Iterator[Reason]:
    for total in _totals(stake, stakes):
        what = f"with {total.added} more, today's {total.direction} total"
        yield from _breaches(stake, total.caps, what, total.used + total.added)


def _bars(party: Party, facility: str, product: str) -> Iterator[Reason]:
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
    if not member.has_trader(trader := party.names[1]):
        text = f"{firm} has not registered the trader {trader}"
        yield Reason(Code.UNKNOWN_TRADER, PROTOCOL, text, firm)
    for stop in party.stops:
        if stop.target.product in (None, product):
            yield Reason(Code.PARTICIPANT_STOPPED, RULE, stop.describe(), firm)


def _required(stake: Stake) -> Reason:
    firm = stake.party.firm
    text = f"{firm} has no size limit in {stake.product.product}, and the operator requires one"
    return Reason(Code.LIMIT_REQUIRED, LIMIT_RULES["clearing_member"], text, firm)


def _too_valuable(stake: Stake, caps: Caps) -> list[Reason]:
    if (value := stake.value) is not None:
        return _breaches(stake, caps.max_value, "value", value)
    product = stake.product.product
    if stake.product.point_value is not None:
        text = f"a leg in {product} has no settlement price or print, which a value limit needs"
        return [Reason(Code.NO_REFERENCE_PRICE, PROTOCOL, text, stake.party.firm)]
    text = f"the catalogue has no point value for {product}, which a value limit needs"
    return [Reason(Code.PRODUCT_INCOMPLETE, PROTOCOL, text, stake.party.firm)]


def _breaches(stake: Stake, caps: list[Cap], what: str, amount: int | Decimal) -> list[Reason]:
    """One reason for each level's limit that `amount` is above, the lowest first."""
    firm = stake.side.participant
    return [
        breach(firm, cap, f"{what} {plain(Decimal(amount))}") for cap in caps if amount > cap.value
    ]


def breach(firm: str, cap: Cap, what: str) -> Reason:
    scope = cap.scope
    text = (
        f"{what} is above the limit of {plain(cap.value)} set by {LEVEL_NAMES[scope.level]} "
        f"for {scope.who(firm)} in {scope.product or scope.asset_class or 'any product'}"
    )
    return Reason(Code.LIMIT_EXCEEDED, LIMIT_RULES[scope.level], text, firm)
