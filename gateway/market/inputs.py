"""One product's standing inputs: the margin parameter and what option models need."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from itertools import product as pairs
from operator import attrgetter

from msgspec.structs import replace

from gateway.messages.market import Carry, MarginParameter, QuoteSpread, Volatility
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Price, rounded_price
from gateway.reference.board import BusinessDay
from gateway.state.store import Store, TableKind

MARGIN_PARAMETERS = TableKind[MarginParameter]("margins", MarginParameter)
CARRIES = TableKind[Carry]("carries", Carry)
SPREADS = TableKind[QuoteSpread]("quote_spreads", QuoteSpread)
# Keys start with the date on which the value was sent.
VOLATILITIES = TableKind[Price]("volatilities", Price)
# Today's first, where none was in force. By `volatility_key`.
FIRST_VOLATILITIES = TableKind[Price]("first_volatilities", Price)
# The one that was in force before today's first change.
FIRST_MARGINS = TableKind[MarginParameter]("first_margins", MarginParameter)
# By ex-date, the factor that the margin parameter and the dividends have had.
ADJUSTED = TableKind[Price]("inputs_adjusted", Price)

_MAX_VOLATILITY_PERCENT = 1000
_MOST_VOLATILITIES = 500_000


def check_strike(strike: Price | None) -> None:
    if strike is not None and strike <= 0:
        raise malformed("`strike` must be above zero")


def spread_at(table: QuoteSpread, value: Decimal) -> Decimal | None:
    """In points, for an option of that value. None if it is above every band."""
    for band in table.bands:
        if band.up_to is None or value <= band.up_to:
            return value * band.spread / 100 if band.unit == "percent" else band.spread
    return None


def volatility_days(day: BusinessDay) -> list[str]:
    """The days whose volatilities still count, the latest first."""
    return [str(day.date - dt.timedelta(n)) for n in range((day.date - day.previous).days + 1)]


def volatility_key(message: Volatility) -> str:
    strike = "" if message.strike is None else message.strike.text
    return f"{message.expiry}:{strike}:{message.put_call or ''}"


class StandingInputs:
    def __init__(self, store: Store, product: str) -> None:
        self._store = store
        self._product = product
        self._margin_parameters = store.table(MARGIN_PARAMETERS, product)
        self._carries = store.table(CARRIES, product)
        self._spreads = store.table(SPREADS, product)
        self._volatilities = store.table(VOLATILITIES, product)

    @property
    def margin_parameter(self) -> MarginParameter | None:
        return self._margin_parameters.get("")

    @property
    def quote_spread(self) -> QuoteSpread | None:
        return self._spreads.get("")

    @property
    def has_option_inputs(self) -> bool:
        return bool(self._volatilities or self._carries or self._spreads)

    def carry(self, expiry: str) -> Carry | None:
        return self._carries.get(expiry) or self._carries.get("")

    def volatility(
        self, days: Iterable[str], expiry: str, strike: Price, put_call: str
    ) -> Price | None:
        """The first of the days' values, and within a day the one that names the series best."""
        find, text = self._volatilities.get, strike.text
        for day in days:
            if value := (
                find(f"{day}:{expiry}:{text}:{put_call}")
                or find(f"{day}:{expiry}:{text}:")
                or find(f"{day}:{expiry}::")
            ):
                return value
        return None

    @property
    def volatility_count(self) -> int:
        return len(self._volatilities)

    def strikes(self) -> set[tuple[str, str]]:
        """Each expiry and strike that has lately had a volatility of its own."""
        keys = (key.split(":") for key in self._volatilities)
        return {(expiry, strike) for _, expiry, strike, _ in keys if strike}

    def latest_volatility(self, days: Iterable[str], key: str) -> Price | None:
        """The first of the days' values under exactly that `volatility_key`."""
        return next(filter(None, (self._volatilities.get(f"{day}:{key}") for day in days)), None)

    def first_margin_parameter(self, today: dt.date) -> MarginParameter | None:
        first = self._store.find(FIRST_MARGINS, self._product, today)
        return first.get("") if first else None

    def change_margin_parameter(self, message: MarginParameter, today: dt.date) -> bool:
        """Returns whether it changes what was in force."""
        old = self.margin_parameter or message
        is_change = (old.value, old.unit) != (message.value, message.unit)
        if is_change and self.first_margin_parameter(today) is None:
            self._store.table(FIRST_MARGINS, self._product, today).put("", old)
        self._margin_parameters.put("", message)
        return is_change

    def adjust(self, factors: dict[str, Price], since: str) -> bool:
        """They have no date by which to adjust them when read. Returns whether any changed."""
        known: dict[str, Price] = self._store.find(ADJUSTED, self._product) or {}
        had = {day: factor for day, factor in known.items() if day > since}
        if had == factors:
            return False
        table, factor = self._store.table(ADJUSTED, self._product), Decimal(1)
        for day in sorted({*had, *factors}):
            factor *= factors.get(day, Decimal(1)) / had.get(day, 1)
            table.remove(day)
            if day in factors:
                table.put(day, factors[day])
        if (margin := self.margin_parameter) and margin.unit == "points":
            self._margin_parameters.put(
                "", replace(margin, value=rounded_price(margin.value * factor))
            )
        for carry in [each for each in self._carries.values() if each.dividends]:
            due = (
                replace(d, amount=rounded_price(d.amount * factor)) for d in carry.dividends or ()
            )
            self.set_carry(replace(carry, dividends=tuple(due)))
        return True

    def check_volatility(self, message: Volatility, today: dt.date) -> None:
        if not 0 < message.value <= _MAX_VOLATILITY_PERCENT:
            raise malformed(
                f"`value` must be above 0 and at most {_MAX_VOLATILITY_PERCENT} percent"
            )
        if message.put_call and message.strike is None:
            raise malformed("`put_call` needs `strike`")
        check_strike(message.strike)
        kept = self._volatilities
        if len(kept) >= _MOST_VOLATILITIES and f"{today}:{volatility_key(message)}" not in kept:
            raise malformed(f"a product has at most {_MOST_VOLATILITIES} volatilities")

    def set_volatility(self, message: Volatility, today: dt.date, days: list[str]) -> None:
        """`days` are those whose volatilities count."""
        key = volatility_key(message)
        if not self.latest_volatility(days, key):
            self._store.table(FIRST_VOLATILITIES, self._product, today).put(key, message.value)
        self._volatilities.put(f"{today}:{key}", message.value)

    def opening_volatility(
        self, today: dt.date, days: list[str], expiry: str, strike: Price, put_call: str
    ) -> tuple[Price, bool] | None:
        """What the one in force was at midnight or at first, and whether it is the strike's own.

        A strike's is not compared with its expiry's, since a smile is no change.
        """
        keys = f"{expiry}:{strike.text}:{put_call}", f"{expiry}:{strike.text}:", f"{expiry}::"
        for day, key in pairs(days, keys):
            if value := self._volatilities.get(f"{day}:{key}"):
                return self.first_volatility(today, days, key) or value, key != keys[-1]
        return None

    def first_volatility(self, today: dt.date, days: list[str], key: str) -> Price | None:
        """Under that `volatility_key`, the one in force at midnight, or else today's first."""
        first = self._store.find(FIRST_VOLATILITIES, self._product, today)
        return self.latest_volatility(days[1:], key) or (first.get(key) if first else None)

    def dividend_on(self, day: dt.date) -> Price | None:
        """A special dividend can share the regular one's day, and each expiry can repeat both."""
        for _, carry in sorted(self._carries.items()):
            if due := [each.amount for each in carry.dividends or () if each.ex_date == day]:
                return rounded_price(sum(due, Decimal(0)))
        return None

    def set_carry(self, message: Carry) -> bool:
        """Returns whether it changes what was in force."""
        old = self.carry(message.expiry or "") or message
        self._carries.put(message.expiry or "", message)
        figures = attrgetter("rate", "dividend_yield", "dividends")
        return bool(figures(old) != figures(message))

    def set_quote_spread(self, message: QuoteSpread) -> bool:
        """Returns whether it changes what was in force."""
        old = self.quote_spread or message
        self._spreads.put("", message)
        return old.bands != message.bands
