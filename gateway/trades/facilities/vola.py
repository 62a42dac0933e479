"""Vola trades: futures that hedge an option trade of the same parties (GC 2.5, 8.5, 9.4)."""

import datetime as dt
from collections.abc import Container, Iterator

from msgspec import Struct
from msgspec.structs import replace

from gateway.errors import invariant
from gateway.intervals.options import Series
from gateway.messages.reasons import Code, Reason, Refusal, malformed
from gateway.messages.scalars import Price, PutCall, plain
from gateway.messages.trading import OptionTrade, Sides, Trade, sides_of
from gateway.reference.board import Board, incomplete, not_listed
from gateway.state.store import Table, TableKind
from gateway.trades.contract import in_words
from gateway.trades.facilities.facility import Facility
from gateway.trades.ledger import Found
from gateway.trades.ticket import Ticket

# Per option trade, the contracts that live Vola trades already refer to.
HEDGED = TableKind[int]("hedged_options", int, kept_for_give_ups=True)

_RULE = "General Conditions 8.5.1"
_MAX_DEVIATION_PERCENT = 10


class _Options(Struct, gc=False):
    """The option trade referred to, on-book or off."""

    expiry: str
    strike: Price
    put_call: PutCall
    quantity: int
    buyer: str
    seller: str
    version: int = 0

    def series(self, option: Board) -> Series:
        terms = self.strike, self.put_call, option.product.exercise, False, self.version
        return Series(self.expiry, option.expiries[self.expiry], *terms)


class Vola(Facility):
    title = "Vola"
    rule = "General Conditions 9.4"
    kinds = ("future",)
    fields = ("option_trade",)
    needs = "option_trade"
    seller_can_enter = True

    def check(self, ticket: Ticket, board: Board, time_ms: int) -> Iterator[Reason]:
        trade, future = ticket.trade, board
        link, sides = _link(trade), sides_of(trade)
        option = self._registry.board(_product(link))
        if (
            option is None
            or option.product.future != future.id
            or "vola" not in option.product.facilities
        ):
            text = f"{_product(link)} and {future.id} are not an admitted pair"
            yield Reason(Code.PRODUCT_NOT_ADMITTED, self.rule, text)
            return
        options = self._find(link, sides, ticket.unchecked)
        if options is None:
            yield _no_such_trade(link)
            return
        table, key = self._counter(link)
        if link.quantity > (left := options.quantity - table.get(key, 0)):
            text = f"{link.quantity} options are more than the {left} left of {options.quantity}"
            yield Reason(Code.OPTIONS_EXCEEDED, _RULE, text)
        yield from self._check_delta(trade, link, sides, options, option, future)

    def check_again(self, ticket: Ticket) -> Iterator[Reason]:
        """The option trade can have been given up or busted since the entry."""
        if self._find(link := _link(ticket.trade), sides_of(ticket.trade)) is None:
            yield _no_such_trade(link)

    def check_reversal(self, found: Found) -> None:
        table = self._store.find(HEDGED, found.deal.trade.product, found.day)
        if table and table.get(found.ref):
            text = "a Vola trade refers to these options; withdraw or reverse that first"
            raise Refusal(Code.WRONG_STATE, "General Conditions 2.5.1", text)

    def explain(self, ticket: Ticket, board: Board) -> Iterator[str]:
        yield from super().explain(ticket, board)
        link = _link(ticket.trade)
        option = self._registry.board(_product(link))
        held = option and self._options(link, ("pending", "accepted", "reversed"))
        if not (option and held):
            return
        named = f"{option.id} {held.expiry} {held.strike!s} {held.put_call}"
        yield f"the options are {held.quantity} {named}"
        if held.expiry in option.expiries:
            valuation = self._intervals.valuation(option, series := held.series(option))
            if option.product.is_on_future:
                yield f"they are on {option.product.future} {in_words(valuation.future_expiry())}"
            if not isinstance(delta := valuation.delta(series, _RULE), Reason):
                yield f"its delta is {plain(delta)}"

    def book(self, trade: Trade, sign: int) -> None:
        table, key = self._counter(link := _link(trade))
        table.put(key, table.get(key, 0) + sign * link.quantity)
        invariant(table[key] >= 0, "no fewer than 0 options are hedged")

    def _counter(self, link: OptionTrade) -> tuple[Table[int], str]:
        day = (
            dt.date.fromisoformat(link.trade_ref[:8]) if link.trade_ref else self._registry.day.date
        )
        return self._store.table(HEDGED, _product(link), day), link.trade_ref or f"{link.print_id}"

    def _find(
        self, link: OptionTrade, sides: Sides, unchecked: Container[str] = ()
    ) -> _Options | None:
        """A check takes the firms that it does not look at to be the options' own."""
        options = self._options(link, ("accepted",))
        if options and unchecked:
            options = self._as_known(link, options, sides, unchecked)
        parties = {side.participant for side in sides}
        return options if options and {options.buyer, options.seller} == parties else None

    def _as_known(
        self, link: OptionTrade, options: _Options, sides: Sides, unchecked: Container[str]
    ) -> _Options:
        """The feed names an order book trade's parties, and a give-up changes them, in private."""
        if link.trade_ref and (found := self._ledger.find(link.trade_ref)):
            first, seen = (
                found.deal.first_parties(),
                {s.participant for s in sides if s.participant not in unchecked},
            )
            buyer, seller = (
                firm if firm in seen else first.get(index, firm)
                for index, firm in enumerate((options.buyer, options.seller))
            )
            return replace(options, buyer=buyer, seller=seller)
        buyer, seller = (
            side.participant for side in sides[:: -1 if options.put_call == "call" else 1]
        )
        if buyer in unchecked and seller in unchecked:
            return replace(options, buyer=buyer, seller=seller)
        own, other = (seller, buyer) if buyer in unchecked else (buyer, seller)
        if options.buyer == own:
            return replace(options, seller=other)
        return replace(options, buyer=other) if options.seller == own else options

    def _options(self, link: OptionTrade, states: Container[str]) -> _Options | None:
        if not link.trade_ref:
            return self._on_book(link)
        found = self._ledger.find(link.trade_ref)
        if found is None or found.deal.state not in states:
            return None
        t = found.deal.trade
        if t.facility != "block" or t.futures_leg or t.share_leg:
            return None
        if not (t.expiry and t.strike and t.put_call and t.buyer and t.seller):
            return None
        buyer, seller = t.buyer.participant, t.seller.participant
        strike, version = t.strike, t.version or 0
        for action in self._registry.actions.of(t.product, found.day):
            strike, version = action.strike(strike), version + 1
        return _Options(t.expiry, strike, t.put_call, t.quantity, buyer, seller, version)

    def _on_book(self, link: OptionTrade) -> _Options | None:
        p = self._markets[link.product or ""].tape.prints.get(link.print_id or "")
        if p is None or p.busted or not (p.strike and p.put_call and p.buyer and p.seller):
            return None
        return _Options(p.expiry, p.strike, p.put_call, p.quantity, p.buyer, p.seller)

    def _check_delta(
        self,
        trade: Trade,
        link: OptionTrade,
        sides: Sides,
        options: _Options,
        option: Board,
        future: Board,
    ) -> Iterator[Reason]:
        if options.expiry not in option.expiries:
            yield not_listed(option, options.expiry, self._registry.day)
            return
        named = options.strike, options.put_call
        option_size = option.point_value(options.expiry, *named, options.version)
        future_size = future.product.point_value
        if option_size is None or future_size is None:
            yield incomplete(future if option_size else option, "`point_value`")
            return
        valuation = self._intervals.valuation(option, series := options.series(option))
        own = valuation.future_expiry() if option.product.is_on_future else None
        if own and trade.expiry != own:
            text = f"{option.id} {options.expiry} is on {future.id} {own}, not {trade.expiry}"
            yield Reason(Code.HEDGE_MISMATCH, "General Conditions 2.5.2", text)
        delta = valuation.delta(series, _RULE)
        if isinstance(delta, Reason):
            yield delta
            return
        # Whoever bought calls sells the futures, and whoever bought puts buys them.
        hedger, verb = (sides[1], "sell") if options.put_call == "call" else (sides[0], "buy")
        if hedger.participant != options.buyer:
            text = f"{options.buyer} bought the {options.put_call}s and must {verb} the futures"
            yield Reason(Code.HEDGE_MISMATCH, _RULE, text)
        exposure = link.quantity * abs(delta) * option_size
        if abs(trade.quantity * future_size - exposure) * 100 > exposure * _MAX_DEVIATION_PERCENT:
            text = (
                f"{trade.quantity} futures are more than {_MAX_DEVIATION_PERCENT}% from the "
                f"{exposure / future_size:.2f} that neutralise a delta of {plain(delta)}"
            )
            yield Reason(Code.HEDGE_MISMATCH, _RULE, text)


def _link(trade: Trade) -> OptionTrade:
    assert trade.option_trade is not None
    return trade.option_trade


def _no_such_trade(link: OptionTrade) -> Reason:
    text = f"{link.trade_ref or link.print_id} is no single option trade of these parties"
    return Reason(Code.UNKNOWN_TRADE, "General Conditions 2.5.2", text)


def _product(link: OptionTrade) -> str:
    if link.trade_ref and not (link.product or link.print_id):
        return link.trade_ref.split(":")[1]
    if link.product and link.print_id and not link.trade_ref:
        return link.product
    raise malformed("`option_trade` needs `trade_ref`, or else `product` and `print_id`")
