"""Reads firms' sides of today's live trades back from the ledger, for their positions."""

from collections import defaultdict
from collections.abc import Iterator

from gateway.controls.stake import by_side, contracts_of
from gateway.margin.series import Legs, SeriesId
from gateway.messages.scalars import Price, PutCall
from gateway.trades.bookkeeper import reserved
from gateway.trades.deal import SkimmedDeal
from gateway.trades.ledger import Ledger
from gateway.trades.tickets import Tickets


def live_sides(
    ledger: Ledger, tickets: Tickets, firms: set[str]
) -> Iterator[tuple[str, Legs, bool]]:
    """The firm, its contracts, and whether they are of a pending trade that it has agreed to."""
    plain: defaultdict[tuple[str, str, Price | None, PutCall | None], defaultdict[str, int]]
    plain = defaultdict(lambda: defaultdict(int))
    for deal in ledger.deals_naming(firms):
        if isinstance(deal, SkimmedDeal):
            held = plain[deal.product, deal.expiry or "", deal.strike, deal.put_call]
            held[deal.buyer.participant] += deal.quantity
            held[deal.seller.participant] -= deal.quantity
        elif deal.state in ("accepted", "pending"):
            ticket, is_pending = tickets.of(deal.trade), deal.state == "pending"
            for own in by_side(reserved(deal, ticket) if is_pending else ticket.stakes):
                if own[0].party.firm in firms:
                    yield own[0].party.firm, contracts_of(own), is_pending
    for contract, held in plain.items():
        for firm, quantity in held.items():
            if firm in firms:
                yield firm, ((SeriesId(*contract), quantity),), False
