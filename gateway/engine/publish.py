"""Turns decisions into bytes: in full for the clearing house, in part for each firm."""

from collections.abc import Iterable, Sequence

from msgspec import structs

from gateway.engine.tally import Tally
from gateway.errors import invariant
from gateway.market.counting import FeedNotice
from gateway.messages.changes import ControlChanged, RequestLapsed
from gateway.messages.codec import encode
from gateway.messages.formats.fix import ack as fix_ack
from gateway.messages.outputs import (
    Decision,
    Fees,
    LimitProbe,
    LimitWarning,
    Money,
    SettlementPrice,
)
from gateway.messages.positions import MarginStep
from gateway.messages.reasons import Code, Reason, published
from gateway.messages.records import Home, Output
from gateway.messages.scalars import OPERATOR
from gateway.messages.shards import ShardNotice
from gateway.messages.trading import Side, Sides, Trade, sides_of, with_sides
from gateway.reference.registry import Registry
from gateway.trades.strategies import strategy_of

_HOMES: dict[str, Home] = {
    "accepted": "accepted",
    "reversed": "accepted",
    "transferred": "accepted",
    "rejected": "rejected",
}
_FOR_THE_SENDER = ("duplicate", "checked")
_CONTROLS = (
    "limit",
    "stop",
    "release",
    "carrying",
    "trade_override",
    "approve",
    "withdraw_request",
    "refuse_request",
)
_NO_FEES = Fees()
# The same words for a stop, a limit or an exclusion, so that they give nothing away.
_NEUTRAL = Reason(
    Code.COUNTERPARTY_REFUSED, "General Conditions 3.8", "another party cannot take this trade now"
)

# The participants whose details a reader may see.
VisibleFirms = tuple[str, ...]


class Publisher:
    def __init__(self, registry: Registry, tally: Tally) -> None:
        self._tally = tally
        self._board = registry.board
        self._members = registry.members
        self._fix_readers = registry.fix_readers

    def decision(
        self,
        decision: Decision,
        concerned: Sequence[str] = (),
        first_parties: dict[int, str] | None = None,
        unbooked: Sequence[tuple[str, str]] = (),
    ) -> Output:
        sender, status, trade = decision.sender or "", decision.status, decision.trade
        found = _for_the_wire(decision)
        reasons = decision.reasons or ()
        invariant(reasons or status != "rejected", "a refusal has a reason")
        invariant(not reasons or _HOMES.get(status) != "accepted", "what goes to clearing has none")
        if trade and (trade.legs or trade.futures_leg or trade.share_leg):
            decision.strategy = strategy_of(trade, self._board(trade.product))
        if trade and _HOMES.get(status) == "accepted":
            body = self._hand_over(decision, trade)
        else:
            body = encode(decision)
        if trade and status == "reversed":
            unbooked = [(s.participant, c) for s in sides_of(trade) if (c := s.clearing_member)]
        audiences = self.audiences(sender, concerned, unbooked)
        if status in _FOR_THE_SENDER or decision.standing or decision.overview:
            audiences = [
                (visible, (sender,)) for visible, readers in audiences if sender in readers
            ]
        reports = []
        for visible, readers in audiences:
            view = encode(view_of(decision, visible, first_parties)) if trade or reasons else body
            for reader in readers:
                reports.append((reader, view))
        return Output(
            _HOMES.get(status, "events"),
            decision.trade_ref or sender,
            body,
            reports,
            status,
            trade.facility if trade else "",
            tuple([str(reason.code) for reason in reasons]) if reasons else (),
            self.acks(reports) if self._fix_readers else None,
            reasons=found or (),
        )

    def _hand_over(self, decision: Decision, trade: Trade) -> bytes:
        """Only clearing reads the Clearing Members, and a `sequence` would tell the volume."""
        tally, booked = self._tally, structs.replace(decision)
        booked.date, booked.shard = tally.date, tally.shard
        booked.sequence = tally.count(trade.product, decision.status, trade.price, trade.quantity)
        sides = [structs.replace(side, clearing_member=None) for side in sides_of(trade)]
        decision.trade = with_sides(trade, sides)
        return encode(booked)

    def warning(self, warning: LimitWarning | LimitProbe | MarginStep) -> Output:
        body = encode(warning)
        audiences = self.audiences(warning.participant, ())
        reports = [(reader, body) for _, readers in audiences for reader in readers]
        trade_ref = "" if isinstance(warning, MarginStep) else warning.trade_ref
        return Output("events", trade_ref or warning.participant, body, reports)

    def about_controls(
        self, notice: ControlChanged | RequestLapsed, readers: Iterable[str]
    ) -> Output:
        body = encode(notice)
        return Output("events", notice.sender or OPERATOR, body, [(r, body) for r in readers])

    def readers(self, sender: str, concerned: Sequence[str]) -> list[str]:
        return [reader for _, readers in self.audiences(sender, concerned) for reader in readers]

    def to_shards(self, notice: ShardNotice) -> Output:
        return Output("shards", notice.participant, encode(notice), [])

    def aside(self, decision: Decision, firm: str) -> Output:
        """One shard's addition to an answer that another gives. Metrics leave it out."""
        _for_the_wire(decision)
        body, audiences = encode(decision), self.audiences(decision.sender or firm, [firm])
        return Output(
            "events", firm, body, [(r, body) for _, readers in audiences for r in readers]
        )

    def handover(
        self, decision: Decision, firm: str, clearer: str, first_parties: dict[int, str] | None
    ) -> Output:
        """For a firm's new Clearing Member. It answers no request, so metrics leave it out."""
        _for_the_wire(decision)
        view = encode(view_of(decision, (firm,), first_parties))
        return Output("events", decision.trade_ref or firm, encode(decision), [(clearer, view)])

    def notice(self, notice: FeedNotice) -> Output:
        body = encode(notice)
        if isinstance(notice, SettlementPrice):
            return Output("settlements", f"{notice.product}:{notice.expiry}", body, [])
        return Output("events", notice.product, body, [(OPERATOR, body)])

    def acks(self, reports: list[tuple[str, bytes]]) -> list[tuple[str, bytes]] | None:
        chosen = ((firm, report) for firm, report in reports if firm in self._fix_readers)
        return [
            (firm, ack) for firm, report in chosen if (ack := fix_ack.ack(report, firm))
        ] or None

    def audiences(
        self, sender: str, concerned: Sequence[str], unbooked: Sequence[tuple[str, str]] = ()
    ) -> list[tuple[VisibleFirms, Sequence[str]]]:
        """Each firm reads about itself, and so does its Clearing Member.

        The sender always gets its answer; any other firm only if it is a participant. A member
        also reads that a side leaves its books, although the firm may have left it since.
        """
        if len(concerned) == 2 and sender in concerned and not unbooked:
            one, other = self._members[concerned[0]], self._members[concerned[1]]
            if (
                one
                and other
                and one.cleared
                and other.cleared
                and one.clearing_member != other.clearing_member
            ):
                return [((concerned[0],), one.readers), ((concerned[1],), other.readers)]
        visible_to: dict[str, VisibleFirms] = {sender: (sender,)}
        for firm in (sender, *concerned):
            member = self._members[firm]
            for reader in member.readers if member else ():
                visible = visible_to.get(reader, ())
                if firm not in visible:
                    visible_to[reader] = (*visible, firm)
        for firm, clearer in unbooked:
            if firm not in (visible := visible_to.get(clearer, ())):
                visible_to[clearer] = (*visible, firm)
        audiences: dict[VisibleFirms, list[str]] = {}
        for reader, visible in visible_to.items():
            audiences.setdefault(visible, []).append(reader)
        return list(audiences.items())


def _for_the_wire(decision: Decision) -> list[Reason]:
    """Returns its reasons, and those waived, as they were."""
    reasons, waived = decision.reasons or [], decision.waived
    decision.reasons = reasons and [*map(published, reasons)]
    if not waived:
        return reasons
    decision.waived = [*map(published, waived)]
    return reasons + waived


def view_of(
    decision: Decision, visible: VisibleFirms, first_parties: dict[int, str] | None = None
) -> Decision:
    """`first_parties` stand in for those who have taken up these sides."""
    view = structs.replace(decision)
    if trade := decision.trade:
        view.trade = structs.replace(trade)
        if first_parties:
            sides = (
                Side(first_parties[n], quantity=s.quantity)
                if n in first_parties and s.participant not in visible
                else s
                for n, s in enumerate(sides_of(trade))
            )
            view.trade = with_sides(trade, list(sides))
        _hide_other_sides(view, view.trade, visible)
    if decision.reasons:
        # A refused trade can name the other side's trader and account.
        if decision.request not in _CONTROLS or decision.sender not in visible:
            view.content = None
        view.reasons = _readable(decision.reasons, visible)
        if len(view.reasons) < len(decision.reasons):
            view.reasons.append(_NEUTRAL)
    if decision.waived:
        view.waived = _readable(decision.waived, visible) or None
    if decision.cancellation_fees:
        view.cancellation_fees = {
            f: fee for f, fee in decision.cancellation_fees.items() if f in visible
        }
    return view


def _hide_other_sides(view: Decision, trade: Trade, visible: VisibleFirms) -> None:
    """Their fees too, which would tell their account types."""
    fees = view.fees or _NO_FEES
    if (buyer := trade.buyer) and (seller := trade.seller):
        trade.buyer = buyer if buyer.participant in visible else Side(buyer.participant)
        trade.seller = seller if seller.participant in visible else Side(seller.participant)
        if view.fees:
            own = Fees(_own(fees.buyer, buyer, visible), _own(fees.seller, seller, visible))
            own.buyer_futures_leg = _own(fees.buyer_futures_leg, buyer, visible)
            own.seller_futures_leg = _own(fees.seller_futures_leg, seller, visible)
            view.fees = None if own == _NO_FEES else own
        return
    buyers, sellers = trade.buyers or (), trade.sellers or ()
    trade.buyers, trade.sellers = _masked(buyers, visible), _masked(sellers, visible)
    if view.fees:
        view.fees = Fees(
            buyers=[_own(*each, visible) for each in zip(fees.buyers or (), buyers, strict=True)],
            sellers=[_own(*e, visible) for e in zip(fees.sellers or (), sellers, strict=True)],
        )


def _masked(sides: Sides, visible: VisibleFirms) -> Sides:
    return tuple(
        s if s.participant in visible else Side(s.participant, quantity=s.quantity) for s in sides
    )


def _own(fee: Money | None, side: Side, visible: VisibleFirms) -> Money | None:
    return fee if fee and (fee.paid_by or side.participant) in visible else None


def _readable(reasons: list[Reason], visible: VisibleFirms) -> list[Reason]:
    return [r for r in reasons if r.participant is None or r.participant in visible]
