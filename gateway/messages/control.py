"""Risk controls. The sender's relation to the participant decides their level."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import UNSET, Meta, UnsetType

from gateway.messages.base import Message, Part, Request
from gateway.messages.scalars import (
    MAX_QUANTITY,
    Account,
    AssetClass,
    Count,
    Currency,
    Exercise,
    Expiry,
    Firm,
    Id,
    Instant,
    Price,
    ProductId,
    PutCall,
    Text,
    TradeRef,
    User,
)

Waivable = Literal["limit_exceeded", "below_minimum_size", "price_outside_interval"]
OverviewPart = Literal["firms", "stops", "approvals", "pending", "held", "unready", "fullness"]
Percent = Annotated[int, Meta(ge=0, le=100)]
# A new position or parameter can take a firm beyond its limit, so a step can lie there too.
StepPercent = Annotated[int, Meta(ge=1, le=1000)]
# Base64. It has no pattern, so that a garbled one does not hold up a stop.
Signature = Annotated[str, Meta(max_length=1000)]
Digest = Annotated[str, Meta(pattern="^[0-9a-f]{32}$(?!\\n)", description="32 of 0-9 a-f")]

MOST_PARTS = 200
PartNumber = Annotated[int, Meta(ge=1, le=MOST_PARTS)]
# Below zero if short.
Contracts = Annotated[int, Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]


class Control(Message, kw_only=True):
    # Firms must give one; the operator may.
    id: Id | None = None
    # The person who asks. Needed under four-eyes.
    by: User | None = None


class Signed(Control, kw_only=True):
    # Requests that wait under one name can be approved together.
    batch: Id | None = None
    # The Ed25519 signature of the person in `by`, in Base64.
    signature: Signature | None = None


class Limit(Signed, tag="limit", kw_only=True):
    """Sets the given figures for a product, an asset class or by default; null removes one.

    Only the operator may leave out `participant`, which then means every participant. A
    Clearing Member may name itself in `clearing_member` instead, which means all its clients.

    That default covers its future clients too, but not the member itself. A limit below the day's
    usage leaves accepted trades standing, and pending ones cannot be confirmed. A raise must be
    above the figure that would otherwise bind at its level, and a later limit for the same figure
    and scope replaces it.

    In a multilateral trade each firm's own share counts. An option strategy is valued at its net
    price. A futures strategy's value adds up its legs, each at its previous settlement or else its
    last print; with neither, a value limit refuses it. A share leg adds value but no contracts. A
    limit that names a weekly counts the weekly alone. After a give-up, the giver gets back only
    what counted on that day.

    `close_only_percent` and `stop_percent` are for the Clearing Member and the operator. They are
    shares of that level's limit, or else of the exchange's. `shard_percents` ends if the shard
    count changes.
    """

    participant: Firm | None = None
    # Narrows `max_quantity`, `max_value` and `max_notional`, which then bind in addition.
    trader: User | None = None
    product: ProductId | None = None
    asset_class: AssetClass | None = None
    # Contracts in one trade.
    max_quantity: Count | UnsetType | None = UNSET
    # Absolute price times quantity times point value of one trade, in the product's currency.
    max_value: Price | UnsetType | None = UNSET
    # Contracts bought, per product and business day.
    max_long: Count | UnsetType | None = UNSET
    # Contracts sold, per product and business day.
    max_short: Count | UnsetType | None = UNSET
    # The share of a limit at which the firm is warned, 80 by default.
    warn_percent: Annotated[int, Meta(ge=1, le=100)] | UnsetType | None = UNSET
    clearing_member: Firm | None = None
    # Narrows `max_quantity`, `max_value` and `max_notional`, which then bind in addition.
    account: Account | None = None
    # Contracts times point value times the underlying's mark in one trade, over all legs.
    max_notional: Price | UnsetType | None = UNSET
    # The net position in a product, with its options by their delta.
    max_net: Count | UnsetType | None = UNSET
    # Margin plus the day's loss, over all products.
    max_margin: Price | UnsetType | None = UNSET
    # The day's loss alone.
    max_loss: Price | UnsetType | None = UNSET
    # Of `max_margin` and `max_loss`, which need it, and of `max_notional`.
    currency: Currency | None = None
    # Each shard's part of `max_margin` and `max_loss`, if they are not to be equal.
    shard_percents: Annotated[tuple[Percent, ...], Meta(min_length=1, max_length=256)] | None = None
    # The share of `max_margin` or `max_loss` from which the firm can only reduce positions.
    close_only_percent: StepPercent | UnsetType | None = UNSET
    # The share of `max_margin` or `max_loss` at which the firm is stopped.
    stop_percent: StepPercent | UnsetType | None = UNSET
    # Makes it a raise, after which the figures are again what they were.
    until: Instant | None = None


class StopTarget(Signed, kw_only=True):
    participant: Firm | None = None
    trader: User | None = None
    # That member and all its clients.
    clearing_member: Firm | None = None
    # Narrows the stop. Alone it stops the product for everyone, which only the operator may.
    product: ProductId | None = None
    # The kind of stop under which trades that only reduce positions still pass.
    close_only: bool = False


class Stop(StopTarget, tag="stop", kw_only=True):
    """Stops a participant, one of its traders, all that a Clearing Member clears, or a product.

    A full stop overrides a close-only one. Trader IDs match in any letter case. A give-up ignores
    the stops and limits of the trade's counterparty.
    """


class Release(StopTarget, tag="release", kw_only=True):
    """Lifts the stop that the sender's level set with the same fields.

    That is the full stop or, if there is none, the close-only one. With `close_only` it is only the
    latter. A release that was sent before a stop does not lift it.
    """


class TradeOverride(Signed, tag="trade_override", kw_only=True):
    """Lets one trade, of at most `max_quantity` contracts, pass the named checks once.

    It replaces the sender's earlier override for that trade. A `max_quantity` of 0 revokes it.

    While a wider one waits for a second person, only what both allow is waived. The trade counts
    towards usage.
    """

    trade_ref: TradeRef
    # The reason codes that the trade may pass.
    waive: Annotated[tuple[Waivable, ...], Meta(min_length=1)]
    max_quantity: Count
    # Only at this price.
    price: Price | None = None
    # Its end, which must also cover the confirmation.
    until: Instant
    reason: Text
    # Whose limit is waived. By default the only party that the sender clears, or else who enters.
    participant: Firm | None = None
    # The price of a futures or share leg is waived only if it is this one.
    leg_price: Price | None = None
    # Only in this series.
    expiry: Expiry | None = None
    strike: Price | None = None
    put_call: PutCall | None = None


class Verdict(Signed, kw_only=True):
    # The `id` of the sender's waiting request, unless it is about a `batch`.
    request: Id | None = None

    def __post_init__(self) -> None:
        if self.request is None and self.batch is None:
            raise ValueError("Object missing required field `request`")
        if self.request and self.batch:
            raise ValueError("name a `request` or a `batch`, not both")


class Approve(Verdict, tag="approve", kw_only=True):
    """The second pair of eyes on the sender's waiting request, or on all of a batch.

    `by` must name another person than who asked. Names are compared without letter case and `.`,
    `_` or `-`, and one key under two names is one person.

    A batch's `digest` is the first 32 hex digits of the SHA-256 of its requests' digests, sorted
    and joined. So an approval is refused if one has been added or has lapsed since. Each request of
    a batch then gets a decision of its own, without an `id`.
    """

    # Of what the person was shown. Needed for a batch, and where the sender's people are listed.
    digest: Digest | None = None


class WithdrawRequest(Verdict, tag="withdraw_request", kw_only=True):
    """The person who asked takes back a waiting request, or all of a batch."""

    reason: Text | None = None


class RefuseRequest(Verdict, tag="refuse_request", kw_only=True):
    """Another person than who asked ends the wait of a request, or of all of a batch."""

    reason: Text | None = None


class Position(Control, tag="position", kw_only=True):
    """What a firm holds in a series apart from today's trades here.

    The day's first one for a firm drops the book that was carried over, unless it has `keep_book`.

    Under four-eyes, one that lowers the margin is refused if it changes today's statement or an
    earlier `position`, or has `keep_book`.
    """

    participant: Firm
    product: ProductId
    expiry: Expiry
    strike: Price | None = None
    put_call: PutCall | None = None
    # Above 0 for a series that a capital change has adjusted.
    version: Count | None = None
    # Net contracts; below zero if short.
    quantity: Contracts
    # A flexible contract has its last day in `expiry` and, if it is an option, its `exercise`.
    flexible: bool = False
    exercise: Exercise | None = None
    # It corrects this series alone, and does not begin the day's list of all positions.
    keep_book: bool = False


class Line(Part, kw_only=True):
    """One series of a statement, named as in a `position` message."""

    product: ProductId
    expiry: Expiry
    strike: Price | None = None
    put_call: PutCall | None = None
    # Above 0 for a series that a capital change has adjusted.
    version: Count | None = None
    # Net contracts; below zero if short.
    quantity: Contracts
    # A flexible contract has its last day in `expiry` and, if it is an option, its `exercise`.
    flexible: bool = False
    exercise: Exercise | None = None


class Positions(Signed, tag="positions", kw_only=True):
    """A firm's whole book at the close of `as_of`. It takes effect whole or not at all.

    `as_of` is the last exchange day or later, and can be today from 17:30 on. The statement then
    replaces the trades accepted so far, and leaves the day's result as it is. Once the operator has
    stated the book for a day, no firm can until 22:00 on that day.

    An unknown product, or a series that is given twice or not listed, refuses it. Contracts that
    ended in the week before are left out, and named in the answer. All parts must come on one day,
    and each but the last to arrive is `pending`.
    """

    participant: Firm
    as_of: dt.date
    positions: tuple[Line, ...]
    # A book that needs several records gives each the same `edition`, and an `id` of its own.
    edition: Id | None = None
    # This record's number, from 1.
    part: PartNumber = 1
    # How many records the book has.
    parts: PartNumber = 1


class Carrying(Signed, tag="carrying", kw_only=True):
    """With `carry` false, the firm starts each day flat unless it has a statement.

    Until it has one, giving up an earlier day's trade leaves it flat.
    """

    participant: Firm
    carry: bool


class Query(Request, tag="query", kw_only=True):
    """Asks for a participant's limits, stops, positions, margin and, with `product`, usage.

    The firm, its Clearing Member and the operator may ask. An answer holds at most 1,000 positions.
    If `more_positions` is above 0, ask again with `skip` set to the number that you have read.
    """

    participant: Firm
    product: ProductId | None = None
    # Without `product`: the shard to ask, if not shard 0.
    shard: Count | None = None
    # Leaves out so many positions, to read on where an earlier answer ended.
    skip: Count = 0
    # Asks instead for these lists, about the participant and the firms that it clears.
    overview: Annotated[tuple[OverviewPart, ...], Meta(min_length=1, max_length=7)] | None = None
    # The `next` of the overview's previous page.
    after: Annotated[str, Meta(max_length=1000)] | None = None
    # Gives the figures after prices move by this percentage: all, or those of `product`'s family.
    shock: Price | None = None
    # Only these classes move.
    shock_classes: Annotated[tuple[AssetClass, ...], Meta(min_length=1, max_length=30)] | None = (
        None
    )
    # Adds how full the limits are, which do not bind, the day's course, and `product`'s terms.
    detail: bool = False


ControlMessage = Limit | Stop | Release | TradeOverride | Approve | WithdrawRequest | RefuseRequest
BookMessage = Positions | Carrying
