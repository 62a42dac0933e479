"""Terms that hold from a date, and which of them the operator has replaced.

The operator's value holds until the operator changes it. A field that the operator has never set,
or has set to what the catalogue said that day, follows the catalogue.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from types import MappingProxyType
from typing import Any

from msgspec import Struct, convert, field
from msgspec.structs import replace

from gateway.messages.operator import ProductChange
from gateway.messages.scalars import AssetClass, Kind
from gateway.reference.catalogue import Fields, catalogue, checked, given_fields, read
from gateway.reference.product import Product

_NO_TERMS = ("product", "kind", "source", "set_by_operator")
_HOURS = {"hours", "summer_hours"}


class Change(Struct, frozen=True, forbid_unknown_fields=True):
    since: dt.date = field(name="from")
    gives: dict[str, Any]
    source: str
    products: frozenset[str] | None = None
    asset_class: AssetClass | None = None
    kind: Kind | None = None

    def reaches(self, product: Product) -> bool:
        if self.products is not None:
            return product.product in self.products
        has_class = self.asset_class in (None, product.asset_class)
        return has_class and self.kind in (None, product.kind)


@cache
def changes() -> tuple[Change, ...]:
    """The oldest first."""
    found = []
    for row in read("changes.toml")["change"]:
        named = {"products": row["products"].split()} if "products" in row else {}
        change, gives = convert(row | named, Change), checked("CHANGE", row["gives"])
        del gives["product"]
        found.append(replace(change, gives=gives))
    return tuple(sorted(found, key=lambda change: change.since))


def changes_of(product: Product) -> Iterator[Change]:
    return (change for change in changes() if change.reaches(product))


def in_force(product: Product, day: dt.date) -> Product:
    """With the changes up to that day, in the fields that are not the operator's."""
    fields: Fields = {}
    for change in changes_of(product):
        if change.since <= day:
            fields |= change.gives
    for name in product.set_by_operator or ():
        fields.pop(name, None)
    return replace(product, **fields) if fields else product


@lru_cache(maxsize=16)
def catalogue_on(day: dt.date) -> Mapping[str, Product]:
    return MappingProxyType({name: in_force(each, day) for name, each in catalogue().items()})


def completed(stored: Product) -> Product:
    """A changed product is stored whole. What a later catalogue adds fills its empty fields."""
    shipped = _shipped(stored)
    own = stored.set_by_operator
    product = Product(**given_fields(shipped) | given_fields(stored))
    if own is None:
        # Earlier releases did not note them, and had no dated terms.
        own = _in_order(_differing(product, shipped, set(Product.__struct_fields__)))
    return replace(product, set_by_operator=own)


def with_operators_fields(product: Product, change: ProductChange, day: dt.date | None) -> Product:
    """Notes whose each field is, after the change. `day` is None before any record has a time."""
    names, shipped = _with_both_hours(set(given_fields(change))), _shipped(product)
    # Such a change may be meant for any day, so only what has never changed agrees for certain.
    days = [day] if day else [dt.date.min, dt.date.max]
    own = set(product.set_by_operator or ()) - names
    for each in days:
        own |= _differing(product, in_force(shipped, each), names)
    return replace(product, set_by_operator=_in_order(own))


def is_outdated(product: Product, name: str, value: object) -> bool:
    """Whether the catalogue had that value before the product's present one."""
    shipped = _shipped(product)
    later = (change.gives[name] for change in changes_of(shipped) if name in change.gives)
    values, present = [getattr(shipped, name), *later], getattr(product, name)
    if present is not None and present in values:
        while values[-1] != present:
            values.pop()
    return value != values[-1] and value in values


def _shipped(product: Product) -> Product:
    """What the catalogue alone says of it, before any change."""
    found = catalogue().get(product.product)
    if found and found.kind == product.kind:
        return found
    return Product(product=product.product, kind=product.kind, asset_class=product.asset_class)


def _differing(product: Product, other: Product, names: set[str]) -> set[str]:
    return _with_both_hours({n for n in names if getattr(product, n) != getattr(other, n)})


def _with_both_hours(names: set[str]) -> set[str]:
    """Or the catalogue's summer hours would undo the operator's `hours` each spring."""
    return names | _HOURS if names & _HOURS else names


def _in_order(names: set[str]) -> tuple[str, ...]:
    return tuple(sorted(names.difference(_NO_TERMS)))
