"""A trade that has passed its checks, and the short form in which most are kept."""

import datetime as dt
from operator import attrgetter
from typing import Literal

from msgspec import Raw, Struct

from gateway.messages.clearing import LegPrice
from gateway.messages.outputs import Fees, Interval, Money, Transfer
from gateway.messages.reasons import Failure
from gateway.messages.scalars import OpenClose, Price, PutCall
from gateway.messages.trading import Side, Trade, buyer_count, sides_of

State = Literal["pending", "accepted", "expired", "cancelled", "reversed"]
_UNNAMED = "UNNAMED"


class Offer(Struct, array_like=True, gc=False):
    """A give-up under way. `trader` and `account` are set once the taker has taken up."""

    index: int
    taker: str
    consents: list[str]
    trader: str | None = None
    account: str | None = None
    # The taker's own.
    notes: dict[str, str] | None = None

    def transfer(self, trade: Trade) -> Transfer:
        giver, buyers = sides_of(trade)[self.index].participant, buyer_count(trade)
        if self.index < buyers:
            return Transfer("buy", self.index, giver, self.taker)
        return Transfer("sell", self.index - buyers, giver, self.taker)

    def awaiting(self, clearers: list[str]) -> list[str]:
        """`clearers` are the giver's and the taker's."""
        firms = [self.taker] if self.account is None else []
        firms += [firm for firm in clearers if firm not in self.consents]
        return list(dict.fromkeys(firms))


class Deal(Struct, array_like=True, omit_defaults=True, gc=False):
    """A trade that passed its checks."""

    state: State
    trade: Trade
    fees: Fees | None = None
    # While pending: the sides yet to confirm, by when, and what the entry was judged by.
    unconfirmed: list[int] | None = None
    deadline_ms: int = 0
    interval: Interval | None = None
    leg_interval: Interval | None = None
    waived: list[Failure] | None = None
    revision: int = 1
    # Once accepted.
    reversal_asked_by: list[str] | None = None
    offers: list[Offer] | None = None
    transferred: bool = False
    # The unconfirmed sides that use no limit. Version 1 has none: it reserved for every party.
    unreserved: list[int] | None = None
    # By side, the day of its last transfer. It counts on that day, and otherwise on the trade's.
    taken_up_on: dict[int, dt.date] | None = None
    # By side, the firm that first gave it up.
    given_up_by: dict[int, str] | None = None
    # By side, who cleared it when it was booked. Versions 1 and 2 kept neither of these.
    clearers: tuple[str, ...] | None = None
    leg_prices: list[LegPrice] | None = None

    def first_parties(self, offer: Offer | None = None) -> dict[int, str]:
        """By side, whom others know in place of its taker. Those in an offer know its side."""
        # Version 2 did not keep the names.
        named = dict.fromkeys(self.taken_up_on or (), _UNNAMED) | (self.given_up_by or {})
        return {index: firm for index, firm in named.items() if not offer or index != offer.index}

    def take_back_reversal(self, firm: str) -> None:
        others = [other for other in self.reversal_asked_by or () if other != firm]
        self.reversal_asked_by = others or None


# Participant, trader, account and open_close, and the fee's amount and currency.
_Party = tuple[str, str | None, str | None, OpenClose | None, tuple[str, str] | None]


class CompactDeal(Struct, array_like=True, gc=False):
    """A plain block trade that is accepted and untouched since, in half the bytes of a Deal."""

    id: str
    product: str
    expiry: str | None
    strike: Price | None
    put_call: PutCall | None
    price: Price
    quantity: int
    buyer: _Party
    seller: _Party
    clearers: tuple[str, ...] | None = None


class _Firm(Struct, array_like=True, gc=False):
    participant: str


class SkimmedDeal(Struct, array_like=True, gc=False):
    """A CompactDeal as it is read when all of a day's are: no more is opened than is needed."""

    id: Raw
    product: str
    expiry: str | None
    strike: Price | None
    put_call: PutCall | None
    price: str
    quantity: int
    buyer: _Firm
    seller: _Firm


# A plain trade has no other fields, whatever a later release adds.
_HELD = {"facility", *CompactDeal.__struct_fields__}
_others = attrgetter("facility", *(name for name in Trade.__struct_fields__ if name not in _HELD))
_PLAIN = ("block", *(None for name in Trade.__struct_fields__ if name not in _HELD))


def has_plain_terms(trade: Trade) -> bool:
    """Whether it is a block in one contract between two parties, with no optional field."""
    return bool(_others(trade) == _PLAIN)


def bare(side: Side) -> Side:
    return Side(side.participant, side.trader, side.account, side.open_close)


def shorten(deal: Deal) -> CompactDeal | None:
    """None if the deal has anything that a CompactDeal cannot hold."""
    t, fees = deal.trade, deal.fees or Fees()
    if deal.state != "accepted" or deal.revision != 1 or not has_plain_terms(t):
        return None
    if deal.reversal_asked_by or deal.offers or deal.transferred:
        return None
    if any(side != bare(side) for side in sides_of(t)):
        return None
    buyer, seller = map(_party, sides_of(t), (fees.buyer, fees.seller))
    terms = t.product, t.expiry, t.strike, t.put_call, t.price, t.quantity
    return CompactDeal(t.id, *terms, buyer, seller, deal.clearers)


def _party(side: Side, fee: Money | None) -> _Party:
    charged = (fee.amount, fee.currency) if fee else None
    return side.participant, side.trader, side.account, side.open_close, charged


def expand(short: CompactDeal) -> Deal:
    trade = Trade(
        id=short.id,
        facility="block",
        product=short.product,
        expiry=short.expiry,
        strike=short.strike,
        put_call=short.put_call,
        price=short.price,
        quantity=short.quantity,
        buyer=Side(*short.buyer[:4]),
        seller=Side(*short.seller[:4]),
    )
    buyer, seller = (fee and Money(*fee) for fee in (short.buyer[4], short.seller[4]))
    fees = Fees(buyer, seller) if buyer or seller else None
    return Deal("accepted", trade, fees, clearers=short.clearers)
