"""How far a price may lie from its reference, by product."""

from decimal import Decimal
from math import ceil

from msgspec import Struct, structs

from gateway.messages.market import MarginParameter
from gateway.messages.operator import FeedGuard
from gateway.messages.reasons import malformed
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind

# By product ID, by asset class, and under "" for all.
FEED_GUARDS = TableKind[FeedGuard]("feed_guards", FeedGuard)

# Their expiries differ by little more than interest and dividends.
_FLAT_CURVES = frozenset({
    "index", "msci_index", "mini_kospi_daily", "ta35_index", "stock", "etf", "fixed_income",
    "money_market", "precious_metal", "fx",
})  # fmt: skip
# In percent of the price. Far below any parameter that Eurex Clearing sets, and above one that is
# given as a fraction.
_LEAST_MARGINS = {"fixed_income": "0.05", "money_market": "0.005"} | dict.fromkeys((
    "index", "msci_index", "mini_kospi_daily", "ta35_index", "stock", "etf", "volatility_index",
    "commodity_index", "agricultural_index", "precious_metal",
), "1")  # fmt: skip
_OTHER_LEAST_MARGIN = "0.1"
# Its prices are 100 less a rate, so 3% would be three points of interest.
_MONEY_MARKET_PERCENT = Decimal("0.5")
# For a short bond, 3% would be many times what it can move in a day.
_MOST_MARGINS = 3


class Thresholds(Struct, gc=False):
    margins: Decimal = Decimal(1)
    percent: Decimal = Decimal(3)
    # What `percent` is without a margin parameter.
    lone_percent: Decimal = Decimal(10)
    # In percent, from which on a margin parameter caps `percent`. None if the operator set that.
    least_margin: Decimal | None = None
    factor: Decimal = Decimal(2)
    rate_points: Decimal = Decimal(5)
    confirmations: int = 3
    flat_curve: bool = False
    can_be_negative: bool = False
    max_age_seconds: int = 0
    # A move of at most one part in this many is surely near, which whole numbers can tell.
    parts: int = 0

    def is_far(self, price: Decimal, reference: Decimal, margin: MarginParameter | None) -> bool:
        move = abs(price - reference)
        if margin is None:
            return move * 100 > abs(reference) * self.lone_percent
        is_over_margin = move > self.margins * in_points(margin, reference)
        return is_over_margin and not self.keeps_spread(price, reference, margin)

    def keeps_spread(
        self, price: Decimal, expected: Decimal, margin: MarginParameter | None
    ) -> bool:
        """A spread moves far less than its legs do, so the margin parameter adds nothing."""
        room = abs(expected) * self.percent / 100
        if margin and self.least_margin:
            points = in_points(margin, expected)
            if points * 100 >= abs(expected) * self.least_margin:
                room = min(room, _MOST_MARGINS * points)
        return abs(price - expected) <= room


def in_points(margin: MarginParameter, price: Decimal) -> Decimal:
    return abs(price) * margin.value / 100 if margin.unit == "percent" else margin.value


def least_margin(product: Product, price: Decimal) -> Decimal:
    """In points, the smallest margin parameter that can be right."""
    percent = _LEAST_MARGINS.get(product.asset_class or "", _OTHER_LEAST_MARGIN)
    return abs(price) * Decimal(percent) / 100


def is_too_small(margin: MarginParameter, product: Product, price: Decimal | None) -> bool:
    """Without a price, one in points is too small only if it is nothing."""
    if margin.unit == "percent":
        return margin.value < least_margin(product, Decimal(100))
    return not margin.value or margin.value < least_margin(product, price or Decimal(0))


def differ_by(factor: Decimal, one: Decimal, other: Decimal) -> bool:
    return max(one, other) >= factor * min(one, other)


class GuardSettings(dict[str, Thresholds]):
    """Works out each product's thresholds when it is first asked for them."""

    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._table = store.table(FEED_GUARDS)
        self.has_max_age = any(each.max_age_seconds for each in self._table.values())
        registry.events.reference_data.listen(lambda _: self.clear())

    def change(self, message: FeedGuard) -> None:
        if message.product and message.asset_class:
            raise malformed("give `product` or `asset_class`, not both")
        if message.product:
            self._registry.known_board(message.product)
        for name, floor in (("percent", 0), ("factor", 1), ("rate_points", 0)):
            if (value := getattr(message, name)) is not None and value <= floor:
                raise malformed(f"`{name}` must be above {floor}")
        if message.margins is not None and message.margins < 0:
            raise malformed("`margins` cannot be negative")
        self._table.put(message.product or message.asset_class or "", message)
        self.has_max_age = any(each.max_age_seconds for each in self._table.values())
        self._registry.announce(message.product)

    def __missing__(self, product: str) -> Thresholds:
        asset_class = self._registry.known_board(product).product.asset_class
        found = Thresholds(flat_curve=asset_class in _FLAT_CURVES)
        found.least_margin = Decimal(_LEAST_MARGINS.get(asset_class or "", _OTHER_LEAST_MARGIN))
        if asset_class == "money_market":
            found.percent = found.lone_percent = _MONEY_MARKET_PERCENT
        for scope in ("", asset_class or "", product):
            if scope in self._table:
                for name, value in structs.asdict(self._table[scope]).items():
                    if value is not None and name in found.__struct_fields__:
                        setattr(found, name, value)
                if percent := self._table[scope].percent:
                    found.lone_percent, found.least_margin = percent, None
        least = min(found.percent, _MOST_MARGINS * (found.least_margin or found.percent))
        found.parts = max(ceil(100 / least), int(found.factor / (found.factor - 1)) + 1)
        self[product] = found
        return found
