"""Turns a trade's names into the contract and the parties that they stand for."""

import datetime as dt
from dataclasses import dataclass

from msgspec.structs import replace

from gateway.controls.handlers import Controls
from gateway.controls.parties import BySide, Party, resolve_party
from gateway.controls.positions.exposures import Exposures
from gateway.controls.stake import UNKNOWN_VALUE, Stake
from gateway.margin.series import legs_of, opposite
from gateway.messages.scalars import Price
from gateway.messages.trading import Side, Trade, buyer_count, sides_of
from gateway.reference.actions import Action
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.trades import form
from gateway.trades.facilities import FACILITIES
from gateway.trades.instruments import Instrument, Instruments
from gateway.trades.ticket import Ticket


@dataclass
class Tickets:
    _registry: Registry
    _controls: Controls
    _exposures: Exposures
    _instruments: Instruments

    def __post_init__(self) -> None:
        self._parties = BySide[Party](self._registry.events)

    def read(self, trade: Trade, sender: str) -> Ticket:
        """For any entry. Raises a Refusal if it cannot be judged at all."""
        form.check(trade, sender, self._is_broker(trade, sender))
        if product := self._registry.product(trade.product):
            form.check_kind(trade, product.kind)
        return self.of(trade)

    def of(self, trade: Trade) -> Ticket:
        """For a trade whose fields are known to fit together."""
        parties = tuple(map(self.party, sides_of(trade)))
        if (board := self._registry.board(trade.product)) is None:
            return Ticket(trade, None, parties)
        if FACILITIES[trade.facility].is_listed:
            instrument = self._instruments.of_trade(board, trade)
        else:
            instrument = self._instruments.of(board)
        price: Price | None = trade.price
        if trade.legs and board.product.kind == "future":
            price = self._instruments.gross_price(board, trade.legs)
        hedge = self._hedge(trade, board)
        stakes = _stakes(trade, price, parties, instrument, hedge)
        return Ticket(trade, instrument, parties, stakes, hedge)

    def today(self, trade: Trade, day: dt.date) -> Trade:
        """An accepted trade of that day, as corporate actions have adjusted it since."""
        for action in self._registry.actions.of(trade.product, day):
            trade = _adjusted(trade, action)
        return trade

    def party(self, side: Side) -> Party:
        key = side.participant, side.trader, side.account
        if (party := self._parties.get(key)) is None:
            member, exposure = self._registry.members[key[0]], self._exposures[key[0]]
            controls = self._controls
            party = resolve_party(side, member, controls.limits, controls.stops, exposure)
            if member is not None:
                self._parties.keep(key, party)
        return party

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


def _adjusted(trade: Trade, action: Action) -> Trade:
    trade = replace(trade, price=action.price(trade.price))
    if trade.strike is not None:
        trade.strike = action.strike(trade.strike, flexible=trade.facility == "flexible")
    if trade.legs:
        trade.legs = tuple(
            replace(e, strike=e.strike and action.strike(e.strike)) for e in trade.legs
        )
    if trade.strike is not None or (trade.legs and trade.legs[0].strike is not None):
        trade.version = (trade.version or 0) + 1
    if trade.futures_leg:
        trade.futures_leg = replace(trade.futures_leg, price=action.price(trade.futures_leg.price))
    return trade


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
    first_seller, controls, stakes = buyer_count(trade), instrument.controls, []
    legs, paid, shares = legs_of(trade), trade.price.scaled, trade.share_leg
    for_shares = shares.price.scaled * legs[-1][1] if shares else 0
    for index, (side, party) in enumerate(zip(sides_of(trade), parties, strict=True)):
        if index == first_seller:
            long, short, legs = short, long, opposite(legs)
            paid, for_shares = -paid, -for_shares
        units = side.quantity or trade.quantity
        value = UNKNOWN_VALUE if price is None else controls.value(price, units)
        if trade.share_leg:
            value += controls.share_value(trade.share_leg, units)
        size = long * units, short * units
        stakes.append(Stake(side, party, controls, *size, value, legs, units, paid, for_shares))
    if (leg := trade.futures_leg) and hedge:
        buys, sells = stakes if leg.side == "buy" else stakes[::-1]
        value = hedge.controls.value(leg.price, leg.quantity)
        controls, units, paid = hedge.controls, leg.quantity, leg.price.scaled
        stakes.append(
            Stake(buys.side, buys.party, controls, units, 0, value, hedge.bought, units, paid)
        )
        stakes.append(
            Stake(sells.side, sells.party, controls, 0, units, value, hedge.sold, units, -paid)
        )
    return tuple(stakes)
