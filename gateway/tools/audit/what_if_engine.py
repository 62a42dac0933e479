"""An engine in which some limits are assumed, whatever the day's own messages set."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import localcontext
from itertools import groupby

from gateway.controls.limits.figures import FIGURES, Scope, Value, given_figures, in_words
from gateway.controls.limits.settings import LIMITS
from gateway.controls.positions.steps import StepNotice
from gateway.controls.stops import LEVEL_NAMES
from gateway.engine import intake
from gateway.engine.core import Engine
from gateway.engine.wiring import Day
from gateway.errors import GatewayError
from gateway.messages.codec import SHARED_TYPES, type_of
from gateway.messages.control import Limit
from gateway.messages.formats import envelope
from gateway.messages.reasons import Refusal
from gateway.messages.records import Output, Record
from gateway.messages.scalars import EXACT, Rulebook


@dataclass
class Assumption:
    message: Limit
    sender: str
    # Its file and line.
    place: str
    # Where it has applied, or else why it could not.
    scope: Scope | None = None
    obstacle: str = "the day has no requests"


@dataclass
class Assumptions:
    limits: list[Assumption]
    # Every figure that the day itself had, with the asset class of its product.
    own: set[tuple[Scope, str, str, str]] = field(default_factory=set)

    @classmethod
    def read(cls, records: Iterable[Record]) -> "Assumptions":
        limits = []
        for record in records:
            place = f"{record.source} line {record.offset}"
            try:
                message = intake.read(record)
            except Refusal as refusal:
                raise GatewayError(f"{place}: {refusal}") from None
            if not isinstance(message, Limit):
                raise GatewayError(
                    f"{place}: only a `limit` can be assumed, not `{type_of(message)}`"
                )
            if message.until:
                raise GatewayError(f"{place}: an assumed limit holds all day, and has no `until`")
            limits.append(Assumption(message, record.sender, place))
        return cls(limits)

    @property
    def has_allowances(self) -> bool:
        """Whether any is about a firm's whole book, which shards share out."""
        names = (name for each in self.limits for name, _ in given_figures(each.message))
        return any(FIGURES[name].span == "firm" for name in names)

    def notes(self) -> Iterator[str]:
        """Where the day's limits met the assumed ones. Raises for one that never applied."""
        assumed: dict[tuple[Scope, str], str] = {}
        for each in self.limits:
            if each.scope is None:
                raise GatewayError(f"{each.place} cannot be assumed: {each.obstacle}")
            assumed |= {(each.scope, name): each.place for name, _ in given_figures(each.message)}
        for own, asset_class, figure, value in sorted(self.own, key=lambda x: (x[0].key, *x[2:])):
            text = f"{figure} {value} of {LEVEL_NAMES[own.level]} for {_whom(own)}"
            if place := assumed.get((own, figure)):
                yield f"The day's {text} is set aside by {place}."
                continue
            for (scope, name), place in assumed.items():
                if name == figure and _displaces(own, asset_class, scope):
                    yield f"The day's {text} is narrower than {place}, and still applies."


def _whom(scope: Scope) -> str:
    who = scope.who(scope.participant or "everyone")
    return f"{who} in {scope.product or scope.asset_class or 'any product'}"


def _displaces(own: Scope, asset_class: str, assumed: Scope) -> bool:
    """Within a level a participant's own figure wins, and then the narrower one."""

    def rank(scope: Scope) -> tuple[bool, ...]:
        return (
            bool(scope.participant),
            not scope.clearing_member,
            bool(scope.product),
            bool(scope.asset_class),
        )

    return (
        (own.level, own.trader, own.account) == (assumed.level, assumed.trader, assumed.account)
        and assumed.participant in ("", own.participant)
        and (not (assumed.product and own.product) or assumed.product == own.product)
        and (not (assumed.asset_class and asset_class) or assumed.asset_class == asset_class)
        and rank(own) > rank(assumed)
    )


class WhatIfEngine(Engine):
    """Control messages see the day's own limits, so four-eyes goes just as it went."""

    def __init__(
        self, assumptions: Assumptions, rulebook: Rulebook, *, shard: int = 0, shards: int = 1
    ) -> None:
        super().__init__(rulebook, shard=shard, shards=shards)
        self._assumptions = assumptions
        # While the assumptions are in force, the figures that would take them back.
        self._undo: list[tuple[Scope, dict[str, Value | None]]] | None = None

    def process(self, records: Iterable[Record]) -> list[Output]:
        if not self._assumptions.limits:
            return super().process(records)
        outputs = []
        for is_control, run in groupby(records, _is_control):
            if is_control:
                self.withdraw()
            else:
                self._assume()
                outputs += self._review_now()
            outputs += super().process(run)
        return outputs

    def advance(self, time_ms: int) -> list[Output]:
        if not self._assumptions.limits:
            return super().advance(time_ms)
        self._assume()
        return self._review_now() + super().advance(time_ms)

    def withdraw(self) -> None:
        for scope, figures in reversed(self._undo or ()):
            self._day().controls.limits.change(scope, figures)
        self._undo = None

    def _review_now(self) -> list[Output]:
        """Also the steps whose time came while the day's own limits were in force."""
        day = self._day()
        with localcontext(EXACT):
            due = self._review_steps(day, self.now_ms)
            return due + self._review_steps(day, self.now_ms, day.steps.review_overdue)

    def _review_steps(
        self, day: Day, time_ms: int, review: Callable[[int], list[StepNotice]] | None = None
    ) -> list[Output]:
        """Steps wait while the day's own limits are in force, or they would come and go."""
        is_withdrawn = self._assumptions.limits and self._undo is None
        return [] if is_withdrawn else super()._review_steps(day, time_ms, review)

    def _catch_up(self, outputs: list[Output]) -> Day:
        """The end of a raise must meet the day's own limits too."""
        if self._undo is None or not self._day().controls.limits.raises:
            return super()._catch_up(outputs)
        self.withdraw()
        day = super()._catch_up(outputs)
        self._assume()
        outputs += self._review_now()
        return day

    def _assume(self) -> None:
        if self._undo is not None:
            return
        self._undo = []
        self._note_own_limits()
        limits = self._day().controls.limits
        for each in self._assumptions.limits:
            try:
                level = limits.level(each.message, each.sender)
                limits.validate(each.message)
            except Refusal as refusal:
                # Its participant or product may be admitted later in the day.
                each.obstacle = str(refusal)
                continue
            each.scope = Scope.of(each.message, level)
            before, given = limits.figures(each.scope), dict(given_figures(each.message))
            self._undo.append((each.scope, {name: before.get(name) for name in given}))
            limits.change(each.scope, given)

    def _note_own_limits(self) -> None:
        for setting in self._store.table(LIMITS).values():
            product = self._day().registry.product(setting.scope.product)
            asset_class = (product and product.asset_class) or setting.scope.asset_class
            for figure, value in setting.figures.items():
                self._assumptions.own.add((setting.scope, asset_class, figure, in_words(value)))


def _is_control(record: Record) -> bool:
    if record.channel == "file":
        return envelope(record).type in SHARED_TYPES
    return record.channel == "control"
