"""Vola trades: futures that hedge an option trade of the same parties (GC 2.5, 8.5, 9.4)."""

import datetime as dt
from collections.abc import Iterator

from msgspec import Struct

from gateway.intervals.contracts import Intervals
from gateway.intervals.options import Series, is_on_future
from gateway.market.markets import Markets
from gateway.messages.reasons import Code, Reason, malformed
from gateway.messages.scalars import Price, PutCall, plain
from gateway.messages.trading import OptionTrade, Trade
from gateway.reference.board import Board, incomplete
from gateway.reference.registry import Registry
from gateway.state.store import Store, Table, TableKind
from gateway.trades.instruments import not_listed
from gateway.trades.ledger import Found, Ledger
from gateway.trades.sides import Sides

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


class Vola:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        markets: Markets,
        intervals: Intervals,
        ledger: Ledger,
    ) -> None:
        self._store = store
        self._registry = registry
        self._markets = markets
        self._intervals = intervals
        self._ledger = ledger

    def check(
        self, trade: Trade, link: OptionTrade, sides: Sides, future: Board
    ) -> Iterator[Reason]:
        option = self._registry.board(_product(link))
        if (
            option is None
            or option.product.future != future.id
            or "vola" not in option.product.facilities
        ):
            text = f"{_product(link)} and {future.id} are not an admitted pair"
            yield Reason(Code.PRODUCT_NOT_ADMITTED, "General Conditions 9.4", text)
            return
        options = self._find(link, sides)
        if options is None:
            yield _no_such_trade(link)
            return
        table, key = self._counter(link)
        if link.quantity > (left := options.quantity - table.get(key, 0)):
            text = f"{link.quantity} options are more than the {left} left of {options.quantity}"
            yield Reason(Code.OPTIONS_EXCEEDED, _RULE, text)
        yield from self._check_delta(trade, link, sides, options, option, future)

    def check_standing(self, link: OptionTrade, sides: Sides) -> Iterator[Reason]:
        """The option trade can have been given up or busted since the entry."""
        if self._find(link, sides) is None:
            yield _no_such_trade(link)

    def hedged(self, options: Found) -> int:
        """How many of the trade's contracts live Vola trades refer to."""
        table = self._store.find(HEDGED, options.deal.trade.product, options.day)
        return table.get(options.ref, 0) if table else 0

    def count(self, link: OptionTrade, sign: int) -> None:
        table, key = self._counter(link)
        table.put(key, table.get(key, 0) + sign * link.quantity)

    def _counter(self, link: OptionTrade) -> tuple[Table[int], str]:
        day = (
            dt.date.fromisoformat(link.trade_ref[:8]) if link.trade_ref else self._registry.day.date
        )
        return self._store.table(HEDGED, _product(link), day), link.trade_ref or f"{link.print_id}"

    def _find(self, link: OptionTrade, sides: Sides) -> _Options | None:
        options = self._off_book(link.trade_ref) if link.trade_ref else self._on_book(link)
        parties = {side.participant for side in sides}
        return options if options and {options.buyer, options.seller} == parties else None

    def _off_book(self, trade_ref: str) -> _Options | None:
        found = self._ledger.find(trade_ref)
        if found is None or found.deal.state != "accepted":
            return None
        t = found.deal.trade
        if t.facility != "block" or t.futures_leg or t.share_leg:
            return None
        if not (t.expiry and t.strike and t.put_call and t.buyer and t.seller):
            return None
        buyer, seller = t.buyer.participant, t.seller.participant
        return _Options(t.expiry, t.strike, t.put_call, t.quantity, buyer, seller, t.version or 0)

    def _on_book(self, link: OptionTrade) -> _Options | None:
        p = self._markets[_product(link)].tape.prints.get(link.print_id or "")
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
        last_day = option.expiries.get(options.expiry)
        if last_day is None:
            yield not_listed(option, options.expiry, self._registry.day)
            return
        named = options.strike, options.put_call
        option_size = option.point_value(options.expiry, *named, options.version)
        future_size = future.product.point_value
        if option_size is None or future_size is None:
            yield incomplete(future if option_size else option, "`point_value`")
            return
        series = Series(
            options.expiry, last_day, *named, option.product.exercise, version=options.version
        )
        valuation = self._intervals.valuation(option, series)
        own = valuation.future_expiry() if is_on_future(option.product) else None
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


def _no_such_trade(link: OptionTrade) -> Reason:
    text = f"{link.trade_ref or link.print_id} is no single option trade of these parties"
    return Reason(Code.UNKNOWN_TRADE, "General Conditions 2.5.2", text)


def _product(link: OptionTrade) -> str:
    if link.trade_ref and not (link.product or link.print_id):
        return link.trade_ref.split(":")[1]
    if link.product and link.print_id and not link.trade_ref:
        return link.product
    raise malformed("`option_trade` needs `trade_ref`, or else `product` and `print_id`")
