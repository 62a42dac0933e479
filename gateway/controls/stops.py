"""The stop button (General Conditions 3.5.2). A stop lasts until its own level releases it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from msgspec import Struct, structs

from gateway.controls import capacity
from gateway.controls.limits.figures import EVERYONE, clients_of
from gateway.messages.changes import ControlChange, ControlValue
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.control import Release, StopTarget
from gateway.messages.outputs import StopInForce
from gateway.messages.reasons import Code, Failure, Reason, Refusal, malformed
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR, Level
from gateway.reference.members import Member
from gateway.reference.registry import Registry
from gateway.state.index import Index
from gateway.state.store import Store, TableKind

RULE = "General Conditions 3.5.2"
_MOST_REMAINING = 200
_IN_FORCE = ControlValue("in force")
LEVEL_NAMES: dict[Level, str] = {
    "exchange": "the exchange",
    "clearing_member": "the Clearing Member",
    "participant": "the participant itself",
}


class Target(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    participant: str | None
    trader: str | None
    clearing_member: str | None
    product: str | None
    close_only: bool = False
    # A step of a limit on margin or loss has set it.
    by_margin: bool = False

    def key(self, level: Level) -> str:
        fields = (self.participant, _upper(self.trader), self.clearing_member, self.product)
        kind = ":close_only" * self.close_only + ":by_margin" * self.by_margin
        return ":".join((level, *(field or "" for field in fields))) + kind

    @property
    def whom(self) -> str:
        """Its firm, a Clearing Member's clients or everyone, as a limit's scope names them."""
        clients = self.clearing_member and clients_of(self.clearing_member)
        return self.participant or clients or EVERYONE

    def change(self, level: Level, *, is_set: bool) -> ControlChange:
        manner = "close_only" if self.close_only else "margin_stop" if self.by_margin else "stop"
        whom = self.participant, self.clearing_member, _upper(self.trader)
        old, new = (None, _IN_FORCE) if is_set else (_IN_FORCE, None)
        return ControlChange("stop", manner, level, *whom, product=self.product, old=old, new=new)

    def __str__(self) -> str:
        who = self.participant or f"Clearing Member {self.clearing_member}"
        if self.participant is None and self.clearing_member is None:
            return f"product {self.product}"
        if self.trader:
            who = f"trader {self.trader} of {who}"
        return f"{who} in {self.product}" if self.product else who


class StoredStop(Struct, array_like=True, gc=False):
    target: Target
    level: Level
    time_ms: int
    # Set if it overtook the backlog, where an older release may still be waiting.
    overtook_at_offset: int | None

    def failure(self, firm: str | None, more: str = "") -> Failure:
        """For a trade of that firm or, without one, in the stopped product."""
        text = f"{self.target} was {_manner(self.in_force())} at {format_time(self.time_ms)}{more}"
        code = Code.PARTICIPANT_STOPPED if firm else Code.PRODUCT_STOPPED
        return Failure(code, RULE, text, firm, "stops", self.level)

    def in_force(self) -> StopInForce:
        return StopInForce(self.level, format_time(self.time_ms), *structs.astuple(self.target))


def explain_stop(stop: StopInForce) -> str:
    target = Target(stop.participant, stop.trader, stop.clearing_member, stop.product)
    return f"{target} is {_manner(stop)} since {stop.since}"


def time_key(stop: StopInForce) -> str:
    return f"{stop.since} {encode(stop).decode()}"


def _manner(stop: StopInForce) -> str:
    cause = "a margin step of " if stop.by_margin else ""
    done = "made close-only" if stop.close_only else "stopped"
    return f"{done} by {cause}{LEVEL_NAMES[stop.level]}"


STOPS = TableKind[StoredStop]("stops", StoredStop)

_Stops = dict[str, StoredStop]


class Stops:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._table = store.table(STOPS)
        # How many close-only stops there are, by participant or Clearing Member, or for anyone.
        self._close_only: Counter[str | None] = Counter()
        self._counts: Counter[tuple[Level, str | None]] = Counter()
        # The same rows again: by participant and trader, by Clearing Member, and by product.
        self._on_participants: defaultdict[str, dict[str | None, _Stops]] = defaultdict(dict)
        self._on_clearers: defaultdict[str, _Stops] = defaultdict(dict)
        self._on_products: _Stops = {}
        self._close_only_products: _Stops = {}
        # And as they are shown, by `Target.whom`. The operator has all of those by time.
        self._by_key, self._by_time = Index[StopInForce](), Index[StopInForce]()
        for stop in self._table.values():
            self._index(stop, is_new=True)

    def authorize(self, message: StopTarget, sender: str) -> tuple[Target, Level]:
        names = message.participant, message.trader, message.clearing_member, message.product
        target = Target(*names, message.close_only)
        if target.trader and not target.participant:
            raise malformed("`trader` needs `participant`")
        if target.participant and target.clearing_member:
            raise malformed("name a `participant` or a `clearing_member`, not both")
        if not (target.participant or target.clearing_member or target.product):
            raise malformed("name a `participant`, a `clearing_member` or a `product`")
        level = self._level(target, sender, isinstance(message, Release))
        if target.product:
            self._registry.known_board(target.product)
        if isinstance(message, Release) and not self._lifted(target, level):
            close_only = structs.replace(target, close_only=True)
            if self._released(close_only, level):
                return close_only, level
        return target, level

    def has(self, target: Target, level: Level) -> bool:
        return target.key(level) in self._table

    def stands(self, message: StopTarget, sender: str) -> bool:
        """Whether that stop is in force. True also if the sender may no longer ask."""
        try:
            return self.has(*self.authorize(message, sender))
        except Refusal:
            return True

    def check_capacity(self, target: Target, level: Level) -> None:
        firm = target.participant
        is_full = level != "exchange" and self._counts[level, firm] >= capacity.STOPS
        if is_full and firm and (target.trader or target.product) and not self.has(target, level):
            what = f"stops on {firm} at one level; the whole firm can still be stopped"
            raise capacity.exceeded(capacity.STOPS, what)

    def stop(self, target: Target, level: Level, record: Record) -> None:
        # Replacing a later stop would let a release between the two lift it.
        if not self.is_overtaken(target, level, record):
            self._put(
                StoredStop(target, level, record.time_ms, record.offset if record.early else None)
            )

    def stop_by_margin(self, firm: str, level: Level, time_ms: int) -> None:
        target = Target(firm, None, None, None, by_margin=True)
        if not self.has(target, level):
            self._put(StoredStop(target, level, time_ms, None))

    def can_be_close_only(self, member: Member) -> bool:
        names = (member.record.participant, member.clearing_member, None)
        return any(self._close_only[name] for name in names)

    def carry_over(self, firm: str, clearer: str) -> None:
        """Leaving a stopped Clearing Member does not release a firm."""
        for stop in _in_order(self._on_clearers[clearer]):
            target = Target(firm, None, None, stop.target.product, stop.target.close_only)
            if not self.has(target, stop.level):
                self._put(structs.replace(stop, target=target, overtook_at_offset=None))

    def is_overtaken(self, target: Target, level: Level, record: Record) -> bool:
        stop = self._table.get(target.key(level))
        if stop is None or stop.overtook_at_offset is None:
            return False
        return (record.time_ms, record.offset) < (stop.time_ms, stop.overtook_at_offset)

    def can_release(self, target: Target, level: Level) -> bool:
        """False if there is no such stop. Raises a Refusal if only another level has one."""
        if self._lifted(target, level):
            return True
        for other, name in LEVEL_NAMES.items():
            kinds = (
                target,
                structs.replace(target, close_only=True),
                structs.replace(target, by_margin=True),
            )
            if any(self.has(kind, other) for kind in kinds):
                text = f"{target} was stopped by {name}, who alone can release"
                raise Refusal(Code.NOT_AUTHORIZED, RULE, text)
        return False

    def release(self, target: Target, level: Level) -> None:
        for kind, each in self._lifted(target, level):
            self._registry.trail.note(kind.change(each, is_set=False))
            self._remove(kind, each)

    def proposed(self, target: Target, level: Level) -> list[ControlChange]:
        """What a release would change."""
        return [kind.change(each, is_set=False) for kind, each in self._lifted(target, level)]

    def on_trader(self, member: Member, trader: str | None) -> list[StoredStop]:
        """The stops that reach one trader of a participant, in one product or in all."""
        return self._reaching(member, {None, _upper(trader)}) + _in_order(self._close_only_products)

    def on_product(self, product: str) -> Reason | None:
        stop = self._on_products.get(product)
        return None if stop is None else stop.failure(None)

    def in_force(self) -> list[StopInForce]:
        return [stop.in_force() for stop in _in_order(self._table)]

    def on_firm(self, member: Member) -> Iterator[StopInForce]:
        """All that reach it."""
        firm, clients = member.record.participant, clients_of(member.clearing_member)
        for whom in [[firm, clients]] if firm == member.clearing_member else [[firm], [clients]]:
            yield from (stop for _, stop in self._by_key.of(whom))
        for stops in (self._on_products, self._close_only_products):
            yield from (stop.in_force() for stop in _in_order(stops))

    def around(self, released: StopTarget) -> Iterator[StopInForce]:
        """Those that may reach what it names, without a pass over other traders' or firms'."""
        products = self._on_products, self._close_only_products
        if not released.participant:
            wide = self._on_clearers.get(released.clearing_member or "", {})
            return (stop.in_force() for stop in _in_order(wide | products[0] | products[1]))
        member = self._registry.known_member(released.participant)
        if not released.trader:
            return self.on_firm(member)
        own = self._reaching(member, (None, _upper(released.trader)))
        return (stop.in_force() for stop in chain(own, *map(_in_order, products)))

    def by_time(self, firms: Iterable[str], after: str) -> Iterator[tuple[str, StopInForce]]:
        """Those that reach any of the firms or, for the operator, all. Each has its `time_key`."""
        whom = {EVERYONE}
        for firm in firms:
            member = self._registry.members[firm]
            whom.update((firm, clients_of(member.clearing_member)) if member else (firm,))
        return self._by_time.of(whom, after)

    def _reaching(self, member: Member, traders: Iterable[str | None]) -> list[StoredStop]:
        firm, clearer = member.record.participant, member.clearing_member
        by_trader = self._on_participants[firm]
        own = {key: stop for trader in traders for key, stop in by_trader.get(trader, {}).items()}
        if firm == clearer:
            return _in_order(own | self._on_clearers[clearer])
        return _in_order(own) + _in_order(self._on_clearers[clearer])

    def _released(self, target: Target, level: Level) -> list[Level]:
        """A firm that now clears for itself still controls what it set at its own level."""
        levels = [level]
        if level == "clearing_member" and self._registry.clears_itself(target.participant or ""):
            levels.append("participant")
        return [each for each in levels if self.has(target, each)]

    def _lifted(self, target: Target, level: Level) -> list[tuple[Target, Level]]:
        """The stops that the level's release lifts: its own, and a step's."""
        kinds = target, structs.replace(target, by_margin=True)
        return [(kind, each) for kind in kinds for each in self._released(kind, level)]

    def _remove(self, target: Target, level: Level) -> None:
        self._unlist(target.key(level))
        self._table.remove(target.key(level))
        self._count(target, level, -1)
        stops, place = self._place(target, level)
        stops.pop(place, None)
        if target.participant and not stops:
            del self._on_participants[target.participant][_upper(target.trader)]
        self._announce(target)

    def _count(self, target: Target, level: Level, more: int) -> None:
        if not target.by_margin:
            self._counts[level, target.participant] += more
        if target.close_only:
            self._close_only[target.participant or target.clearing_member] += more

    def _put(self, stop: StoredStop) -> None:
        self._unlist(stop.target.key(stop.level))
        is_new = not self.has(stop.target, stop.level)
        # A step's stop has its own notice.
        if is_new and not stop.target.by_margin:
            self._registry.trail.note(stop.target.change(stop.level, is_set=True))
        self._index(stop, is_new=is_new)
        self._table.put(stop.target.key(stop.level), stop)
        self._announce(stop.target)

    def _announce(self, target: Target) -> None:
        registry = self._registry
        if target.participant or target.clearing_member or target.close_only:
            registry.events.controls(registry.reached(target.participant, target.clearing_member))
        else:
            registry.events.reference_data("products")

    def _level(self, target: Target, sender: str, releasing: bool) -> Level:
        if target.participant:
            level = self._registry.level_of(sender, target.participant)
            if level != "participant" or target.trader or target.product:
                return level
            text = f"only its Clearing Member or the operator stops or releases {target}"
            raise Refusal(Code.NOT_AUTHORIZED, RULE, text)
        if sender not in (OPERATOR, target.clearing_member):
            raise Refusal(Code.NOT_AUTHORIZED, RULE, f"{sender} may not stop or release {target}")
        own: Level = "exchange" if sender == OPERATOR else "clearing_member"
        # A firm that has ceased to be a Clearing Member can still have a stop to lift.
        clearer = None if releasing and self.has(target, own) else target.clearing_member
        if clearer and self._registry.known_member(clearer).clearing_member != clearer:
            raise Refusal(Code.UNKNOWN_PARTICIPANT, RULE, f"{clearer} is not a Clearing Member")
        return own

    def _index(self, stop: StoredStop, *, is_new: bool) -> None:
        self._count(stop.target, stop.level, is_new)
        stops, key = self._place(stop.target, stop.level)
        stops[key] = stop
        shown, whom = stop.in_force(), stop.target.whom
        self._by_key.put(stop.target.key(stop.level), shown, [whom])
        self._by_time.put(time_key(shown), shown, (whom, OPERATOR))

    def _unlist(self, key: str) -> None:
        if key in self._table:
            self._by_key.remove(key)
            self._by_time.remove(time_key(self._table[key].in_force()))

    def _place(self, target: Target, level: Level) -> tuple[_Stops, str]:
        if target.participant:
            stops = self._on_participants[target.participant].setdefault(_upper(target.trader), {})
        elif target.clearing_member:
            stops = self._on_clearers[target.clearing_member]
        else:
            stops = self._close_only_products if target.close_only else self._on_products
            return stops, target.product or ""
        return stops, target.key(level)


def _upper(trader: str | None) -> str | None:
    return trader and trader.upper()


def _in_order(stops: _Stops) -> list[StoredStop]:
    return [stops[key] for key in sorted(stops)]


def remaining(stops: Iterable[StopInForce], released: StopTarget) -> list[StopInForce]:
    """Those that reach what a release names. If that is a firm, `stops` are the ones on it."""
    found = []
    for stop in stops:
        if not released.participant and (
            stop.participant or stop.clearing_member not in (None, released.clearing_member)
        ):
            continue
        is_of_all = not (stop.participant or stop.clearing_member)
        if (released.product or is_of_all) and stop.product not in (None, released.product):
            continue
        if not released.trader or _upper(stop.trader) in (None, _upper(released.trader)):
            found.append(stop)
        if len(found) == _MOST_REMAINING:
            break
    return found
