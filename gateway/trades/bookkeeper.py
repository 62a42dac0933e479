"""The trades that are live: what they hold of the limits, and when the pending ones lapse."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal

from msgspec.structs import replace

from gateway.controls import usage
from gateway.controls.positions.holdings import Holding, Holdings
from gateway.controls.stake import Stake
from gateway.errors import invariant
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Trade, sides_of
from gateway.state.index import Index
from gateway.state.schedule import Due, Schedule
from gateway.state.store import Store, TableKind
from gateway.trades.answers import involved, unknown_trade
from gateway.trades.deal import Deal
from gateway.trades.facilities import Facilities
from gateway.trades.ledger import Found, Ledger
from gateway.trades.ticket import Ticket
from gateway.trades.tickets import Tickets

# trade_ref to the last instant at which it can be confirmed.
DEADLINES = TableKind[int]("deadlines", int)


@dataclass
class Bookkeeper:
    _store: Store
    _day: dt.date
    ledger: Ledger
    _tickets: Tickets
    _facilities: Facilities
    _schedule: Schedule
    _holdings: Holdings

    def __post_init__(self) -> None:
        self._deadlines = {table.name[1]: table for table in self._store.all(DEADLINES)}
        # The trades that wait for a confirmation: by firm, and all under the operator.
        self.pending = Index[None]()
        for table in self._deadlines.values():
            for trade_ref, deadline_ms in table.items():
                self._schedule.add(deadline_ms + 1, Due.RATIFICATION_ENDS, trade_ref)
                if found := self.ledger.find(trade_ref):
                    self.pending.put(trade_ref, None, (*involved(found), OPERATOR))

    @property
    def pending_count(self) -> int:
        return sum(map(len, self._deadlines.values()))

    def book(self, deal: Deal, ticket: Ticket, trade_ref: str) -> Sequence[Stake]:
        """Takes in a new or a changed trade. Returns the stakes that count from now on."""
        self._count(deal, 1)
        if deal.state == "accepted":
            deal.clearers = _clearers(ticket)
            usage.accept(ticket.stakes)
            return ticket.stakes
        self.start_waiting(ticket, trade_ref, trade_ref.split(":")[2], deal.deadline_ms)
        usage.agree(stakes := reserved(deal, ticket))
        return stakes

    def confirm(self, found: Found, ticket: Ticket, own: list[int]) -> Sequence[Stake]:
        """These sides agree, and the last accepts. Returns the stakes that count from now on."""
        deal = found.deal
        unreserved = deal.unreserved or []
        usage.agree(stakes := ticket.stakes_of(index for index in own if index in unreserved))
        deal.unreserved = [index for index in unreserved if index not in own]
        deal.unconfirmed = [index for index in deal.unconfirmed or () if index not in own]
        if not deal.unconfirmed:
            self.stop_waiting(deal.trade.product, found.ref)
            usage.withdraw(ticket.stakes)
            usage.accept(ticket.stakes)
            deal.state, deal.clearers = "accepted", _clearers(ticket)
        return stakes

    def release(self, found: Found) -> None:
        """A pending trade lapses, or makes way for its new terms."""
        invariant(found.deal.state == "pending", "only a pending trade lapses")
        self.stop_waiting(found.deal.trade.product, found.ref)
        usage.withdraw(reserved(found.deal, self._tickets.of(found.deal.trade)))
        self._count(found.deal, -1)

    @contextmanager
    def uncounted(self, deal: Deal) -> Iterator[None]:
        """Meanwhile a pending trade holds nothing, so that it can be judged like a new one."""
        stakes = reserved(deal, self._tickets.of(deal.trade))
        usage.withdraw(stakes)
        self._count(deal, -1)
        try:
            yield
        finally:
            usage.agree(stakes)
            self._count(deal, 1)

    def count_legs(self, products: list[str], sign: int) -> None:
        """Today's usage by their trades with a futures leg, whose future can be changed."""
        for found in self.ledger.search(b"futures_leg", products) if products else ():
            deal, ticket = found.deal, self._tickets.of(found.deal.trade)
            days = [(deal.taken_up_on or {}).get(i, found.day) for i in range(len(ticket.parties))]
            if deal.state == "accepted":
                usage.count(ticket.stakes_of(i for i, d in enumerate(days) if d == self._day), sign)
            elif deal.state == "pending":
                usage.count(reserved(deal, ticket), sign)

    def reverse(self, deal: Deal) -> None:
        invariant(deal.state == "accepted", "only an accepted trade is reversed")
        usage.reverse((ticket := self._tickets.of(deal.trade)).stakes)
        self._count(deal, -1)
        deal.state, deal.clearers = "reversed", deal.clearers or _clearers(ticket)

    def parted_with(self, found: Found, index: int, stakes: tuple[Stake, ...]) -> tuple[Stake, ...]:
        """What giving up that side takes out of its firm's book, which may not have carried it."""
        if (found.deal.taken_up_on or {}).get(index, found.day) == self._day:
            return stakes
        has_book = self._holdings.has_book(sides_of(found.deal.trade)[index].participant)
        return tuple(replace(each, is_carried=True) for each in stakes if has_book)

    def transfer(self, found: Found, index: int, trade: Trade, taken: Ticket) -> None:
        """`trade` has the taker in that side, and `taken` the taker's stakes alone."""
        deal, days = found.deal, found.deal.taken_up_on or {}
        counted_today, traded_today = (
            days.get(index, found.day) == self._day,
            found.day == self._day,
        )
        usage.transfer(
            taken.given, taken.stakes, counted_today=counted_today, traded_today=traded_today
        )
        if not traded_today:
            self._move(found, index, deal.trade, -1, is_given=not counted_today)
            self._move(found, index, trade, 1, is_given=False)
        giver = sides_of(deal.trade)[index].participant
        deal.given_up_by = {index: giver} | deal.first_parties()
        clearers = [*(deal.clearers or _clearers(self._tickets.of(trade)))]
        clearers[index] = taken.parties[1].clearer
        deal.trade, deal.transferred, deal.clearers = trade, True, tuple(clearers)
        deal.taken_up_on = days | {index: self._day}

    def check_reversal(self, found: Found) -> None:
        for facility in self._facilities.values():
            facility.check_reversal(found)

    def is_overdue(self, trade_ref: str, time_ms: int) -> bool:
        """The schedule also holds the deadlines of trades since confirmed or changed."""
        return self._deadlines[trade_ref.split(":")[1]].get(trade_ref, time_ms) < time_ms

    def find_own(self, trade_ref: str, sender: str) -> Found:
        found = self.ledger.find(trade_ref)
        if found is None or sender not in involved(found):
            raise unknown_trade(trade_ref, sender)
        return found

    def start_waiting(self, ticket: Ticket, trade_ref: str, sender: str, deadline_ms: int) -> None:
        if (product := ticket.trade.product) not in self._deadlines:
            self._deadlines[product] = self._store.table(DEADLINES, product, self._day)
        self._deadlines[product].put(trade_ref, deadline_ms)
        self._schedule.add(deadline_ms + 1, Due.RATIFICATION_ENDS, trade_ref)
        self.pending.put(trade_ref, None, [*(p.firm for p in ticket.parties), sender, OPERATOR])

    def stop_waiting(self, product: str, trade_ref: str) -> None:
        self._deadlines[product].remove(trade_ref)
        self.pending.remove(trade_ref)

    def _move(self, found: Found, index: int, trade: Trade, sign: int, *, is_given: bool) -> None:
        """In the terms of the trade's day."""
        for stake in self._tickets.of(trade).stakes_of([index]):
            units, paid = sign * stake.units, stake.paid
            for series, ratio in stake.legs:
                terms = (
                    ratio * units,
                    None if is_given else Decimal(paid * units),
                    found.day,
                    is_given,
                )
                self._holdings.move(Holding(stake.party.firm, series, *terms))
                paid = 0

    def _count(self, deal: Deal, sign: int) -> None:
        self._facilities[deal.trade.facility].book(deal.trade, sign)


def reserved(deal: Deal, ticket: Ticket) -> Sequence[Stake]:
    """The stakes of a pending trade that their firms have agreed to."""
    unreserved = deal.unreserved or ()
    return ticket.stakes_of(i for i in range(len(ticket.parties)) if i not in unreserved)


def _clearers(ticket: Ticket) -> tuple[str, ...]:
    return tuple(party.clearer for party in ticket.parties)
