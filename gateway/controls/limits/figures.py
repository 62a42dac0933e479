"""The figures of a limit, and whom and what they are for."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Literal, Protocol

from msgspec import UNSET, Struct

from gateway.margin.series import Legs
from gateway.messages.changes import ControlChange, ControlValue, LastingValue
from gateway.messages.clock import format_time
from gateway.messages.control import Limit
from gateway.messages.outputs import LimitInForce
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Level, plain
from gateway.reference.currencies import check_currency


class Size(Protocol):
    """What one party takes on in one product."""

    long: int
    short: int
    legs: Legs
    units: int


class Figure(Struct, frozen=True):
    """All that checks, `explain`, the CLI, imports and the console know of one field of `limit`."""

    name: str
    unit: Literal["count", "amount", "percent"]
    # What it bounds. Only a figure for one trade can be set for a trader or an account.
    span: Literal["trade", "day", "position", "firm"]
    # In the console; in the CLI's help; and in `explain`, after "at most 100".
    label: str
    meaning: str
    words: str = ""
    # Whether the message's `currency` is its own.
    has_currency: bool = False
    # For a figure of one trade: what it is called in a refusal, and how much a stake has of it.
    # A figure without this has a check of its own.
    measure: tuple[str, Callable[[Size], int]] | None = None


_TABLE = (
    Figure(
        "max_quantity", "count", "trade", "Contracts per trade", "contracts per trade",
        "contracts a trade", measure=("quantity", lambda size: size.long + size.short),
    ),
    Figure(
        "max_value", "amount", "trade", "Value per trade",
        "value per trade, in the product's currency", "in value a trade",
    ),
    Figure(
        "max_long", "count", "day", "Bought per day", "contracts bought per product and day",
        "long a day",
    ),
    Figure(
        "max_short", "count", "day", "Sold per day", "contracts sold per product and day",
        "short a day",
    ),
    Figure(
        "warn_percent", "percent", "day", "Warning at",
        "share of a daily, net, margin or loss limit at which to warn",
    ),
    Figure(
        "max_notional", "amount", "trade", "Notional per trade",
        "the underlying's value per trade, over all legs", "in notional a trade", has_currency=True,
    ),
    Figure(
        "max_net", "count", "position", "Net position",
        "net contracts per product, with options by their delta", "net",
    ),
    Figure(
        "max_margin", "amount", "firm", "Margin plus loss",
        "margin plus the day's loss over all products, in --currency", has_currency=True,
    ),
    Figure(
        "max_loss", "amount", "firm", "Loss", "the day's loss over all products, in --currency",
        has_currency=True,
    ),
    Figure(
        "close_only_percent", "percent", "firm", "Close-only at",
        "share of --max-margin or --max-loss from which the firm can only close",
    ),
    Figure(
        "stop_percent", "percent", "firm", "Stop at",
        "share of --max-margin or --max-loss at which the firm is stopped",
    ),
)  # fmt: skip
FIGURES = {figure.name: figure for figure in _TABLE}
_PER_TRADE = [figure.name for figure in _TABLE if figure.span == "trade"]
EVERYONE = ""
_CLIENTS_OF = "clients of "


def clients_of(clearing_member: str) -> str:
    """What stands in place of a participant in a Clearing Member's default."""
    return _CLIENTS_OF + clearing_member


class Scope(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """Whom and what a limit is for. An empty field means all."""

    level: Level
    participant: str
    trader: str
    product: str
    asset_class: str
    account: str = ""

    @classmethod
    def of(cls, message: Limit, level: Level) -> "Scope":
        whom = message.participant or EVERYONE
        if message.clearing_member:
            whom = clients_of(message.clearing_member)
        subject = (message.product or "", message.asset_class or "", message.account or "")
        return cls(level, whom, (message.trader or "").upper(), *subject)

    @property
    def key(self) -> str:
        key = ":".join((self.level, self.participant, self.trader, self.product, self.asset_class))
        return f"{key}:{self.account}" if self.account else key

    @property
    def clearing_member(self) -> str | None:
        """Whose default for its clients it is, if it is one."""
        return self.participant.partition(_CLIENTS_OF)[2] or None

    def change(
        self, figure: str, old: ControlValue | None, new: ControlValue | None
    ) -> ControlChange:
        firm = None if self.clearing_member else self.participant or None
        change = ControlChange("limit", figure, self.level, firm, self.clearing_member)
        change.trader, change.account = self.trader or None, self.account or None
        change.product, change.asset_class = self.product or None, self.asset_class or None
        change.old, change.new = old, new
        return change

    def who(self, firm: str) -> str:
        if self.trader:
            return f"trader {self.trader} of {firm}"
        return f"account {self.account} of {firm}" if self.account else firm


class Amount(Struct, frozen=True, array_like=True, gc=False):
    """A figure in a currency."""

    value: Decimal
    currency: str
    shard_percents: tuple[int, ...] | None = None

    def __str__(self) -> str:
        parts = f" ({'/'.join(map(str, self.shard_percents))})" if self.shard_percents else ""
        return f"{plain(self.value)} {self.currency}{parts}"


Value = Decimal | Amount
Values = dict[str, Value]


class Cap(Struct, gc=False):
    value: Decimal
    scope: Scope
    currency: str | None = None
    shard_percents: tuple[int, ...] | None = None

    @classmethod
    def of(cls, figure: Value, scope: Scope) -> "Cap":
        if isinstance(figure, Amount):
            return cls(figure.value, scope, figure.currency, figure.shard_percents)
        return cls(figure, scope)


def in_words(figure: Value) -> str:
    return str(figure) if isinstance(figure, Amount) else plain(figure)


def shown(
    figure: Value | None, until_ms: int = 0, then: Value | None = None
) -> ControlValue | None:
    """With `until_ms` it is a raise, and `then` comes back."""
    if figure is None:
        return None
    value = ControlValue(*_parts(figure))
    if until_ms:
        value.until = format_time(until_ms)
        value.then = None if then is None else LastingValue(*_parts(then))
    return value


def _parts(figure: Value) -> tuple[str, str | None, tuple[int, ...] | None]:
    if isinstance(figure, Amount):
        return plain(figure.value), figure.currency, figure.shard_percents
    return plain(figure), None, None


def listed(
    scope: Scope, name: str, figure: Value, until_ms: int, then: Value | None
) -> LimitInForce:
    """As the answer to a query has it."""
    cap = Cap.of(figure, scope)
    limit = LimitInForce(scope.level, name, plain(cap.value))
    limit.trader, limit.account = scope.trader or None, scope.account or None
    limit.product, limit.asset_class = scope.product or None, scope.asset_class or None
    limit.clearing_member, limit.everyone = scope.clearing_member, scope.participant == EVERYONE
    limit.currency, limit.shard_percents = cap.currency, cap.shard_percents
    if until_ms and (raised := shown(figure, until_ms, then)):
        limit.until, limit.then = raised.until, raised.then
    return limit


def exceeds(new: Value | None, old: Value | None) -> bool:
    """Whether `new` may allow what `old` does not. None is no limit."""
    if old is None or new is None:
        return old is not None
    if isinstance(new, Amount) and isinstance(old, Amount):
        is_alike = (new.currency, new.shard_percents) == (old.currency, old.shard_percents)
        return not is_alike or new.value > old.value
    return isinstance(new, Amount) or isinstance(old, Amount) or new > old


def given_figures(message: Limit) -> Iterator[tuple[str, Value | None]]:
    for name, figure in FIGURES.items():
        value = getattr(message, name)
        if value is UNSET:
            continue
        if value is None:
            yield name, None
        elif message.currency and figure.has_currency:
            percents = message.shard_percents if figure.span == "firm" else None
            yield name, Amount(Decimal(value), message.currency, percents)
        else:
            yield name, Decimal(value)


def check_form(message: Limit) -> None:
    """Raises a Refusal if the fields do not fit together."""
    given = {name: getattr(message, name) for name, _ in given_figures(message)}
    over_all = [name for name in ("max_margin", "max_loss") if given.get(name) is not None]
    has_amount = any(FIGURES[name].has_currency and given[name] is not None for name in given)
    *others, last = (f"`{name}`" for name in _PER_TRADE)
    is_narrow = message.product or message.asset_class
    percents = message.shard_percents
    faults = {
        f"a limit needs at least one of {', '.join(FIGURES)}": not given,
        "a limit is for a `product` or an `asset_class`, not both": (
            message.product and message.asset_class
        ),
        "`trader` needs `participant`": message.trader and not message.participant,
        "name a `participant` or a `clearing_member`, not both": (
            message.participant and message.clearing_member
        ),
        "a limit is for a `trader` or an `account`, not both": message.trader and message.account,
        **{
            f"{whose} limit can only be {', '.join(others)} or {last}": (
                name and given.keys() - {*_PER_TRADE}
            )
            for whose, name in (("a trader's", message.trader), ("an account's", message.account))
        },
        **{f"`{name}` cannot be negative": (value or 0) < 0 for name, value in given.items()},
        **{
            f"`{name}` is over all products": is_narrow and FIGURES[name].span == "firm"
            for name in given
        },
        **{f"`{name}` needs `currency`": not message.currency for name in over_all},
        "`currency` needs `max_margin`, `max_loss` or `max_notional`": (
            message.currency and not has_amount
        ),
        "`shard_percents` needs `max_margin` or `max_loss`": percents and not over_all,
        "`shard_percents` must add up to 100": percents and sum(percents) != 100,
    }
    for text, is_broken in faults.items():
        if is_broken:
            raise malformed(text)
    check_currency(message.currency)
