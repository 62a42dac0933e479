"""Keeps what the settlement waterfall needs, and runs it."""

from collections import defaultdict
from decimal import Decimal

from gateway.market.markets import Market
from gateway.market.prices import DerivedPrice
from gateway.market.waterfall import Inputs, Print, derive
from gateway.messages.market import ClosingAuction
from gateway.messages.outputs import SettlementPrice
from gateway.messages.scalars import plain
from gateway.reference.board import Board


class Settling:
    """One future on the current business day."""

    def __init__(self, board: Board, market: Market) -> None:
        self._board = board
        self._market = market
        self._day = board.day
        self._auctions = market.tape.auctions
        self._quotes = market.tape.quotes

    def add_auction(self, message: ClosingAuction, time_ms: int) -> None:
        self._auctions.put(message.expiry, (time_ms, message.price))

    def derive(self, now_ms: int) -> list[SettlementPrice]:
        """The prices that are new or have changed. Before the reference time there are none."""
        board, today, prices = self._board, self._day.date, self._market.prices
        if now_ms < board.reference_ms or not self._day.is_open:
            return []
        results = derive(board.product, today, board.reference_ms or now_ms, self._inputs())
        found = {each.expiry: DerivedPrice(Decimal(each.price), each.method) for each in results}
        news = []
        for expiry in board.expiries:
            price = found.get(expiry)
            if price == prices.derived(today, expiry):
                continue
            prices.set_derived(today, expiry, price)
            if price is not None and prices.settlement(today, expiry) is None:
                text = plain(price.price)
                news.append(SettlementPrice(board.id, expiry, str(today), text, price.method))
        return news

    def _inputs(self) -> Inputs:
        tape, quotes = self._market.tape, self._quotes.values()
        prints = defaultdict(list)
        for each in sorted(tape.prints.values(), key=lambda each: each.time_ms):
            if not each.busted:
                prints[each.expiry].append(Print(each.time_ms, each.price, each.quantity))
        closing = tape.underlying.closing if tape.underlying else ()
        official = {
            e: self._market.prices.settlement(self._day.date, e) for e in self._board.expiries
        }
        return Inputs(
            official={expiry: price for expiry, price in official.items() if price is not None},
            expiries=self._board.expiries,
            prints=prints,
            auctions=dict(self._auctions),
            quotes={q.expiry: (q.bid, q.ask) for q in quotes if q.near is None},
            spreads={(q.near, q.expiry): (q.bid, q.ask) for q in quotes if q.near is not None},
            underlying_last=[Print(*each) for each in closing],
            underlying_close=self._market.prices.close(self._day.date),
            carry=self._market.inputs.carry,
        )
