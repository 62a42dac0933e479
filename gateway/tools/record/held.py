"""A figure of a limit as it is held: its value and, for a raise, its end and what comes back."""

from decimal import Decimal

from msgspec import Struct

from gateway.controls.limits.figures import Amount, Scope, Value, clients_of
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

    @property
    def lasting(self) -> Value | None:
        return self.beneath if self.until_ms else self.value

    def at(self, time_ms: int) -> "Held":
        return Held(self.beneath) if 0 < self.until_ms <= time_ms else self


def read_limit(firm: str, limit: LimitInForce) -> tuple[Key, Held]:
    """One of those that an answer about `firm` lists."""
    whom = clients_of(limit.clearing_member) if limit.clearing_member else firm
    subject = (limit.trader, limit.product, limit.asset_class, limit.account)
    scope = Scope(limit.level, whom, *(each or "" for each in subject))
    value: Value = Decimal(limit.value)
    if limit.currency:
        value = Amount(Decimal(limit.value), limit.currency, limit.shard_percents)
    return (scope, limit.figure), Held(value, parse_time(limit.until) if limit.until else 0)
