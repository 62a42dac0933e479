"""The stop button (General Conditions 3.5.2). A stop lasts until its own level releases it."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec import Struct

from gateway.messages.clock import format_time
from gateway.messages.control import StopTarget
from gateway.messages.outputs import StopInForce
from gateway.messages.reasons import Code, Reason, Refusal, malformed
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR, Level
from gateway.reference.registry import Member, Registry
from gateway.state import Store, TableKind

RULE = "General Conditions 3.5.2"
LEVEL_NAMES: dict[Level, str] = {
    "exchange": "the exchange",
    "clearing_member": "the Clearing Member",
    "participant": "the participant itself",
}


class Target(Struct, frozen=True, array_like=True, gc=False):
    participant: str | None
    trader: str | None
    clearing_member: str | None
    product: str | None

    def key(self, level: Level) -> str:
        fields = (self.participant, self.trader, self.clearing_member, self.product)
        return ":".join((level, *(field or "" for field in fields)))

    def __str__(self) -> str:
        who = self.participant or f"Clearing Member {self.clearing_member}"
        if self.participant is None and self.clearing_member is None:
            return f"product {self.product}"
        if self.trader:
            who = f"trader {self.trader} of {who}"
        return f"{who} in {self.product}" if self.product else who


class Halt(Struct, array_like=True, gc=False):
    target: Target
    level: Level
    time_ms: int
    # Set if it overtook the backlog, where an older release may still be waiting.
    overtook_at_offset: int | None


STOPS = TableKind[Halt]("stops", Halt)


class Stops:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self.halts = store.table(STOPS)
        self._index()

    def authorize(self, message: StopTarget, sender: str) -> tuple[Target, Level]:
        target = Target(
            message.participant, message.trader, message.clearing_member, message.product
        )
        if target.trader and not target.participant:
            raise malformed("`trader` needs `participant`")
        if target.participant and target.clearing_member:
            raise malformed("name a `participant` or a `clearing_member`, not both")
        if not (target.participant or target.clearing_member or target.product):
            raise malformed("name a `participant`, a `clearing_member` or a `product`")
        level = self._level(target, sender)
        if target.product:
            self._registry.known_listing(target.product)
        return target, level

    def stop(self, target: Target, level: Level, record: Record) -> None:
        # Replacing a later stop would let a release between the two lift it.
        if self.is_overtaken(target, level, record):
            return
        offset = record.offset if record.early else None
        self.halts.put(target.key(level), Halt(target, level, record.time_ms, offset))
        self._index()

    def is_overtaken(self, target: Target, level: Level, record: Record) -> bool:
        halt = self.halts.get(target.key(level))
        if halt is None or halt.overtook_at_offset is None:
            return False
        return (record.time_ms, record.offset) < (halt.time_ms, halt.overtook_at_offset)

    def check_release(self, target: Target, level: Level) -> None:
        if target.key(level) in self.halts:
            return
        for other, name in LEVEL_NAMES.items():
            if target.key(other) in self.halts:
                text = f"{target} was stopped by {name}, who alone can release"
                raise Refusal(Code.NOT_AUTHORIZED, RULE, text)

    def release(self, target: Target, level: Level) -> None:
        self.halts.remove(target.key(level))
        self._index()

    def check(
        self, member: Member, trader: str | None, product: str, reasons: list[Reason]
    ) -> None:
        participant = member.record.participant
        for halt in self._reaching(member):
            target = halt.target
            if target.trader in (None, trader) and target.product in (None, product):
                reasons.append(Reason(Code.PARTICIPANT_STOPPED, RULE, _describe(halt), participant))

    def check_product(self, product: str, reasons: list[Reason]) -> None:
        halt = self.on_products.get(product)
        if halt is not None:
            reasons.append(Reason(Code.PRODUCT_STOPPED, RULE, _describe(halt)))

    def in_force(self, member: Member | None = None) -> list[StopInForce]:
        """All stops, or those that reach one participant."""
        halts = [self.halts[key] for key in sorted(self.halts)]
        if member is not None:
            halts = [*self._reaching(member), *self.on_products.values()]
        return [
            StopInForce(
                halt.level,
                format_time(halt.time_ms),
                halt.target.participant,
                halt.target.trader,
                halt.target.clearing_member,
                halt.target.product,
            )
            for halt in halts
        ]

    def _reaching(self, member: Member) -> Iterator[Halt]:
        for firm in member.readers:
            for halt in self.on_firms.get(firm, ()):
                target = halt.target
                if (
                    target.participant == member.record.participant
                    or target.clearing_member == member.clearing_member
                ):
                    yield halt

    def _level(self, target: Target, sender: str) -> Level:
        if target.participant:
            level = self._registry.level_of(sender, target.participant)
            if level != "participant" or target.trader or target.product:
                return level
            text = f"only its Clearing Member or the operator stops or releases {target}"
            raise Refusal(Code.NOT_AUTHORIZED, RULE, text)
        if sender not in (OPERATOR, target.clearing_member):
            raise Refusal(Code.NOT_AUTHORIZED, RULE, f"{sender} may not stop or release {target}")
        clearer = target.clearing_member
        if clearer and self._registry.known_member(clearer).clearing_member != clearer:
            raise Refusal(Code.UNKNOWN_PARTICIPANT, RULE, f"{clearer} is not a Clearing Member")
        return "exchange" if sender == OPERATOR else "clearing_member"

    def _index(self) -> None:
        self.on_firms: defaultdict[str, list[Halt]] = defaultdict(list)
        self.on_products: dict[str, Halt] = {}
        for _, halt in sorted(self.halts.items()):
            firm = halt.target.participant or halt.target.clearing_member
            if firm:
                self.on_firms[firm].append(halt)
            elif halt.target.product:
                self.on_products[halt.target.product] = halt


def _describe(halt: Halt) -> str:
    since = format_time(halt.time_ms)
    return f"{halt.target} was stopped by {LEVEL_NAMES[halt.level]} at {since}"
