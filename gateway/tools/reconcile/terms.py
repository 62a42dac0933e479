"""One side of a trade, in the terms that a blotter and the record can both give."""

from decimal import Decimal

from msgspec import Struct

from gateway.messages.scalars import plain

# Where these are empty, the contract has none.
ALWAYS = ("product", "expiry", "strike", "put_call", "side", "quantity", "price")
# These are compared where both give them.
IF_GIVEN = ("participant", "counterparty", "account", "open_close", "trader", "facility", "version")


class Terms(Struct, kw_only=True, gc=False):
    product: str
    # A strategy as a whole has none.
    expiry: str | None
    strike: Decimal | None
    put_call: str | None
    side: str
    quantity: int
    # None for a recorded leg, since firms split a net price in their own ways.
    price: Decimal | None
    participant: str | None = None
    counterparty: tuple[str, ...] | None = None
    account: str | None = None
    open_close: str | None = None
    trader: str | None = None
    facility: str | None = None
    version: int | None = None

    def words(self) -> str:
        contract = (self.product, self.expiry or "strategy", self.strike, self.put_call)
        return " ".join(
            [
                *filter(None, (self.participant, self.account)),
                f"{self.side}s {self.quantity}",
                *(shown(each) for each in contract if each is not None),
                *([] if self.price is None else ["at", shown(self.price)]),
                *(["with", *self.counterparty] if self.counterparty else []),
            ]
        )


def differences(row: Terms, recorded: Terms) -> list[str]:
    """The names of the terms that differ."""
    return [name for name in (*ALWAYS, *IF_GIVEN) if not _agree(name, row, recorded)]


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(value)
    return plain(value) if isinstance(value, Decimal) else "none" if value is None else str(value)


def _agree(name: str, row: Terms, recorded: Terms) -> bool:
    own, other = getattr(row, name), getattr(recorded, name)
    if own is None or other is None:
        return own is other or name in IF_GIVEN
    if name == "expiry":
        # Blotters often give a listed month by its last day.
        return bool(own.startswith(other))
    # A row has room for one of a multilateral trade's counterparties.
    return set(own) <= set(other) if name == "counterparty" else bool(own == other)
