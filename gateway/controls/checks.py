"""Holds what each party takes on against its limits for one trade and for the day."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from gateway.controls.limits.caps import Caps, warn_percent
from gateway.controls.limits.figures import FIGURES, Cap
from gateway.controls.stake import Stake
from gateway.controls.stops import LEVEL_NAMES
from gateway.controls.usage import NONE
from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitWarning
from gateway.messages.reasons import PROTOCOL, Code, Failure, Reason
from gateway.messages.scalars import Level, plain

_RULES: dict[Level, str] = {
    "exchange": "Exchange limit",
    "clearing_member": "General Conditions 3.5.1",
    "participant": "Participant's own limit",
}
_DIRECTIONS: tuple[Literal["long", "short"], ...] = ("long", "short")
_MEASURES = {name: figure.measure for name, figure in FIGURES.items() if figure.measure}


def check_limits(
    stakes: Sequence[Stake], reasons: list[Reason], close_only: Callable[[Stake], object]
) -> bool:
    """Today's usage must not include the stakes yet.

    Returns whether usage is high enough for a warning to be possible.
    """
    is_high = False
    for stake in stakes:
        party, product = stake.party, stake.controls
        long, short = stake.long, stake.short
        caps, size = party.caps[product.key], long + short
        if size > product.max_quantity:
            text = (
                f"quantity {size} is above {stake.product.product}'s most, {product.max_quantity}"
            )
            reasons.append(exceeded("exchange", text, None))
        if size > caps.safe_size:
            for name, (what, measure) in _MEASURES.items():
                reasons += _breaches(stake, caps.of[name], what, measure(stake))
        if caps.lacks_required:
            reasons.append(_required(stake))
        if stake.scaled_value > caps.lowest_value:
            reasons += _too_valuable(stake, caps)
        if party.exposure.is_bound:
            party.exposure.make_room(stake)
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


def explain_limits(stake: Stake, has_shares: bool) -> Iterator[str]:
    firm, caps = stake.party.firm, stake.party.caps[stake.controls.key].of
    long, short = stake.controls.usage.get(firm, NONE)
    taken = [f"{n} {name}" for n, name in ((stake.long, "long"), (stake.short, "short")) if n]
    text = f"{firm} goes {' and '.join(taken)} in {stake.product.product}"
    if caps["max_value"] and stake.value is not None:
        text += f", worth {plain(stake.value)}{' with the shares' if has_shares else ''}"
    limits = [(cap, words) for name in caps if (words := FIGURES[name].words) for cap in caps[name]]
    unlimited = "" if limits or stake.party.exposure.is_bound else "; no limit"
    yield f"{text} (in use: {long} long, {short} short){unlimited}"
    for cap, words in limits:
        scope, most = cap.scope, f"{plain(cap.value)} {cap.currency or ''}".rstrip()
        where = scope.product or scope.asset_class or "any product"
        where += f" for trader {scope.trader}" if scope.trader else ""
        where += f" for account {scope.account}" if scope.account else ""
        yield f"{firm}: at most {most} {words} in {where}, set by {LEVEL_NAMES[scope.level]}"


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
    warn_percent: int
    added: int
    used: int

    @property
    def warning(self) -> int:
        return -(-int(self.caps[0].value) * self.warn_percent // 100)


def _totals(stake: Stake, stakes: Sequence[Stake]) -> Iterator[_Total]:
    """Each limited direction that the stake adds to. A weekly's own limits have a count apart."""
    firm, caps = stake.party.firm, stake.party.caps[stake.controls.key].of
    percent, usage = warn_percent(caps["warn_percent"]), stake.controls.usage
    weeklies = {table.name[1]: table for table in stake.controls.weekly_usage}
    # A firm can be on both sides.
    own = [other for other in stakes if other.party.firm == firm and other.product is stake.product]
    for index, direction in enumerate(_DIRECTIONS):
        added = sum(getattr(each, direction) for each in own) if getattr(stake, direction) else 0
        for table in (usage, *weeklies.values()) if added else ():
            binding = [
                c for c in caps[f"max_{direction}"] if weeklies.get(c.scope.product, usage) is table
            ]
            if binding:
                yield _Total(direction, binding, percent, added, table.get(firm, NONE)[index])


def _totals_exceeded(stake: Stake, stakes: Sequence[Stake]) -> Iterator[Reason]:
    for total in _totals(stake, stakes):
        what = f"with {total.added} more, today's {total.direction} total"
        yield from _breaches(stake, total.caps, what, total.used + total.added)


def _required(stake: Stake) -> Reason:
    firm = stake.party.firm
    text = f"{firm} has no size limit in {stake.product.product}, and the operator requires one"
    return Failure(Code.LIMIT_REQUIRED, _RULES["clearing_member"], text, firm, "limits")


def _too_valuable(stake: Stake, caps: Caps) -> list[Reason]:
    if (value := stake.value) is not None:
        return _breaches(stake, caps.of["max_value"], "value", value)
    product = stake.product.product
    if stake.product.point_value is not None:
        text = f"a leg in {product} has no settlement price or print, which a value limit needs"
        return [Failure(Code.NO_REFERENCE_PRICE, PROTOCOL, text, stake.party.firm, "limits")]
    text = f"the catalogue has no point value for {product}, which a value limit needs"
    return [Failure(Code.PRODUCT_INCOMPLETE, PROTOCOL, text, stake.party.firm, "limits")]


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
    return exceeded(scope.level, text, firm)


def exceeded(level: Level, text: str, firm: str | None) -> Failure:
    return Failure(Code.LIMIT_EXCEEDED, _RULES[level], text, firm, "limits", level)
