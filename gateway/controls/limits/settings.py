"""The limits that are set, at three levels (General Conditions 3.5.1)."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from msgspec import Struct, structs

from gateway.controls import capacity
from gateway.controls.limits.caps import LEVELS, Caps, Layer, Layers, TraderCaps
from gateway.controls.limits.figures import (
    EVERYONE,
    Cap,
    Scope,
    Value,
    Values,
    check_form,
    clients_of,
    exceeds,
    given_figures,
    listed,
    shown,
)
from gateway.controls.limits.raises import Raises
from gateway.controls.limits.valued import ValuedLimits
from gateway.messages.changes import ControlChange, ControlValue
from gateway.messages.clock import to_ms
from gateway.messages.control import Limit
from gateway.messages.outputs import LimitInForce
from gateway.messages.reasons import Code, Refusal, malformed
from gateway.messages.records import stem_of
from gateway.messages.scalars import OPERATOR, Level
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.index import Index
from gateway.state.schedule import Schedule
from gateway.state.store import Store, TableKind, storable

_RULE = "General Conditions 3.5"


class Setting(Struct, array_like=True, gc=False):
    scope: Scope
    figures: Values


LIMITS = TableKind[Setting]("limits", Setting)


class Limits:
    def __init__(self, store: Store, registry: Registry, schedule: Schedule) -> None:
        self._registry = registry
        self._table = store.table(LIMITS)
        self.raises = Raises(store, schedule)
        self._layers: defaultdict[str, Layer] = defaultdict(Layer)
        self._in_order = Index[Scope]()
        self.valued = ValuedLimits(registry)
        for setting in self._table.values():
            self._index(setting.scope, setting.figures)
        self._by_firm: dict[str, Layers] = {}
        # Not in its layers, since that cycle would keep old caps until a full collection.
        self._by_user: dict[str, dict[tuple[str, str], TraderCaps]] = {}
        self._limited_products = {"", *(each.scope.product for each in self._table.values())}
        registry.events.reference_data.listen(lambda _: self._on_controls([*self._by_firm]))
        registry.events.controls.listen(self._on_controls)

    def figures(self, scope: Scope) -> Values:
        return self._layers[scope.participant].get(scope, {})

    def of(self, participant: str, trader: str | None, account: str | None = None) -> TraderCaps:
        if participant not in self._registry.participants:
            return TraderCaps(Layers(participant, {}, is_required=False), "", "")
        layers = self.layers(participant)
        is_named = trader and trader.upper() in self._layers[participant].traders
        is_limited = any(account in layer.accounts for layer in layers.layers.values())
        key = (trader.upper() if trader and is_named else "", account or "" if is_limited else "")
        if key not in (by_user := self._by_user.setdefault(participant, {})):
            by_user[key] = TraderCaps(layers, *key)
        return by_user[key]

    def layers(self, participant: str) -> Layers:
        if participant not in self._by_firm:
            record = self._registry.participants.get(participant)
            names = [participant, EVERYONE]
            if record and record.clearing_member != participant:
                names.insert(1, clients_of(record.clearing_member))
            layers = {name: self._layers[name] for name in names}
            is_required = bool(self._registry.settings.require_limits)
            self._by_firm[participant] = Layers(participant, layers, is_required)
        return self._by_firm[participant]

    def key(self, product: Product, other_ids: Iterable[str] = ()) -> str:
        """Products that no limit names share their class's caps."""
        named = product.product if product.product in self._limited_products else ""
        others = (name for name in other_ids if name in self._limited_products)
        return ":".join((named, product.asset_class or "", *others))

    def caps(self, participant: str, product: Product) -> Caps:
        return self.of(participant, None)[self.key(product)]

    def net_caps(self, participant: str, product: Product) -> list[Cap]:
        """Of the product's family, the lowest first. A limit on any of its products binds it."""
        families, layers = self._registry.families, self.layers(participant)
        head = self._registry.known_board(families.head_of(product.product))
        caps = self.caps(participant, head.product).of["max_net"]
        named = (e for e in families.relatives(head.id)[1:] if e in self._limited_products)
        for name in named:
            scopes = [Scope(level, participant, "", name, "") for level in LEVELS]
            caps = caps + [each for each in layers.caps("max_net", scopes) if each.scope.product]
        return sorted(caps, key=lambda cap: cap.value)

    def level(self, message: Limit, sender: str) -> Level:
        """The level at which the sender sets the limit. Raises a Refusal if it may not."""
        if message.participant:
            level = self._registry.level_of(sender, message.participant)
            if level == "participant" and (message.close_only_percent or message.stop_percent):
                text = "only a firm's Clearing Member or the operator sets its steps"
                raise Refusal(Code.NOT_AUTHORIZED, _RULE, text)
            return level
        if message.clearing_member:
            if sender != message.clearing_member or not self._registry.clears_itself(sender):
                text = "only a Clearing Member itself sets the default for its clients"
                raise Refusal(Code.NOT_AUTHORIZED, _RULE, text)
            return "clearing_member"
        if sender != OPERATOR:
            raise malformed("Object missing required field `participant`")
        return "exchange"

    def validate(self, message: Limit) -> None:
        check_form(message)
        if message.product:
            head = self._registry.families.head_of(self._registry.known_board(message.product).id)
            # Programs set it on weeklies and shares' options too, where it binds the family.
            is_netted = head != message.product and stem_of(head) == stem_of(message.product)
            if is_netted and isinstance(message.max_net, int):
                raise malformed(f"{message.product} counts with {head}, so set `max_net` there")

    def check_raise(self, message: Limit, level: Level, time_ms: int) -> None:
        """The end of a limit that is no raise would loosen, with nobody there to approve it."""
        if message.until is None:
            return
        message.until = storable(message.until)
        if to_ms(message.until) <= time_ms:
            raise malformed("`until` has already passed")
        scope = self._reach(Scope.of(message, level))
        for figure, value in given_figures(message):
            lasting = self.layers(scope.participant).nearest(scope, figure, self._lasting)
            if value is None or lasting is None or not exceeds(value, lasting[0]):
                text = f"with `until`, `{figure}` must be above a figure in force at this level"
                raise malformed(text)

    def check_capacity(self, message: Limit, level: Level) -> None:
        scope = Scope.of(message, level)
        layer = self._layers[scope.participant]
        is_narrow = scope.trader or scope.product or scope.asset_class or scope.account
        is_full = level != "exchange" and layer.levels[level] >= capacity.LIMITS
        if is_full and is_narrow and scope not in layer:
            raise capacity.exceeded(capacity.LIMITS, f"limits on {scope.participant} at one level")

    def loosened(self, message: Limit, level: Level) -> set[str]:
        """The figures that the message would raise or remove, now or once a raise has ended."""
        scope = Scope.of(message, level)
        layers, reach = self.layers(scope.participant), self._reach(scope)
        # A participant's figure displaces its level's defaults, however narrow.
        defaults = (each for whom, each in layers.layers.items() if whom != scope.participant)
        displaced = [each for layer in defaults for each in layer if each.level == level]
        if own := self._set_as_client(scope):
            displaced.append(own)
        loosened = set()
        for figure, value in given_figures(message):
            for read in (self.figures, self._lasting):
                bounds = [read(each).get(figure) for each in displaced]
                bounds.append(found[0] if (found := layers.nearest(reach, figure, read)) else None)
                if any(exceeds(value, old) for old in bounds):
                    loosened.add(figure)
        return loosened

    def apply(self, message: Limit, level: Level, leave: Iterable[str] = ()) -> bool:
        """Returns whether anything has changed."""
        changed = False
        for each, figures in self._setting(message, level, leave).items():
            self._registry.trail.note(*self._changes(each, figures, message))
            was_raised = any(self.raises.until_ms(each, name) for name in figures)
            if message.until:
                self.raises.start(each, figures, self._lasting(each), to_ms(message.until))
            else:
                changed |= self.raises.drop(each, figures)
            changed |= self.change(each, figures, is_raise=was_raised or bool(message.until))
        return changed

    def proposed(self, message: Limit, level: Level) -> Iterator[ControlChange]:
        """What applying it would change."""
        for scope, figures in self._setting(message, level).items():
            layers, reach = self.layers(scope.participant), self._reach(scope)
            for change in self._changes(scope, figures, message):
                wider = None if change.old else layers.nearest(reach, change.field, self.figures)
                change.displaces = shown(wider[0]) if wider else None
                yield change

    def end_raises(self, key: str, time_ms: int) -> None:
        if ended := self.raises.ending(key, time_ms):
            scope, figures = ended
            for name, value in figures.items():
                self._registry.trail.note(scope.change(name, self._held(scope, name), shown(value)))
            self.raises.drop(scope, figures)
            self.change(scope, figures, is_raise=bool(figures))

    def change(
        self, scope: Scope, given: Mapping[str, Value | None], *, is_raise: bool = False
    ) -> bool:
        """A raise that begins or ends is announced even if no figure changes."""
        old = self.figures(scope)
        figures = {name: value for name, value in {**old, **given}.items() if value is not None}
        reached = self._registry.reached(scope.participant, scope.clearing_member)
        if figures == old:
            self._registry.events.controls(reached if is_raise else ())
            return False
        self._index(scope, figures)
        if figures:
            self._table.put(scope.key, Setting(scope, figures))
        else:
            self._table.remove(scope.key)
        if scope.product not in self._limited_products:
            self._limited_products.add(scope.product)
            # Its contracts hold its `key`.
            self._registry.events.reference_data("products")
        self._registry.events.controls(reached)
        return True

    def with_cumulative_limits(self) -> set[str]:
        of_firms = map(self.layers, self._registry.participants)
        return {
            layers.participant
            for layers in of_firms
            if layers.has("max_long") or layers.has("max_short")
        }

    def in_force(self, participant: str) -> Iterator[LimitInForce]:
        for _, scope in self._in_order.of(self.layers(participant).layers):
            for figure, value in sorted(self.figures(scope).items()):
                until_ms = self.raises.until_ms(scope, figure)
                then = self._lasting(scope).get(figure) if until_ms else None
                yield listed(scope, figure, value, until_ms, then)

    def _setting(
        self, message: Limit, level: Level, leave: Iterable[str] = ()
    ) -> dict[Scope, dict[str, Value | None]]:
        scope = Scope.of(message, level)
        given = {name: value for name, value in given_figures(message) if name not in leave}
        setting = {scope: given}
        if own := self._set_as_client(scope):
            old = self.figures(own)
            setting[own] = {n: value for n, value in given.items() if exceeds(value, old.get(n))}
        return setting

    def _changes(
        self, scope: Scope, figures: Mapping[str, Value | None], message: Limit
    ) -> Iterator[ControlChange]:
        until_ms = to_ms(message.until) if message.until else 0
        for name, value in figures.items():
            new = shown(value, until_ms, self._lasting(scope).get(name) if until_ms else None)
            if new != (old := self._held(scope, name)):
                yield scope.change(name, old, new)

    def _held(self, scope: Scope, figure: str) -> ControlValue | None:
        until_ms = self.raises.until_ms(scope, figure)
        then = self._lasting(scope).get(figure) if until_ms else None
        return shown(self.figures(scope).get(figure), until_ms, then)

    def _index(self, scope: Scope, figures: Values) -> None:
        self.valued.change(scope, self.figures(scope), figures)
        self._layers[scope.participant].put(scope, figures)
        if figures:
            self._in_order.put(scope.key, scope, [scope.participant])
        else:
            self._in_order.remove(scope.key)

    def _lasting(self, scope: Scope) -> Values:
        return self.raises.without(scope, self.figures(scope))

    def _reach(self, scope: Scope) -> Scope:
        """With its product's class, whose figure it would displace."""
        product = self._registry.product(scope.product)
        return structs.replace(scope, asset_class=product.asset_class or "") if product else scope

    def _on_controls(self, firms: Collection[str]) -> None:
        for firm in firms:
            self._by_firm.pop(firm, None)
            self._by_user.pop(firm, None)

    def _set_as_client(self, scope: Scope) -> Scope | None:
        """A firm that now clears for itself still controls what it set at its own level."""
        if scope.level == "clearing_member" and self._registry.clears_itself(scope.participant):
            return structs.replace(scope, level="participant")
        return None
