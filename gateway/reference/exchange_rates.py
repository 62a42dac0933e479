"""Exchange rates, as the operator sends them. Every shard has them all."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from gateway.messages.operator import FxRate
from gateway.messages.reasons import PROTOCOL, Code, Reason, malformed
from gateway.messages.scalars import Price
from gateway.reference.board import BusinessDay
from gateway.reference.currencies import check_currency
from gateway.state.events import Events
from gateway.state.store import Store, TableKind

_MOST_PAIRS = 5000
_LOWEST, _HIGHEST = Decimal("0.000001"), 1_000_000
_MAX_MOVE_PERCENT = 20
# Two currencies without a rate of their own are converted through this one.
_HUB = "EUR"
# Our bounds on what a euro costs, wide of all that it has cost. They judge a pair's first rate.
_PER_EURO = {
    currency: (Fraction(low), Fraction(high))
    for currency, low, high in map(str.split, (
        "EUR 1 1", "CHF 0.75 1.8", "USD 0.8 1.7", "USX 80 170", "GBP 0.55 1.05", "GBX 55 105",
        "JPY 80 250", "AUD 1.1 2.3", "CAD 1.1 2", "NZD 1.3 2.8", "DKK 7 8", "NOK 7 15", "SEK 7 14",
        "PLN 3 6", "KRW 900 2400",
    ))
}  # fmt: skip


class Quotation(Struct, frozen=True, array_like=True, gc=False):
    """One unit of `base` costs `rate` units of `quote`."""

    base: str
    quote: str
    rate: Price
    date: dt.date

    def __str__(self) -> str:
        return f"1 {self.base} = {self.rate.text} {self.quote} on {self.date}"


# One row for a pair, whichever way round it was sent, so that a rate and its inverse always agree.
FX_RATES = TableKind[Quotation]("fx_rates", Quotation)


class Conversion(Struct, frozen=True):
    """`factor` is a fraction, since the inverse of a decimal rate is seldom a decimal."""

    factor: Fraction
    quotations: tuple[Quotation, ...] = ()

    def of(self, amount: Decimal | Fraction | int) -> Fraction:
        return Fraction(amount) * self.factor

    def __str__(self) -> str:
        return " and ".join(map(str, self.quotations))


_SAME = Conversion(Fraction(1))


class ExchangeRates:
    def __init__(self, store: Store, events: Events, is_inherited: bool) -> None:
        self._bounds = {} if is_inherited else _PER_EURO
        self._rows = store.table(FX_RATES)
        self._events = events

    def conversion(self, source: str, target: str, day: BusinessDay) -> Conversion | Reason:
        """Of amounts in `source` to `target`. A rate lasts through the next exchange day."""
        if found := self._find(source, target, day.previous):
            return found
        text = f"there is no `fx_rate` between {source} and {target} since {day.previous}"
        return Reason(Code.NO_REFERENCE_PRICE, PROTOCOL, text)

    def set(self, message: FxRate, day: BusinessDay) -> None:
        new = Quotation(message.base, message.quote, message.rate, message.date or day.date)
        key = _key(new.base, new.quote)
        check_currency(new.base)
        check_currency(new.quote)
        if new.base == new.quote:
            raise malformed("`base` and `quote` must differ")
        if not _LOWEST <= new.rate <= _HIGHEST:
            raise malformed(f"`rate` must lie between {_LOWEST} and {_HIGHEST}")
        if new.date > day.date:
            raise malformed(f"`date` is after the current business day, {day.date}")
        if key not in self._rows and len(self._rows) >= _MOST_PAIRS:
            raise malformed(f"there are rates for {_MOST_PAIRS} pairs, which is the limit")
        if not message.force:
            self._check_against_last(new)
        self._rows.put(key, new)
        self._events.reference_data("exchange_rates")

    def _check_against_last(self, new: Quotation) -> None:
        advice = "if it is right, send it with `force`"
        if (held := self._rows.get(_key(new.base, new.quote))) and new.date < held.date:
            raise malformed(f"the rate is older than {held}; {advice}")
        if last := self._find(new.base, new.quote, dt.date.min):
            move = Fraction(new.rate) / last.factor
            if max(move, 1 / move) * 100 > 100 + _MAX_MOVE_PERCENT:
                raise malformed(f"the rate is over {_MAX_MOVE_PERCENT}% from {last}; {advice}")
        elif new.base in self._bounds and new.quote in self._bounds:
            base, quote = self._bounds[new.base], self._bounds[new.quote]
            if not quote[0] / base[1] <= Fraction(new.rate) <= quote[1] / base[0]:
                raise malformed(f"{new} is unlikely, so check its direction and digits; {advice}")

    def _find(self, source: str, target: str, since: dt.date) -> Conversion | None:
        if source == target:
            return _SAME
        row = self._rows.get(_key(source, target))
        if row and row.date >= since:
            rate = Fraction(row.rate)
            return Conversion(rate if row.base == source else 1 / rate, (row,))
        if _HUB in (source, target):
            return None
        first, second = self._find(source, _HUB, since), self._find(_HUB, target, since)
        if first is None or second is None:
            return None
        return Conversion(first.factor * second.factor, first.quotations + second.quotations)


def _key(one: str, other: str) -> str:
    return min(one, other) + max(one, other)
