"""What a firm's new Clearing Member is told: the trades and give-ups that are still open."""

from collections.abc import Iterator

from gateway.messages.outputs import Decision
from gateway.state.store import Store
from gateway.trades.bookkeeper import describe
from gateway.trades.ledger import LEDGER, Found, Ledger
from gateway.trades.sides import sides_of


def open_business(store: Store, ledger: Ledger, firm: str) -> Iterator[Decision]:
    # Such a change is rare, so it searches the packed rows and every trade is spared an index.
    name = firm.encode()
    for table in store.all(LEDGER):
        _, product, day = table.name
        for key in sorted(key for key, row in table.items() if name in row):
            if found := ledger.find(f"{day.replace('-', '')}:{product}:{key}"):
                for decision in _open(found, firm):
                    decision.trade_ref = found.ref
                    yield decision


def _open(found: Found, firm: str) -> Iterator[Decision]:
    deal = found.deal
    firms = [side.participant for side in sides_of(deal.trade)]
    if deal.state == "pending" and firm in firms:
        yield describe("pending", deal)
    for offer in deal.offers or ():
        if deal.state == "accepted" and firm in (firms[offer.index], offer.taker):
            yield Decision("pending", "", trade=deal.trade, transfer=offer.transfer(deal.trade))
