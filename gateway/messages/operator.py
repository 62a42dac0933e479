"""Messages from the clearing house."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta

from gateway.messages.base import OneWay, Part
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

RecordField = Literal[
    "auto_approve", "facilities", "max_messages_per_second", "four_eyes", "fix_acks",
    "require_business_date", "brokers", "traders",
]  # fmt: skip


class Participant(OneWay, tag="participant", kw_only=True):
    """Admits a firm, or replaces its record. A Clearing Member names itself."""

    participant: Firm
    clearing_member: Firm
    # The firms whose entries it need not confirm. `*` means all.
    auto_approve: tuple[FirmOrAll, ...] | Literal["*"] = ()
    # If given, it can use no others. An empty list means none.
    facilities: tuple[FacilityName, ...] | None = None
    # On its entries topic, over all shards.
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
    # If the firm has a record, these fields stay as they are there.
    keep: tuple[RecordField, ...] = ()
    # The person who asks. Needed to turn `four_eyes` off.
    by: User | None = None
    # Requests that wait under one name can be approved together.
    batch: Id | None = None
    # The Ed25519 signature of the person in `by`, in Base64.
    signature: Signature | None = None


class Exclusion(OneWay, tag="exclusion", kw_only=True):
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


class ProductChange(OneWay, tag="product", kw_only=True):
    """Adds a product, or changes the given fields of one."""

    product: ProductId
    # Needed for a new product.
    kind: Kind | None = None
    name: Text | None = None
    # Sets the interval's width, and what a new product inherits.
    asset_class: AssetClass | None = None
    # Eurex's grouping of shares by home market. A new product inherits from it.
    group: Group | None = None
    currency: Currency | None = None
    # The step between prices.
    tick: Price | None = None
    # What one point of price is worth for one contract, in `currency`.
    point_value: Price | None = None
    # Those that it is admitted to.
    facilities: tuple[FacilityName, ...] | None = None
    # The fewest contracts in a block trade.
    min_block: Quantity | None = None
    # The fewest in a flexible contract.
    min_flexible: Quantity | None = None
    # The most in one trade.
    max_quantity: Quantity | None = None
    # When trades can be entered.
    hours: Hours | None = None
    # Reversals and give-ups end then.
    post_trading_end: Clock | None = None
    # When a contract closes on its last trading day.
    last_day_close: Clock | None = None
    # When its settlement prices are derived.
    reference_time: Clock | None = None
    # Which expiries it lists: a name from `gateway/reference/terms.toml`.
    cycle: Text | None = None
    # The steps between strikes: a name from `gateway/reference/terms.toml`.
    strike_grid: Text | None = None
    settlement_type: SettlementType | None = None
    # For an option: the future on the same underlying.
    future: ProductId | None = None
    exercise: Exercise | None = None
    # The option's premium is settled daily, and not paid at once.
    futures_style: bool | None = None
    # The highest strike of a flexible option.
    max_flexible_strike: Price | None = None
    # Where the values come from.
    source: Text | None = None
    # Overrides `tick` for a facility or for strategies. It replaces all that was there.
    ticks: dict[TickUse, Price] | None = None
    # Overrides `min_block` for later expiries. It replaces all that was there.
    later_minimums: Annotated[tuple[LaterMinimum, ...], Meta(max_length=20)] | None = None
    # The time in which an entry must be confirmed.
    confirm_minutes: Annotated[int, Meta(ge=1, le=1440)] | None = None
    # False bars trades with `legs`.
    strategies: bool | None = None
    # False bars bilateral entries by brokers.
    broker_entry: bool | None = None
    # In place of `hours` during summer time. A new `hours` ends it, unless it is given again.
    summer_hours: Hours | None = None
    # False admits it to no facility, unless it has a current listing.
    listed: bool | None = None
    # Lets customer orders add up to a minimum size.
    bundling: bool | None = None
    # For an option: widens the underlying's range at which it is valued.
    underlying_widening_percent: Price | None = None


class Contract(OneWay, tag="contract", kw_only=True):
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


class Holiday(OneWay, tag="holiday", kw_only=True):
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


class CorporateAction(OneWay, tag="corporate_action", kw_only=True):
    """Adjusts a share's options and futures from `ex_date` on. A two-for-one split has 0.5.

    Until that day ends, another for the same day corrects it, and a factor of 1 takes it back.

    Strikes, earlier prices, cash dividends and a margin parameter in points are multiplied by the
    factor. A flexible strike gets four places, and a low exercise price option keeps its strike. A
    contract size is divided by it, to four places; since 14 November 2025 an option's is whole
    shares.
    """

    product: ProductId
    ex_date: dt.date
    # What prices and strikes are multiplied by.
    r_factor: Price
    # The places to which the options' strikes are rounded.
    strike_decimals: Annotated[int, Meta(ge=0, le=4)] = 2


class IntervalOverride(OneWay, tag="interval_override", kw_only=True):
    """Replaces a contract's interval up to, but not including, `until` (GC 5.1)."""

    product: ProductId
    expiry: Expiry
    strike: Price | None = None
    put_call: PutCall | None = None
    low: Price
    high: Price
    until: Instant


class FeeRate(OneWay, tag="fee", kw_only=True):
    """A row of a newer price list, for a product or for the futures or options of a share group.

    A product's row wins over its group's, and an account type's over one for all accounts.
    """

    facility: FacilityName
    product: ProductId | None = None
    group: Group | None = None
    kind: Kind | None = None
    # The type of account, if the rate is not for all.
    account: Literal["A", "P", "M"] | None = None
    currency: Currency
    per_contract: Price
    # The most that one side of a trade pays.
    cap: Price | None = None


class FxRate(OneWay, tag="fx_rate", kw_only=True):
    """One unit of `base` costs `rate` units of `quote`. It replaces the inverse pair's rate too."""

    base: Currency
    quote: Currency
    # It serves both directions until the end of the next exchange day. A pair without a rate is
    # converted through EUR.
    rate: Rounded
    # The day that the rate is of, if not today.
    date: dt.date | None = None
    # Takes the rate although it is over 20% from the last one, older, or an unlikely first one.
    force: bool = False


class Settings(OneWay, tag="settings", kw_only=True):
    """Changes the given settings. They are a message so that the record shows when they changed."""

    # A firm can trade only with a `max_quantity` from its Clearing Member or the exchange.
    require_limits: bool | None = None
    # How far the futures of an EFP or EFS may be from the exact hedge, 10 by default.
    hedge_tolerance_percent: Price | None = None
    # Lets a derived settlement price stand in for a missing official one.
    allow_derived_settlements: bool | None = None
    # For firms whose record gives none; 0 means no limit.
    max_messages_per_second: Count | None = None
    # The operator's own releases, raised limits and trade overrides need a second person.
    four_eyes: bool | None = None
    # How much of the loss in the two extreme scenarios counts, 35 by default.
    margin_extreme_percent: Price | None = None
    # The charge on expiries that offset each other, 15 by default.
    margin_spread_percent: Price | None = None
    # The least margin of a short option, in percent of the margin parameter, 2 by default.
    margin_short_option_percent: Price | None = None
    # The person who asks. Needed to turn `four_eyes` off.
    by: User | None = None
    # Requests that wait under one name can be approved together.
    batch: Id | None = None
    # The Ed25519 signature of the person in `by`, in Base64.
    signature: Signature | None = None


class FeedGuard(OneWay, tag="feed_guard", kw_only=True):
    """When prices are held: in a product, in an asset class, or with neither in all.

    It replaces the earlier one for that scope, and each field comes from the narrowest scope that
    gives it.

    For `max_age_seconds`, a future goes by its latest print or underlying price, and an option by
    its underlying. Only today's prices count, and only those that arrive after a maximum age is
    set. Pending trades can still be confirmed, and an `interval_override` lets entries pass.
    """

    product: ProductId | None = None
    asset_class: AssetClass | None = None
    # A price is held if it moves by more margin parameters than this, 1 by default.
    margins: Price | None = None
    # The least move that is held, 3 by default. Once set, it also holds without a margin parameter.
    percent: Price | None = None
    # A price that moves by this factor waits for the operator, 2 by default.
    factor: Price | None = None
    # How many further prices confirm a move, 3 by default.
    confirmations: Annotated[int, Meta(ge=1, le=20)] | None = None
    # Whether expiries trade close together, and so vouch for each other.
    flat_curve: bool | None = None
    # Whether a future and its underlying can have any sign.
    can_be_negative: bool | None = None
    # Entries are refused while the latest price is older. 0 means no maximum.
    max_age_seconds: Count | None = None
    # How far a rate or yield may move, 5 by default.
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
