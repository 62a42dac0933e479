"""Size, value and cumulative limits, set at three levels (General Conditions 3.5.1)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import get_args

from msgspec import UNSET, Struct, structs

from gateway.messages.control import Limit
from gateway.messages.outputs import LimitInForce
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Level, plain
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state import Store, TableKind

FIGURES = ("max_quantity", "max_value", "max_long", "max_short", "warn_percent")
LEVELS: tuple[Level, ...] = get_args(Level)
EVERYONE = ""
DEFAULT_WARN_PERCENT = 80
_UNLIMITED = 2**62


class Scope(Struct, frozen=True, array_like=True, gc=False):
    """Whom and what a limit is for. An empty field means all."""

    level: Level
    participant: str
    trader: str
    product: str
    asset_class: str

    @classmethod
    def of(cls, message: Limit, level: Level) -> "Scope":
        fields = (message.participant, message.trader, message.product, message.asset_class)
        return cls(level, *(field or "" for field in fields))

    @property
    def key(self) -> str:
        return ":".join(structs.astuple(self))


class Setting(Struct, array_like=True, gc=False):
    scope: Scope
    figures: dict[str, Decimal]


LIMITS = TableKind[Setting]("limits", Setting)


class Cap(Struct, gc=False):
    value: Decimal
    scope: Scope


class Caps(Struct, gc=False):
    """What binds one participant in one product: each level's figure, the lowest first."""

    max_quantity: list[Cap]
    max_value: list[Cap]
    max_long: list[Cap]
    max_short: list[Cap]
    # What most trades need to know: the lowest size limit, and whether one came from above.
    lowest_quantity: int
    is_imposed: bool
    # Usage below these is neither a breach nor worth a warning.
    long_warning: int
    short_warning: int


class _Book:
    """The settings that can bind one participant."""

    def __init__(self, settings: Iterable[Setting]) -> None:
        self.figures = {setting.scope: setting.figures for setting in settings}
        self.products = {scope.product for scope in self.figures}
        self.traders = {scope.trader for scope in self.figures} - {""}
        self.caps: dict[object, Caps] = {}

    def nearest(self, scope: Scope, figure: str) -> Cap | None:
        """Within a level, the participant's own beats everyone's, and the narrower scope wins."""
        subjects = [(scope.product, ""), ("", scope.asset_class)]
        for participant in (scope.participant, EVERYONE):
            for product, asset_class in [*filter(any, subjects), ("", "")]:
                candidate = Scope(scope.level, participant, scope.trader, product, asset_class)
                value = self.figures.get(candidate, {}).get(figure)
                if value is not None:
                    return Cap(value, candidate)
        return None

    def resolve(self, participant: str, trader: str, product: Product) -> Caps:
        scopes = [
            Scope(level, participant, user, product.product, product.asset_class or "")
            for level in LEVELS
            if any(scope.level == level for scope in self.figures)
            for user in dict.fromkeys(("", trader))
        ]
        quantity, value, long, short, warn = (
            sorted(filter(None, (self.nearest(s, figure) for s in scopes)), key=lambda c: c.value)
            for figure in FIGURES
        )
        percent = int(warn[0].value) if warn else DEFAULT_WARN_PERCENT
        return Caps(
            quantity,
            value,
            long,
            short,
            lowest_quantity=_share(quantity, 100),
            is_imposed=any(cap.scope.level != "participant" for cap in quantity),
            long_warning=_share(long, percent),
            short_warning=_share(short, percent),
        )


def _share(caps: list[Cap], percent: int) -> int:
    """Of the lowest limit, rounded up to whole contracts."""
    return (int(caps[0].value) * percent + 99) // 100 if caps else _UNLIMITED


class Limits:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._table = store.table(LIMITS)
        self._settings: defaultdict[str, dict[str, Setting]] = defaultdict(dict)
        for key, setting in self._table.items():
            self._settings[setting.scope.participant][key] = setting
        self._books: dict[str, _Book] = {}

    def caps(self, participant: str, trader: str | None, product: Product) -> Caps:
        book = self._books.get(participant) or self._book(participant)
        # Products without a limit of their own share their class's answer.
        key: object = product.product if product.product in book.products else product.asset_class
        if trader in book.traders:
            key = (key, trader)
        caps = book.caps.get(key)
        if caps is None:
            caps = book.caps[key] = book.resolve(participant, trader or "", product)
        return caps

    def validate(self, message: Limit) -> None:
        figures = dict(given_figures(message))
        if not figures:
            raise malformed(f"a limit needs at least one of {', '.join(FIGURES)}")
        if message.product and message.asset_class:
            raise malformed("a limit is for a `product` or an `asset_class`, not both")
        if message.trader and not message.participant:
            raise malformed("`trader` needs `participant`")
        if message.trader and figures.keys() - {"max_quantity", "max_value"}:
            raise malformed("a trader's limit can only be `max_quantity` or `max_value`")
        if (figures.get("max_value") or 0) < 0:
            raise malformed("`max_value` cannot be negative")
        if message.product:
            self._registry.known_listing(message.product)

    def loosened(self, message: Limit, level: Level) -> set[str]:
        """The figures that the message would raise or remove."""
        scope = Scope.of(message, level)
        book = self._book(scope.participant)
        product = self._registry.product(scope.product)
        reach = structs.replace(scope, asset_class=product.asset_class or "") if product else scope
        # A participant's figure displaces all that is set for everyone, however narrow.
        displaced = self._settings[EVERYONE].values() if scope.participant else ()
        loosened = set()
        for figure, value in given_figures(message):
            bounds = [s.figures.get(figure) for s in displaced if s.scope.level == level]
            bounds.append(cap.value if (cap := book.nearest(reach, figure)) else None)
            if any(old is not None and (value is None or value > old) for old in bounds):
                loosened.add(figure)
        return loosened

    def apply(self, message: Limit, level: Level, leave: Iterable[str] = ()) -> None:
        scope = Scope.of(message, level)
        old = self._table.get(scope.key)
        given = {name: value for name, value in given_figures(message) if name not in leave}
        merged = {**(old.figures if old else {}), **given}
        figures = {name: value for name, value in merged.items() if value is not None}
        if figures:
            setting = self._settings[scope.participant][scope.key] = Setting(scope, figures)
            self._table.put(scope.key, setting)
        else:
            self._settings[scope.participant].pop(scope.key, None)
            self._table.remove(scope.key)
        if scope.participant:
            self._books.pop(scope.participant, None)
        else:
            self.forget_resolved()

    def forget_resolved(self) -> None:
        self._books.clear()

    def with_cumulative_limits(self) -> set[str]:
        firms = {
            setting.scope.participant
            for setting in self._table.values()
            if setting.figures.keys() & {"max_long", "max_short"}
        }
        return set(self._registry.participants) if EVERYONE in firms else firms

    def in_force(self, participant: str) -> list[LimitInForce]:
        figures = self._book(participant).figures
        return [
            LimitInForce(
                scope.level,
                figure,
                plain(value),
                scope.trader or None,
                scope.product or None,
                scope.asset_class or None,
            )
            for scope in sorted(figures, key=lambda scope: scope.key)
            for figure, value in sorted(figures[scope].items())
        ]

    def _book(self, participant: str) -> _Book:
        if participant not in self._books:
            settings = self._settings[EVERYONE] | self._settings[participant]
            self._books[participant] = _Book(settings.values())
        return self._books[participant]


def given_figures(message: Limit) -> Iterator[tuple[str, Decimal | None]]:
    for name in FIGURES:
        value = getattr(message, name)
        if value is not UNSET:
            yield name, None if value is None else Decimal(value)
