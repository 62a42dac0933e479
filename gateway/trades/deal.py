"""A trade that has passed its checks, and the short form in which most are kept."""

from typing import Literal

from msgspec import Struct

from gateway.messages.outputs import Fees, Interval, Money
from gateway.messages.reasons import Reason
from gateway.messages.scalars import OpenClose, Price, PutCall
from gateway.messages.trading import Side, Trade
from gateway.trades.shape import is_plain

State = Literal["pending", "accepted", "expired", "cancelled", "reversed"]


class Offer(Struct, array_like=True, gc=False):
    """A give-up under way. `trader` and `account` are set once the taker has taken up."""

    index: int
    taker: str
    consents: list[str]
    trader: str | None = None
    account: str | None = None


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
    waived: list[Reason] | None = None
    revision: int = 1
    # Once accepted.
    reversal_asked_by: list[str] | None = None
    offers: list[Offer] | None = None
    transferred: bool = False


# Participant, trader, account and open_close, and the fee's amount and currency.
_Party = tuple[str, str | None, str | None, OpenClose | None, tuple[str, str] | None]


class Brief(Struct, array_like=True, gc=False):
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


def shorten(deal: Deal) -> Brief | None:
    """None if the deal has anything that a Brief cannot hold."""
    t, fees = deal.trade, deal.fees or Fees()
    if deal.state != "accepted" or deal.revision != 1 or t.version is not None or not is_plain(t):
        return None
    if deal.reversal_asked_by or deal.offers or deal.transferred:
        return None
    buyer, seller = _party(t.buyer, fees.buyer), _party(t.seller, fees.seller)
    if buyer is None or seller is None:
        return None
    return Brief(
        t.id, t.product, t.expiry, t.strike, t.put_call, t.price, t.quantity, buyer, seller
    )


def expand(brief: Brief) -> Deal:
    trade = Trade(
        id=brief.id,
        facility="block",
        product=brief.product,
        expiry=brief.expiry,
        strike=brief.strike,
        put_call=brief.put_call,
        price=brief.price,
        quantity=brief.quantity,
        buyer=Side(*brief.buyer[:4]),
        seller=Side(*brief.seller[:4]),
    )
    buyer, seller = (fee and Money(*fee) for fee in (brief.buyer[4], brief.seller[4]))
    return Deal("accepted", trade, Fees(buyer, seller) if buyer or seller else None)


def _party(side: Side | None, fee: Money | None) -> _Party | None:
    if side is None or side.customer_orders or side.settlement_institution:
        return None
    charged = (fee.amount, fee.currency) if fee else None
    return side.participant, side.trader, side.account, side.open_close, charged
