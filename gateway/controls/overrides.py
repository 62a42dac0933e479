"""Lets one named trade pass named checks. A trade_ref is used once, and so is its override."""

from collections import Counter
from collections.abc import Sequence

from msgspec import structs

from gateway.controls import capacity
from gateway.controls.stake import largest_size
from gateway.messages.changes import ControlChange, ControlValue
from gateway.messages.clock import format_time, to_ms
from gateway.messages.control import TradeOverride
from gateway.messages.reasons import (
    PROTOCOL,
    Code,
    Failure,
    Reason,
    Refusal,
    distinct,
    failure,
    malformed,
)
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Trade, sides_of
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind, storable

# trade_ref to the overrides for it, by who gave them.
TRADE_OVERRIDES = TableKind[dict[str, TradeOverride]]("trade_overrides", dict[str, TradeOverride])

# Given, each of these narrows an override to trades that have it.
_PINS = ("price", "expiry", "strike", "put_call")


class TradeOverrides:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._table = store.table(TRADE_OVERRIDES, day=registry.day.date)
        self._counts = Counter(sender for granted in self._table.values() for sender in granted)

    def authorize(self, message: TradeOverride, sender: str, time_ms: int) -> None:
        if sender != OPERATOR:
            if self._registry.known_member(sender).clearing_member != sender:
                text = "only a Clearing Member or the operator can override"
                raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, text)
            if set(message.waive) != {Code.LIMIT_EXCEEDED}:
                text = "a Clearing Member can waive only `limit_exceeded`"
                raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, text)
        if not message.trade_ref.startswith(self._registry.day.stamp):
            raise malformed(f"`trade_ref` is not of today, {self._registry.day.stamp}")
        if message.participant:
            self._registry.level_of(sender, message.participant)
        message.until = storable(message.until)
        if not message.max_quantity:
            return
        if to_ms(message.until) <= time_ms:
            raise malformed("`until` has already passed")
        is_full = sender != OPERATOR and self._counts[sender] >= capacity.OVERRIDES
        if is_full and self._in_force(message, sender) is None:
            raise capacity.exceeded(capacity.OVERRIDES, f"trade overrides of {sender} a day")

    def grant(self, message: TradeOverride, sender: str) -> None:
        """In place of the sender's earlier one."""
        self._registry.trail.note(self.proposed(message, sender))
        granted = dict(self._table.get(message.trade_ref, {}))
        self._counts[sender] += bool(message.max_quantity) - (sender in granted)
        if message.max_quantity:
            granted[sender] = structs.replace(message, until=storable(message.until))
        else:
            granted.pop(sender, None)
        if granted:
            self._table.put(message.trade_ref, granted)
        else:
            self._table.remove(message.trade_ref)

    def proposed(self, message: TradeOverride, sender: str) -> ControlChange:
        return ControlChange(
            "override",
            "waive",
            "exchange" if sender == OPERATOR else "clearing_member",
            message.participant,
            trade_ref=message.trade_ref,
            old=_shown(self._in_force(message, sender)),
            new=_shown(message),
        )

    def widens(self, message: TradeOverride, sender: str) -> bool:
        old = self._in_force(message, sender)
        return bool(message.max_quantity) and (old is None or not _is_within(message, old))

    def keep_common(self, message: TradeOverride, sender: str) -> None:
        """Cuts the override in force down to what the message allows too."""
        if old := self._in_force(message, sender):
            self.grant(_common(old, message), sender)

    def narrow_to(self, message: TradeOverride, sender: str) -> bool:
        """Grants the message, if it allows less than the override in force and nothing more."""
        old = self._in_force(message, sender)
        if old is None or not _is_within(message, old) or _is_within(old, message):
            return False
        self.grant(message, sender)
        return True

    def waive(
        self, trade_ref: str, trade: Trade, time_ms: int, reasons: Sequence[Reason]
    ) -> tuple[list[Reason], list[Failure]]:
        """Splits the reasons into those that stand and those waived, which then say by whom."""
        if len(reasons) == 1 and trade_ref not in self._table:
            return [*reasons], []
        usable = [
            (sender, override)
            for sender, override in self._table.get(trade_ref, {}).items()
            if time_ms < to_ms(override.until)
            and largest_size(trade) <= override.max_quantity
            and all(getattr(override, pin) in (None, getattr(trade, pin)) for pin in _PINS)
        ]
        standing, waived = [], []
        for reason in dict.fromkeys(map(failure, reasons)):
            for sender, override in usable:
                if reason.code in override.waive and self._covers(override, sender, trade, reason):
                    waived.append(structs.replace(reason, waiver=f"{sender}: {override.reason}"))
                    break
            else:
                standing.append(reason)
        return distinct(standing), waived

    def withdrawn(
        self, trade_ref: str, trade: Trade, time_ms: int, waived: list[Failure]
    ) -> list[Reason]:
        """What was waived at entry and no longer is. Limits are checked afresh, and left out."""
        reasons = [structs.replace(each, waiver=None) for each in waived if each.check != "limits"]
        return self.waive(trade_ref, trade, time_ms, reasons)[0]

    def _in_force(self, message: TradeOverride, sender: str) -> TradeOverride | None:
        return self._table.get(message.trade_ref, {}).get(sender)

    def _covers(self, override: TradeOverride, sender: str, trade: Trade, reason: Failure) -> bool:
        if reason.code == Code.PRICE_OUTSIDE_INTERVAL:
            return reason.leg is None or override.leg_price == getattr(trade, reason.leg).price
        if reason.code != Code.LIMIT_EXCEEDED:
            return True
        # No level waives another level's limit.
        if reason.level != ("exchange" if sender == OPERATOR else "clearing_member"):
            return False
        if sender == OPERATOR:
            return reason.participant in (None, override.participant or _entrant(override))
        firms = {side.participant for side in sides_of(trade)} | {reason.participant or ""}
        clients = {
            f for f in firms if (m := self._registry.members[f]) and m.clearing_member == sender
        }
        default = min(clients) if len(clients) == 1 else _entrant(override)
        return reason.participant in clients & {override.participant or default}


def _shown(override: TradeOverride | None) -> ControlValue | None:
    if override is None or not override.max_quantity:
        return None
    names = ("max_quantity", "participant", *_PINS, "leg_price")
    terms = [
        f"{name} {value!s}" for name in names if (value := getattr(override, name)) is not None
    ]
    text = ", ".join((" ".join(override.waive), *terms))
    return ControlValue(text, until=format_time(to_ms(override.until)))


def _entrant(override: TradeOverride) -> str:
    return override.trade_ref.split(":")[2]


def _is_for_same_firm(new: TradeOverride, old: TradeOverride) -> bool:
    return new.participant in (old.participant, old.participant or _entrant(old))


def _is_within(new: TradeOverride, old: TradeOverride) -> bool:
    """Whether `old` allows all that `new` does."""
    return not new.max_quantity or (
        set(new.waive) <= set(old.waive)
        and new.max_quantity <= old.max_quantity
        and new.until <= old.until
        and new.leg_price in (None, old.leg_price)
        and _is_for_same_firm(new, old)
        and all(getattr(old, pin) in (None, getattr(new, pin)) for pin in _PINS)
    )


def _common(old: TradeOverride, new: TradeOverride) -> TradeOverride:
    """What both allow. Its `max_quantity` is 0 if that is nothing."""
    pins = {pin: {getattr(old, pin), getattr(new, pin)} - {None} for pin in _PINS}
    same_firm = _is_for_same_firm(new, old) or _is_for_same_firm(old, new)
    waive = tuple(c for c in old.waive if c in new.waive and (same_firm or c != "limit_exceeded"))
    overlap = waive and all(len(values) < 2 for values in pins.values())
    return structs.replace(
        old,
        waive=waive,
        max_quantity=min(old.max_quantity, new.max_quantity) if overlap else 0,
        until=min(old.until, new.until),
        participant=old.participant or new.participant,
        leg_price=old.leg_price if old.leg_price == new.leg_price else None,
        **{pin: min(values, default=None) for pin, values in pins.items()},
    )
