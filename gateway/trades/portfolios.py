"""Fills firms' portfolios from the day's ledger."""

from collections import defaultdict
from collections.abc import Container

from gateway.controls.stake import by_side, contracts_of
from gateway.margin.portfolio import Portfolio
from gateway.margin.series import SeriesId
from gateway.messages.scalars import Price, PutCall, parse_price
from gateway.trades.bookkeeper import reserved
from gateway.trades.deal import SkimmedDeal
from gateway.trades.ledger import Ledger
from gateway.trades.tickets import Tickets


def add_trades(
    ledger: Ledger,
    tickets: Tickets,
    portfolios: dict[str, Portfolio],
    products: Container[str] | None,
) -> None:
    """Each firm's sides of today's accepted trades, and the pending ones that it has agreed."""
    plain: defaultdict[tuple[str, str, Price | None, PutCall | None], defaultdict[str, list[int]]]
    plain = defaultdict(lambda: defaultdict(lambda: [0, 0]))
    for deal in ledger.deals_naming(set(portfolios), products):
        if isinstance(deal, SkimmedDeal):
            held = plain[deal.product, deal.expiry or "", deal.strike, deal.put_call]
            bought, sold = held[deal.buyer.participant], held[deal.seller.participant]
            paid = parse_price(deal.price).scaled * deal.quantity
            bought[0] += deal.quantity
            bought[1] += paid
            sold[0] -= deal.quantity
            sold[1] -= paid
        elif deal.state == "accepted":
            for stake in tickets.of(deal.trade).stakes:
                if stake.party.firm in portfolios:
                    portfolios[stake.party.firm].trade(stake, 1)
        elif deal.state == "pending":
            for own in by_side(reserved(deal, tickets.of(deal.trade))):
                if own[0].party.firm in portfolios:
                    portfolios[own[0].party.firm].add_pending(contracts_of(own), 1)
    for contract, held in plain.items():
        for firm, (quantity, paid) in held.items():
            if firm in portfolios:
                portfolios[firm].add(SeriesId(*contract), (quantity, 0, paid))
