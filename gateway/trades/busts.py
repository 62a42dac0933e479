"""The operator's bust: a reversal that needs no consent, and meets no stop, limit or hours."""

from dataclasses import dataclass

from msgspec.structs import replace

from gateway.messages.bust import Bust
from gateway.messages.outputs import Fees, Money
from gateway.messages.reasons import PROTOCOL, Code, Refusal
from gateway.messages.trading import buyer_count, sides_of
from gateway.reference.registry import Registry
from gateway.trades.answers import require_state, settle
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.deal import Deal
from gateway.trades.giveup import end_offers
from gateway.trades.ledger import Found
from gateway.trades.ticket import Outcome


@dataclass
class Busts:
    _registry: Registry
    _bookkeeper: Bookkeeper

    def find(self, trade_ref: str) -> Found:
        """Raises a Refusal unless the trade can be busted."""
        if trade_ref[:8] < self._registry.day.stamp:
            text = (
                f"the day of {trade_ref} is closed, and only today's trades can be busted; "
                "correct it in clearing, and state the parties' books"
            )
            raise Refusal(Code.DEADLINE_PASSED, PROTOCOL, text)
        if (found := self._bookkeeper.ledger.find(trade_ref)) is None:
            raise Refusal(Code.UNKNOWN_TRADE, PROTOCOL, f"there is no trade {trade_ref}")
        require_state(found, "accepted")
        if hedges := self._hedges(found):
            text = f"Vola trades refer to these options; first bust {', '.join(hedges[:10])}"
            raise Refusal(Code.WRONG_STATE, "General Conditions 2.5.1", text)
        return found

    def bust(self, message: Bust) -> list[Outcome]:
        """The reversal, and then the end of each give-up that was under way."""
        found = self.find(message.trade_ref)
        deal, givers = found.deal, found.deal.first_parties()
        ended = end_offers(found, "the give-up has ended, since the trade is busted")
        self._bookkeeper.reverse(deal)
        outcome = settle(found, "reversed")
        outcome.decision.fees = _refunds(deal)
        outcome.decision.note = f"the operator has busted the trade: {message.reason}"
        outcome.concerned, outcome.first_parties = [*outcome.concerned, *givers.values()], givers
        return [outcome, *ended]

    def _hedges(self, found: Found) -> list[str]:
        """A pending one is no bar, since it cannot be confirmed without its options."""
        try:
            self._bookkeeper.check_reversal(found)
        except Refusal:
            deals = self._bookkeeper.ledger.search(found.ref.encode())
            links = (
                (e.ref, e.deal.trade.option_trade) for e in deals if e.deal.state == "accepted"
            )
            return [ref for ref, link in links if link and link.trade_ref == found.ref]
        return []


def _refunds(deal: Deal) -> Fees | None:
    """A fee stays with the firm that traded when it gives up, so the refund goes there too."""
    if (fees := deal.fees) is None:
        return None
    givers, sides, buyers = deal.first_parties(), sides_of(deal.trade), buyer_count(deal.trade)

    def refund(index: int, fee: Money | None) -> Money | None:
        holder = sides[index].participant
        payer = givers.get(index, holder)
        return replace(fee, paid_by=payer) if fee and payer != holder else fee

    return Fees(
        refund(0, fees.buyer),
        refund(1, fees.seller),
        fees.buyers and [refund(*each) for each in enumerate(fees.buyers)],
        fees.sellers and [refund(*each) for each in enumerate(fees.sellers, buyers)],
        refund(0, fees.buyer_futures_leg),
        refund(1, fees.seller_futures_leg),
    )
