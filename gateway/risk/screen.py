"""Holds each party of a trade against its admission, its stops and its limits."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal

from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitWarning
from gateway.messages.reasons import PROTOCOL, Code, Reason
from gateway.messages.scalars import Level, plain
from gateway.reference.registry import Member, Registry
from gateway.risk.limits import Cap, Caps, Limits
from gateway.risk.stake import Stake
from gateway.risk.stops import LEVEL_NAMES, Stops
from gateway.risk.usage import NONE, Usage

# A limit's level can be told from its rule, which is how a trade override finds its own.
LIMIT_RULES: dict[Level, str] = {
    "exchange": "Exchange limit",
    "clearing_member": "General Conditions 3.5.1",
    "participant": "Participant's own limit",
}
DEFAULT_WARN_PERCENT = Decimal(80)
_ADMISSION = "Clearing Conditions II 4.1.1"

Direction = Literal["long", "short"]


class Screen:
    def __init__(self, registry: Registry, limits: Limits, stops: Stops, usage: Usage) -> None:
        self._registry = registry
        self._members = registry.members
        self._limits = limits
        self._stops = stops
        self._usage = usage

    def party(
        self, firm: str, trader: str | None, facility: str, product: str, reasons: list[Reason]
    ) -> None:
        member = self._members[firm]
        if member is None:
            reasons.append(
                Reason(Code.UNKNOWN_PARTICIPANT, _ADMISSION, f"{firm} is not a participant")
            )
            return
        if not member.cleared or facility not in member.facilities:
            reasons.extend(_admission(member, facility))
        stopped = self._stops.on_firms
        if firm in stopped or member.clearing_member in stopped:
            self._stops.check(member, trader, product, reasons)

    def limits(
        self,
        stakes: Sequence[Stake],
        reasons: list[Reason],
        *,
        counted: bool = False,
        cumulative: bool = True,
    ) -> bool:
        """With `counted`, today's usage already includes the stakes.

        Returns whether a cumulative limit applies, and so whether a warning can be due.
        """
        applies = False
        for stake in stakes:
            side, product, size = stake.side, stake.product, stake.long + stake.short
            if product.max_quantity is not None and size > product.max_quantity:
                text = f"quantity {size} is above {product.product}'s most, {product.max_quantity}"
                reasons.append(Reason(Code.LIMIT_EXCEEDED, LIMIT_RULES["exchange"], text))
            if self._members[side.participant] is None:
                continue
            caps = self._limits.caps(side.participant, side.trader, product)
            if caps.lowest_quantity is not None and size > caps.lowest_quantity:
                reasons.extend(_breaches(stake, caps.max_quantity, "quantity", size))
            if self._registry.settings.require_limits:
                reasons.extend(_required(stake, caps))
            if caps.has_more:
                if caps.max_value:
                    reasons.extend(_value_breaches(stake, caps))
                if cumulative and (caps.max_long or caps.max_short):
                    applies = True
                    self._check_totals(stake, stakes, caps, reasons, counted)
        return applies

    def warnings(self, stakes: Sequence[Stake], trade_ref: str, time_ms: int) -> list[LimitWarning]:
        """For each limit whose warning share the stakes, just counted, have reached."""
        warnings = []
        for stake in stakes:
            firm, product = stake.side.participant, stake.product
            caps = self._limits.caps(firm, None, product)
            percent = caps.warn_percent[0].value if caps.warn_percent else DEFAULT_WARN_PERCENT
            for direction, limits, added, used in self._directions(stake, stakes, caps):
                limit, level = limits[0].value, limits[0].scope.level
                if (used - added) * 100 < limit * percent <= used * 100:
                    time = format_time(time_ms)
                    warning = LimitWarning(
                        time, firm, product.product, direction, used, int(limit), level, trade_ref
                    )
                    if warning not in warnings:
                        warnings.append(warning)
        return warnings

    def _check_totals(
        self,
        stake: Stake,
        stakes: Sequence[Stake],
        caps: Caps,
        reasons: list[Reason],
        counted: bool,
    ) -> None:
        for direction, limits, added, used in self._directions(stake, stakes, caps):
            total = used if counted else used + added
            if total > limits[0].value:
                what = f"with {added} more, today's {direction} total"
                reasons.extend(_breaches(stake, limits, what, total))

    def _directions(
        self, stake: Stake, stakes: Sequence[Stake], caps: Caps
    ) -> list[tuple[Direction, list[Cap], int, int]]:
        """Each limited direction that the stake adds to: its limits, the addition, the usage."""
        firm = stake.side.participant
        long, short = self._usage[stake.product.product].get(firm, NONE)
        more_long = more_short = 0
        # A firm can be on both sides.
        for other in stakes:
            if other.side.participant == firm and other.product is stake.product:
                more_long, more_short = more_long + other.long, more_short + other.short
        directions: list[tuple[Direction, list[Cap], int, int]] = []
        if stake.long and caps.max_long:
            directions.append(("long", caps.max_long, more_long, long))
        if stake.short and caps.max_short:
            directions.append(("short", caps.max_short, more_short, short))
        return directions


def _admission(member: Member, facility: str) -> Iterator[Reason]:
    firm = member.record.participant
    if not member.cleared:
        text = f"{member.clearing_member}, which clears {firm}, is not a Clearing Member"
        yield Reason(Code.UNKNOWN_PARTICIPANT, _ADMISSION, text)
    if facility not in member.facilities:
        text = f"{firm} may not use the {facility} facility"
        yield Reason(Code.PARTICIPANT_EXCLUDED, "General Conditions 6.2", text, firm)


def _required(stake: Stake, caps: Caps) -> Iterator[Reason]:
    if all(cap.scope.level == "participant" for cap in caps.max_quantity):
        firm = stake.side.participant
        text = f"{firm} has no size limit in {stake.product.product}, and the operator requires one"
        yield Reason(Code.LIMIT_REQUIRED, LIMIT_RULES["clearing_member"], text, firm)


def _value_breaches(stake: Stake, caps: Caps) -> list[Reason]:
    product = stake.product
    if product.point_value is None:
        text = f"the catalogue has no point value for {product.product}, which a value limit needs"
        return [Reason(Code.PRODUCT_INCOMPLETE, PROTOCOL, text, stake.side.participant)]
    value = abs(stake.price) * stake.units * product.point_value
    return (
        _breaches(stake, caps.max_value, "value", value) if value > caps.max_value[0].value else []
    )


def _breaches(stake: Stake, caps: list[Cap], what: str, amount: int | Decimal) -> list[Reason]:
    """One reason for each level's limit that `amount` is above, the lowest first."""
    firm, reasons = stake.side.participant, []
    for cap in caps:
        if amount > cap.value:
            scope = cap.scope
            who = f"trader {scope.trader} of {firm}" if scope.trader else firm
            where = scope.product or scope.asset_class or "any product"
            text = (
                f"{what} {plain(Decimal(amount))} is above the limit of {plain(cap.value)} "
                f"set by {LEVEL_NAMES[scope.level]} for {who} in {where}"
            )
            reasons.append(Reason(Code.LIMIT_EXCEEDED, LIMIT_RULES[scope.level], text, firm))
    return reasons
