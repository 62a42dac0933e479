"""Options, under both rulebooks (General Conditions 5.3)."""

import datetime as dt
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache

from msgspec import Struct

from gateway.intervals.interval import ExactInterval, Span, Worksheet
from gateway.market import models
from gateway.market.carry import present_value
from gateway.market.inputs import spread_at, volatility_days
from gateway.market.markets import Market, Markets
from gateway.market.smile import DAYS_PER_YEAR
from gateway.messages.market import Carry, Dividend, QuoteSpread
from gateway.messages.reasons import Reason
from gateway.messages.scalars import Exercise, Price, PutCall, plain
from gateway.reference.board import Board
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of

RULE = "General Conditions 5.3"
_MAX_YEARS = 30
_ZERO = Decimal(0)
# The models need a price above zero.
_TINY = 1e-8


class Series(Struct, frozen=True, cache_hash=True, gc=False):
    """A flexible series takes its inputs from the listed `expiry` that covers its last day."""

    expiry: str
    last_day: dt.date
    strike: Price
    put_call: PutCall
    exercise: Exercise | None
    flexible: bool = False
    # Above 0 once a capital change has adjusted it.
    version: int = 0


# Whether it is American, its days to run, the rates of discount and carry as fractions, and the
# dividends that exercise would gain.
_Terms = tuple[bool, int, float, float, models.Dividends]


class Model(Struct, frozen=True, gc=False):
    """One series with all its inputs but the underlying's price. It answers in millionths."""

    terms: _Terms
    call: bool
    strike: float
    volatility: float
    dividends: float
    shift: float

    @property
    def extra_work(self) -> int:
        """About how many European options could be valued in the time that it takes more."""
        american, _, rate, carry, dividends = self.terms
        return models.extra_work(self.call, self.strike, rate, carry, dividends) if american else 0

    def values(self, scenarios: Iterable[tuple[float, float]]) -> list[int]:
        """For each price of the underlying and factor on the volatility."""
        return [self._millionths(models.value, spot, factor) for spot, factor in scenarios]

    def delta(self, spot: float) -> int:
        return self._millionths(models.delta, spot, 1.0)

    def _millionths(self, model: Callable[..., float], spot: float, factor: float) -> int:
        if self.shift:
            spot = max(spot + self.shift, spot / 2)
        spot = max(spot - self.dividends, _TINY)
        result = _run(model, self.terms, self.call, self.strike, self.volatility * factor, spot)
        return round(result * 1e6)


class Valuation:
    """The inputs that an expiry's series share. Of its `series` it reads only what they share."""

    def __init__(self, registry: Registry, markets: Markets, option: Board, series: Series):
        self._registry = registry
        self._markets = markets
        self._product = option.product
        self._series = series
        day = option.day
        self._standing = Worksheet(markets[option.id], series.expiry, day)
        self._ends = series.last_day
        if not series.flexible:
            self._ends = option.final_settlement_day(series.expiry, day)
        self._dividends = Decimal(0)
        self._due: list[Dividend] = []
        self._terms = self._read_terms()
        self._volatility_days = volatility_days(day)
        self._spread_table = quote_spread(registry, markets, option.id)
        self._spread_share = Decimal(1 if series.last_day == day.date else "0.5")

    def interval(self, series: Series) -> ExactInterval | Reason:
        sheet, volatility = self._sheet_for(series)
        lowest, highest = self._underlying_span(sheet)
        if percent := self._product.underlying_widening_percent:
            share = sheet.note("underlying_widened_percent", percent) / 100
            lowest, highest = lowest * (1 - share), highest * (1 + share)
        self._check_interval_inputs(sheet)
        if not self._can_value(sheet, lowest):
            return sheet.refusal(RULE)
        low = self._evaluate(models.value, series, volatility, lowest)
        high = self._evaluate(models.value, series, volatility, highest)
        if low > high:
            low, high = high, low
        sheet.note("value_low", low)
        sheet.note("value_high", high)
        low -= sheet.note("widened_down", self._quote_spread(sheet, low) * self._spread_share)
        high += sheet.note("widened_up", self._quote_spread(sheet, high) * self._spread_share)
        return sheet.result((max(low, _ZERO), high), RULE)

    def lacks(self, series: Series) -> list[str]:
        """What is missing of the inputs that can be there before the open."""
        sheet = self._sheet_for(series)[0]
        self._check_interval_inputs(sheet)
        return sheet.missing

    def delta(self, series: Series, rule: str) -> Decimal | Reason:
        return self._at_latest_price(models.delta, series, rule)

    def value(self, series: Series) -> Decimal | Reason:
        return self._at_latest_price(models.value, series, RULE)

    def _at_latest_price(
        self, model: Callable[..., float], series: Series, rule: str
    ) -> Decimal | Reason:
        sheet, volatility = self._sheet_for(series)
        if self._rests_on_future():
            future, expiry = self._underlying_future()
            span = future.tape.ranges.get(expiry) if future else None
            spot = span.last if span else None
        else:
            underlying = spot_market(self._markets, self._product).tape.underlying
            spot = underlying.last if underlying else None
        if spot is None:
            sheet.lacks("a price of the underlying today")
        if spot is None or not self._can_value(sheet, spot):
            return sheet.refusal(rule)
        return self._evaluate(model, series, volatility, spot)

    def model(self, series: Series) -> Model | Reason:
        """To value the series at many prices."""
        sheet, volatility = self._sheet_for(series)
        if sheet.missing:
            return sheet.refusal(RULE)
        terms = series.put_call == "call", float(series.strike), float(volatility) / 100
        return Model(
            self._terms_for(series), *terms, float(self._dividends), float(self._shift(series))
        )

    def future_expiry(self) -> str | None:
        """For an option on a future, the expiry that it is exercised into, if that is listed."""
        return self._underlying_future()[1] or None

    def _evaluate(
        self, model: Callable[..., float], series: Series, volatility: Decimal, spot: Decimal
    ) -> Decimal:
        if shift := self._shift(series):
            spot = max(spot + shift, spot / 2)
        if self._dividends:
            spot -= self._dividends
        terms = self._terms_for(series)
        return _evaluate(model, terms, series.put_call, series.strike, volatility, spot)

    def _terms_for(self, series: Series) -> _Terms:
        """Earlier releases let a put be exercised as if its dividends had been paid."""
        if self._due and series.put_call == "put" and self._registry.is_inherited:
            return *self._terms[:4], ()
        return self._terms

    def _shift(self, series: Series) -> Decimal:
        """What is added to the underlying's price for this series."""
        return _ZERO

    def _check_interval_inputs(self, sheet: Worksheet) -> None:
        """Those that a margin can do without."""
        if self._spread_table is None:
            sheet.lacks("a table of quote spreads")

    def _can_value(self, sheet: Worksheet, spot: Decimal) -> bool:
        if not sheet.missing and spot <= self._dividends:
            sheet.lacks("an underlying price above zero, net of dividends")
        return not sheet.missing

    def _sheet_for(self, series: Series) -> tuple[Worksheet, Decimal]:
        """A new sheet with the standing inputs, and the series' volatility."""
        sheet = self._standing.copy()
        volatility = sheet.market.inputs.volatility(
            self._volatility_days, series.expiry, series.strike, series.put_call
        )
        if volatility is None:
            sheet.missing.insert(0, f"a volatility sent since {sheet.day.previous}")
        return sheet, sheet.note("volatility_percent", volatility or _ZERO)

    def _read_terms(self) -> _Terms:
        sheet, series, product = self._standing, self._series, self._product
        day = sheet.day
        if series.exercise is None:
            sheet.lacks("an exercise style in the catalogue")
        self._check_class()
        days = (self._ends - day.date).days
        if days > _MAX_YEARS * DAYS_PER_YEAR:
            sheet.lacks(f"a last trading day within {_MAX_YEARS} years")
        # Each series fills this in. It is here to come first among the inputs.
        sheet.note("volatility_percent", _ZERO)
        sheet.note("days", Decimal(days))
        if self._ends != series.last_day:
            sheet.inputs["final_settlement_day"] = str(self._ends)
        rate, carry = self._rates()
        # Without a premium to fund, nothing is discounted and early exercise gains nothing.
        american = series.exercise == "american" and not product.futures_style
        sheet.inputs["model"] = "american" if american else "black76"
        discount = Decimal(0) if product.futures_style else rate
        gains = self._gains(rate) if american and self._due else ()
        return american, days, float(discount) / 100, float(carry) / 100, gains

    def _check_class(self) -> None:
        if self._product.asset_class is None:
            self._standing.lacks("an asset class in the catalogue")

    def _carry(self) -> Carry | None:
        carry = self._standing.market.inputs.carry(self._series.expiry)
        if carry is None and self._product.future:
            return self._markets[self._product.future].inputs.carry(self._series.expiry)
        return carry

    def _gains(self, rate: Decimal) -> models.Dividends:
        """Today and just before each ex-date, what the dividends still to come are worth."""
        sheet = self._standing
        today, gains = sheet.day.date, [(0.0, float(self._dividends))]
        ex_dates = sorted({each.ex_date for each in self._due})
        sheet.inputs["ex_dates"] = " ".join(map(str, ex_dates))
        for day in ex_dates:
            worth = present_value(self._due, rate, day, self._ends)
            worth += sum(each.amount for each in self._due if each.ex_date == day)
            gains.append(((day - today).days / DAYS_PER_YEAR, float(worth)))
        return tuple(gains)

    def _rates(self) -> tuple[Decimal, Decimal]:
        """The interest rate and the cost of carry, in percent."""
        sheet, product, zero = self._standing, self._product, Decimal(0)
        on_future = product.is_on_future
        if on_future and product.futures_style:
            return zero, zero
        carry = self._carry()
        if carry is None:
            return sheet.lacks("an interest rate (a carry message)"), zero
        rate = sheet.note("rate_percent", carry.rate)
        if on_future:
            return rate, zero
        if carry.dividend_yield is None and carry.dividends is None:
            sheet.lacks("`dividend_yield` or `dividends` in its carry message")
        if carry.dividends and not sheet.missing:
            self._due = [d for d in carry.dividends if sheet.day.date < d.ex_date <= self._ends]
            value = present_value(self._due, rate, sheet.day.date, self._ends)
            self._dividends = sheet.note("dividends_present_value", round(value, 8))
        return rate, rate - sheet.note("dividend_yield_percent", carry.dividend_yield or zero)

    def _underlying_span(self, sheet: Worksheet) -> Span:
        if not self._rests_on_future():
            return sheet.underlying(spot_market(self._markets, self._product))
        future, expiry = self._underlying_future()
        span = sheet.note_synthetic(future.synthetic(expiry) if future else None)
        sheet.inputs["underlying"] = f"{self._product.future} {expiry}"
        return span or (sheet.lacks("a daily high and low of its future"), Decimal(0))

    def _rests_on_future(self) -> bool:
        return self._product.is_on_future

    def _underlying_future(self) -> tuple[Market | None, str]:
        future = self._registry.board(self._product.future or "")
        expiry = future and outlasting(future, self._product, self._series)
        return (self._markets[future.id], expiry) if future and expiry else (None, "")

    def _quote_spread(self, sheet: Worksheet, value: Decimal) -> Decimal:
        if self._spread_table and (spread := spread_at(self._spread_table, value)) is not None:
            return spread
        return sheet.lacks(f"a quote spread for the value {plain(value)}")


def spot_market(markets: Markets, option: Product) -> Market:
    """The underlying's prices may come under the option's ID or under its future's."""
    own = markets[option.product]
    return markets[option.future] if own.tape.underlying is None and option.future else own


def quote_spread(registry: Registry, markets: Markets, option: str) -> QuoteSpread | None:
    """A weekly without a table has its monthly's."""
    own, monthly = markets[option].inputs.quote_spread, monthly_of(option)
    if own is None and monthly and monthly in markets and not registry.is_inherited:
        return markets[monthly].inputs.quote_spread
    return own


def outlasting(future: Board, option: Product, series: Series) -> str:
    """The first future that is not before the option's month and outlasts it, or none."""
    for expiry, last_day in future.expiries.items():
        # Money market futures have serial months too, but options deliver the quarter.
        if option.asset_class == "money_market" and int(expiry[5:7]) % 3:
            continue
        if expiry >= series.expiry[:7] and last_day >= series.last_day:
            return expiry
    return ""


# When the underlying makes a new high, every option's value at the low is known already.
@lru_cache(maxsize=1 << 14)
def _evaluate(
    model: Callable[..., float],
    terms: _Terms,
    put_call: PutCall,
    strike: Decimal,
    volatility_percent: Decimal,
    spot: Decimal,
) -> Decimal:
    call, volatility = put_call == "call", float(volatility_percent) / 100
    result = _run(model, terms, call, float(strike), volatility, float(spot))
    # Six places are finer than any tick, and coarse enough to hide a maths library's last bits.
    return Decimal(f"{result:.6f}")


def _run(
    model: Callable[..., float],
    terms: _Terms,
    call: bool,
    strike: float,
    volatility: float,
    spot: float,
) -> float:
    american, days, rate, carry, dividends = terms
    return model(
        call=call,
        american=american,
        spot=spot,
        strike=strike,
        years=days / DAYS_PER_YEAR,
        volatility=volatility,
        rate=rate,
        carry=carry,
        dividends=dividends,
    )
