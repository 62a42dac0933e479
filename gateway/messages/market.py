"""Messages from the market feed. `product` is the derivative's ID, also for its underlying."""

import datetime as dt
from typing import Annotated

from msgspec import Meta

from gateway.messages.base import OneWay, Part
from gateway.messages.scalars import (
    Expiry,
    Firm,
    Id,
    Instant,
    LateExpiry,
    LateId,
    LateProduct,
    Price,
    ProductId,
    PutCall,
    Quantity,
    Rounded,
    Unit,
)


class MarketData(OneWay, kw_only=True):
    product: ProductId


class Settlement(MarketData, tag="settlement", kw_only=True):
    """An official daily settlement price. A later one for the same date corrects it."""

    expiry: Expiry
    date: dt.date
    price: Price


class MarginParameter(MarketData, tag="margin_parameter", kw_only=True):
    """In points, or in percent of each expiry's previous settlement."""

    value: Rounded
    unit: Unit


class MarketTrade(MarketData, tag="market_trade", kw_only=True):
    """An on-book print. An option's print with its ID and parties can back a Vola trade."""

    product: LateProduct
    expiry: LateExpiry
    price: Price
    quantity: Quantity
    # Only a print that has one can be corrected or busted.
    print_id: LateId | None = None
    strike: Price | None = None
    put_call: PutCall | None = None
    # For an option's print that may back a Vola trade.
    buyer: Firm | None = None
    # For an option's print that may back a Vola trade.
    seller: Firm | None = None
    # When it traded, if earlier than the record's time.
    traded_at: Instant | None = None


class MarketBust(MarketData, tag="market_bust", kw_only=True):
    """Cancels one of today's prints, also one that has yet to come.

    A bust of a held print drops it.
    """

    print_id: Id


class MarketCorrection(MarketData, tag="market_correction", kw_only=True):
    """Corrects the price of one of today's prints, also one that has yet to come.

    A held print meets the guard again. While the correction is held, the print keeps its old price.
    """

    print_id: Id
    price: Price


class UnderlyingClose(MarketData, tag="underlying_close", kw_only=True):
    """The underlying's closing price, or a metal's fixing."""

    date: dt.date
    price: Rounded


class UnderlyingPrice(MarketData, tag="underlying_price", kw_only=True):
    """A price of the underlying. Only US and Canadian share futures need the quantity."""

    product: LateProduct
    price: Rounded
    quantity: Quantity | None = None
    # When it traded, if earlier than the record's time.
    traded_at: Instant | None = None


class ClosingAuction(MarketData, tag="closing_auction", kw_only=True):
    """The price of a contract's closing auction."""

    expiry: Expiry
    price: Price


class Quote(MarketData, tag="quote", kw_only=True):
    """Best bid and ask. With `near`, of the spread book: this expiry's price minus `near`'s."""

    product: LateProduct
    expiry: LateExpiry
    near: Expiry | None = None
    bid: Price | None = None
    ask: Price | None = None


class Volatility(MarketData, tag="volatility", kw_only=True):
    """Implied volatility in percent a year: of a series, a strike, or a whole expiry."""

    expiry: Expiry
    strike: Price | None = None
    put_call: PutCall | None = None
    value: Rounded


class Dividend(Part, kw_only=True):
    ex_date: dt.date
    # Per share.
    amount: Rounded


class Carry(MarketData, tag="carry", kw_only=True):
    """Interest and dividends, for one expiry or all. Rates are continuous, in percent a year."""

    expiry: Expiry | None = None
    rate: Rounded
    dividend_yield: Rounded | None = None
    # Cash dividends.
    dividends: Annotated[tuple[Dividend, ...], Meta(max_length=100)] | None = None


class SpreadBand(Part, kw_only=True):
    """Applies to option values up to and including `up_to`; without it, to all the rest."""

    up_to: Price | None = None
    spread: Price
    # Of `spread`. A percentage is of the option's value.
    unit: Unit = "points"


class QuoteSpread(MarketData, tag="quote_spread", kw_only=True):
    """An option product's table of maximum quote spreads, in rising order."""

    bands: Annotated[tuple[SpreadBand, ...], Meta(min_length=1, max_length=50)]


class ReleasePrice(MarketData, tag="release_price", kw_only=True):
    """Lets a held price count or, with `all`, each of the product's up to `held_id` if given.

    Among several it drops the strays, and names them: prices that a good one has followed, or that
    are near no other.
    """

    held_id: Id | None = None
    all: bool = False


class DropPrice(MarketData, tag="drop_price", kw_only=True):
    """Forgets a held price or, with `all`, each of the product's up to `held_id` if given."""

    held_id: Id | None = None
    all: bool = False


class ResetRange(MarketData, tag="reset_range", kw_only=True):
    """Forgets today's range of an expiry or of the underlying, or replaces it.

    A range that is a jump from all prices sent is refused. Held prices stay held. If an option uses
    its future's underlying, reset that under the future's ID.
    """

    expiry: Expiry | None = None
    # Resets the underlying's range instead of an expiry's.
    underlying: bool = False
    # The range that takes its place.
    low: Price | None = None
    # The range that takes its place.
    high: Price | None = None


# The operator's say over a product's prices. The feed may not send these.
FeedControl = ReleasePrice | DropPrice | ResetRange

MarketMessage = (
    Settlement
    | MarginParameter
    | MarketTrade
    | MarketBust
    | MarketCorrection
    | UnderlyingClose
    | UnderlyingPrice
    | ClosingAuction
    | Quote
    | Volatility
    | Carry
    | QuoteSpread
)
