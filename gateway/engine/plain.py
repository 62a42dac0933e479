"""A short cut for the commonest request: a block in one contract between two parties.

Its names were validated when they were first seen, and it has no terms to check but size and price.
If it is accepted with nothing to add, its decision is joined from pieces that are already encoded.
The general path gives the same bytes, so this module could be deleted.
"""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple, replace

from gateway.controls import usage
from gateway.controls.parties import BySide, Party
from gateway.controls.stake import Stake
from gateway.engine.publish import Publisher
from gateway.engine.tally import Tally
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.formats.json import has_valid_names
from gateway.messages.formats.names import is_id
from gateway.messages.outputs import Fees
from gateway.messages.records import Output
from gateway.messages.scalars import Price, PutCall
from gateway.messages.trading import NOTES, Side, Trade
from gateway.reference.registry import Registry
from gateway.state.store import pack
from gateway.trades.contract import Contracts
from gateway.trades.deal import Deal, bare, has_plain_terms
from gateway.trades.entry import Entries
from gateway.trades.fees import FeeRates, Rate, Rates, charge
from gateway.trades.instruments import Instrument
from gateway.trades.judge import Judge
from gateway.trades.ledger import Ledger, Row
from gateway.trades.ticket import Outcome, Ticket
from gateway.trades.tickets import Tickets

_MOST_CONTRACTS = 50_000
_NO_NOTES = dict.fromkeys(NOTES)
_join = b"".join


class _Contract(Struct):
    instrument: Instrument
    min_block: int
    rates: Rates
    # Its fields in a trade's JSON.
    json: str


class _Side(Struct):
    party: Party
    is_complete: bool
    needs_date: bool
    # As a CompactDeal has them. None if it has notes, for which that has no room.
    names: tuple[Any, ...] | None
    # As JSON: for clearing, for its own firm, and for the other side.
    booked: bytes
    full: bytes
    masked: bytes


class _Fees(Struct, gc=False):
    fees: Fees | None
    # As a CompactDeal has them.
    buyer: tuple[Any]
    seller: tuple[Any]
    # The end of a decision's JSON, from the brace that closes the trade: with both, and with each.
    # Clearing's goes on, and so lacks the last brace.
    booked: bytes
    both: bytes
    buyers: bytes
    sellers: bytes


@dataclass
class Plain:
    _registry: Registry
    _tickets: Tickets
    _checks: Contracts
    _judge: Judge
    _entries: Entries
    _fee_rates: FeeRates
    _ledger: Ledger
    _publisher: Publisher
    _tally: Tally

    def __post_init__(self) -> None:
        self._stamp, self._fix_readers = self._registry.day.stamp, self._registry.fix_readers
        self._date = self._registry.day.date
        tally = self._tally
        self._end = f',"date":"{tally.date}","shard":{tally.shard},"sequence":%d}}'.encode()
        self._sides = BySide[_Side](self._registry.events)
        self._contracts: dict[tuple[Any, ...], _Contract] = {}
        self._registry.events.reference_data.listen(lambda _: self._contracts.clear())

    def enter(
        self, trade: Trade, sender: str, time_ms: int, stated: dt.date | None
    ) -> Output | Outcome | None:
        """None if the trade is for the general path. Its names need not have been validated."""
        bought, sold, quantity = trade.buyer, trade.seller, trade.quantity
        if bought is None or sold is None or not has_plain_terms(trade):
            return None
        try:
            contract = self._contracts[trade.product, trade.expiry, trade.strike, trade.put_call]
            buys, sells = self._sides[astuple(bought)], self._sides[astuple(sold)]
        except KeyError:
            if (learnt := self._learn(trade, bought, sold)) is None:
                return None
            contract, buys, sells = learnt
        buyer, seller, instrument = buys.party, sells.party, contract.instrument
        ledger, key = self._ledger[trade.product], f"{sender}:{trade.id}"
        if buyer.firm != sender or not buys.is_complete or key in ledger or not is_id(trade.id):
            return None
        if stated != self._date if stated else buys.needs_date:
            return None

        long, short = (0, quantity) if trade.put_call == "put" else (quantity, 0)
        controls = instrument.controls
        value, paid = controls.value(trade.price, quantity), trade.price.scaled
        stakes = (
            Stake(bought, buyer, controls, long, short, value, instrument.bought, quantity, paid),
            Stake(sold, seller, controls, short, long, value, instrument.sold, quantity, -paid),
        )
        ticket = Ticket(trade, instrument, (buyer, seller), stakes)
        trade_ref = f"{self._stamp}:{trade.product}:{key}"
        if quantity < contract.min_block:
            reasons = self._judge.reasons(ticket, sender, trade_ref, time_ms)
            return self._entries.conclude(ticket, reasons, sender, trade_ref, time_ms)
        reasons = self._judge.controls(ticket, sender, time_ms, "entry")
        interval = ticket.interval = self._checks.check_price(instrument, trade, time_ms, reasons)
        is_agreed = sells.is_complete and (seller.trusted is None or sender in seller.trusted)
        if reasons or interval is None or ticket.near_limit or not is_agreed:
            reasons = reasons and self._judge.unwaived(ticket, reasons, trade_ref, time_ms)
            return self._entries.conclude(ticket, reasons, sender, trade_ref, time_ms)

        usage.accept(stakes)
        rates = contract.rates
        fees = _fees(rates[buyer.account_type], rates[seller.account_type], quantity)
        clearers = buyer.clearer, seller.clearer
        if buys.names and sells.names:
            deal = (
                trade.id, trade.product, trade.expiry, trade.strike, trade.put_call,
                trade.price.text, quantity, buys.names + fees.buyer, sells.names + fees.seller,
                clearers,
            )  # fmt: skip
            ledger.put(key, pack((b"", "accepted", None, interval.ends, None, deal, None)))
        else:
            noted = Deal("accepted", trade, fees.fees, clearers=clearers)
            ledger.put(key, pack(Row(b"", "accepted", None, interval.ends, noted)))

        # Nothing here needs escaping: each name has been matched against its pattern.
        head = (
            f'{{"type":"decision","status":"accepted","time":"{format_time(time_ms)}",'
            f'"id":"{trade.id}","sender":"{sender}","request":"trade",'
            f'"trade_ref":"{trade_ref}","interval":{interval.json},"reasons":[],'
            f'"trade":{{"type":"trade","id":"{trade.id}","facility":"block",{contract.json},'
            f'"price":"{trade.price.text}","quantity":{quantity},"buyer":'
        ).encode()
        end = self._end % self._tally.accept(trade.product, trade.price, quantity)
        body = _join((head, buys.booked, b',"seller":', sells.booked, fees.booked, end))
        buyers = _join((head, buys.full, b',"seller":', sells.masked, fees.buyers))
        sellers = _join((head, buys.masked, b',"seller":', sells.full, fees.sellers))
        if sender != buyer.clearer != seller.clearer != seller.firm:
            reports = [
                (sender, buyers),
                (buyer.clearer, buyers),
                (seller.firm, sellers),
                (seller.clearer, sellers),
            ]
        else:
            both = _join((head, buys.full, b',"seller":', sells.full, fees.both))
            reports = [
                (reader, buyers if seller.firm not in seen else both if sender in seen else sellers)
                for seen, readers in self._publisher.audiences(sender, (sender, seller.firm))
                for reader in readers
            ]
        acks = self._publisher.acks(reports) if self._fix_readers else None
        return Output("accepted", trade_ref, body, reports, "accepted", "block", (), acks)

    def _learn(self, trade: Trade, *sides: Side) -> tuple[_Contract, _Side, _Side] | None:
        if not has_valid_names(trade):
            return None
        buys, sells = (self._sides.get(astuple(side)) or self._side(side) for side in sides)
        key = trade.product, trade.expiry, trade.strike, trade.put_call
        contract = self._contracts.get(key) or self._contract(*key)
        return (contract, buys, sells) if contract and buys and sells else None

    def _contract(
        self, product: str, expiry: str | None, strike: Price | None, put_call: PutCall | None
    ) -> _Contract | None:
        if (board := self._registry.board(product)) is None or expiry not in board.expiries:
            return None
        least, is_option = board.minimum_size("block", expiry), board.product.kind == "option"
        if not (least and (strike is not None) == (put_call is not None) == is_option):
            return None
        json = f'"product":"{product}","expiry":"{expiry}"'
        if strike is not None:
            json += f',"strike":"{strike.text}","put_call":"{put_call}"'
        if len(self._contracts) >= _MOST_CONTRACTS:
            self._contracts.clear()
        instrument = self._checks.instruments.of(board, expiry, strike, put_call)
        contract = _Contract(instrument, least, self._fee_rates.rates(board.product, "block"), json)
        return self._contracts.setdefault((board.id, instrument.expiry, strike, put_call), contract)

    def _side(self, side: Side) -> _Side | None:
        """Notes differ in every trade and decide nothing, so the rest can still be known."""
        if (names := bare(side)) != replace(side, **_NO_NOTES):
            return None
        if (known := self._sides.get(key := astuple(names))) is None:
            if (party := self._tickets.party(side)).member is None:
                return None
            needs_date, masked = party.member.record.require_business_date, encode(Side(key[0]))
            known = _Side(party, all(key[:4]), needs_date, key[:4], *_encoded(names, party), masked)
            self._sides.keep(key, known)
        if names == side:
            return known
        booked, full = _encoded(side, known.party)
        return replace(known, names=None, booked=booked, full=full)


def _encoded(side: Side, party: Party) -> tuple[bytes, bytes]:
    return encode(replace(side, clearing_member=party.clearer)), encode(side)


@lru_cache(maxsize=1 << 14)
def _fees(buyer: Rate | None, seller: Rate | None, contracts: int) -> _Fees:
    bought, sold = charge(buyer, contracts), charge(seller, contracts)
    endings = [
        b'},"fees":%b}' % encode(Fees(*each)) if any(each) else b"}}"
        for each in ((bought, sold), (bought, None), (None, sold))
    ]
    fees = Fees(bought, sold) if bought or sold else None
    buyers, sellers = ((each and (each.amount, each.currency),) for each in (bought, sold))
    return _Fees(fees, buyers, sellers, endings[0][:-1], *endings)
