"""Puts the price list, with the operator's rows, to the sides of a trade."""

from collections.abc import Sequence
from typing import get_args

from msgspec import structs

from gateway.messages.operator import FeeRate
from gateway.messages.outputs import Fees, Money
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Kind
from gateway.messages.trading import Trade
from gateway.reference.registry import Registry
from gateway.risk.stake import Stake
from gateway.state import Store, TableKind
from gateway.trades.fees import FeeList, Rate

FEE_RATES = TableKind[FeeRate]("fee_rates", FeeRate)


class Charges:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._rows = store.table(FEE_RATES)
        self.forget_rates()

    def forget_rates(self) -> None:
        self._list: FeeList | None = None
        self._rates: dict[tuple[str, str, str, bool], Rate | None] = {}

    def load(self, row: FeeRate) -> None:
        if (row.product is None) == (row.group is None):
            raise malformed("a fee is for a `product` or for a `group`")
        if row.per_contract < 0 or (row.cap or 0) < 0:
            raise malformed("`per_contract` and `cap` cannot be negative")
        only = self._registry.known_listing(row.product).product.kind if row.product else row.kind
        for kind in [only] if only else get_args(Kind):
            key = f"{row.facility}:{row.product}:{row.group}:{kind}:{row.account}"
            self._rows.put(key, structs.replace(row, kind=kind))
        self.forget_rates()

    def fees(self, trade: Trade, stakes: Sequence[Stake]) -> Fees | None:
        """`stakes` starts with one for each side; a futures leg's come after and have no fee."""
        if not trade.buyers:
            buyer, seller = self._fee(trade, stakes[0], False), self._fee(trade, stakes[1], False)
            return Fees(buyer, seller) if buyer or seller else None
        fees, count = [self._fee(trade, stake, True) for stake in stakes], len(trade.buyers)
        return Fees(buyers=fees[:count], sellers=fees[count:]) if any(fees) else None

    def _fee(self, trade: Trade, stake: Stake, multilateral: bool) -> Money | None:
        key = (stake.product.product, trade.facility, (stake.side.account or " ")[0], multilateral)
        try:
            rate = self._rates[key]
        except KeyError:
            self._list = self._list or FeeList(self._rows.values())
            rate = self._rates[key] = self._list.rate(stake.product, *key[1:])
        return None if rate is None else rate.charge(stake.long + stake.short)
