"""A short cut for the commonest requests: a block in one contract, and its seller's confirmation.

Their names were validated when they were first seen, and they have no terms to check but size and
price. If one passes with nothing to add, its decision is joined from pieces that are already
encoded. The general path gives the same bytes, so this module could be deleted.
"""

import datetime as dt
from dataclasses import dataclass
from operator import attrgetter

from msgspec.structs import astuple

from gateway.controls import usage
from gateway.controls.stake import Stake
from gateway.engine.ids import Ids
from gateway.engine.pieces import ContractPiece, Ending, FeePiece, Pieces, SidePiece, fee_piece
from gateway.engine.publish import Publisher
from gateway.engine.tally import Tally
from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.formats.names import is_id
from gateway.messages.outputs import Status
from gateway.messages.records import Output
from gateway.messages.trading import Confirm, FollowUp, Side, Trade
from gateway.reference.registry import Registry
from gateway.state.store import pack
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.contract import Contracts
from gateway.trades.deal import Deal, bare, has_plain_terms
from gateway.trades.entry import Entries
from gateway.trades.judge import Judge
from gateway.trades.ledger import Ledger, Row, digest_of, open_row
from gateway.trades.ticket import Outcome, Ticket

_join = b"".join
_SELLER = [1]
# A plain confirmation has no other fields, whatever a later release adds.
_OWN = (*FollowUp.__struct_fields__, "trader", "account", "open_close")
_terms = attrgetter(*(name for name in Confirm.__struct_fields__ if name not in _OWN))


@dataclass
class Plain:
    """Each request gets None if it is for the general path. Then nothing has changed."""

    _registry: Registry
    _pieces: Pieces
    _checks: Contracts
    _intervals: Intervals
    _judge: Judge
    _entries: Entries
    _bookkeeper: Bookkeeper
    _ledger: Ledger
    _ids: Ids
    _publisher: Publisher
    _tally: Tally

    def __post_init__(self) -> None:
        self._stamp, self._fix_readers = self._registry.day.stamp, self._registry.fix_readers
        self._date = self._registry.day.date
        self._contracts, self._sides = self._pieces.contracts, self._pieces.sides
        tally = self._tally
        self._end = f',"date":"{tally.date}","shard":{tally.shard},"sequence":%d}}'.encode()

    def enter(
        self, trade: Trade, sender: str, time_ms: int, stated: dt.date | None
    ) -> Output | Outcome | None:
        """Its names need not have been validated."""
        bought, sold = trade.buyer, trade.seller
        if bought is None or sold is None or not has_plain_terms(trade):
            return None
        try:
            contract = self._contracts[trade.product, trade.expiry, trade.strike, trade.put_call]
            buys, sells = self._sides[astuple(bought)], self._sides[astuple(sold)]
        except KeyError:
            if (learnt := self._pieces.learn(trade, bought, sold)) is None:
                return None
            contract, buys, sells = learnt
        ledger, key = self._ledger[trade.product], f"{sender}:{trade.id}"
        if buys.party.firm != sender or not buys.is_complete or key in ledger:
            return None
        if not is_id(trade.id) or (stated != self._date if stated else buys.needs_date):
            return None

        ticket = _ticket(trade, contract, bought, buys, sold, sells)
        trade_ref = f"{self._stamp}:{trade.product}:{key}"
        if trade.quantity < contract.min_block:
            reasons = self._judge.reasons(ticket, sender, trade_ref, time_ms)
            return self._entries.conclude(ticket, reasons, sender, trade_ref, time_ms)
        reasons = self._judge.controls(ticket, sender, time_ms, "entry")
        interval = self._checks.check_price(contract.instrument, trade, time_ms, reasons)
        if reasons or interval is None or ticket.near_limit:
            ticket.interval = interval
            reasons = reasons and self._judge.unwaived(ticket, reasons, trade_ref, time_ms)
            return self._entries.conclude(ticket, reasons, sender, trade_ref, time_ms)

        trusted = sells.party.trusted
        if not sells.is_complete or not (
            trusted is None or sender in trusted or sender == sells.party.firm
        ):
            return self._await(ticket, interval, contract, buys, sells, trade_ref, time_ms)
        usage.accept(ticket.stakes)
        rates = contract.rates
        fees = fee_piece(
            rates[buys.party.account_type], rates[sells.party.account_type], trade.quantity
        )
        ledger.put(key, _row(b"", "accepted", interval.ends, trade, buys, sells, fees))
        about = f'"id":"{trade.id}","sender":"{sender}","request":"trade"'
        head = _head("accepted", time_ms, about, trade_ref, interval.json, trade, contract)
        return self._hand_over(head, trade_ref, trade, sender, buys, sells, fees)

    def confirm(
        self, message: Confirm, sender: str, time_ms: int, stated: dt.date | None
    ) -> Output | None:
        stamp, product, entered_by, id_ = message.trade_ref.split(":")
        key, own_key = f"{entered_by}:{id_}", f"{sender}:{message.id}"
        ledger, terms = self._ledger.get(product), _terms(message)
        if stamp != self._stamp or not ledger or key not in ledger or own_key in ledger:
            return None
        if terms.count(None) < len(terms) or (deal := (row := open_row(ledger[key])).deal) is None:
            return None
        trade, trade_ref = deal.trade, message.trade_ref
        bought, sold = trade.buyer, trade.seller
        if (
            deal.state != "pending"
            or not deal.unconfirmed == deal.unreserved == _SELLER
            or deal.revision != 1
            or deal.waived
            or bought is None
            or sold is None
            or (bought.participant, sold.participant) != (entered_by, sender)
            or sold != bare(sold)
            or not has_plain_terms(trade)
            or self._intervals.was_left_outside(product, trade_ref)
        ):
            return None
        sold = trade.seller = Side(sender, message.trader, message.account, message.open_close)
        if (learnt := self._pieces.learn(trade, bought, sold)) is None:
            return None
        contract, buys, sells = learnt
        if not buys.names or (stated != self._date if stated else sells.needs_date):
            return None

        ticket = _ticket(trade, contract, bought, buys, sold, sells)
        usage.withdraw(reserved := ticket.stakes[:1])
        if self._judge.controls(ticket, entered_by, time_ms, "confirmation") or ticket.near_limit:
            usage.agree(reserved)
            return None
        usage.accept(ticket.stakes)
        self._bookkeeper.stop_waiting(product, trade_ref)
        rates = contract.rates
        fees = fee_piece(
            rates[buys.party.account_type], rates[sells.party.account_type], trade.quantity
        )
        ledger.put(key, _row(row.digest, row.outcome, row.ends, trade, buys, sells, fees))
        ledger.put(own_key, pack(Row(digest_of(message), "accepted")))
        about = f'"id":"{message.id}","sender":"{sender}","request":"confirm"'
        interval = encode(deal.interval).decode()
        head = _head("accepted", time_ms, about, trade_ref, interval, trade, contract)
        return self._hand_over(head, trade_ref, trade, sender, buys, sells, fees)

    def _await(
        self,
        ticket: Ticket,
        interval: ExactInterval,
        contract: ContractPiece,
        buys: SidePiece,
        sells: SidePiece,
        trade_ref: str,
        time_ms: int,
    ) -> Output:
        trade, sender, ticket.interval = ticket.trade, buys.party.firm, interval
        deal = self._entries.pending(ticket, _SELLER, time_ms)
        self._bookkeeper.start_waiting(ticket, trade_ref, sender, deal.deadline_ms)
        usage.agree(ticket.stakes[:1])
        self._ids.count(sender, trade.product)
        row = Row(digest_of(trade), "pending", None, interval.ends, deal)
        self._ledger[trade.product].put(f"{sender}:{trade.id}", pack(row))
        about = f'"id":"{trade.id}","sender":"{sender}","request":"trade"'
        head = _head("pending", time_ms, about, trade_ref, interval.json, trade, contract)
        deadline = format_time(deal.deadline_ms)
        end = f'}},"awaiting":["{sells.party.firm}"],"deadline":"{deadline}"}}'.encode()
        body = _join((head, buys.full, b',"seller":', sells.full, end))
        reports = self._reports(head, sender, buys, sells, Ending(end, end, end))
        acks = self._publisher.acks(reports) if self._fix_readers else None
        return Output("events", trade_ref, body, reports, "pending", "block", (), acks)

    def _hand_over(
        self,
        head: bytes,
        trade_ref: str,
        trade: Trade,
        sender: str,
        buys: SidePiece,
        sells: SidePiece,
        fees: FeePiece,
    ) -> Output:
        end = self._end % self._tally.accept(trade.product, trade.price, trade.quantity)
        body = _join((head, buys.booked, b',"seller":', sells.booked, fees.booked, end))
        reports = self._reports(head, sender, buys, sells, fees)
        acks = self._publisher.acks(reports) if self._fix_readers else None
        return Output("accepted", trade_ref, body, reports, "accepted", "block", (), acks)

    def _reports(
        self, head: bytes, sender: str, buys: SidePiece, sells: SidePiece, ending: Ending
    ) -> list[tuple[str, bytes]]:
        buyer, seller = buys.party, sells.party
        buyers = _join((head, buys.full, b',"seller":', sells.masked, ending.buyers))
        sellers = _join((head, buys.masked, b',"seller":', sells.full, ending.sellers))
        if buyer.firm != buyer.clearer != seller.clearer != seller.firm:
            reports = [
                (buyer.firm, buyers),
                (buyer.clearer, buyers),
                (seller.firm, sellers),
                (seller.clearer, sellers),
            ]
            return reports if sender == buyer.firm else reports[2:] + reports[:2]
        both = _join((head, buys.full, b',"seller":', sells.full, ending.both))
        firms = sender, seller.firm if sender == buyer.firm else buyer.firm
        return [
            (reader, buyers if seller.firm not in seen else both if buyer.firm in seen else sellers)
            for seen, readers in self._publisher.audiences(sender, firms)
            for reader in readers
        ]


def _ticket(
    trade: Trade,
    contract: ContractPiece,
    bought: Side,
    buys: SidePiece,
    sold: Side,
    sells: SidePiece,
) -> Ticket:
    buyer, seller, instrument, units = buys.party, sells.party, contract.instrument, trade.quantity
    long, short = (0, units) if trade.put_call == "put" else (units, 0)
    controls = instrument.controls
    value, paid = controls.value(trade.price, units), trade.price.scaled
    stakes = (
        Stake(bought, buyer, controls, long, short, value, instrument.bought, units, paid),
        Stake(sold, seller, controls, short, long, value, instrument.sold, units, -paid),
    )
    return Ticket(trade, instrument, (buyer, seller), stakes)


def _row(
    digest: bytes,
    outcome: Status,
    ends: tuple[str, str] | None,
    trade: Trade,
    buys: SidePiece,
    sells: SidePiece,
    fees: FeePiece,
) -> bytes:
    """An accepted trade, as `pack_row` gives it."""
    clearers = buys.party.clearer, sells.party.clearer
    if not (buys.names and sells.names):
        noted = Deal("accepted", trade, fees.fees, clearers=clearers)
        return pack(Row(digest, outcome, None, ends, noted))
    deal = (
        trade.id, trade.product, trade.expiry, trade.strike, trade.put_call, trade.price.text,
        trade.quantity, buys.names + fees.buyer, sells.names + fees.seller, clearers,
    )  # fmt: skip
    return pack((digest, outcome, None, ends, None, deal, None))


def _head(
    status: str,
    time_ms: int,
    about: str,
    trade_ref: str,
    interval: str,
    trade: Trade,
    contract: ContractPiece,
) -> bytes:
    """Nothing here needs escaping: each name has been matched against its pattern."""
    return (
        f'{{"type":"decision","status":"{status}","time":"{format_time(time_ms)}",{about},'
        f'"trade_ref":"{trade_ref}","interval":{interval},"reasons":[],'
        f'"trade":{{"type":"trade","id":"{trade.id}","facility":"block",{contract.json},'
        f'"price":"{trade.price.text}","quantity":{trade.quantity},"buyer":'
    ).encode()
