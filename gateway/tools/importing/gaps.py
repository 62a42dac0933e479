"""What `--set` gives to the products of a listing that lack it."""

from collections.abc import Iterable, Iterator
from typing import get_args

from gateway.errors import GatewayError
from gateway.messages.market import MarginParameter, QuoteSpread, SpreadBand
from gateway.messages.scalars import AssetClass, Kind, Price, Unit, parse_price
from gateway.reference.product import Product
from gateway.reference.weeklies import monthly_of

# In this order, since a class brings values with it, and a group more.
FIELD_STAGES = (("asset_class",), ("group",), ("hours", "min_block", "min_flexible"))
_INPUTS = ("margin_parameter", "quote_spread")
_NAMES = (*(name for stage in FIELD_STAGES for name in stage), *_INPUTS)


class Gaps:
    """`stock.future.USD.group=US01` is for the products of that class, kind and currency."""

    def __init__(self, assignments: Iterable[tuple[str, str]] = ()) -> None:
        self._given: list[tuple[set[str], str, str]] = []
        for left, value in assignments:
            *words, name = left.split(".")
            if name not in _NAMES:
                raise GatewayError(f"with a listing, --set takes only {', '.join(_NAMES)}")
            for word in words:
                is_currency = len(word) == 3 and word.isupper()
                if not (is_currency or word in (*get_args(AssetClass), *get_args(Kind))):
                    raise GatewayError(f"--set {left}: {word!r} is no class, kind or currency")
            if name in _INPUTS:
                _figure(value)
            self._given.append((set(words), name, value))
        self._given.sort(key=lambda each: len(each[0]))

    def names_any(self, names: Iterable[str]) -> bool:
        return any(name in names for _, name, _ in self._given)

    def of(self, product: Product, names: Iterable[str]) -> dict[str, str]:
        """The one with the most words wins."""
        own = {product.asset_class, product.kind, product.currency}
        found = {name: value for words, name, value in self._given if words <= own}
        if product.asset_class != "stock":
            found.pop("group", None)
        return {name: found[name] for name in names if name in found}

    def standing_inputs(self, product: Product) -> Iterator[MarginParameter | QuoteSpread]:
        """An option's quote spread, and a margin parameter unless its family's head has that."""
        name, given = product.product, self.of(product, _INPUTS)
        if "quote_spread" in given and product.kind == "option":
            figure, unit = _figure(given["quote_spread"])
            yield QuoteSpread(product=name, bands=(SpreadBand(spread=figure, unit=unit),))
        if "margin_parameter" in given and not (product.future or monthly_of(name)):
            figure, unit = _figure(given["margin_parameter"])
            yield MarginParameter(product=name, value=figure, unit=unit)


def _figure(text: str) -> tuple[Price, Unit]:
    try:
        return parse_price(text.removesuffix("%")), "percent" if text.endswith("%") else "points"
    except ValueError:
        raise GatewayError(f"--set needs a figure such as 0.5 or 10%, not {text!r}") from None
