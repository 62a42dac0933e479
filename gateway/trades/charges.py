"""Puts the price list, with the operator's rows, to the sides of a trade."""

from collections.abc import Sequence
from functools import lru_cache
from typing import get_args

from msgspec import Struct, structs

from gateway.controls.stake import Stake
from gateway.messages.codec import encode
from gateway.messages.operator import FeeRate
from gateway.messages.outputs import Fees, Money
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Kind
from gateway.messages.trading import Trade
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind
from gateway.trades.fees import FeeList, Rate

FEE_RATES = TableKind[FeeRate]("fee_rates", FeeRate)

# By account type.
Rates = dict[str, Rate | None]


class FeeRates:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._rows = store.table(FEE_RATES)
        self.forget_rates()

    def forget_rates(self) -> None:
        self._list: FeeList | None = None
        self._rates: dict[tuple[str, str, bool], Rates] = {}

    def load(self, row: FeeRate) -> None:
        if (row.product is None) == (row.group is None):
            raise malformed("a fee is for a `product` or for a `group`")
        if row.per_contract < 0 or (row.cap or 0) < 0:
            raise malformed("`per_contract` and `cap` cannot be negative")
        only = self._registry.known_board(row.product).product.kind if row.product else row.kind
        for kind in [only] if only else get_args(Kind):
            key = f"{row.facility}:{row.product}:{row.group}:{kind}:{row.account}"
            self._rows.put(key, structs.replace(row, kind=kind))
        self.forget_rates()

    def fees(self, trade: Trade, stakes: Sequence[Stake]) -> Fees | None:
        """`stakes` starts with one for each side; those of a futures leg come after."""
        multilateral = trade.buyers is not None
        rates = self.rates(stakes[0].product, trade.facility, multilateral)
        fees = [
            _charge(rates[stake.party.account_type], stake.long + stake.short)
            for stake in (stakes if multilateral else stakes[:2])
        ]
        if (leg := trade.futures_leg) and len(stakes) > 2:
            futures = self.rates(stakes[2].product, trade.facility, multilateral)
            paid = [_charge(futures[each.party.account_type], leg.quantity) for each in stakes[:2]]
            if any(paid):
                return Fees(fees[0], fees[1], None, None, paid[0], paid[1])
        if not any(fees):
            return None
        if not trade.buyers:
            return Fees(fees[0], fees[1])
        return Fees(buyers=fees[: len(trade.buyers)], sellers=fees[len(trade.buyers) :])

    def rates(self, product: Product, facility: str, multilateral: bool) -> Rates:
        key = product.product, facility, multilateral
        if key not in self._rates:
            self._list = self._list or FeeList(self._rows.values())
            self._rates[key] = {
                kind: _shared(self._list.rate(product, facility, kind, multilateral))
                for kind in "APM "
            }
        return self._rates[key]


class PlainFees(Struct, gc=False):
    """A plain trade's two fees, in the forms in which they are stored and published."""

    buyer: tuple[tuple[str, str] | None]
    seller: tuple[tuple[str, str] | None]
    # The end of a decision's JSON, from the brace that closes the trade: with both, and with each.
    both: bytes
    buyers: bytes
    sellers: bytes


@lru_cache(maxsize=1 << 14)
def plain_fees(buyer: Rate | None, seller: Rate | None, contracts: int) -> PlainFees:
    bought = _charge(buyer, contracts)
    sold = bought if seller is buyer else _charge(seller, contracts)
    return PlainFees(
        ((bought.amount, bought.currency) if bought else None,),
        ((sold.amount, sold.currency) if sold else None,),
        _ending(bought, sold),
        _ending(bought, None),
        _ending(None, sold),
    )


def _ending(buyer: Money | None, seller: Money | None) -> bytes:
    return b'},"fees":%b}' % encode(Fees(buyer, seller)) if buyer or seller else b"}}"


def _charge(rate: Rate | None, contracts: int) -> Money | None:
    return None if rate is None else rate.charge(contracts)


@lru_cache(maxsize=1024)
def _shared(rate: Rate | None) -> Rate | None:
    """One object for equal rates, which `plain_fees` then need not compare."""
    return rate
