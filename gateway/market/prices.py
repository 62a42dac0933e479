"""One product's prices that belong to a date: settlements and the underlying's closes."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct

from gateway.messages.scalars import Price
from gateway.reference.actions import Action, is_nearer
from gateway.reference.registry import Registry
from gateway.state.store import Store, Table, TableKind


class DerivedPrice(Struct, array_like=True, gc=False):
    price: Decimal
    method: str


# The keys of all five start with the date.
SETTLEMENTS = TableKind[Price]("settlements", Price)
DERIVED = TableKind[DerivedPrice]("derived_settlements", DerivedPrice)
CLOSES = TableKind[Price]("closes", Price)
# A past day's last print of each expiry, and under no expiry the underlying's last price.
LAST_PRICES = TableKind[Price]("last_prices", Price)
# The settlements and closes that a message gave after their day, and so after its listing was made.
SENT_LATER = TableKind[bool]("sent_later", bool)

# Longer than any run of holidays that the operator might add after the fact.
DAYS_KEPT = 14
_LISTED_DAYS_KEPT = 3
# Beyond this distance from 1, a factor moves a price further than a day does.
_PLAIN_FACTOR = Decimal("0.15")


def keep_latest_days(table: Table[Price]) -> None:
    """A listing brings thousands of prices each day, which a restore would have to read."""
    days = sorted({key.partition(":")[0] for key in table})[:-_LISTED_DAYS_KEPT]
    for key in [key for key in table if key.partition(":")[0] in days]:
        table.remove(key)


class DatedPrices:
    """With a registry, prices are given in today's terms, and otherwise as they were sent."""

    def __init__(self, store: Store, product: str, registry: Registry | None = None) -> None:
        self._product = product
        self._registry = registry
        self._official = store.table(SETTLEMENTS, product)
        self._derived = store.table(DERIVED, product)
        self._closes = store.table(CLOSES, product)
        self._last = store.table(LAST_PRICES, product)

    def settlement(self, day: dt.date, expiry: str) -> Price | None:
        return self._read(self._official.get(f"{day}:{expiry}"), day, expiry)

    def derived(self, day: dt.date, expiry: str) -> DerivedPrice | None:
        found = self._derived.get(f"{day}:{expiry}")
        for action in self._actions_since(day):
            found = found and DerivedPrice(action.price(found.price), found.method)
        return found

    def close(self, day: dt.date) -> Price | None:
        return self._read(self._closes.get(f"{day}"), day, "")

    def last(self, day: dt.date, expiry: str) -> Price | None:
        price = self._last.get(f"{day}:{expiry}")
        for action in self._actions_since(day):
            price = price and action.price(price)
        return price

    def adjusted(self, day: dt.date, expiry: str, price: Price) -> Price:
        """A settlement of that day or, without an expiry, its close."""
        for number, action in enumerate(self._actions_since(day)):
            if number or not self._came_adjusted(day, expiry, price, action):
                price = action.price(price)
        return price

    def set_last(self, day: dt.date, expiry: str, price: Price) -> None:
        self._last.put(f"{day}:{expiry}", price)

    def expiries(self) -> set[str]:
        """Each expiry that has lately had a settlement."""
        return {key.partition(":")[2] for key in (*self._official, *self._derived)}

    def set_settlement(self, day: dt.date, expiry: str, price: Price) -> None:
        self._official.put(f"{day}:{expiry}", price)

    def set_derived(self, day: dt.date, expiry: str, price: DerivedPrice | None) -> None:
        if price is None:
            self._derived.remove(f"{day}:{expiry}")
        else:
            self._derived.put(f"{day}:{expiry}", price)

    def set_close(self, day: dt.date, price: Price) -> None:
        self._closes.put(f"{day}", price)

    def _read(self, price: Price | None, day: dt.date, expiry: str) -> Price | None:
        return price and self.adjusted(day, expiry, price)

    def _actions_since(self, day: dt.date) -> Sequence[Action]:
        return self._registry.actions.of(self._product, day) if self._registry else ()

    def _came_adjusted(self, day: dt.date, expiry: str, price: Price, action: Action) -> bool:
        """On the eve of an ex-date, some sources give prices in the new terms."""
        assert self._registry is not None
        if not action.has_eve(day):
            return False
        listing = self._registry.known_board(self._product).listing
        if abs(action.r_factor - 1) < _PLAIN_FACTOR:
            return bool(listing and listing.date == day and listing.has_new_versions)
        for back in range(DAYS_KEPT):
            date = day - dt.timedelta(back)
            official = (
                self._official.get(f"{date}:{expiry}") if expiry else self._closes.get(f"{date}")
            )
            if before := self._last.get(f"{date}:{expiry}") or (official if back else None):
                return is_nearer(price, action.price(before), before)
        return bool(listing and listing.date == day and listing.has_new_versions)
