"""The contracts and sides of plain trades, resolved and encoded once for all that name them."""

from functools import lru_cache
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple, replace

from gateway.controls.parties import BySide, Party
from gateway.messages.codec import encode
from gateway.messages.formats.json import has_valid_names
from gateway.messages.outputs import Fees
from gateway.messages.scalars import Price, PutCall
from gateway.messages.trading import NOTES, Side, Trade
from gateway.reference.registry import Registry
from gateway.trades.deal import bare
from gateway.trades.fees import FeeRates, Rate, Rates, charge
from gateway.trades.instruments import Instrument, Instruments
from gateway.trades.tickets import Tickets

_MOST_CONTRACTS = 50_000
_NO_NOTES = dict.fromkeys(NOTES)


class ContractPiece(Struct):
    instrument: Instrument
    min_block: int
    rates: Rates
    # Its fields in a trade's JSON.
    json: str


class SidePiece(Struct):
    party: Party
    is_complete: bool
    needs_date: bool
    # As a CompactDeal has them. None if it has notes, for which that has no room.
    names: tuple[Any, ...] | None
    # As JSON: for clearing, for its own firm, and for the other side.
    booked: bytes
    full: bytes
    masked: bytes


class Ending(Struct, gc=False):
    """A decision's JSON from the brace that closes the trade, by whose sides its reader sees."""

    both: bytes
    buyers: bytes
    sellers: bytes


class FeePiece(Ending, gc=False):
    fees: Fees | None
    # As a CompactDeal has them.
    buyer: tuple[tuple[str, str] | None]
    seller: tuple[tuple[str, str] | None]
    # Clearing's ending goes on, and so lacks the last brace.
    booked: bytes


class Pieces:
    """A name in `contracts` or `sides` has been validated."""

    def __init__(
        self, registry: Registry, tickets: Tickets, instruments: Instruments, fee_rates: FeeRates
    ) -> None:
        self._registry, self._tickets = registry, tickets
        self._instruments, self._fee_rates = instruments, fee_rates
        self.sides = BySide[SidePiece](registry.events)
        self.contracts: dict[tuple[Any, ...], ContractPiece] = {}
        registry.events.reference_data.listen(lambda _: self.contracts.clear())

    def learn(
        self, trade: Trade, bought: Side, sold: Side
    ) -> tuple[ContractPiece, SidePiece, SidePiece] | None:
        if not has_valid_names(trade):
            return None
        buys = self.sides.get(astuple(bought)) or self._side(bought)
        sells = self.sides.get(astuple(sold)) or self._side(sold)
        key = trade.product, trade.expiry, trade.strike, trade.put_call
        contract = self.contracts.get(key) or self._contract(*key)
        return (contract, buys, sells) if contract and buys and sells else None

    def _contract(
        self, product: str, expiry: str | None, strike: Price | None, put_call: PutCall | None
    ) -> ContractPiece | None:
        if (board := self._registry.board(product)) is None or expiry not in board.expiries:
            return None
        least, is_option = board.minimum_size("block", expiry), board.product.kind == "option"
        if not (least and (strike is not None) == (put_call is not None) == is_option):
            return None
        json = f'"product":"{product}","expiry":"{expiry}"'
        if strike is not None:
            json += f',"strike":"{strike.text}","put_call":"{put_call}"'
        if len(self.contracts) >= _MOST_CONTRACTS:
            self.contracts.clear()
        instrument = self._instruments.of(board, expiry, strike, put_call)
        piece = ContractPiece(
            instrument, least, self._fee_rates.rates(board.product, "block"), json
        )
        return self.contracts.setdefault((board.id, instrument.expiry, strike, put_call), piece)

    def _side(self, side: Side) -> SidePiece | None:
        """Notes differ in every trade and decide nothing, so the rest can still be known."""
        if (names := bare(side)) != side and names != replace(side, **_NO_NOTES):
            return None
        if (known := self.sides.get(key := astuple(names))) is None:
            if (party := self._tickets.party(side)).member is None:
                return None
            needs_date, masked = party.member.record.require_business_date, encode(Side(key[0]))
            encoded = _encoded(names, party)
            known = SidePiece(party, all(key[:4]), needs_date, key[:4], *encoded, masked)
            self.sides.keep(key, known)
        if names == side:
            return known
        booked, full = _encoded(side, known.party)
        return replace(known, names=None, booked=booked, full=full)


def _encoded(side: Side, party: Party) -> tuple[bytes, bytes]:
    return encode(replace(side, clearing_member=party.clearer)), encode(side)


@lru_cache(maxsize=1 << 14)
def fee_piece(buyer: Rate | None, seller: Rate | None, contracts: int) -> FeePiece:
    bought, sold = charge(buyer, contracts), charge(seller, contracts)
    buyers = b'},"fees":{"buyer":%b}}' % encode(bought) if bought else b"}}"
    sellers = b'},"fees":{"seller":%b}}' % encode(sold) if sold else b"}}"
    fees = Fees(bought, sold) if bought or sold else None
    both = b'},"fees":%b}' % encode(fees) if fees else b"}}"
    by_buyer, by_seller = ((fee.amount, fee.currency) if fee else None for fee in (bought, sold))
    return FeePiece(both, buyers, sellers, fees, (by_buyer,), (by_seller,), both[:-1])
