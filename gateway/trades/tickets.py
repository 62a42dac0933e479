"""Turns a trade's names into the contract and the parties that they stand for."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple, replace

from gateway.controls.handlers import Controls
from gateway.controls.parties import Party, resolve_party
from gateway.controls.positions.exposures import Exposures
from gateway.controls.stake import UNKNOWN_VALUE, Stake
from gateway.intervals.interval import ExactInterval
from gateway.margin.series import legs_of, opposite
from gateway.messages.codec import encode
from gateway.messages.formats.names import is_id, is_lei
from gateway.messages.reasons import Reason
from gateway.messages.scalars import Price
from gateway.messages.trading import Side, Trade
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.trades import form
from gateway.trades.instruments import Instrument, Instruments
from gateway.trades.sides import buyer_count, sides_of, without_notes

# Firms choose the names that they write, so what is kept for them needs a bound.
_MOST_PARTIES = 50_000

_extras = attrgetter("facility", *form.EXTRA_FIELDS)
_PLAIN = ("block", *(None for _ in form.EXTRA_FIELDS))


class Ticket(Struct, gc=False):
    """A trade on its way through the checks."""

    trade: Trade
    # None if the product is unknown.
    instrument: Instrument | None
    # Buyers first, then sellers.
    parties: tuple[Party, ...]
    # One for each party, and then those of a futures leg.
    stakes: tuple[Stake, ...]
    # A block in one contract between two parties, with no optional field: most are.
    is_plain: bool
    # The futures of a volatility strategy, if the option has a future.
    hedge: Instrument | None = None

    is_dry_run: bool = False
    # In a give-up, what the giver parts with.
    given: tuple[Stake, ...] = ()

    # What the checks found.
    interval: ExactInterval | None = None
    leg_interval: ExactInterval | None = None
    waived: list[Reason] | None = None
    # Whether booking it can call for a warning.
    near_limit: bool = False
    # Plain but for its sides' notes, which the short stored form has no room for.
    has_notes: bool = False
    # The firms that must confirm it, since their positions have not been looked at.
    deferred: list[str] | None = None
    # The reasons that tell of a party's positions.
    of_positions: list[Reason] | None = None

    def stakes_of(self, indexes: Iterable[int]) -> tuple[Stake, ...]:
        """What these sides take on, in every leg."""
        sides = sides_of(self.trade)
        chosen = [sides[index] for index in indexes]
        return tuple(s for s in self.stakes if any(s.side is side for side in chosen))


class Tickets:
    """What is resolved holds until `forget`, or `forget_stale` after a control message."""

    def __init__(
        self, registry: Registry, controls: Controls, exposures: Exposures, instruments: Instruments
    ) -> None:
        self._registry = registry
        self._controls = controls
        self._exposures = exposures
        self._instruments = instruments
        self._outright = instruments.outright
        # Only participants' sides with no optional field: sizes and free text seldom come twice.
        self._parties: dict[tuple[Any, ...], Party] = {}
        self._sides: dict[str, list[tuple[Any, ...]]] = {}

    def forget(self) -> None:
        self._forget_parties()
        self._instruments.forget()

    def forget_stale(self) -> None:
        """And brings the exposures of the firms concerned up to date."""
        stale = self._controls.stale
        firms = [*(self._registry.participants if stale.all_firms else stale.firms)]
        if stale.all_firms:
            self._forget_parties()
        for firm in stale.firms:
            for side in self._sides.pop(firm, ()):
                del self._parties[side]
        if stale.contracts:
            self._instruments.forget()
        stale.clear()
        if firms:
            self._exposures.refresh(firms)

    def recognise(self, trade: Trade, sender: str) -> Ticket | None:
        """For a plain trade whose names have all been resolved before, and so are valid."""
        bought, sold = trade.buyer, trade.seller
        if bought is None or sold is None or _extras(trade) != _PLAIN:
            return None
        try:
            instrument = self._outright[trade.product, trade.expiry, trade.strike, trade.put_call]
            buyer, seller = self._parties[astuple(bought)], self._parties[astuple(sold)]
        except KeyError:
            return self._recognise_noted(trade, bought, sold, sender)
        if buyer.firm != sender or not buyer.is_complete or not is_id(trade.id):
            return None
        long, short = (0, trade.quantity) if trade.put_call == "put" else (trade.quantity, 0)
        limits = instrument.limits
        value = limits.value(trade.price, trade.quantity)
        stakes = (
            Stake(bought, buyer, limits, long, short, value, instrument.bought, trade.quantity),
            Stake(sold, seller, limits, short, long, value, instrument.sold, trade.quantity),
        )
        return Ticket(trade, instrument, (buyer, seller), stakes, True)

    def read(self, trade: Trade, sender: str) -> Ticket:
        """For any entry. Raises a Refusal if it cannot be judged at all."""
        form.check(trade, sender, self._is_broker(trade, sender))
        if product := self._registry.product(trade.product):
            form.check_kind(trade, product.kind)
        ticket = self._resolved(trade)
        return self.recognise(trade, sender) or self._with_stakes(ticket)

    def of(self, trade: Trade) -> Ticket:
        """For a trade whose fields are known to fit together."""
        return self._with_stakes(self._resolved(trade))

    def party(self, side: Side) -> Party:
        if party := self._parties.get(astuple(side)):
            return party
        if (bare := without_notes(side)) is not side:
            return replace(self.party(bare), full=encode(side))
        member = self._registry.members[side.participant]
        exposure = self._exposures[side.participant]
        party = resolve_party(side, member, self._controls.limits, self._controls.stops, exposure)
        if member is not None and form.is_plain_side(side):
            if len(self._parties) >= _MOST_PARTIES:
                self._forget_parties()
            # With the party's own names, which all parties share.
            key = astuple(Side(*party.names))
            self._parties[key] = party
            self._sides.setdefault(party.firm, []).append(key)
        return party

    def _resolved(self, trade: Trade) -> Ticket:
        parties = tuple(map(self.party, sides_of(trade)))
        board = self._registry.board(trade.product)
        if board is None:
            return Ticket(trade, None, parties, (), False)
        if trade.facility == "flexible":
            instrument = self._instruments.of(board)
        else:
            instrument = self._instruments.of_trade(board, trade)
        return Ticket(trade, instrument, parties, (), False, self._hedge(trade, board))

    def _with_stakes(self, ticket: Ticket) -> Ticket:
        if instrument := ticket.instrument:
            trade, board = ticket.trade, instrument.board
            price: Price | None = trade.price
            if trade.legs and board.product.kind == "future":
                price = self._instruments.gross_price(board, trade.legs)
            ticket.stakes = _stakes(trade, price, ticket.parties, instrument, ticket.hedge)
        return ticket

    def _recognise_noted(
        self, trade: Trade, bought: Side, sold: Side, sender: str
    ) -> Ticket | None:
        """Notes differ in every trade and decide nothing, so the rest can still be known."""
        buyer, seller = without_notes(bought), without_notes(sold)
        if buyer is bought and seller is sold:
            return None
        ticket = self.recognise(replace(trade, buyer=buyer, seller=seller), sender)
        if ticket is None or not (is_lei(bought.lei) and is_lei(sold.lei)):
            return None
        buys, sells = ticket.stakes
        buys.side, buys.party = bought, replace(buys.party, full=encode(bought))
        sells.side, sells.party = sold, replace(sells.party, full=encode(sold))
        ticket.trade, ticket.parties, ticket.has_notes = trade, (buys.party, sells.party), True
        return ticket

    def _forget_parties(self) -> None:
        self._parties.clear()
        self._sides.clear()

    def _is_broker(self, trade: Trade, sender: str) -> bool:
        """Whether the sender is no party, and every party lets it enter trades."""
        return all(
            side.participant != sender
            and (member := self._registry.members[side.participant]) is not None
            and sender in member.record.brokers
            for side in sides_of(trade)
        )

    def _hedge(self, trade: Trade, option: Board) -> Instrument | None:
        if trade.futures_leg is None:
            return None
        future = self._registry.board(option.product.future or "")
        if future is None or future.product.kind != "future":
            return None
        return self._instruments.of(future, trade.futures_leg.expiry)


def _stakes(
    trade: Trade,
    price: Price | None,
    parties: tuple[Party, ...],
    instrument: Instrument,
    hedge: Instrument | None,
) -> tuple[Stake, ...]:
    """What each party takes on. `price` is what one unit is valued at, if that is known."""
    if trade.legs:
        long = sum(
            leg.ratio for leg in trade.legs if (leg.side == "buy") == (leg.put_call != "put")
        )
        short = sum(leg.ratio for leg in trade.legs) - long
    else:
        long, short = (0, 1) if trade.put_call == "put" else (1, 0)
    first_seller, limits, stakes = buyer_count(trade), instrument.limits, []
    legs = legs_of(trade)
    for index, (side, party) in enumerate(zip(sides_of(trade), parties, strict=True)):
        if index == first_seller:
            long, short, legs = short, long, opposite(legs)
        units = side.quantity or trade.quantity
        value = UNKNOWN_VALUE if price is None else limits.value(price, units)
        if trade.share_leg:
            value += limits.share_value(trade.share_leg, units)
        stakes.append(Stake(side, party, limits, long * units, short * units, value, legs, units))
    if (leg := trade.futures_leg) and hedge:
        buys, sells = stakes if leg.side == "buy" else stakes[::-1]
        value = hedge.limits.value(leg.price, leg.quantity)
        limits, units = hedge.limits, leg.quantity
        stakes.append(Stake(buys.side, buys.party, limits, units, 0, value, hedge.bought, units))
        stakes.append(Stake(sells.side, sells.party, limits, 0, units, value, hedge.sold, units))
    return tuple(stakes)
