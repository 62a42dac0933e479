"""Fees per side of a trade (price list 3.1.2), and for cancelling one (GC 13.4)."""

import tomllib
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache, lru_cache
from importlib.resources import files
from itertools import product as combinations
from typing import get_args

from msgspec import Struct, convert, structs

from gateway.controls.stake import Stake
from gateway.messages.operator import FeeRate
from gateway.messages.outputs import Fees, Money
from gateway.messages.reasons import malformed
from gateway.messages.scalars import EXACT, FacilityName, Kind, plain
from gateway.messages.trading import Trade
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind

# Facility, what the row is for (see `_subjects`), and the account type or None for all.
_Key = tuple[str, str, str | None]


class Rate(Struct, frozen=True, cache_hash=True, gc=False):
    currency: str
    per_contract: Decimal
    cap: Decimal | None = None

    def charge(self, contracts: int) -> Money:
        amount = EXACT.multiply(self.per_contract, contracts)
        if self.cap is not None and amount > self.cap:
            amount = self.cap
        return Money(format_amount(amount), self.currency)


class FeeList:
    """The shipped price list under the operator's rows. Of two equal rows the later one counts."""

    def __init__(self, loaded: Iterable[FeeRate] = ()) -> None:
        self._loaded: dict[_Key, Rate] = {}
        for row in loaded:
            rate = Rate(row.currency, row.per_contract, row.cap)
            for kind in (row.kind,) if row.kind else ("future", "option"):
                subject = row.product or f"{row.group} {kind}"
                self._loaded[row.facility, subject, row.account] = rate

    def rate(
        self, product: Product, facility: str, account_type: str, multilateral: bool
    ) -> Rate | None:
        """None where the list gives no fee. `account_type` is A, P or M."""
        rate = self._find(product, facility, account_type)
        stock_option = product.asset_class == "stock" and product.kind == "option"
        if rate is not None and multilateral and facility == "block" and not stock_option:
            return Rate(rate.currency, rate.per_contract)
        return rate

    def _find(self, product: Product, facility: str, account_type: str) -> Rate | None:
        for table in (self._loaded, _shipped()):
            for subject in _subjects(product):
                for account in (account_type, None):
                    if (rate := table.get((facility, subject, account))) is not None:
                        return rate
        return None


def cancellation_fee(currency: str | None) -> Money | None:
    amount = _price_list().cancellation.get(currency or "")
    return None if amount is None or currency is None else Money(format_amount(amount), currency)


def format_amount(amount: Decimal) -> str:
    """At least two decimals, and never rounded."""
    text = str(amount)
    if text[-3:-2] == ".":
        return text
    whole, _, fraction = plain(amount).partition(".")
    return f"{whole}.{fraction:0<2}"


def _subjects(product: Product) -> Iterator[str]:
    yield product.product
    if product.group is not None and product.asset_class == "stock":
        yield f"{product.group} {product.kind}"
    if product.asset_class is not None:
        yield f"{product.asset_class} {product.kind}"


class _Row(Struct, forbid_unknown_fields=True):
    facilities: list[FacilityName]
    currency: str
    # One figure for all accounts, or three: for A, P and M.
    fee: list[Decimal]
    cap: list[Decimal] = []
    products: str = ""
    # Share groups or asset classes, for products of `kind`.
    groups: str = ""
    kind: Kind = "future"


class _PriceList(Struct, forbid_unknown_fields=True):
    cancellation: dict[str, Decimal]
    rows: list[_Row]


@cache
def _price_list() -> _PriceList:
    text = files("gateway.trades").joinpath("fees.toml").read_text("utf-8")
    return convert(tomllib.loads(text, parse_float=Decimal), _PriceList)


@cache
def _shipped() -> dict[_Key, Rate]:
    table: dict[_Key, Rate] = {}
    for row in _price_list().rows:
        subjects = row.products.split() + [f"{name} {row.kind}" for name in row.groups.split()]
        for facility, subject, column in combinations(row.facilities, subjects, range(3)):
            cap = row.cap[column % len(row.cap)] if row.cap else None
            rate = Rate(row.currency, row.fee[column % len(row.fee)], cap)
            table[facility, subject, "APM"[column]] = rate
    return table


FEE_RATES = TableKind[FeeRate]("fee_rates", FeeRate)

# By account type.
Rates = dict[str, Rate | None]


class FeeRates:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._rows = store.table(FEE_RATES)
        self._list: FeeList | None = None
        self._rates: dict[tuple[str, str, bool], Rates] = {}
        registry.events.reference_data.listen(lambda _: self._rates.clear())

    def load(self, row: FeeRate) -> None:
        if (row.product is None) == (row.group is None):
            raise malformed("a fee is for a `product` or for a `group`")
        if row.per_contract < 0 or (row.cap or 0) < 0:
            raise malformed("`per_contract` and `cap` cannot be negative")
        only = self._registry.known_board(row.product).product.kind if row.product else row.kind
        for kind in [only] if only else get_args(Kind):
            key = f"{row.facility}:{row.product}:{row.group}:{kind}:{row.account}"
            self._rows.put(key, structs.replace(row, kind=kind))
        self._list = None
        self._registry.events.reference_data("fees")

    def fees(self, trade: Trade, stakes: Sequence[Stake]) -> Fees | None:
        """`stakes` starts with one for each side; those of a futures leg come after."""
        multilateral = trade.buyers is not None
        rates = self.rates(stakes[0].product, trade.facility, multilateral)
        fees = [
            charge(rates[stake.party.account_type], stake.long + stake.short)
            for stake in (stakes if multilateral else stakes[:2])
        ]
        if (leg := trade.futures_leg) and len(stakes) > 2:
            futures = self.rates(stakes[2].product, trade.facility, multilateral)
            paid = [charge(futures[each.party.account_type], leg.quantity) for each in stakes[:2]]
            if any(paid):
                return Fees(fees[0], fees[1], None, None, paid[0], paid[1])
        if not any(fees):
            return None
        if not trade.buyers:
            return Fees(fees[0], fees[1])
        return Fees(buyers=fees[: len(trade.buyers)], sellers=fees[len(trade.buyers) :])

    def rates(self, product: Product, facility: str, multilateral: bool = False) -> Rates:
        key = product.product, facility, multilateral
        if key not in self._rates:
            self._list = self._list or FeeList(self._rows.values())
            self._rates[key] = {
                kind: _shared(self._list.rate(product, facility, kind, multilateral))
                for kind in "APM "
            }
        return self._rates[key]


def charge(rate: Rate | None, contracts: int) -> Money | None:
    return None if rate is None else rate.charge(contracts)


@lru_cache(maxsize=1024)
def _shared(rate: Rate | None) -> Rate | None:
    """One object for equal rates, which a cache then need not compare."""
    return rate
