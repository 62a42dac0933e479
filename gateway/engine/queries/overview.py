"""Answers a `query` for an overview: one page of what the sender may read in this shard."""

from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from heapq import merge
from itertools import chain, islice
from operator import attrgetter, itemgetter
from typing import Any, get_args

from msgspec import json, structs

from gateway.controls.approvals import WaitingRequest
from gateway.controls.stops import time_key
from gateway.engine.publish import view_of
from gateway.engine.queries.fullness import fullness
from gateway.engine.queries.readiness import is_meant, product_lacks
from gateway.engine.wiring import Day
from gateway.margin.portfolio import Portfolio
from gateway.messages.clock import format_time
from gateway.messages.codec import embed, encode
from gateway.messages.control import Carrying, OverviewPart, Positions, Query
from gateway.messages.outputs import (
    Decision,
    FirmOverview,
    FirmSummary,
    LimitInForce,
    PendingTrade,
    ProductUsage,
    StopInForce,
    UnreadyProduct,
)
from gateway.messages.reasons import Refusal, malformed
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import sides_of
from gateway.reference.board import Board
from gateway.state.index import keys_after
from gateway.state.work import finish
from gateway.trades.answers import describe, involved
from gateway.trades.ledger import Found

# A page ends with the row that takes it over this size.
PAGE_BYTES = 128 * 1024
# It also ends before the row that would take its work over this. Work is counted from stored state,
# never from a clock or a cache, so that a restore and an audit give the same pages.
PAGE_WORK = 10_000
# Of a firm's limits, stops and products in use. A plain `query` gives them all.
MOST_PER_FIRM = 200

# The work of each, in about microseconds.
_FIRM, _LISTED, _USAGE, _FAMILY = 100, 4, 8, 15
_POSITION, _OUTDATED_POSITION = 16, 40
_ROW, _TRADE, _REQUEST, _LINE = 10, 40, 60, 30
_UNUSED, _PRODUCT, _FUTURE_EXPIRY, _OPTION_EXPIRY, _VOLATILITY = 2, 30, 60, 450, 5
# An outdated book of more positions than the first is valued ahead, the second number at a time.
_MOST_AT_ONCE, _AT_ONCE = 400, 250

_PARTS: tuple[OverviewPart, ...] = get_args(OverviewPart)
# In the order of their keys: a key, its work, and how to make its rows, which may be none.
_Rows = Iterator[tuple[str, int, Callable[[], list[Any]]]]
# How many limits and stops a firm's row lists, and how to make it.
_Row = tuple[int, Callable[[], list[Any]]]


def overview(day: Day, query: Query, sender: str) -> Decision:
    page = FirmOverview(*day.place)
    last, size, done = None, 0, 0
    for part, key, work, make in _rows(day, query, sender):
        if last and (size > PAGE_BYTES or done + work > PAGE_WORK):
            page.next = last
            break
        if rows := make():
            getattr(page, part).extend(rows)
            size += len(encode(rows))
        last, done = f"{part}/{key}", done + work
    return Decision("applied", "", overview=page)


def preparing(day: Day, query: Query, sender: str) -> Iterator[None]:
    """Values the books on the page, and reads its statements. Raises a Refusal."""
    works, statements, done = list[Iterator[None]](), [], 0
    for part, key, work, make in _rows(day, query, sender):
        if done and done + work > PAGE_WORK:
            break
        done += work
        if isinstance(make, _Ahead):
            works.append(make.valuing())
        elif part in ("firms", "fullness"):
            works.append(day.exposures.valuing(key))
        elif part == "approvals":
            request = day.controls.approvals.get(f"{sender}:{key}").request
            statements += [request] if isinstance(request, Positions) else []
    yield from chain(*works, day.statements.preparing_waiting(statements, to_show=True))


def _rows(
    day: Day, query: Query, sender: str
) -> Iterator[tuple[OverviewPart, str, int, Callable[[], list[Any]]]]:
    first_part, _, after = (query.after or _PARTS[0]).partition("/")
    if first_part not in _PARTS:
        raise malformed("`after` must be the `next` of an earlier answer")
    reader = _Reader(day, query.participant, sender)
    for part in _PARTS[_PARTS.index(first_part) :]:
        if part in (query.overview or ()):
            for key, work, make in getattr(reader, part)(after if part == first_part else ""):
                yield part, key, work, make


class _Reader:
    """A method for each part, which gives what comes after a key."""

    def __init__(self, day: Day, participant: str, sender: str) -> None:
        self._day, self._sender = day, sender
        registry = day.registry
        self._reads_all = participant == sender == OPERATOR
        # Under whom the indexes have its rows.
        self._owners = {participant}
        if not self._reads_all:
            registry.level_of(sender, participant)
            if sender in (participant, OPERATOR):
                self._owners.update(registry.cleared_by(participant))
        self._firms: Container[str] = registry.participants if self._reads_all else self._owners

    def firms(self, after: str) -> _Rows:
        return self._each_firm(after, self._summary)

    def fullness(self, after: str) -> _Rows:
        return self._each_firm(after, self._fullness)

    def _each_firm(self, after: str, row: Callable[[str], _Row]) -> _Rows:
        """Within a large book, the key is the firm before it and how many positions are valued."""
        day, (before, _, count) = self._day, after.partition(" ")
        valued = int(count) if count.isdecimal() else 0
        for firm in self._firms_after(before):
            book, position = self._book(firm), _POSITION
            size = book.size()
            # Steps keep a limited firm's series valued, except while it waits for its turn.
            if not day.exposures[firm].allowances or firm in day.steps.waiting.table:
                if size <= _MOST_AT_ONCE:
                    position = _OUTDATED_POSITION
                for start in range(valued, size, _AT_ONCE) if size > _MOST_AT_ONCE else ():
                    key = f"{before} {start + _AT_ONCE}"
                    yield key, _OUTDATED_POSITION * _AT_ONCE, _Ahead(book, start)
            listed, make = row(firm)
            work = (
                _FIRM
                + _LISTED * listed
                + _USAGE * min(len(day.exposures[firm].products), MOST_PER_FIRM)
                + _FAMILY * sum(bool(family.rows) for family in book.families.values())
                + position * size
            )
            yield firm, work, make
            before, valued = firm, 0

    def stops(self, after: str) -> _Rows:
        steps = self._day.steps
        firms = (firm for firm in steps.stepped() if firm in self._firms)
        shown = (stop.in_force() for firm in firms for stop in steps.close_only(firm))
        by_steps = sorted((key, stop) for stop in shown if (key := time_key(stop)) > after)
        stored = self._day.controls.stops.by_time(self._owners, after)
        for key, stop in merge(stored, by_steps, key=itemgetter(0)):
            yield key, _ROW, partial(list, (stop,))

    def approvals(self, after: str) -> _Rows:
        for _, row in self._day.controls.approvals.of(self._sender, after):
            request = row.request
            lines = len(getattr(request, "positions", None) or getattr(request, "people", ()))
            shown = partial(_as_sent, self._day, row, self._sender)
            yield str(request.id), _REQUEST + _LINE * lines, shown

    def pending(self, after: str) -> _Rows:
        indexes = self._day.bookkeeper.pending, self._day.ledger.unfinished
        for ref, _ in merge(*(index.of(self._owners, after) for index in indexes)):
            yield ref, _TRADE, partial(self._pending, ref)

    def held(self, after: str) -> _Rows:
        markets, first = self._day.markets, after.partition(" ")[0]
        for product in markets.with_held_prices() if self._reads_all else ():
            for held in (
                sorted(markets[product].held, key=attrgetter("id")) if product >= first else ()
            ):
                if (key := f"{product} {held.id}") > after:
                    yield key, _ROW, partial(list, (held.notice("held"),))

    def unready(self, after: str) -> _Rows:
        day, registry = self._day, self._day.registry
        for product in keys_after(registry.product_ids, after) if self._reads_all else ():
            if not (registry.layout.owns(product) and is_meant(day, product, in_use=True)):
                yield product, _PRODUCT if registry.has_listing(product) else _UNUSED, list
                continue
            board = registry.known_board(product)
            expiry = _OPTION_EXPIRY if board.product.kind == "option" else _FUTURE_EXPIRY
            volatilities = day.markets[product].inputs.volatility_count
            work = _PRODUCT + expiry * len(board.expiries) + _VOLATILITY * volatilities
            yield product, work, partial(self._unready, board)

    def _firms_after(self, after: str) -> Iterator[str]:
        if self._reads_all:
            return (firm for firm, _ in self._day.registry.firms.of([OPERATOR], after))
        return keys_after(sorted(self._owners), after)

    def _book(self, firm: str) -> Portfolio:
        exposures = self._day.exposures
        if exposures[firm].portfolio is None and exposures[firm].products:
            # One pass over the day's trades for all. A service has made it already.
            exposures.follow(each for each in self._firms_after("") if exposures[each].products)
        return exposures.book(firm)

    def _fullness(self, firm: str) -> _Row:
        return 0, lambda: [fullness(self._day, firm)]

    def _summary(self, firm: str) -> _Row:
        limits = list(islice(self._day.controls.limits.in_force(firm), MOST_PER_FIRM + 1))
        stops = self._day.views.stops(firm, MOST_PER_FIRM + 1)
        return len(limits) + len(stops), partial(self._summarize, firm, limits, stops)

    def _summarize(
        self, firm: str, limits: list[LimitInForce], stops: list[StopInForce]
    ) -> list[FirmSummary]:
        day = self._day
        record = day.registry.known_member(firm).record
        lists: list[list[Any]] = [limits, stops, list(islice(self._usage(firm), MOST_PER_FIRM + 1))]
        limits, stops, usage = (each[:MOST_PER_FIRM] for each in lists)
        summary = FirmSummary(firm, record.clearing_member, record.four_eyes, limits, stops, usage)
        summary.is_cut = any(len(each) > MOST_PER_FIRM for each in lists)
        summary.book, margin = day.views.book(firm), day.views.margin(firm)
        summary.margins = [margin] if margin.limits or margin.families else []
        return [summary]

    def _usage(self, firm: str) -> Iterator[ProductUsage]:
        day = self._day
        for name in sorted(day.exposures[firm].products):
            # A weekly can be counted before it is in the catalogue.
            if any(used := day.controls.usage[name][firm]) and (board := day.registry.board(name)):
                caps = day.controls.limits.caps(firm, board.product)
                long, short = (
                    int(c[0].value) if c else None
                    for c in (caps.of["max_long"], caps.of["max_short"])
                )
                yield ProductUsage(name, used[0], used[1], long, short)

    def _pending(self, trade_ref: str) -> list[PendingTrade]:
        found = self._day.ledger.find(trade_ref)
        assert found is not None
        rows = []
        for row, firms, first_parties in _awaited(self._day, found):
            if visible := tuple(firm for firm in firms if firm in self._firms):
                masked = view_of(
                    Decision("pending", "", trade=row.trade), visible, first_parties
                ).trade
                assert masked is not None
                row.trade = masked
                rows.append(row)
        return rows

    def _unready(self, board: Board) -> list[UnreadyProduct]:
        inputs = list(product_lacks(self._day, board))
        return [UnreadyProduct(board.id, inputs)] if inputs else []


@dataclass
class _Ahead:
    """Makes no rows, but values some series, so that the page with the firm finds them."""

    _book: Portfolio
    _start: int

    def __call__(self) -> list[Any]:
        finish(self.valuing())
        return []

    def valuing(self) -> Iterator[None]:
        held = chain.from_iterable(family.rows for family in self._book.families.values())
        yield from self._book.risks.valuing(islice(held, self._start, self._start + _AT_ONCE))


def _as_sent(day: Day, row: WaitingRequest, sender: str) -> list[Any]:
    """With what it would change. A statement's lines could be megabytes, and are left out."""
    request = row.request
    more: dict[str, Any] = {"asked_by": row.asked_by, "digest": row.digest}
    if isinstance(request, Positions):
        more["statement"] = day.statements.differences(request)
        request = structs.replace(request, positions=())
    else:
        # An earlier release let a request wait on when its sender had lost the authority.
        with suppress(Refusal):
            more["proposed"] = (
                [day.statements.change(request, sender)]
                if isinstance(request, Carrying)
                else day.controls.proposed(request, sender)
            )
    return [embed(encode(json.decode(encode(request)) | more))]


def _awaited(day: Day, found: Found) -> Iterator[tuple[PendingTrade, list[str], dict[int, str]]]:
    """All that a trade waits for, each with the firms that were told of it."""
    deal, row = found.deal, partial(PendingTrade, found.ref, found.deal.trade, found.entered_by)
    firms = [side.participant for side in sides_of(deal.trade)]
    if deal.state == "pending":
        told = describe("pending", deal)
        details = told.awaiting or [], told.deadline, told.revision, told.interval
        yield row("confirmation", *details), involved(found), {}
    if deal.state != "accepted":
        return
    if deal.reversal_asked_by and found.day == day.registry.day.date and not deal.transferred:
        end_ms = day.registry.known_board(deal.trade.product).post_trading_end_ms
        awaiting = [firm for firm in dict.fromkeys(firms) if firm not in deal.reversal_asked_by]
        yield row("reversal", awaiting, format_time(end_ms)), involved(found), {}
    for offer in deal.offers or ():
        pair = [firms[offer.index], offer.taker]
        clearers = [day.registry.known_member(firm).clearing_member for firm in pair]
        waits = row("give_up", offer.awaiting(clearers), transfer=offer.transfer(deal.trade))
        yield waits, pair, deal.first_parties(offer)
