"""The limits for which positions must be valued, by the products that they are for."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from gateway.controls.limits.figures import EVERYONE, Cap, Scope, Values
from gateway.margin.family import add_count
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of

_FIGURES = frozenset(("max_margin", "max_loss", "max_net", "max_notional"))

# A figure and its currency.
Need = tuple[str, str | None]
# A participant, or else a Clearing Member for its clients.
_Whom = tuple[str, str | None]


class ValuedLimits:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        # By product or class, and under none for all.
        self._set: defaultdict[str, defaultdict[Need, Counter[_Whom]]]
        self._set = defaultdict(lambda: defaultdict(Counter))
        self._firms: dict[tuple[tuple[str, Need], ...], list[str]] = {}
        registry.events.controls.listen(lambda _: self._firms.clear())

    def change(self, scope: Scope, old: Values, new: Values) -> None:
        for figures, more in ((old, -1), (new, 1)):
            for figure in _FIGURES.intersection(figures):
                need = figure, Cap.of(figures[figure], scope).currency
                counts = self._set[scope.product or scope.asset_class][need]
                add_count(counts, (scope.participant, scope.clearing_member), more)

    def needs(self, product: Product) -> set[Need]:
        """Of the limits that bind any firm in it."""
        return {
            need
            for subject, need in self._on(product)
            if any(map(self._reached, self._set[subject][need]))
        }

    def firms(self, product: Product, currency: str) -> list[str]:
        """Those with a limit in that currency, in order."""
        key = tuple(sorted(each for each in self._on(product) if each[1][1] == currency))
        if key not in self._firms:
            whom = (each for subject, need in key for each in self._set[subject][need])
            self._firms[key] = sorted({firm for each in whom for firm in self._reached(each)})
        return self._firms[key]

    def _on(self, product: Product) -> Iterator[tuple[str, Need]]:
        """A net limit on any product of a family binds all of them."""
        families, name = self._registry.families, product.product
        for subject in self._set.keys() & {"", product.asset_class}:
            yield from ((subject, need) for need in self._set[subject])
        for subject in self._set.keys() & {name, monthly_of(name)}:
            yield from ((subject, need) for need in self._set[subject] if need[0] != "max_net")
        head = families.head_of(name)
        for subject in self._set.keys() & families.relatives(head):
            if families.head_of(subject) == head:
                yield from ((subject, need) for need in self._set[subject] if need[0] == "max_net")

    def _reached(self, whom: _Whom) -> Collection[str]:
        participant, clearer = whom
        if clearer:
            return [firm for firm in self._registry.cleared_by(clearer) if firm != clearer]
        return self._registry.participants if participant == EVERYONE else [participant]
