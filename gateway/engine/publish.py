"""Turns decisions into bytes: in full for the clearing house, in part for each firm."""

from collections.abc import Iterable

from msgspec import structs

from gateway.messages import fix_ack
from gateway.messages.codec import encode
from gateway.messages.outputs import (
    Decision,
    Fees,
    LimitWarning,
    Money,
    SettlementPrice,
    TradesOutsideInterval,
)
from gateway.messages.reasons import Code, Reason
from gateway.messages.records import Home, Output
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Side, Trade
from gateway.reference.registry import Registry
from gateway.trades.parties import sides_of, with_sides

_HOMES: dict[str, Home] = {
    "accepted": "accepted",
    "reversed": "accepted",
    "transferred": "accepted",
    "rejected": "rejected",
}
# The same words for a stop, a limit or an exclusion, so that they give nothing away.
_NEUTRAL = Reason(
    Code.COUNTERPARTY_REFUSED, "General Conditions 3.8", "another party cannot take this trade now"
)

# The participants whose details a reader may see.
Sight = tuple[str, ...]


class Publisher:
    def __init__(self, registry: Registry) -> None:
        self._members = registry.members

    def decision(self, decision: Decision, concerned: Iterable[str] = ()) -> Output:
        sender, status, trade = decision.sender or "", decision.status, decision.trade
        reasons = decision.reasons = decision.reasons or []
        body = encode(decision)
        sights = self._sights((sender, *concerned))
        if status in ("duplicate", "checked") or decision.standing:
            sights = {sender: sights[sender]}
        views: dict[Sight, bytes] = {}
        reports, acks = [], []
        for reader, sight in sights.items():
            view = views.get(sight)
            if view is None:
                view = views[sight] = encode(view_of(decision, sight)) if trade or reasons else body
            reports.append((reader, view))
            member = self._members[reader]
            if member and member.record.fix_acks and (ack := fix_ack.ack(view, reader)):
                acks.append((reader, ack))
        return Output(
            _HOMES.get(status, "events"),
            decision.trade_ref or sender,
            body,
            reports,
            status,
            trade.facility if trade else "",
            tuple([reason.code.value for reason in reasons]) if reasons else (),
            acks or None,
        )

    def warning(self, warning: LimitWarning) -> Output:
        body = encode(warning)
        reports = [(reader, body) for reader in self._sights((warning.participant,))]
        return Output("events", warning.trade_ref, body, reports)

    def settlement(self, price: SettlementPrice) -> Output:
        return Output("settlements", f"{price.product}:{price.expiry}", encode(price), [])

    def outside(self, notice: TradesOutsideInterval) -> Output:
        body = encode(notice)
        return Output("events", notice.product, body, [(OPERATOR, body)])

    def _sights(self, firms: tuple[str, ...]) -> dict[str, Sight]:
        """Each firm reads about itself, and so does its Clearing Member.

        The first always gets its answer; any other only if it is a participant.
        """
        sights: dict[str, Sight] = {firms[0]: (firms[0],)}
        for firm in firms:
            member = self._members[firm]
            for reader in member.readers if member else ():
                sight = sights.get(reader, ())
                if firm not in sight:
                    sights[reader] = (*sight, firm)
        return sights


def view_of(decision: Decision, sight: Sight) -> Decision:
    view = structs.replace(decision)
    if trade := decision.trade:
        sides = [s if s.participant in sight else _masked(s) for s in sides_of(trade)]
        view.trade = with_sides(trade, sides)
        if decision.fees:
            view.fees = _own_fees(decision.fees, trade, sight)
    if decision.reasons:
        # What was refused can name the other side's trader and account.
        view.content = None
        view.reasons = _readable(decision.reasons, sight)
        if len(view.reasons) < len(decision.reasons):
            view.reasons.append(_NEUTRAL)
    if decision.waived:
        view.waived = _readable(decision.waived, sight) or None
    if decision.cancellation_fees:
        view.cancellation_fees = {
            f: fee for f, fee in decision.cancellation_fees.items() if f in sight
        }
    return view


def _masked(side: Side) -> Side:
    return Side(side.participant, quantity=side.quantity)


def _readable(reasons: list[Reason], sight: Sight) -> list[Reason]:
    return [r for r in reasons if r.participant is None or r.participant in sight]


def _own_fees(fees: Fees, trade: Trade, sight: Sight) -> Fees | None:
    """The other side's fee would tell its account type."""
    if trade.buyer and trade.seller:
        buyer = fees.buyer if trade.buyer.participant in sight else None
        seller = fees.seller if trade.seller.participant in sight else None
        return Fees(buyer, seller) if buyer or seller else None

    def own(amounts: list[Money | None] | None, sides: Iterable[Side] | None) -> list[Money | None]:
        pairs = zip(amounts or (), sides or (), strict=True)
        return [fee if side.participant in sight else None for fee, side in pairs]

    return Fees(buyers=own(fees.buyers, trade.buyers), sellers=own(fees.sellers, trade.sellers))
