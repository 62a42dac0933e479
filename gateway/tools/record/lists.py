"""The trades and the refusals of a period, one to a line."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct, json

from gateway.messages.clock import format_time
from gateway.messages.formats.json import UNREADABLE
from gateway.messages.scalars import OPERATOR
from gateway.tools.record.history import concerns
from gateway.tools.record.record import Record, Report
from gateway.tools.record.told import Why, unreadable

_ENDINGS = {None: "standing", "reversed": "reversed", "transferred": "given_up"}
# A side can be given up for two more exchange days, which holidays can stretch to a week.
_GIVE_UPS = dt.timedelta(days=7)


class TradeLine(Struct, gc=False):
    """A side, from the moment that it was accepted or taken up."""

    time: str
    date: str
    trade_ref: str | None
    # What has become of it, and when.
    status: str
    ended: str | None
    participant: str
    side: str
    quantity: int | None
    facility: str | None
    product: str | None
    expiry: str | None
    strike: Decimal | None
    put_call: str | None
    legs: str | None
    price: Decimal | None
    counterparty: str
    taken_up_from: str | None
    trader: str | None
    account: str | None
    open_close: str | None
    reference: str | None


class RefusalLine(Struct, gc=False):
    time: str
    sender: str | None
    id: str | None
    request: str | None
    trade_ref: str | None
    # A trade's parties, or the firm that a control names.
    participants: str | None
    product: str | None
    quantity: int | None
    price: Decimal | None
    codes: str
    rule: str
    detail: str


class _Side(Struct, gc=False):
    participant: str = ""
    quantity: int | None = None
    trader: str | None = None
    account: str | None = None
    open_close: str | None = None
    reference: str | None = None


class _Leg(Struct, gc=False):
    side: str
    expiry: str
    ratio: int = 1
    strike: str | None = None
    put_call: str | None = None

    def __str__(self) -> str:
        terms = (self.expiry, self.strike, self.put_call)
        return f"buyer {self.side}s {self.ratio} x {' '.join(filter(None, terms))}"


class _Terms(Struct, gc=False):
    """Those of a trade, or of any other request that has them."""

    participant: str | None = None
    facility: str | None = None
    product: str | None = None
    expiry: str | None = None
    strike: Decimal | None = None
    put_call: str | None = None
    price: Decimal | None = None
    quantity: int | None = None
    legs: tuple[_Leg, ...] = ()
    buyer: _Side | None = None
    seller: _Side | None = None
    buyers: tuple[_Side, ...] = ()
    sellers: tuple[_Side, ...] = ()

    def sides(self, *, buying: bool) -> tuple[_Side, ...]:
        one, several = (self.buyer, self.buyers) if buying else (self.seller, self.sellers)
        return (one,) if one else several


class _Transfer(Struct, gc=False):
    giver: str


class _Decision(Struct, gc=False):
    trade: _Terms | None = None
    content: _Terms | None = None
    transfer: _Transfer | None = None
    reasons: tuple[Why, ...] = ()


_decode = json.Decoder(_Decision).decode


def trades(
    record: Record, first: dt.date, last: dt.date, participant: str | None = None
) -> Iterator[TradeLine]:
    for booked in record.booked_sides(first, last, participant):
        report, buys = booked.report, booked.side == "buy"
        decision, trade = _read(report)
        side = trade.sides(buying=buys)[booked.place]
        yield TradeLine(
            format_time(report.time_ms),
            report.date,
            report.trade_ref,
            "busted" if booked.ended_by == OPERATOR else _ENDINGS[booked.ending],
            None if booked.ended_ms is None else format_time(booked.ended_ms),
            booked.participant,
            booked.side,
            side.quantity or trade.quantity,
            trade.facility,
            trade.product,
            trade.expiry,
            trade.strike,
            trade.put_call,
            "; ".join(map(str, trade.legs)) or None,
            trade.price,
            " ".join([each.participant for each in trade.sides(buying=not buys)]),
            decision.transfer.giver if decision.transfer else None,
            side.trader,
            side.account,
            side.open_close,
            side.reference,
        )


def trade_doubts(
    record: Record, first: dt.date, last: dt.date, participant: str | None, lines: list[TradeLine]
) -> Iterator[str]:
    """Why these lines may mislead, even if the record has all of their days."""
    if dates := [each.date for each in lines if each.status == "standing"]:
        said = record.gaps(first, last)
        for gap in record.gaps(first, dt.date.fromisoformat(max(dates)) + _GIVE_UPS):
            if gap not in said:
                yield f"a side that stands may have been given up since, because {gap}"
    if participant and not lines:
        named = record.reports(
            first, last, kinds=["booking"], status="accepted", participant=participant, most=1
        )
        if [*named]:
            yield f"trades name {participant}, but {record.source.firm} does not see its sides"


def refusals(
    record: Record, first: dt.date, last: dt.date, participant: str | None = None
) -> Iterator[RefusalLine]:
    """Of trades and of controls."""
    for report in record.reports(
        first,
        last,
        kinds=("refusal", "control"),
        status="rejected",
        participant=participant,
        order="time",
    ):
        if participant and report.kind == "control" and not concerns(record, report, participant):
            continue
        decision, terms = _read(report)
        sides = (*terms.sides(buying=True), *terms.sides(buying=False))
        reasons = decision.reasons
        yield RefusalLine(
            format_time(report.time_ms),
            report.sender,
            report.id,
            report.request,
            report.trade_ref,
            " ".join(each.participant for each in sides) or terms.participant,
            terms.product,
            terms.quantity,
            terms.price,
            " ".join(each.code for each in reasons),
            "; ".join(dict.fromkeys(each.rule for each in reasons)),
            "; ".join(each.message for each in reasons),
        )


def _read(report: Report) -> tuple[_Decision, _Terms]:
    try:
        decision = _decode(report.body)
    except UNREADABLE as error:
        raise unreadable(report, error) from None
    return decision, decision.trade or decision.content or _Terms()
