"""Fees per side of a trade (price list 3.1.2), and for cancelling one (GC 13.4)."""

import tomllib
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cache
from importlib.resources import files
from itertools import product as combinations

from msgspec import Struct, convert

from gateway.messages.operator import FeeRate
from gateway.messages.outputs import Money
from gateway.messages.scalars import EXACT, FacilityName, Kind, plain
from gateway.reference.product import Product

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
