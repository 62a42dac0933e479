"""Answers a `query` for an overview: one page of what the sender may read in this shard."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, get_args

from msgspec import json, structs

from gateway.controls.usage import NONE
from gateway.engine.publish import view_of
from gateway.engine.queries.readiness import lacks
from gateway.engine.wiring import Day
from gateway.messages.clock import format_time
from gateway.messages.codec import embed, encode
from gateway.messages.control import OverviewPart, Positions, Query
from gateway.messages.outputs import (
    Decision,
    FirmOverview,
    FirmSummary,
    PendingTrade,
    ProductUsage,
    UnreadyProduct,
)
from gateway.messages.reasons import malformed
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import sides_of
from gateway.trades.bookkeeper import describe, involved
from gateway.trades.ledger import Found

# A page ends with the row that takes it over this size.
PAGE_BYTES = 128 * 1024
# Of a firm's limits, stops and products in use. A plain `query` gives them all.
MOST_PER_FIRM = 200

_PARTS: tuple[OverviewPart, ...] = get_args(OverviewPart)
# By a key that orders them, how to make some rows. Only those on the page are made.
_Rows = dict[str, Callable[[], list[Any]]]


def overview(day: Day, query: Query, sender: str) -> Decision:
    first_part, _, after = (query.after or _PARTS[0]).partition("/")
    if first_part not in _PARTS:
        raise malformed("`after` must be the `next` of an earlier answer")
    reader, page, size = _Reader(day, query.participant, sender), FirmOverview(*day.place), 0
    last = None
    for part in _PARTS[_PARTS.index(first_part) :]:
        rows: _Rows = getattr(reader, part)() if part in (query.overview or ()) else {}
        for key in sorted(key for key in rows if part != first_part or key > after):
            if size > PAGE_BYTES:
                page.next = last
                return Decision("applied", "", overview=page)
            if made := rows[key]():
                getattr(page, part).extend(made)
                size, last = size + len(encode(made)), f"{part}/{key}"
    return Decision("applied", "", overview=page)


class _Reader:
    """A method for each part."""

    def __init__(self, day: Day, participant: str, sender: str) -> None:
        self._day, self._sender = day, sender
        registry = day.registry
        self._reads_all = participant == sender == OPERATOR
        if self._reads_all:
            self._firms = set(registry.participants)
            return
        registry.level_of(sender, participant)
        self._firms = {participant}
        if sender in (participant, OPERATOR):
            self._firms.update(registry.cleared_by(participant))

    def firms(self) -> _Rows:
        self._day.exposures.follow(self._firms)
        return {firm: partial(self._summary, firm) for firm in self._firms}

    def stops(self) -> _Rows:
        day = self._day
        found = [stop for firm in self._firms for stop in day.views.stops(firm)]
        found += day.controls.stops.in_force() if self._reads_all else ()
        return {f"{stop.since} {encode(stop).decode()}": partial(list, (stop,)) for stop in found}

    def approvals(self) -> _Rows:
        waiting = self._day.controls.approvals.of(self._sender)
        return {str(each.id): partial(_as_sent, self._day, each) for each in waiting}

    def pending(self) -> _Rows:
        # A packed row that has none of the names is not worth opening.
        names = re.compile(b"|".join(re.escape(firm.encode()) for firm in self._firms))
        ledger, refs = self._day.ledger, []
        for ref in self._day.books.pending_refs():
            _, product, key = ref.split(":", 2)
            if names.search(ledger[product][key]) or key.partition(":")[0] in self._firms:
                refs.append(ref)
        refs += ledger.unfinished(self._firms)
        return {ref: partial(self._pending, ref) for ref in refs}

    def held(self) -> _Rows:
        markets = self._day.markets
        notices = (
            held.notice("held")
            for product in (markets if self._reads_all else ())
            for held in markets[product].held
        )
        return {f"{each.product} {each.held_id}": partial(list, (each,)) for each in notices}

    def unready(self) -> _Rows:
        judged = lacks(self._day, [], in_use=True) if self._reads_all else {}
        return {
            product: partial(list, (UnreadyProduct(product, inputs),))
            for product, inputs in judged.items()
            if inputs and self._day.registry.layout.owns(product)
        }

    def _summary(self, firm: str) -> list[FirmSummary]:
        day = self._day
        in_force = day.controls.limits.in_force(firm), day.views.stops(firm)
        record = day.registry.known_member(firm).record
        lists: list[list[Any]] = [*in_force, list(self._usage(firm))]
        limits, stops, usage = (each[:MOST_PER_FIRM] for each in lists)
        summary = FirmSummary(firm, record.clearing_member, record.four_eyes, limits, stops, usage)
        summary.is_cut = any(len(each) > MOST_PER_FIRM for each in lists)
        summary.book, margin = day.views.book(firm), day.views.margin(firm)
        summary.margins = [margin] if margin.limits or margin.families else []
        return [summary]

    def _usage(self, firm: str) -> Iterator[ProductUsage]:
        controls = self._day.controls
        for table in controls.usage.tables():
            if any(used := table.get(firm, NONE)):
                product = self._day.registry.known_board(table.name[1]).product
                caps = controls.limits.caps(firm, product)
                long, short = (
                    int(c[0].value) if c else None
                    for c in (caps.of["max_long"], caps.of["max_short"])
                )
                yield ProductUsage(product.product, used[0], used[1], long, short)

    def _pending(self, trade_ref: str) -> list[PendingTrade]:
        found = self._day.ledger.find(trade_ref)
        assert found is not None
        rows = []
        for row, firms, first_parties in _awaited(self._day, found):
            if visible := tuple(self._firms.intersection(firms)):
                masked = view_of(
                    Decision("pending", "", trade=row.trade), visible, first_parties
                ).trade
                assert masked is not None
                row.trade = masked
                rows.append(row)
        return rows


def _as_sent(day: Day, request: Any) -> list[Any]:
    """A statement's lines could be megabytes, so it has what it would change instead."""
    if not isinstance(request, Positions):
        return [embed(encode(request))]
    shown = json.decode(encode(structs.replace(request, positions=())))
    return [embed(encode(shown | {"statement": day.statements.differences(request)}))]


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
