"""Which handler takes which message, and how its id and its sender's rate count."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Generic, Literal, TypeVar, get_args

from msgspec import Struct, structs

from gateway.controls import approvals
from gateway.controls.stops import remaining
from gateway.engine import busting, telling, verdicts
from gateway.engine.handover import hand_over
from gateway.engine.queries.detail import detail
from gateway.engine.queries.overview import overview
from gateway.engine.wiring import Day
from gateway.market.feed import FeedMessage
from gateway.messages import operator as op
from gateway.messages import trading as t
from gateway.messages.bust import Bust
from gateway.messages.clock import format_time
from gateway.messages.codec import Input, embed, encode
from gateway.messages.control import (
    Approve,
    BookMessage,
    ControlMessage,
    Limit,
    Position,
    Positions,
    Query,
    RefuseRequest,
    Release,
    WithdrawRequest,
)
from gateway.messages.market import ReleasePrice
from gateway.messages.outputs import Decision
from gateway.messages.people import People
from gateway.messages.reasons import malformed
from gateway.messages.records import Output, Record
from gateway.messages.scalars import OPERATOR
from gateway.messages.schema_ids import SchemaDeclaration
from gateway.messages.shards import ShardNotice
from gateway.reference.calendar import DAY
from gateway.reference.registry import Registry
from gateway.trades.ticket import Outcome

M = TypeVar("M")
_Settable = TypeVar("_Settable", op.Participant, op.Settings)


class Context(Struct, gc=False):
    """What a handler knows besides the message."""

    record: Record
    sender: str
    time_ms: int
    # The engine's clock, which a record that has overtaken others is ahead of.
    now_ms: int
    # The trade that the message names or would make, if any.
    trade_ref: str


@dataclass(frozen=True)
class Route(Generic[M]):
    kind: type[M]
    # None stands for `applied`, with nothing to add.
    handle: Callable[[Day, M, Context], Outcome | None]
    # Where its id is kept: by its product's shard, by all, or nowhere since it changes nothing.
    ids: Literal["product", "shared", "nowhere"] = "product"
    # Taking risk away is refused neither for the sender's rate nor for its number of ids.
    eases: bool = False
    # For a repeat: applies only what takes risk away. None if that changes nothing.
    tighten: Callable[[Day, M, Context], Outcome | None] | None = None


def applied(message: Input, follows: Sequence[Output] = ()) -> Outcome:
    content = None if message.id is None else embed(encode(message))
    return Outcome(Decision("applied", "", content=content), follows=follows)


def _confirm(day: Day, message: t.Confirm, c: Context) -> Outcome:
    outcome = day.lifecycle.confirm(message, c.sender, c.time_ms)
    if outcome.decision.status == "accepted":
        day.rechecks.confirmed(c.trade_ref)
    return outcome


def _change(day: Day, message: t.Change, c: Context) -> Outcome:
    outcome = day.entries.change(message, c.sender, c.time_ms)
    day.rechecks.changed(c.trade_ref)
    return outcome


def _decline(day: Day, message: t.Decline, c: Context) -> Outcome:
    if (outcome := day.give_ups.decline(message, c.sender)) is None:
        return day.lifecycle.decline(message, c.sender)
    # A `decline` that does not say which it means leaves neither standing. The counterparty
    # may not hear of the give-up, and gets a decision of its own.
    is_for_both = not (message.waits_for or message.to)
    if is_for_both and (kept := day.lifecycle.take_back(c.trade_ref, c.sender)):
        decision = kept.decision
        decision.time, decision.trade_ref = format_time(c.time_ms), c.trade_ref
        decision.sender, decision.request = c.sender, "decline"
        outcome.follows = [day.publisher.decision(decision, kept.concerned, kept.first_parties)]
    return outcome


def _control(day: Day, message: ControlMessage | People, c: Context) -> Outcome:
    if message.id is None and c.sender != OPERATOR:
        raise malformed("Object missing required field `id`")
    if isinstance(message, Approve):
        return verdicts.approve(day, message, c.record, partial(_approved, day, c))
    if isinstance(message, WithdrawRequest | RefuseRequest):
        return verdicts.dismiss(day, message, c.sender)
    outcome = Outcome(*day.controls.handle(message, c.record))
    if isinstance(message, Limit) and not outcome.decision.note:
        outcome.decision.note = day.exposures.caveat(message, c.sender)
    return _with_remaining(day, message, outcome)


def _approved(day: Day, c: Context, key: str, request: approvals.Loosening) -> Outcome:
    if isinstance(request, Bust):
        day.controls.approvals.remove(key)
        return busting.carry_out(day, request, c.time_ms)
    if not isinstance(request, BookMessage):
        outcome = Outcome(*day.controls.approve(key, request, c.record))
        return _with_remaining(day, request, outcome, is_approved=True)
    decision = day.statements.approve(request, c.sender, c.now_ms)
    day.controls.approvals.remove(key)
    return _of_book(day, request, decision, c)


def _with_remaining(
    day: Day, request: Input, outcome: Outcome, *, is_approved: bool = False
) -> Outcome:
    if isinstance(request, Release):
        firm = request.participant
        by_steps = [stop.in_force() for stop in day.steps.close_only(firm)] if firm else []
        stops = chain(day.controls.stops.around(request), by_steps)
        outcome.decision.remaining = left = remaining(stops, request)
        is_by_step = any(each.by_margin and each.close_only for each in left)
        if is_by_step and (outcome.decision.note or is_approved):
            notes = outcome.decision.note, "a step's close-only ends when its figure falls"
            outcome.decision.note = "; ".join(filter(None, notes))
    return outcome


def _control_again(day: Day, message: ControlMessage, c: Context) -> Outcome | None:
    answer = day.controls.tighten(message, c.record)
    return answer and Outcome(*answer)


def _position(day: Day, message: Position, c: Context) -> Outcome:
    note = day.statements.state(message, c.sender, c.now_ms)
    decision = Decision("applied", "", content=embed(encode(message)), note=note)
    return Outcome(decision, [message.participant])


def _book(day: Day, message: BookMessage, c: Context) -> Outcome:
    return _of_book(day, message, day.statements.handle(message, c.sender, c.now_ms), c)


def _of_book(day: Day, message: BookMessage, decision: Decision, c: Context) -> Outcome:
    outcome, told = Outcome(decision, [message.participant]), decision.statement
    if not isinstance(message, Positions):
        decision.content = embed(encode(message))
    elif told and told.shard and (told.differences or decision.note):
        own = structs.replace(
            decision, time=format_time(c.time_ms), sender=c.sender, request="positions"
        )
        outcome.follows = [day.publisher.aside(own, message.participant)]
    return outcome


def _shard_notice(day: Day, notice: ShardNotice, c: Context) -> Outcome | None:
    firm, exposures = notice.participant, day.exposures
    if notice.shards != exposures.shards or firm not in day.registry.participants:
        return None
    # Its own too, so that all end up alike if a release came between the step and this.
    for level in notice.stopped:
        day.controls.stop_by_step(firm, level, c.time_ms)
    if notice.shard != exposures.shard:
        exposures.peers.keep(notice, c.time_ms)
        exposures.refresh([firm])
        if notice.stated_by and notice.stated_on == day.registry.day.date:
            day.statements.begin_lines(firm, notice.stated_by, c.now_ms, keep_book=notice.keep_book)
    return applied(notice, telling.lapses(day, c.time_ms))


def _schema(day: Day, message: SchemaDeclaration, c: Context) -> Outcome:
    outcome = applied(message.in_brief())
    outcome.decision.note = day.schema_ids.apply(message, c.record)
    outcome.concerned = [message.participant] if message.participant else []
    return outcome


def _query(day: Day, message: Query, c: Context) -> Outcome:
    if message.overview:
        return Outcome(overview(day, message, c.sender))
    decision = day.controls.standing(message, c.sender)
    assert decision.standing is not None
    day.views.complete(decision.standing, message)
    if message.detail:
        decision.standing.detail = detail(day, message)
    return Outcome(decision)


def _market(day: Day, message: FeedMessage, c: Context) -> Outcome:
    strays = day.feed.strays(message) if isinstance(message, ReleasePrice) else ()
    notices = day.feed.apply(message, c.time_ms, c.now_ms)
    outcome = applied(message, [*map(day.publisher.notice, notices)])
    if strays:
        outcome.decision.note = f"dropped as strays: {', '.join(each.id for each in strays)}"
    if message.id and (held_id := day.feed.held_id(message.product, message.id)):
        outcome.decision.status = "pending"
        outcome.decision.note = f"the price is held as {held_id}"
    return outcome


def _participant(day: Day, message: op.Participant, c: Context) -> Outcome:
    registry, firm, clearer = day.registry, message.participant, message.clearing_member
    message = registry.whole_record(message)
    old, outcome = registry.participants.get(firm), applied(message)
    if old and old.clearing_member != clearer:
        # It hands the firm's limits and stops to someone else, who can lift them.
        day.controls.approvals.check_signed(OPERATOR)
    registry.admit(_under_four_eyes(day, message, outcome))
    day.recalled.count()
    outcome.concerned = [firm]
    if old and old.clearing_member != clearer:
        day.controls.stops.carry_over(firm, old.clearing_member)
        day.controls.lapse_after_move(firm, old.clearing_member)
        if clearer in registry.participants:
            outcome.follows = hand_over(day, firm, clearer, c.now_ms)
    return outcome


def _settings(day: Day, message: op.Settings, _: Context) -> Outcome:
    day.registry.check_settings(message)
    day.registry.change_settings(_under_four_eyes(day, message, outcome := applied(message)))
    return outcome


def _under_four_eyes(day: Day, message: _Settable, outcome: Outcome) -> _Settable:
    """The part of the message that applies at once."""
    if not day.controls.holds_four_eyes(message):
        return message
    outcome.decision.status = "pending"
    outcome.decision.proposed = day.controls.proposed(message, OPERATOR)
    outcome.decision.note = f"the rest is applied; turning four-eyes off {approvals.NOTE}"
    return structs.replace(message, four_eyes=True)


def _exclude(day: Day, message: op.Exclusion, _: Context) -> Outcome:
    day.registry.exclude(message)
    outcome = applied(message)
    outcome.concerned = [message.participant]
    return outcome


def _exclude_again(day: Day, message: op.Exclusion, _: Context) -> Outcome | None:
    if message.lifted or day.registry.is_excluded(message):
        return None
    day.registry.exclude(message)
    return Outcome(Decision("applied", ""), [message.participant])


def _product(day: Day, message: op.ProductChange, c: Context) -> Outcome:
    registry, product = day.registry, day.registry.changed_product(message)
    regrouped = registry.regrouped_by(product)
    day.bookkeeper.count_legs(regrouped, -1)
    registry.set_product(product, is_sized=message.point_value is not None)
    day.bookkeeper.count_legs(regrouped, 1)
    day.recalled.count()
    day.schedule_products([registry.known_board(message.product).product], c.now_ms)
    outcome = applied(message)
    if registry.is_apart(product.product):
        head = registry.families.head_of(product.product)
        outcome.decision.note = f"another shard has {head}; `gateway reshard` puts the two together"
    return outcome


def _holiday(day: Day, message: op.Holiday, c: Context) -> None:
    day.registry.set_holiday(message)
    day.schedule_products(day.registry.products().values(), c.now_ms)


def _corporate_action(day: Day, message: op.CorporateAction, c: Context) -> Outcome:
    day.registry.set_action(message)
    if message.ex_date == day.registry.day.date:
        day.markets.adjust(message.ex_date - DAY)
    outcome, families = applied(message), day.registry.families
    for product in families.relatives(families.head_of(message.product)):
        if product in day.markets.in_doubt:
            notices = day.feed.review(message, day.markets[product], c.now_ms)
            outcome.follows = [*outcome.follows, *map(day.publisher.notice, notices)]
    outcome.decision.note = "; ".join(_about_action(day.registry, message))
    return outcome


def _about_action(registry: Registry, message: op.CorporateAction) -> Iterator[str]:
    """Which products it adjusts, and what may have been overlooked."""
    family = registry.families.relatives(registry.families.head_of(message.product))
    done = (
        "any action of that day is taken back"
        if message.r_factor == 1
        else f"prices are multiplied by {message.r_factor!s}"
    )
    yield f"{done} for {', '.join(family)}"
    shares = (name for name, each in registry.products().items() if each.asset_class == "stock")
    if alike := sorted(n for n in shares if n[:3] == message.product[:3] and n not in family):
        yield f"not for {', '.join(alike)}, whose IDs begin alike"
    recent = registry.actions.of(message.product, registry.day.previous - DAY, dt.date.max)
    if others := [str(each.ex_date) for each in recent if each.ex_date != message.ex_date]:
        yield f"the action of {' and '.join(others)} stands too"


def _override(day: Day, message: op.IntervalOverride, c: Context) -> Outcome:
    narrows, board = day.intervals.set_override(message), day.registry.known_board(message.product)
    notices = day.prices.recheck(message, board, c.now_ms, only_futures=True) if narrows else ()
    day.schedule_override(message, c.now_ms)
    return applied(message, [*map(day.publisher.notice, notices)])


def _table(*routes: Route[Any]) -> dict[type, Route[Any]]:
    table = {route.kind: route for route in routes}
    assert table.keys() == {*get_args(Input)}, "each type of message has a route"
    return table


ROUTES = _table(
    Route(t.Trade, lambda d, m, c: d.entries.enter(m, c.sender, c.trade_ref, c.time_ms)),
    Route(t.Check, lambda d, m, c: d.entries.check(m, c.sender, c.trade_ref, c.time_ms), "nowhere"),
    Route(t.Change, _change),
    Route(t.Confirm, _confirm),
    Route(t.Decline, _decline, eases=True),
    Route(t.Cancel, lambda d, m, c: d.lifecycle.cancel(m, c.sender, c.time_ms), eases=True),
    Route(t.GiveUp, lambda d, m, c: d.give_ups.give_up(m, c.sender, c.time_ms)),
    Route(t.TakeUp, lambda d, m, c: d.give_ups.take_up(m, c.sender, c.time_ms)),
    Route(t.ApproveGiveUp, lambda d, m, c: d.give_ups.approve(m, c.sender, c.time_ms)),
    *(Route(kind, _control, "shared", tighten=_control_again) for kind in get_args(ControlMessage)),
    *(Route(kind, _book, "shared") for kind in get_args(BookMessage)),
    Route(SchemaDeclaration, _schema, "shared"),
    Route(Position, _position),
    Route(ShardNotice, _shard_notice, "nowhere"),
    Route(Query, _query, "nowhere"),
    *(Route(kind, _market) for kind in get_args(FeedMessage)),
    Route(People, _control, "shared"),
    Route(op.Participant, _participant, "shared"),
    Route(op.Exclusion, _exclude, "shared", tighten=_exclude_again),
    Route(op.ProductChange, _product, "shared"),
    Route(op.Contract, lambda d, m, _: d.registry.list_contract(m), "shared"),
    Route(op.Holiday, _holiday, "shared"),
    Route(op.CorporateAction, _corporate_action, "shared"),
    Route(op.IntervalOverride, _override, "shared"),
    Route(op.FxRate, lambda d, m, _: d.registry.exchange_rates.set(m, d.registry.day), "shared"),
    Route(op.FeeRate, lambda d, m, _: d.fee_rates.load(m), "shared"),
    Route(op.FeedGuard, lambda d, m, _: d.markets.settings.change(m), "shared"),
    Route(Bust, lambda d, m, c: busting.ask(d, m, c.time_ms), "shared"),
    Route(op.Settings, _settings, "shared"),
)
