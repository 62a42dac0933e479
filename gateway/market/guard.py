"""Compares a price with the good ones before it. It changes nothing; docs/feed.md has the rules."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from gateway.market.held import Doubt
from gateway.market.inputs import spread_at, volatility_days, volatility_key
from gateway.market.markets import Markets
from gateway.market.prices import DAYS_KEPT
from gateway.market.ranges import within
from gateway.market.thresholds import Thresholds, differ_by, in_points, is_too_small
from gateway.messages import market as m
from gateway.messages.market import Carry, QuoteSpread
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Price
from gateway.reference.board import Board
from gateway.reference.registry import Registry

# Stands where an expiry would.
_UNDERLYING = ""
# So close to its end, an expiry's volatility says little about another's.
_LAST_DAYS = 7
_ZERO = Decimal(0)


class Guard:
    """One product, at one moment."""

    def __init__(self, registry: Registry, markets: Markets, board: Board) -> None:
        self._registry = registry
        self._markets = markets
        self._board = board
        self._market = markets[board.id]
        self._thresholds = markets.settings[board.id]
        self._today = registry.day.date

    def doubt(self, message: m.MarketMessage) -> Doubt | None:
        """None if the message passes. Raises a Refusal if it cannot be true."""
        match message:
            case m.Volatility():
                return self._volatility(message)
            case m.MarginParameter():
                return self._margin(message)
            case m.Carry():
                return self._carry(message)
            case m.QuoteSpread():
                return spread_doubt(message, self._market.inputs.quote_spread, self._thresholds)
            case m.UnderlyingPrice(price=price):
                return self.compare(price, self._of_underlying())
            case m.UnderlyingClose(price=price):
                own = self._around(message.date, _UNDERLYING)
                price = self._market.prices.adjusted(message.date, _UNDERLYING, price)
                return self.compare(price, own or self._of_underlying())
            case _ if self._board.product.kind == "option":
                return None
            case m.MarketTrade(price=price) | m.ClosingAuction(price=price):
                return self._contract(message.expiry, price, price)
            case m.MarketCorrection():
                return self._correction(message)
            case m.Quote():
                return self._quote(message)
            case m.Settlement():
                return self._settlement(message)
        return None

    def compare(self, price: Decimal, references: Sequence[Decimal]) -> Doubt | None:
        """None if the price is near one of the references, or if there is none."""
        margin, future = self._market.inputs.margin_parameter, self._board.product.future
        if margin is None and future:
            margin = self._markets[future].inputs.margin_parameter
        doubts = []
        for reference in references:
            is_far = self._thresholds.is_far(price, reference, margin)
            is_jump = is_far
            if min(price, reference) > 0:
                is_jump = differ_by(self._thresholds.factor, price, reference)
            if not (is_far or is_jump):
                return None
            doubts.append(Doubt(price, reference, is_jump))
        return min(doubts, key=lambda each: each.is_jump, default=None)

    def _correction(self, message: m.MarketCorrection) -> Doubt | None:
        old = self._market.tape.prints.get(message.print_id)
        if old is None or old.busted:
            return None
        last = self._last_good(old.expiry, message.price)
        close = self._close(self._today, old.expiry)
        return self.compare(message.price, _known([last, old.price, close]))

    def _quote(self, quote: m.Quote) -> Doubt | None:
        base = Decimal(0) if quote.near is None else self._last_good(quote.near)
        if base is None:
            return None
        for side in _known([quote.bid, quote.ask]):
            if doubt := self._contract(quote.expiry, base + side, None if quote.near else side):
                return Doubt(side, doubt.reference - base, doubt.is_jump)
        return None

    def _settlement(self, message: m.Settlement) -> Doubt | None:
        expiry, date = message.expiry, message.date
        price = self._market.prices.adjusted(date, expiry, message.price)
        own = self._around(date, expiry) or _known([self._last_good(expiry, price)])
        doubt = self.compare(price, own or self._stand_ins(expiry))
        beside = self._neighbours(expiry, lambda other: self._official(date, other))
        if not beside or (own and doubt and doubt.is_jump):
            return self._unless_curve_moved(doubt, date, expiry)
        return self.compare(price, beside)

    def _margin(self, new: m.MarginParameter) -> Doubt | None:
        old, prices = self._market.inputs.margin_parameter, self._curve()
        highest = max(prices, default=0)
        if new.unit == "points" and 0 < highest < new.value:
            raise malformed(f"a margin parameter cannot be above the price, {highest!s}")
        level = next(iter(prices or self._of_underlying()), None)
        if old is None or is_too_small(old, self._board.product, level):
            return None
        before: Decimal = old.value
        if old.unit != new.unit:
            if not (prices and prices[0]):
                return None
            before = in_points(old, prices[0])
            if new.unit == "percent":
                before = round(before * 100 / abs(prices[0]), 8)
        is_jump = differ_by(self._thresholds.factor, new.value, before)
        return Doubt(new.value, before, True) if is_jump else None

    def _volatility(self, message: m.Volatility) -> Doubt | None:
        inputs, factor = self._market.inputs, self._thresholds.factor
        day = self._registry.day_of(message.product)
        inputs.check_volatility(message, day.date)
        days, own = volatility_days(day), volatility_key(message)
        for key in dict.fromkeys((own, f"{own.rpartition(':')[0]}:", f"{message.expiry}::")):
            if before := inputs.latest_volatility(days, key):
                is_jump = differ_by(factor if key == own else factor**2, message.value, before)
                return Doubt(message.value, before, True) if is_jump else None
        return self._first_volatility(message) if message.strike is None else None

    def _first_volatility(self, message: m.Volatility) -> Doubt | None:
        """Of an expiry that has none in force: its own older one, or another expiry's."""
        days = [str(self._today - dt.timedelta(back)) for back in range(DAYS_KEPT + 1)]
        ends = self._board.expiries.items()
        others = sorted(name for name, last in ends if (last - self._today).days > _LAST_DAYS)
        if message.expiry not in others:
            others = []
        at = bisect_left(others, message.expiry)
        for expiry in (message.expiry, *reversed(others[:at]), *others[at:]):
            if before := self._market.inputs.latest_volatility(days, f"{expiry}::"):
                is_jump = differ_by(self._thresholds.factor**2, message.value, before)
                return Doubt(message.value, before, True) if is_jump else None
        return None

    def _carry(self, new: m.Carry) -> Doubt | None:
        old, future = self._market.inputs.carry(new.expiry or ""), self._board.product.future
        if old is None and future:
            old = self._markets[future].inputs.carry(new.expiry or "")
        doubt = rate_doubt(new, old, self._thresholds)
        if doubt is None and new.dividends and (prices := self._of_underlying()):
            return dividend_doubt(new, old, prices[0], self._today, self._thresholds)
        return doubt

    def _contract(self, expiry: str, price: Decimal, towards: Price | None) -> Doubt | None:
        own = _known([self._last_good(expiry, towards)])
        doubt = self.compare(price, own or self._stand_ins(expiry))
        if expiry in self._market.tape.ranges:
            return doubt
        return self._unless_curve_moved(doubt, self._today, expiry)

    def _unless_curve_moved(self, doubt: Doubt | None, date: dt.date, expiry: str) -> Doubt | None:
        """An expiry that seldom trades follows its neighbours' prints, short of a jump."""
        if doubt is None or doubt.is_jump:
            return doubt
        beside = self._neighbours(expiry, lambda other: self._last(date, other))
        return None if beside and self.compare(doubt.price, beside) is None else doubt

    def _stand_ins(self, expiry: str) -> list[Price]:
        """For a contract that has had no price."""
        beside = self._neighbours(expiry, self._last_good)
        if beside or not self._thresholds.flat_curve:
            return beside
        return _known([self._last_good(_UNDERLYING)])

    def _of_underlying(self) -> list[Price]:
        if own := _known([self._last_good(_UNDERLYING)]):
            return own
        if self._board.product.kind == "future":
            return self._curve()[:1] if self._thresholds.flat_curve else []
        future = self._registry.board(self._board.product.future or "")
        if future is None or future.product.kind != "future":
            return []
        return Guard(self._registry, self._markets, future)._of_underlying()

    def _curve(self) -> list[Price]:
        is_future = self._board.product.kind == "future"
        return _known(map(self._last_good, self._board.expiries)) if is_future else []

    def _neighbours(self, expiry: str, price_of: Callable[[str], Price | None]) -> list[Price]:
        if not self._thresholds.flat_curve:
            return []
        expiries = sorted(self._board.expiries)
        before = _known(price_of(other) for other in expiries if other < expiry)
        return before[-1:] + _known(price_of(other) for other in expiries if other > expiry)[:1]

    def _last_good(self, expiry: str, towards: Price | None = None) -> Price | None:
        span = self._market.tape.ranges.get(expiry)
        if span is not None and span.last is None:
            return within(span.low if towards is None else towards, span.low, span.high)
        last = self._last(self._today, expiry)
        return self._close(self._today, expiry) if last is None else last

    def _around(self, date: dt.date, expiry: str) -> list[Price]:
        before = self._close(date - dt.timedelta(1), expiry)
        found = _known([self._official(date, expiry), self._last(date, expiry), before])
        span = self._market.tape.ranges.get(expiry) if date == self._today else None
        return [*found, span.low, span.high] if span and span.last is None else found

    def _close(self, latest: dt.date, expiry: str) -> Price | None:
        for back in range(DAYS_KEPT + 1):
            date = latest - dt.timedelta(back)
            last = self._market.prices.last(date, expiry)
            if found := _known([self._official(date, expiry), last]):
                return found[0]
        return None

    def _official(self, date: dt.date, expiry: str) -> Price | None:
        prices = self._market.prices
        return prices.settlement(date, expiry) if expiry else prices.close(date)

    def _last(self, date: dt.date, expiry: str) -> Price | None:
        if date != self._today:
            return self._market.prices.last(date, expiry)
        tape = self._market.tape
        span = tape.ranges.get(expiry) if expiry else tape.underlying
        return span.last if span else None


def _known(prices: Iterable[Price | None]) -> list[Price]:
    return [price for price in prices if price is not None]


def rate_doubt(new: Carry, old: Carry | None, thresholds: Thresholds) -> Doubt | None:
    if old is None:
        return None
    yields = new.dividend_yield or _ZERO, old.dividend_yield or _ZERO
    for value, before in ((new.rate, old.rate), yields):
        if abs(value - before) > thresholds.rate_points:
            return Doubt(value, before, True)
    return None


def dividend_doubt(
    new: Carry, old: Carry | None, price: Decimal, today: dt.date, thresholds: Thresholds
) -> Doubt | None:
    """Only a rise is doubted, since every dividend drops out when it goes ex."""
    value, before = _largest_dividend(new, today), _largest_dividend(old, today)
    is_far = (value - before) * 100 > abs(price) * thresholds.percent
    return Doubt(value, before, True) if is_far else None


def spread_doubt(new: QuoteSpread, old: QuoteSpread | None, thresholds: Thresholds) -> Doubt | None:
    """The factor is squared, since the exchange doubles its spreads in a fast market."""
    if old is None:
        return None
    bounds = sorted({band.up_to for band in (*new.bands, *old.bands) if band.up_to is not None})
    # One option value in each band of either table.
    for value in (*bounds, 2 * bounds[-1] if bounds else Decimal(100)):
        spread, before = spread_at(new, value), spread_at(old, value)
        if before and spread and spread >= before * thresholds.factor**2:
            return Doubt(spread, before, True)
    return None


def _largest_dividend(carry: Carry | None, today: dt.date) -> Decimal:
    dividends = carry.dividends or () if carry else ()
    return max((each.amount for each in dividends if each.ex_date > today), default=_ZERO)
