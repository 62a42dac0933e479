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
_ADMISSION = "Clearing Conditions II 4.1.1"

Direction = Literal["long", "short"]


class Screen:
    def __init__(self, registry: Registry, limits: Limits, stops: Stops, usage: Usage) -> None:
        self._registry = registry
        self._members = registry.members
        self._participants = registry.participants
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

        Returns whether usage is high enough for a warning to be possible.
        """
        is_high = False
        for stake in stakes:
            side, product, size = stake.side, stake.product, stake.long + stake.short
            if product.max_quantity is not None and size > product.max_quantity:
                text = f"quantity {size} is above {product.product}'s most, {product.max_quantity}"
                reasons.append(Reason(Code.LIMIT_EXCEEDED, LIMIT_RULES["exchange"], text))
            if side.participant not in self._participants:
                continue
            caps = self._limits.caps(side.participant, side.trader, product)
            if size > caps.lowest_quantity:
                reasons += _breaches(stake, caps.max_quantity, "quantity", size)
            if not caps.is_imposed and self._registry.settings.require_limits:
                reasons.append(_required(stake))
            if caps.max_value:
                _check_value(stake, caps.max_value, reasons)
            if cumulative and (caps.max_long or caps.max_short):
                long, short = self._usage[product.product].get(side.participant, NONE)
                # A strategy goes both ways, so a firm's two sides of one must be added up.
                if (
                    long + stake.long >= caps.long_warning
                    or short + stake.short >= caps.short_warning
                    or (stake.long and stake.short)
                ):
                    is_high = True
                    self._check_totals(stake, stakes, caps, reasons, counted)
        return is_high

    def warnings(self, stakes: Sequence[Stake], trade_ref: str, time_ms: int) -> list[LimitWarning]:
        """For each limit whose warning share the stakes, just counted, have reached."""
        warnings = []
        for stake in stakes:
            firm, product = stake.side.participant, stake.product
            caps = self._limits.caps(firm, None, product)
            for direction, limits, added, used in self._directions(stake, stakes, caps):
                threshold = caps.long_warning if direction == "long" else caps.short_warning
                if used - added < threshold <= used:
                    time, limit, level = (
                        format_time(time_ms),
                        limits[0].value,
                        limits[0].scope.level,
                    )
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


def _required(stake: Stake) -> Reason:
    firm = stake.side.participant
    text = f"{firm} has no size limit in {stake.product.product}, and the operator requires one"
    return Reason(Code.LIMIT_REQUIRED, LIMIT_RULES["clearing_member"], text, firm)


def _check_value(stake: Stake, caps: list[Cap], reasons: list[Reason]) -> None:
    product = stake.product
    if product.point_value is None:
        text = f"the catalogue has no point value for {product.product}, which a value limit needs"
        reasons.append(Reason(Code.PRODUCT_INCOMPLETE, PROTOCOL, text, stake.side.participant))
    elif (value := abs(stake.price * product.point_value * stake.units)) > caps[0].value:
        reasons += _breaches(stake, caps, "value", value)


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
