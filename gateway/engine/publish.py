"""Turns decisions into bytes: in full for the clearing house, in part for each firm."""

from collections.abc import Sequence

from msgspec import structs

from gateway.intervals.interval import ExactInterval
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.formats.fix import ack as fix_ack
from gateway.messages.outputs import (
    Decision,
    Fees,
    HeldPrice,
    LimitProbe,
    LimitWarning,
    Money,
    SettlementPrice,
    TradesOutsideInterval,
)
from gateway.messages.positions import MarginStep
from gateway.messages.reasons import Code, Reason
from gateway.messages.records import Home, Output
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Side, Trade
from gateway.reference.registry import Registry
from gateway.trades.charges import PlainFees
from gateway.trades.sides import Sides
from gateway.trades.strategies import strategy_of
from gateway.trades.tickets import Ticket

_HOMES: dict[str, Home] = {
    "accepted": "accepted",
    "reversed": "accepted",
    "transferred": "accepted",
    "rejected": "rejected",
}
_FOR_THE_SENDER = ("duplicate", "checked")
_CONTROLS = ("limit", "stop", "release")
_NO_FEES = Fees()
_join = b"".join
# The same words for a stop, a limit or an exclusion, so that they give nothing away.
_NEUTRAL = Reason(
    Code.COUNTERPARTY_REFUSED, "General Conditions 3.8", "another party cannot take this trade now"
)

# The participants whose details a reader may see.
VisibleFirms = tuple[str, ...]


class Publisher:
    def __init__(self, registry: Registry) -> None:
        self._board = registry.board
        self._members = registry.members
        self._fix_readers = registry.fix_readers

    def decision(self, decision: Decision, concerned: Sequence[str] = ()) -> Output:
        sender, status, trade = decision.sender or "", decision.status, decision.trade
        reasons = decision.reasons = decision.reasons or []
        if trade and (trade.legs or trade.futures_leg or trade.share_leg):
            decision.strategy = strategy_of(trade, self._board(trade.product))
        body = encode(decision)
        audiences = self._audiences(sender, concerned)
        if status in _FOR_THE_SENDER or decision.standing or decision.overview:
            audiences = [
                (visible, (sender,)) for visible, readers in audiences if sender in readers
            ]
        reports = []
        for visible, readers in audiences:
            view = encode(view_of(decision, visible)) if trade or reasons else body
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
            self._acks(reports) if self._fix_readers else None,
        )

    def accept(
        self,
        ticket: Ticket,
        contract: str,
        interval: ExactInterval,
        fees: PlainFees,
        trade_ref: str,
        time_ms: int,
    ) -> Output:
        """For a plain trade, the bytes that `decision` would give, joined from encoded pieces.

        Nothing here needs escaping: each name has been matched against its pattern.
        """
        trade, (buyer, seller) = ticket.trade, ticket.parties
        head = (
            f'{{"type":"decision","status":"accepted","time":"{format_time(time_ms)}",'
            f'"id":"{trade.id}","sender":"{buyer.firm}","request":"trade",'
            f'"trade_ref":"{trade_ref}","interval":{interval.json},"reasons":[],'
            f'"trade":{{"type":"trade","id":"{trade.id}","facility":"block",{contract},'
            f'"price":"{trade.price.text}","quantity":{trade.quantity},"buyer":'
        ).encode()
        body = _join((head, buyer.full, b',"seller":', seller.full, fees.both))
        buyers = _join((head, buyer.full, b',"seller":', seller.masked, fees.buyers))
        sellers = _join((head, buyer.masked, b',"seller":', seller.full, fees.sellers))
        if buyer.clearer != seller.clearer and buyer.is_client and seller.is_client:
            reports = [
                (buyer.firm, buyers),
                (buyer.clearer, buyers),
                (seller.firm, sellers),
                (seller.clearer, sellers),
            ]
        else:
            reports = self._deal_out(buyer.firm, seller.firm, (buyers, sellers, body))
        acks = self._acks(reports) if self._fix_readers else None
        return Output("accepted", trade_ref, body, reports, "accepted", "block", (), acks)

    def warning(self, warning: LimitWarning | LimitProbe | MarginStep) -> Output:
        body = encode(warning)
        audiences = self._audiences(warning.participant, ())
        reports = [(reader, body) for _, readers in audiences for reader in readers]
        key = warning.participant if isinstance(warning, MarginStep) else warning.trade_ref
        return Output("events", key, body, reports)

    def handover(self, decision: Decision, firm: str, clearer: str) -> Output:
        """For a firm's new Clearing Member. It answers no request, so metrics leave it out."""
        decision.reasons = []
        view = encode(view_of(decision, (firm,)))
        return Output("events", decision.trade_ref or firm, encode(decision), [(clearer, view)])

    def settlement(self, price: SettlementPrice) -> Output:
        return Output("settlements", f"{price.product}:{price.expiry}", encode(price), [])

    def to_operator(self, notice: TradesOutsideInterval | HeldPrice) -> Output:
        body = encode(notice)
        return Output("events", notice.product, body, [(OPERATOR, body)])

    def _deal_out(self, buyer: str, seller: str, views: Sequence[bytes]) -> list[tuple[str, bytes]]:
        """`views` are for the readers of the buyer's side, of the seller's, and of both."""
        reports = []
        for visible, readers in self._audiences(buyer, (buyer, seller)):
            view = views[0 if seller not in visible else 1 if buyer not in visible else 2]
            for reader in readers:
                reports.append((reader, view))
        return reports

    def _acks(self, reports: list[tuple[str, bytes]]) -> list[tuple[str, bytes]] | None:
        chosen = ((firm, report) for firm, report in reports if firm in self._fix_readers)
        return [
            (firm, ack) for firm, report in chosen if (ack := fix_ack.ack(report, firm))
        ] or None

    def _audiences(
        self, sender: str, concerned: Sequence[str]
    ) -> list[tuple[VisibleFirms, Sequence[str]]]:
        """Each firm reads about itself, and so does its Clearing Member.

        The sender always gets its answer; any other firm only if it is a participant.
        """
        if len(concerned) == 2 and sender in concerned:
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
        audiences: dict[VisibleFirms, list[str]] = {}
        for reader, visible in visible_to.items():
            audiences.setdefault(visible, []).append(reader)
        return list(audiences.items())


def view_of(decision: Decision, visible: VisibleFirms) -> Decision:
    view = structs.replace(decision)
    if trade := decision.trade:
        view.trade = structs.replace(trade)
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
    if trade.buyer and trade.seller:
        own = structs.replace(fees)
        if trade.buyer.participant not in visible:
            trade.buyer = Side(trade.buyer.participant)
            own.buyer = own.buyer_futures_leg = None
        if trade.seller.participant not in visible:
            trade.seller = Side(trade.seller.participant)
            own.seller = own.seller_futures_leg = None
        view.fees = None if own == _NO_FEES else own
        return
    buyers, sellers = trade.buyers or (), trade.sellers or ()
    trade.buyers, trade.sellers = _masked(buyers, visible), _masked(sellers, visible)
    if view.fees:
        view.fees = Fees(
            buyers=_own(fees.buyers, buyers, visible), sellers=_own(fees.sellers, sellers, visible)
        )


def _masked(sides: Sides, visible: VisibleFirms) -> Sides:
    return tuple(
        s if s.participant in visible else Side(s.participant, quantity=s.quantity) for s in sides
    )


def _own(
    fees: list[Money | None] | None, sides: Sides, visible: VisibleFirms
) -> list[Money | None]:
    return [
        fee if side.participant in visible else None
        for fee, side in zip(fees or (), sides, strict=True)
    ]


def _readable(reasons: list[Reason], visible: VisibleFirms) -> list[Reason]:
    return [r for r in reasons if r.participant is None or r.participant in visible]
