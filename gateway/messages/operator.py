"""Messages from the clearing house."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta

from gateway.messages.base import Notice, Part
from gateway.messages.bust import Bust
from gateway.messages.control import Signature
from gateway.messages.people import People
from gateway.messages.scalars import (
    AssetClass,
    Clock,
    Count,
    Currency,
    Exercise,
    Expiry,
    FacilityName,
    Firm,
    FirmOrAll,
    Group,
    Hours,
    Id,
    Instant,
    Kind,
    Price,
    ProductId,
    PutCall,
    Quantity,
    Rounded,
    SettlementType,
    Text,
    User,
)


class Participant(Notice, tag="participant", kw_only=True):
    """Admits a firm, or replaces its record. A Clearing Member names itself."""

    participant: Firm
    clearing_member: Firm
    auto_approve: tuple[FirmOrAll, ...] | Literal["*"] = ()
    facilities: tuple[FacilityName, ...] | None = None
    max_messages_per_second: Quantity | None = None
    # Its releases, raised limits and overrides need a second person.
    four_eyes: bool = False
    # Its reports about trades are also written as FIX Acks.
    fix_acks: bool = False
    # Its requests are refused without a `business_date`, except stops and queries.
    require_business_date: bool = False
    # The firms that may enter its bilateral trades without being a party.
    brokers: tuple[Firm, ...] = ()
    # If given, no other trader can be named for it.
    traders: tuple[User, ...] | None = None
    # The person who asks. Needed to turn `four_eyes` off.
    by: User | None = None
    batch: Id | None = None
    signature: Signature | None = None


class Exclusion(Notice, tag="exclusion", kw_only=True):
    """Bars a participant from a facility (GC 6.2), or with `lifted` admits it again."""

    participant: Firm
    facility: FacilityName
    lifted: bool = False


# What can have a tick of its own.
TickUse = Literal[FacilityName, "strategy"]


class LaterMinimum(Part, kw_only=True):
    """The minimum block size from a monthly expiry on, where the nearest is 1."""

    from_expiry: Annotated[int, Meta(ge=2, le=200)]
    min_block: Quantity

    def __str__(self) -> str:
        return f"{self.from_expiry}={self.min_block}"


class ProductChange(Notice, tag="product", kw_only=True):
    """Adds a product, or changes the given fields of one."""

    product: ProductId
    kind: Kind | None = None
    name: Text | None = None
    asset_class: AssetClass | None = None
    group: Group | None = None
    currency: Currency | None = None
    tick: Price | None = None
    point_value: Price | None = None
    facilities: tuple[FacilityName, ...] | None = None
    min_block: Quantity | None = None
    min_flexible: Quantity | None = None
    max_quantity: Quantity | None = None
    hours: Hours | None = None
    post_trading_end: Clock | None = None
    last_day_close: Clock | None = None
    reference_time: Clock | None = None
    cycle: Text | None = None
    strike_grid: Text | None = None
    settlement_type: SettlementType | None = None
    future: ProductId | None = None
    exercise: Exercise | None = None
    futures_style: bool | None = None
    max_flexible_strike: Price | None = None
    source: Text | None = None
    # Each of these two replaces the whole of what was there.
    ticks: dict[TickUse, Price] | None = None
    later_minimums: Annotated[tuple[LaterMinimum, ...], Meta(max_length=20)] | None = None
    confirm_minutes: Annotated[int, Meta(ge=1, le=1440)] | None = None
    strategies: bool | None = None
    broker_entry: bool | None = None
    # In place of `hours` during summer time. A new `hours` ends it, unless it is given again.
    summer_hours: Hours | None = None
    listed: bool | None = None
    bundling: bool | None = None
    underlying_widening_percent: Price | None = None


class Contract(Notice, tag="contract", kw_only=True):
    """Lists an expiry, or corrects one that the product's cycle gives."""

    product: ProductId
    expiry: Expiry
    last_trading_day: dt.date
    # Where it is later than the last trading day, and the cycle does not say so.
    final_settlement_day: dt.date | None = None

    def __post_init__(self) -> None:
        final = self.final_settlement_day
        if final and not 0 <= (final - self.last_trading_day).days <= 7:
            raise ValueError("`final_settlement_day` must be 0 to 7 days after `last_trading_day`")


class Holiday(Notice, tag="holiday", kw_only=True):
    """Closes the exchange on a day, or with `open` opens it, as for a weekend test.

    With `product` it closes that product alone. `lifted` takes any of these back.
    """

    date: dt.date
    open: bool = False
    lifted: bool = False
    product: ProductId | None = None

    def __post_init__(self) -> None:
        if self.open and self.product:
            raise ValueError("`open` is for the whole exchange, and takes no `product`")


class CorporateAction(Notice, tag="corporate_action", kw_only=True):
    """Adjusts a share's options and futures from `ex_date` on. A two-for-one split has 0.5.

    Until that day ends, another for the same day corrects it, and a factor of 1 takes it back.
    """

    product: ProductId
    ex_date: dt.date
    r_factor: Price
    # The places to which the options' strikes are rounded.
    strike_decimals: Annotated[int, Meta(ge=0, le=4)] = 2


class IntervalOverride(Notice, tag="interval_override", kw_only=True):
    """Replaces a contract's interval up to, but not including, `until` (GC 5.1)."""

    product: ProductId
    expiry: Expiry
    strike: Price | None = None
    put_call: PutCall | None = None
    low: Price
    high: Price
    until: Instant


class FeeRate(Notice, tag="fee", kw_only=True):
    """A row of a newer price list, for a product or for the futures or options of a share group."""

    facility: FacilityName
    product: ProductId | None = None
    group: Group | None = None
    kind: Kind | None = None
    account: Literal["A", "P", "M"] | None = None
    currency: Currency
    per_contract: Price
    cap: Price | None = None


class FxRate(Notice, tag="fx_rate", kw_only=True):
    """One unit of `base` costs `rate` units of `quote`. It replaces the inverse pair's rate too."""

    base: Currency
    quote: Currency
    rate: Rounded
    # The day that the rate is of, if not today.
    date: dt.date | None = None
    # Takes the rate although it is far from the last one, or older.
    force: bool = False


class Settings(Notice, tag="settings", kw_only=True):
    """Changes the given settings. They are a message so that the record shows when they changed."""

    require_limits: bool | None = None
    hedge_tolerance_percent: Price | None = None
    allow_derived_settlements: bool | None = None
    # For firms whose record gives none; 0 means no limit.
    max_messages_per_second: Count | None = None
    # The operator's own releases, raised limits and trade overrides need a second person.
    four_eyes: bool | None = None
    margin_extreme_percent: Price | None = None
    margin_spread_percent: Price | None = None
    margin_short_option_percent: Price | None = None
    # The person who asks. Needed to turn `four_eyes` off.
    by: User | None = None
    batch: Id | None = None
    signature: Signature | None = None


class FeedGuard(Notice, tag="feed_guard", kw_only=True):
    """When prices are held: in a product, in an asset class, or with neither in all."""

    product: ProductId | None = None
    asset_class: AssetClass | None = None
    margins: Price | None = None
    percent: Price | None = None
    factor: Price | None = None
    confirmations: Annotated[int, Meta(ge=1, le=20)] | None = None
    flat_curve: bool | None = None
    can_be_negative: bool | None = None
    # 0 means no maximum.
    max_age_seconds: Count | None = None
    rate_points: Price | None = None


OperatorMessage = (
    Participant
    | People
    | Exclusion
    | ProductChange
    | Contract
    | Holiday
    | CorporateAction
    | IntervalOverride
    | FeeRate
    | FxRate
    | Settings
    | FeedGuard
    | Bust
)
