"""The products that ship with the gateway, and the operator's changes to them."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from types import MappingProxyType
from typing import Any

from msgspec import convert
from msgspec.structs import asdict

from gateway.messages.operator import ProductChange
from gateway.messages.scalars import decode_price
from gateway.reference.expiries import terms
from gateway.reference.product import Product

Fields = dict[str, Any]

_POSITIVE = ("tick", "point_value", "max_flexible_strike")


@cache
def catalogue() -> Mapping[str, Product]:
    """As the rule texts have them. `changes.catalogue_on` gives a day's terms."""
    document = read("products.toml")
    products = {}
    for shared in document["set"]:
        members = shared.pop("products")
        template = document["template"][shared.pop("like")] if "like" in shared else {}
        for product, own in members.items():
            own = {"name": own} if isinstance(own, str) else own
            fields = checked(product, template | shared | own)
            products[product] = Product(**fields)
    return MappingProxyType(dict(sorted(products.items())))


@cache
def groups() -> Mapping[tuple[str, str], Fields]:
    """What a share group or an asset class gives to its products, by its name and their kind."""
    table = {}
    for row in read("groups.toml")["group"]:
        fields = checked("GROUP", row["gives"])
        del fields["product"]
        table.update({(name, row["kind"]): fields for name in row["groups"]})
    for (name, kind), fields in table.items():
        if name.isupper():
            shares = table["stock", kind]
            source = f"{fields['source']}; {shares['source']}"
            table[name, kind] = shares | fields | {"source": source}
    return MappingProxyType(dict(sorted(table.items())))


def apply_change(existing: Product | None, change: ProductChange) -> Product:
    """The product after the change. Raises ValueError, naming the field, if it makes no sense."""
    if existing is None and change.kind is None:
        raise ValueError(f"kind is needed, since {change.product} is a new product")
    if existing is not None and change.kind not in (None, existing.kind):
        raise ValueError(f"kind cannot change: {existing.product} is listed as {existing.kind}")
    given = given_fields(change)
    fields = (given_fields(existing) if existing else {}) | given
    if change.hours not in (None, existing and existing.hours) and not change.summer_hours:
        fields.pop("summer_hours", None)
    if "group" in fields:
        fields.setdefault("asset_class", "stock")
    fields = _inherited(fields) | fields
    if change.source is None:
        fields["source"] = _with_operator(fields.get("source"))
    product = Product(**fields)
    _validate(product)
    return product


def _inherited(fields: Fields) -> Fields:
    asset_class, kind = fields.get("asset_class", ""), fields["kind"]
    if asset_class == "stock" and (fields.get("group"), kind) in groups():
        return groups()[fields["group"], kind]
    return groups().get((asset_class, kind), {})


def _with_operator(source: str | None) -> str:
    if source is None or source.endswith("operator"):
        return source or "operator"
    return f"{source}; operator"


def _validate(product: Product) -> None:
    for name in _POSITIVE:
        if (value := getattr(product, name)) is not None and value <= 0:
            raise ValueError(f"{name} must be above 0, not {value}")
    if any(tick <= 0 for tick in (product.ticks or {}).values()):
        raise ValueError("ticks must each be above 0")
    starts = [each.from_expiry for each in product.later_minimums or ()]
    if starts != sorted(set(starts)):
        raise ValueError("later_minimums must be in rising order of `from_expiry`")
    for name in ("hours", "summer_hours"):
        if (hours := getattr(product, name)) is not None and hours[:5] >= hours[6:]:
            raise ValueError(f"{name} must end after they start, not {hours}")
    if product.summer_hours and not product.hours:
        raise ValueError("summer_hours need `hours` for the rest of the year")
    percent = product.underlying_widening_percent
    if percent is not None and (product.kind != "option" or not 0 <= percent <= 50):
        raise ValueError("underlying_widening_percent is for an option, and from 0 to 50")
    for name, known in (("cycle", terms().cycles), ("strike_grid", terms().strike_grids)):
        if (value := getattr(product, name)) is not None and value not in known:
            raise ValueError(f"{name} must be one of {', '.join(known)}, not {value}")
    if product.future is None:
        return
    if product.kind != "option" or product.future == product.product:
        raise ValueError("future is for an option, and names another product")


def checked(product: str, fields: Fields) -> Fields:
    """Shipped data passes the same checks as the operator's messages."""
    return given_fields(
        convert({"product": product, **fields}, ProductChange, dec_hook=decode_price)
    )


def given_fields(source: Product | ProductChange) -> Fields:
    known = Product.__struct_fields__
    return {k: value for k, value in asdict(source).items() if value is not None and k in known}


def read(name: str) -> Fields:
    return tomllib.loads(files("gateway.reference").joinpath(name).read_text("utf-8"))
