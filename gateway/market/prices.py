"""One product's prices that belong to a date: settlements and the underlying's closes."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct

from gateway.messages.scalars import Price
from gateway.state.store import Store, Table, TableKind


class DerivedPrice(Struct, array_like=True, gc=False):
    price: Decimal
    method: str


# The keys of all four start with the date.
SETTLEMENTS = TableKind[Price]("settlements", Price)
DERIVED = TableKind[DerivedPrice]("derived_settlements", DerivedPrice)
CLOSES = TableKind[Price]("closes", Price)
# A past day's last print of each expiry, and under no expiry the underlying's last price.
LAST_PRICES = TableKind[Price]("last_prices", Price)

# Longer than any run of holidays that the operator might add after the fact.
DAYS_KEPT = 14
_LISTED_DAYS_KEPT = 3


def keep_latest_days(table: Table[Price]) -> None:
    """A listing brings thousands of prices each day, which a restore would have to read."""
    days = sorted({key.partition(":")[0] for key in table})[:-_LISTED_DAYS_KEPT]
    for key in [key for key in table if key.partition(":")[0] in days]:
        table.remove(key)


class DatedPrices:
    def __init__(self, store: Store, product: str) -> None:
        self._official = store.table(SETTLEMENTS, product)
        self._derived = store.table(DERIVED, product)
        self._closes = store.table(CLOSES, product)
        self._last = store.table(LAST_PRICES, product)

    def settlement(self, day: dt.date, expiry: str) -> Price | None:
        return self._official.get(f"{day}:{expiry}")

    def derived(self, day: dt.date, expiry: str) -> DerivedPrice | None:
        return self._derived.get(f"{day}:{expiry}")

    def close(self, day: dt.date) -> Price | None:
        return self._closes.get(f"{day}")

    def last(self, day: dt.date, expiry: str) -> Price | None:
        return self._last.get(f"{day}:{expiry}")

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
