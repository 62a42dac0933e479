"""Does a record's slow work ahead of it, in pieces between which a stop can go.

It only fills caches, so no answer depends on whether, or how far, it was done.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from gateway.controls.approvals import concerned
from gateway.engine import intake
from gateway.engine.queries import detail, overview
from gateway.engine.queries.controllers import parties
from gateway.engine.wiring import Day
from gateway.messages.bust import Bust
from gateway.messages.codec import Input
from gateway.messages.control import Approve, Limit, Position, Positions, Query
from gateway.messages.formats import envelope, is_typed
from gateway.messages.formats.fix import report as fix
from gateway.messages.formats.typed import frame
from gateway.messages.reasons import Refusal
from gateway.messages.records import Record
from gateway.messages.scalars import MAX_RECORD_BYTES
from gateway.messages.trading import Change, FollowUp, Trade
from gateway.trades.naming import name_contracts
from gateway.trades.ticket import Ticket

_SLOW_CONTROLS = frozenset({"query", "positions", "position", "approve", "bust", "limit"})


def may_need(day: Day, record: Record) -> bool:
    """At next to no cost for a trade in one contract."""
    if len(record.value or b"") > MAX_RECORD_BYTES:
        return False
    if record.channel == "control":
        return envelope(record).type in _SLOW_CONTROLS
    if record.channel != "entries":
        return record.channel == "file"
    if day.exposures.may_be_cold(record.sender):
        return True
    if is_simple_trade(record):
        return False
    if (fields := envelope(record)).type in ("query", "trade", "check", "change"):
        return True
    # A request about a trade finds its legs fitted, and then only American options are slow.
    product = day.registry.products().get(fields.subject or "")
    return product is not None and product.exercise == "american"


def is_simple_trade(record: Record) -> bool:
    """It has an object for each side. A strategy has more, and other requests have none."""
    value = record.value or b""
    if value[:1] != b"{":
        if not is_typed(record):
            return value.startswith(fix.PREFIX)
        try:
            value = frame.to_json(record)
        except Refusal:
            return False
    return 2 <= value.count(b"{") <= 4


def for_record(day: Day, record: Record) -> Iterator[None]:
    with suppress(Refusal):
        if not intake.role(record, day.registry.layout)[0]:
            return
        message, sender = intake.read(record), record.sender
        yield from day.exposures.freeing()
        day.exposures.trim()
        if isinstance(message, Query):
            yield from _until_done(query := partial(_query, day, message, sender))
            if message.detail and not message.overview:
                yield from detail.preparing(day, message.participant)
                yield from _until_done(query)
        elif isinstance(message, Positions | Position):
            time_ms = record.time_ms
            yield from _until_done(partial(day.statements.preparing, message, sender, time_ms))
        elif isinstance(message, Limit | Approve):
            yield from _until_done(partial(_control, day, message, sender))
        elif ticket := _ticket(day, message, sender):
            if isinstance(message, Trade):
                yield from _intervals(day, ticket, record.time_ms)
            yield from _until_done(partial(_trade, day, ticket, parties(day, message, sender)))


def for_steps(day: Day) -> Iterator[None]:
    valuing = day.exposures.valuing_for_steps
    return _until_done(lambda: chain(*map(valuing, day.steps.next_turn())))


def _until_done(work: Callable[[], Iterator[None]]) -> Iterator[None]:
    """Input between the pieces can undo some, so it ends only when a whole pass finds none."""
    is_done = False
    while not is_done:
        is_done = True
        for _ in work():
            is_done = False
            yield


def _books(day: Day, firms: Iterable[str]) -> Iterator[None]:
    for firm in firms:
        yield from day.exposures.valuing(firm)


def _query(day: Day, query: Query, sender: str) -> Iterator[None]:
    if query.overview:
        return overview.preparing(day, query, sender)
    day.registry.level_of(sender, query.participant)
    return chain(day.controls.in_force.preparing(query.participant), day.views.preparing(query))


def _control(day: Day, message: Limit | Approve, sender: str) -> Iterator[None]:
    """A firm whose limits change is held against them at once."""
    controls, exposures, firms = day.controls, day.exposures, set[str]()
    if isinstance(message, Limit):
        controls.limits.level(message, sender)
        requests: list[Input] = [message]
    else:
        requests = [row.request for row in controls.approvals.named(message, sender).values()]
    for request in requests:
        if isinstance(request, Limit):
            binds = request.max_margin or request.max_loss or isinstance(request.max_net, int)
            reached = concerned(day.registry, request)
            firms.update(firm for firm in reached if binds or exposures[firm].is_bound)
        elif isinstance(request, Bust):
            firms.update(firm for firm in _busted(day, request) if exposures[firm].is_bound)
    yield from _books(day, sorted(firms))
    statements = [request for request in requests if isinstance(request, Positions)]
    yield from day.statements.preparing_waiting(statements, to_show=False)


def _busted(day: Day, bust: Bust) -> list[str]:
    ticket = _ticket(day, bust, "")
    return [party.firm for party in ticket.parties] if ticket else []


def _ticket(day: Day, message: Input, sender: str) -> Ticket | None:
    if isinstance(message, Trade):
        name_contracts(message, day.registry, day.ledger)
        return day.tickets.read(message, sender)
    if not isinstance(message, FollowUp | Change | Bust):
        return None
    found = day.ledger.find(message.trade_ref)
    return day.tickets.of(day.tickets.today(found.deal.trade, found.day)) if found else None


def _intervals(day: Day, ticket: Ticket, time_ms: int) -> Iterator[None]:
    strategy, legs = ticket.instrument, ticket.trade.legs
    if strategy and legs and strategy.board.product.kind == "option":
        for leg in legs:
            (contract,) = day.contracts.instruments.of_legs(strategy, [leg])
            if day.contracts.of_contract(contract, time_ms, []):
                day.intervals.market(contract.board, contract.expiry, contract.series)
            yield


def _trade(day: Day, ticket: Ticket, firms: set[str]) -> Iterator[None]:
    exposures = day.exposures
    if bound := [firm for firm in sorted(firms) if exposures[firm].is_bound]:
        yield from _books(day, bound)
        held_as = exposures.bases.held_as
        legs = {held_as(series) for stake in ticket.stakes for series, _ in stake.legs}
        yield from exposures.risks.valuing(legs)
