"""A business day, and what a product's specification comes to on it."""

import datetime as dt
from collections.abc import Collection, Sequence
from decimal import Decimal

from msgspec.structs import replace

from gateway.messages.clock import MAX_TIME_MS, local_ms
from gateway.messages.listing import ListedSeries
from gateway.messages.operator import Contract
from gateway.messages.reasons import PROTOCOL, Code, Reason
from gateway.messages.scalars import Price, PutCall, rounded_price
from gateway.reference.actions import Action
from gateway.reference.calendar import Calendar
from gateway.reference.expiries import expiries_on, final_settlement_day, strike_spacing
from gateway.reference.listings import Listing
from gateway.reference.product import Product

LISTED_RULE = "Clearing Conditions II 4.2"
# Contract Specifications 3.2.1: a flexible strike is at most this many times the highest listed.
FLEXIBLE_STRIKE_FACTOR = Decimal("2.5")


class BusinessDay:
    """A calendar day in Frankfurt, open or not."""

    def __init__(self, date: dt.date, calendar: Calendar) -> None:
        self.date = date
        self.calendar = calendar
        self.stamp = f"{date:%Y%m%d}"
        self.start_ms = local_ms(date, "00:00")
        self.end_ms = local_ms(date, "24:00")
        self.is_open = calendar.is_exchange_day(date)
        self.previous = calendar.previous(date)
        # Trading Conditions 4.5 (7): a trade can be given up on its day and the next two.
        self.first_give_up_day = calendar.previous(self.previous)

    def reference_ms(self, product: Product) -> int:
        """When a future's daily settlement price is fixed; 0 if it has no such time today."""
        if self.is_open and product.kind == "future" and product.reference_time:
            return local_ms(self.date, product.reference_time)
        return 0

    def last_close_ms(self, product: Product) -> int:
        """When the product's contracts end that have their last trading day today."""
        hours = product.hours_on(self.date)
        close = hours[6:] if hours else "24:00"
        return local_ms(self.date, min(product.last_day_close or close, close))


class Board:
    """A product on one day. Its contracts are its `listing`'s, or without one its cycle's."""

    __slots__ = (
        "_final_days",
        "actions",
        "close_ms",
        "day",
        "expiries",
        "id",
        "last_close_ms",
        "listing",
        "open_ms",
        "post_trading_end_ms",
        "product",
        "reference_ms",
        "strike_spacings",
    )

    def __init__(
        self,
        product: Product,
        contracts: Collection[Contract],
        day: BusinessDay,
        stored: Listing | None = None,
        actions: Sequence[Action] = (),
    ) -> None:
        # Those that have gone ex, the oldest first.
        self.actions = actions
        self.id = product.product
        product = self.product = _for_today(product, day, stored)
        # With the product's own holidays.
        self.day = day
        self.listing = stored
        if stored is None:
            last_days = expiries_on(product, day.date, day.calendar) | {
                contract.expiry: contract.last_trading_day for contract in contracts
            }
            self._final_days = {each.expiry: each.final_settlement_day for each in contracts}
        else:
            product = self.product = _as_listed(product, stored)
            last_days = {expiry: chain.last_day for expiry, chain in stored.chains.items()}
            self._final_days = {expiry: chain.final_day for expiry, chain in stored.chains.items()}
        # Expiry to last trading day, the nearest first.
        self.expiries = {
            expiry: last_day
            for last_day, expiry in sorted((last, expiry) for expiry, last in last_days.items())
            if last_day >= day.date
        }
        self.strike_spacings = {e: strike_spacing(product, e, day.date) for e in self.expiries}
        self.open_ms = self.close_ms = self.post_trading_end_ms = 0
        self.reference_ms = day.reference_ms(product)
        self.last_close_ms = day.last_close_ms(product)
        if day.is_open and product.hours:
            start, end = product.hours.split("-")
            self.open_ms = local_ms(day.date, start)
            self.close_ms = local_ms(day.date, end)
            self.post_trading_end_ms = local_ms(day.date, max(product.post_trading_end or end, end))

    def ends_ms(self, last_day: dt.date, day: BusinessDay) -> int:
        """When trading ends for good in a contract with that last trading day, if that is today."""
        close = self.product.last_day_close
        if last_day != day.date or close is None:
            return 0 if last_day < day.date else MAX_TIME_MS
        return local_ms(day.date, close)

    def final_settlement_day(self, expiry: str, day: BusinessDay) -> dt.date:
        """Of a listed expiry."""
        return self._final_days.get(expiry) or final_settlement_day(
            self.product, expiry, self.expiries[expiry], day.calendar
        )

    def minimum_size(self, facility: str, expiry: str) -> int | None:
        """None if the product is not admitted to the facility, or the catalogue lacks the size."""
        product = self.product
        if facility not in product.facilities:
            return None
        if facility != "block":
            return product.min_flexible if facility == "flexible" else 1
        if product.later_minimums and (last_day := self.expiries.get(expiry)):
            # A weekly counts as the monthly that follows it.
            monthlies = (day for name, day in self.expiries.items() if len(name) == len("YYYY-MM"))
            place = 1 + sum(day < last_day for day in monthlies)
            for later in reversed(product.later_minimums):
                if place >= later.from_expiry:
                    return later.min_block
        return product.min_block

    def series(
        self, expiry: str, strike: Price | None, put_call: PutCall | None, version: int
    ) -> ListedSeries | None:
        """None if the product has no listing, or the series is not in it."""
        chain = self.listing.chains.get(expiry) if self.listing else None
        return chain.series.get((strike, put_call, version)) if chain else None

    def point_value(
        self, expiry: str, strike: Price | None, put_call: PutCall | None, version: int
    ) -> Price | None:
        """The product's, in proportion to the series' trading unit."""
        series, standard = self.series(expiry, strike, put_call, version), self.product.point_value
        if self.listing and series and standard:
            unit = series.unit
            return rounded_price(standard * unit / self.listing.unit) if unit else standard
        # Without a listed unit, an option's version says how often it has been adjusted.
        for action in self.actions[-version:] if version and put_call else ():
            standard = standard and action.size(standard, of_option=True)
        return standard

    def covering(self, last_day: dt.date) -> str | None:
        """The first listed expiry that lasts until `last_day`."""
        return next((expiry for expiry, last in self.expiries.items() if last >= last_day), None)


def _for_today(product: Product, day: BusinessDay, stored: Listing | None) -> Product:
    """With the season's hours. If it is not listed, it is admitted to no facility."""
    if product.summer_hours:
        product = replace(product, hours=product.hours_on(day.date))
    if product.listed:
        return product
    # The exchange's current file knows better than the catalogue.
    if stored and stored.chains and stored.date >= day.previous:
        return replace(product, listed=True)
    return replace(product, facilities=())


def _as_listed(product: Product, stored: Listing) -> Product:
    """No grid applies, and flexible strikes have their cap, unless the operator's is lower."""
    cap = product.max_flexible_strike
    if stored.highest_strike:
        highest = rounded_price(stored.highest_strike * FLEXIBLE_STRIKE_FACTOR)
        cap = min(cap or highest, highest)
    return replace(product, strike_grid=None, max_flexible_strike=cap)


def incomplete(board: Board, what: str) -> Reason:
    text = f"the catalogue has no {what} for {board.id}; the operator must set it"
    return Reason(Code.PRODUCT_INCOMPLETE, PROTOCOL, text)


def not_listed(board: Board, expiry: str, day: BusinessDay) -> Reason:
    nearest = ", ".join(list(board.expiries)[:6]) or "none"
    text = f"{board.id} {expiry} is not listed on {day.date} (next: {nearest})"
    return Reason(Code.UNKNOWN_CONTRACT, LISTED_RULE, text)
