"""One product's prices that belong to a date: settlements and the underlying's closes."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct

from gateway.messages.scalars import Price
from gateway.state import Store, TableKind


class DerivedPrice(Struct, array_like=True, gc=False):
    price: Decimal
    method: str


# The keys of all three start with the date.
SETTLEMENTS = TableKind[Price]("settlements", Price)
DERIVED = TableKind[DerivedPrice]("derived_settlements", DerivedPrice)
CLOSES = TableKind[Price]("closes", Price)


class DatedPrices:
    def __init__(self, store: Store, product: str) -> None:
        self._official = store.table(SETTLEMENTS, product)
        self._derived = store.table(DERIVED, product)
        self._closes = store.table(CLOSES, product)

    def settlement(self, day: dt.date, expiry: str) -> Price | None:
        return self._official.get(f"{day}:{expiry}")

    def derived(self, day: dt.date, expiry: str) -> DerivedPrice | None:
        return self._derived.get(f"{day}:{expiry}")

    def close(self, day: dt.date) -> Price | None:
        return self._closes.get(f"{day}")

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
