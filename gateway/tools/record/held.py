"""A figure of a limit as it is held: its value and, for a raise, its end and what comes back."""

from decimal import Decimal

from msgspec import Struct

from gateway.controls.limits.figures import EVERYONE, Amount, Scope, Value, clients_of
from gateway.messages.changes import ControlChange, ControlValue, LastingValue
from gateway.messages.clock import parse_time
from gateway.messages.outputs import LimitInForce

# A scope and the name of a figure.
Key = tuple[Scope, str]


class Held(Struct, frozen=True):
    """Without a value there is no such limit."""

    value: Value | None = None
    until_ms: int = 0
    # What a raise covers.
    beneath: Value | None = None

    @classmethod
    def of(cls, told: ControlValue | LimitInForce | None) -> "Held":
        if told is None or not told.until:
            return cls(_value(told))
        return cls(_value(told), parse_time(told.until), _value(told.then))

    @property
    def lasting(self) -> Value | None:
        return self.beneath if self.until_ms else self.value

    def at(self, time_ms: int) -> "Held":
        return Held(self.beneath) if 0 < self.until_ms <= time_ms else self


def read_limit(firm: str, limit: LimitInForce) -> tuple[Key, Held]:
    """One of those that an answer about `firm` lists."""
    return (_scope(limit, None if limit.everyone else firm), limit.figure), Held.of(limit)


def key_of(change: ControlChange) -> Key:
    return _scope(change, change.participant), change.field


def _scope(told: ControlChange | LimitInForce, firm: str | None) -> Scope:
    whom = clients_of(told.clearing_member) if told.clearing_member else firm or EVERYONE
    subject = (told.trader, told.product, told.asset_class, told.account)
    return Scope(told.level or "exchange", whom, *(each or "" for each in subject))


def _value(told: LastingValue | ControlValue | LimitInForce | None) -> Value | None:
    if told is None:
        return None
    value = Decimal(told.value)
    return Amount(value, told.currency, told.shard_percents) if told.currency else value
