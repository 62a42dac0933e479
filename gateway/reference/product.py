"""A product's specification."""

from msgspec import Struct

from gateway.messages.scalars import (
    AssetClass,
    Exercise,
    Facility,
    Kind,
    Price,
    SettlementType,
)


class Product(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """None means that no source gives the value. A check that needs it then refuses."""

    product: str
    kind: Kind
    name: str | None = None
    asset_class: AssetClass | None = None
    group: str | None = None
    currency: str | None = None
    tick: Price | None = None
    point_value: Price | None = None
    facilities: tuple[Facility, ...] = ("block",)
    min_block: int | None = None
    min_flexible: int | None = None
    # The exchange's own maximum per off-book trade.
    max_quantity: int | None = None
    # Frankfurt time: "08:00-22:00" for `hours`, "22:30" for the others.
    hours: str | None = None
    post_trading_end: str | None = None
    last_day_close: str | None = None
    reference_time: str | None = None
    # Names of rules in the catalogue. Without a cycle, `contract` messages list the expiries.
    cycle: str | None = None
    strike_grid: str | None = None
    settlement_type: SettlementType | None = None
    # Options only. `future` is the future of the same family: the underlying or the Vola hedge.
    future: str | None = None
    exercise: Exercise | None = None
    futures_style: bool = False
    max_flexible_strike: Price | None = None
    source: str | None = None
