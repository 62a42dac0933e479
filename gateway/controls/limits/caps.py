"""Which of the figures that are set bind one participant, in one product."""

from collections import Counter
from collections.abc import Callable
from operator import methodcaller
from typing import get_args

from msgspec import Struct

from gateway.controls.limits.figures import FIGURES, Cap, Figure, Scope, Value, Values
from gateway.messages.scalars import EXACT, SCALE, Level
from gateway.reference.weeklies import weeklies_of

LEVELS: tuple[Level, ...] = get_args(Level)
DEFAULT_WARN_PERCENT = 80
# Above any size, and any value that a stake can have.
UNLIMITED = 10**80
_BEYOND_SIZE = [f.name for f in FIGURES.values() if f.measure and f.name != "max_quantity"]
_OF_POSITIONS = (
    *("max_margin", "max_loss", "max_net", "max_notional"),
    *("warn_percent", "close_only_percent", "stop_percent"),
)


class Caps(Struct, gc=False):
    """What binds one participant in one product."""

    # By figure, each level's, the lowest first.
    of: dict[str, list[Cap]]
    # What most trades need to know: up to which size no figure need be measured, and the lowest
    # value limit as a stake gives its value.
    safe_size: int
    lowest_value: int
    # Whether the operator requires a size limit from above and there is none.
    lacks_required: bool
    # Usage below these is neither a breach nor worth a warning.
    long_warning: int
    short_warning: int


class Layer(dict[Scope, Values]):
    """The figures set for one participant, or as a default, and how often each name is in them."""

    def __init__(self) -> None:
        self.levels: Counter[str] = Counter()
        self.traders: Counter[str] = Counter()
        self.products: Counter[str] = Counter()
        self.accounts: Counter[str] = Counter()
        self.figures: Counter[str] = Counter()
        # It rises with every change of what limits positions.
        self.revision = 0

    def may_have(self, level: Level, figure: str) -> bool:
        return level in self.levels and bool(self.figures.get(figure))

    def put(self, scope: Scope, figures: Values) -> None:
        old = self.pop(scope, {})
        self.revision += any(old.get(name) != figures.get(name) for name in _OF_POSITIONS)
        if figures:
            self[scope] = figures
        self.figures.subtract(old.keys())
        self.figures.update(figures.keys())
        counters = (self.levels, self.traders, self.products, self.accounts)
        names = (scope.level, scope.trader, scope.product, scope.account)
        for counts, name in zip(counters, names, strict=True):
            counts[name] += bool(figures) - bool(old)
            if not counts[name]:
                del counts[name]


class Layers:
    """The layers that can bind one participant. Making one costs the same however many."""

    def __init__(self, participant: str, layers: dict[str, Layer], is_required: bool) -> None:
        self.participant = participant
        # By whom they are for: its own, its Clearing Member's default, and everyone's.
        self.layers = layers
        self._figures = [layer.figures for layer in layers.values()]
        self._is_required = is_required

    @property
    def revisions(self) -> list[tuple[str, int]]:
        """They differ once a limit on its positions has changed."""
        return [(whom, layer.revision) for whom, layer in self.layers.items()]

    def has(self, figure: str) -> bool:
        return any(map(methodcaller("get", figure), self._figures))

    def nearest(
        self, scope: Scope, figure: str, read: Callable[[Scope], Values] | None = None
    ) -> tuple[Value, Scope] | None:
        """Within a level, the participant's own beats a default, and the narrower scope wins."""
        subjects = [*filter(any, [(scope.product, ""), ("", scope.asset_class)]), ("", "")]
        for whom, layer in self.layers.items():
            for product, asset_class in subjects if layer.may_have(scope.level, figure) else ():
                each = Scope(scope.level, whom, scope.trader, product, asset_class, scope.account)
                value = (read(each) if read else layer.get(each, {})).get(figure)
                if value is not None:
                    return value, each
        return None

    def caps(self, figure: str, scopes: list[Scope] | None = None) -> list[Cap]:
        """The lowest first. Without `scopes`, each level's for the firm as a whole."""
        if not self.has(figure):
            return []
        if not scopes:
            having = [each.levels for each in self.layers.values() if each.figures.get(figure)]
            levels = set[str]().union(*having)
            scopes = [
                Scope(each, self.participant, "", "", "") for each in LEVELS if each in levels
            ]
        found = filter(None, (self.nearest(scope, figure) for scope in scopes))
        return sorted((Cap.of(*each) for each in found), key=lambda cap: cap.value)

    def resolve(
        self, trader: str, account: str, product: str, asset_class: str, *other_ids: str
    ) -> Caps:
        """Of `other_ids` only the figures that name them count. A monthly's displace defaults."""
        scopes = [
            Scope(level, self.participant, user, name, asset_class, held_in)
            for name in (product, *other_ids)
            for level in LEVELS
            if any(level in layer.levels for layer in self.layers.values())
            for user, held_in in dict.fromkeys((("", ""), (trader, ""), ("", account)))
        ]
        own = [scope for scope in scopes if scope.product == product]

        def caps(figure: Figure) -> list[Cap]:
            found = self.caps(figure.name, own)
            if other_ids and figure.span != "position":
                named = [c for c in self.caps(figure.name, scopes) if c.scope.product in other_ids]
                narrower = {_whose(c) for c in named if weeklies_of(c.scope.product)}
                found = [c for c in found if c.scope.product or _whose(c) not in narrower] + named
            return sorted(found, key=lambda cap: cap.value)

        of = {name: caps(figure) for name, figure in FIGURES.items() if figure.span != "firm"}
        quantity, value = of["max_quantity"], of["max_value"]
        percent = warn_percent(of["warn_percent"])
        return Caps(
            of,
            safe_size=0 if any(of[name] for name in _BEYOND_SIZE) else _share(quantity, 100),
            lacks_required=self._is_required
            and all(cap.scope.level == "participant" for cap in quantity),
            lowest_value=int(EXACT.multiply(value[0].value, SCALE * SCALE)) if value else UNLIMITED,
            long_warning=_share(of["max_long"], percent),
            short_warning=_share(of["max_short"], percent),
        )


class TraderCaps(dict[str, Caps]):
    """By `Limits.key`, the caps of one trader and account, or of those without their own."""

    def __init__(self, layers: Layers, trader: str, account: str) -> None:
        self._layers_of = layers
        self._whose = trader, account

    def __missing__(self, key: str) -> Caps:
        product, asset_class, *other_ids = key.split(":")
        if product and all(
            product not in each.products for each in self._layers_of.layers.values()
        ):
            self[key] = self[key.removeprefix(product)]
        else:
            self[key] = self._layers_of.resolve(*self._whose, product, asset_class, *other_ids)
        return self[key]


def _whose(cap: Cap) -> tuple[str, ...]:
    return cap.scope.level, cap.scope.participant, cap.scope.trader, cap.scope.account


def warn_percent(caps: list[Cap]) -> int:
    return int(caps[0].value) if caps else DEFAULT_WARN_PERCENT


def _share(caps: list[Cap], percent: int) -> int:
    """Of the lowest limit, rounded up to whole contracts."""
    return (int(caps[0].value) * percent + 99) // 100 if caps else UNLIMITED
