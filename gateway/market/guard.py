"""Compares a price with the good ones before it. It changes nothing; docs/feed.md has the rules."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Sequence
from decimal import Context, Decimal

from gateway.market.held import Doubt, Held, source_of
from gateway.market.inputs import spread_at, volatility_days, volatility_key
from gateway.market.markets import Markets
from gateway.market.marks import UNDERLYING
from gateway.market.prices import DAYS_KEPT
from gateway.market.references import References, known
from gateway.market.smile import DAYS_PER_YEAR
from gateway.market.thresholds import Thresholds, differ_by, in_points, is_too_small
from gateway.messages import market as m
from gateway.messages.market import Carry, QuoteSpread
from gateway.messages.reasons import malformed
from gateway.messages.scalars import Price
from gateway.reference.board import Board
from gateway.reference.registry import Registry

# In percent, how far a first settlement may lie from its neighbour's: at once, and for each year
# between them. Dividends make up to 9% in a month and 15% in a year.
_FIRST_SPREAD = 10
# So close to its end, an expiry's volatility says little about another's.
_LAST_DAYS = 7
_MOST_JUMPS = 10
# For so long after its last print, an expiry speaks for the market.
_LIVE_MS = 300_000
_SIGNIFICANT = Context(prec=7)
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
        self._good = References(registry, markets, board)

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
                doubt = self._unless_moved(price, self._good.of_underlying(), UNDERLYING)
                return self._or_walked(doubt, UNDERLYING, price)
            case m.UnderlyingClose():
                return self._close(message)
            case _ if self._board.product.kind == "option":
                return None
            case m.MarketTrade(price=price) | m.ClosingAuction(price=price):
                doubt = self._contract(message.expiry, price, price)
                return self._or_walked(doubt, message.expiry, price)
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

    def confirmed_by(self, latest: Held) -> list[Held]:
        """The far prices that it confirms, with itself, each near the one before it."""
        source = source_of(latest.message)
        if source is None or latest.doubt.is_jump:
            return []
        run: list[Held] = []
        for each in reversed([e for e in self._market.held.streak(source) if not e.doubt.is_jump]):
            if run and self.compare(run[0].doubt.price, [each.doubt.price]):
                break
            run.insert(0, each)
        # A faulty feed repeats itself, give or take the noise of a double, and a market does not.
        steps = len({_SIGNIFICANT.plus(each.doubt.price) for each in run})
        is_confirmed = steps > self._thresholds.confirmations
        return run if is_confirmed and not self._is_alone(source, latest) else []

    def strays(self, chosen: Sequence[Held]) -> list[Held]:
        """Among others, those that a good price has followed or that no other price is near."""
        ticks = [each for each in chosen if source_of(each.message) is not None]
        latest = {held_id for streak in self._market.held.streaks.values() for held_id in streak}
        found = [each for each in ticks if each.id not in latest]
        for source in dict.fromkeys(source_of(each.message) for each in ticks):
            own = [e for e in ticks if e.id in latest and source_of(e.message) == source]
            lone = [
                each
                for each in own
                if self.compare(each.doubt.price, [o.doubt.price for o in own if o is not each])
            ]
            found += lone if len(lone) < len(own) else ()
        return found if len(found) < len(chosen) else []

    def check_reset(self, message: m.ResetRange) -> None:
        """Raises a Refusal for an end that is a jump from all that the feed has sent."""
        expiry = message.expiry or UNDERLYING
        span, good = self._market.tape.span(expiry), self._good
        heard = known(
            [good.close_before(self._today, expiry), *((span.low, span.high) if span else ())]
        )
        heard += good.stand_ins(expiry) if expiry else good.of_underlying()
        held = [each.doubt.price for each in self._market.held if source_of(each.message) == expiry]
        for end in known([message.low, message.high]):
            if (doubt := self.compare(end, [*heard, *held])) and doubt.is_jump:
                raise malformed(f"{end!s} cannot be right beside the price {doubt.reference!s}")

    def _is_alone(self, source: str, latest: Held) -> bool:
        """Whether the future that leads the market has just printed, and has not moved like it."""
        future = self._good.of_future()
        name = self._board.id if future is self._good else self._board.product.future
        if future is None or name is None:
            return False
        market, price = self._markets[name], latest.doubt.price
        for other, span in sorted(market.tape.ranges.items()):
            is_live = latest.time_ms - span.last_ms <= _LIVE_MS
            if (not source or other < source) and is_live and other not in market.held.streaks:
                expected = future.like(other, self._good.close_before(self._today, source))
                return self._markets.settings[name].flat_curve and bool(
                    self.compare(price, expected)
                )
        return False

    def _contract(self, expiry: str, price: Decimal, towards: Price | None) -> Doubt | None:
        own = known([self._good.last_good(expiry, towards)])
        return self._unless_moved(price, own or self._good.stand_ins(expiry), expiry)

    def _unless_moved(
        self, price: Decimal, own: Sequence[Decimal], expiry: str, date: dt.date | None = None
    ) -> Doubt | None:
        """What seldom trades can follow the rest of its curve, whose move has passed already."""
        doubt = self.compare(price, own)
        if doubt is None or self._board.product.kind == "option":
            return doubt
        moved = self._good.by_curve(date or self._today, expiry)
        return None if self._keeps_spread(price, moved) else doubt

    def _keeps_spread(self, price: Decimal, expected: Sequence[Decimal]) -> bool:
        margin = self._market.inputs.margin_parameter
        return any(self._thresholds.keeps_spread(price, each, margin) for each in expected)

    def _or_walked(self, doubt: Doubt | None, expiry: str, price: Price) -> Doubt | None:
        """Small steps must not take the day's range where one jump could not."""
        span = self._market.tape.span(expiry)
        if span is None or span.low <= price <= span.high or (doubt and doubt.is_jump):
            return doubt
        reached, far_end = (span.high, span.low) if price > span.high else (span.low, span.high)
        start = self._good.close_before(self._today, expiry) or far_end
        return _crossing(self._thresholds.factor, start, reached, price) or doubt

    def _correction(self, message: m.MarketCorrection) -> Doubt | None:
        old, price = self._market.tape.prints.get(message.print_id), message.price
        if old is None or old.busted:
            return None
        last = self._good.last_good(old.expiry, price)
        close = self._good.close_before(self._today, old.expiry)
        doubt = self.compare(price, known([last, old.price, close]))
        return self._or_walked(doubt, old.expiry, price)

    def _quote(self, quote: m.Quote) -> Doubt | None:
        base = Decimal(0) if quote.near is None else self._good.last_good(quote.near)
        if base is None:
            return None
        for side in known([quote.bid, quote.ask]):
            if doubt := self._contract(quote.expiry, base + side, None if quote.near else side):
                return Doubt(side, doubt.reference - base, doubt.is_jump)
        return None

    def _close(self, message: m.UnderlyingClose) -> Doubt | None:
        good, date = self._good, message.date
        price = self._market.prices.adjusted(date, UNDERLYING, message.price)
        if price == (old := good.official(date, UNDERLYING)):
            return None
        own = good.around(date, UNDERLYING) or known([old]) or good.of_underlying()
        doubt, future = self.compare(price, own), good.of_future()
        if doubt is None or doubt.is_jump or future is None:
            return doubt
        moved = [
            *future.settled_beside(date, UNDERLYING).values(),
            *future.by_curve(date, UNDERLYING),
        ]
        return None if self._keeps_spread(price, moved) else doubt

    def _settlement(self, message: m.Settlement) -> Doubt | None:
        """The one that it corrects vouches for it only if nothing else can, so that none walks."""
        good, expiry, date = self._good, message.expiry, message.date
        price = self._adjusted(message)
        if price == (old := good.official(date, expiry)):
            return None
        around = good.around(date, expiry)
        own = around or known([old, good.last(self._today, expiry)])
        own = own or known([good.last_good(expiry, price)])
        doubt = self._unless_moved(price, own or good.stand_ins(expiry), expiry, date)
        if own and doubt and doubt.is_jump:
            return doubt
        if expected := good.by_spreads(date, expiry):
            return None if self._keeps_spread(price, expected) else Doubt(price, expected[0], False)
        beside = good.settled_beside(date, expiry)
        if not beside and around and doubt is None:
            return self._unless_first(message, around)
        if not beside or (around and doubt is None):
            return doubt
        if not own and any(self._fits(price, expiry, *each) for each in beside.items()):
            return None
        return self.compare(price, [*beside.values(), *known([old])])

    def _unless_first(self, new: m.Settlement, around: list[Price]) -> Doubt | None:
        """The day's first sets the standard for the others, so after a large move it awaits one."""
        good, price = self._good, self._adjusted(new)
        expected = [*around, *good.by_curve(new.date, new.expiry)]
        if self._keeps_spread(price, expected) or not good.awaits_neighbour(new.date, new.expiry):
            return None
        start = good.close_before(new.date, new.expiry) or price
        for each in self._market.held:
            other = each.message
            if (
                isinstance(other, m.Settlement)
                and other.date == new.date
                and other.expiry != new.expiry
            ):
                before = good.close_before(new.date, other.expiry)
                if before and self._keeps_spread(price, [start + each.doubt.price - before]):
                    return None
        return Doubt(price, around[0], False)

    def _fits(self, price: Price, expiry: str, other: str, theirs: Price) -> bool:
        """Whether a contract's first settlement can be right beside another's."""
        last_days = self._board.expiries
        days = abs((last_days.get(expiry, self._today) - last_days[other]).days)
        reach = abs(theirs) * _FIRST_SPREAD * (DAYS_PER_YEAR + days) / DAYS_PER_YEAR / 100
        return abs(price - theirs) <= reach and not differ_by(
            self._thresholds.factor, price, theirs
        )

    def _adjusted(self, message: m.Settlement) -> Price:
        return self._market.prices.adjusted(message.date, message.expiry, message.price)

    def _margin(self, new: m.MarginParameter) -> Doubt | None:
        old, prices = self._market.inputs.margin_parameter, self._good.curve()
        highest = max(prices, default=0)
        if new.unit == "points" and 0 < highest < new.value:
            raise malformed(f"a margin parameter cannot be above the price, {highest!s}")
        level = next(iter(prices or self._good.of_underlying()), None)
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
        if is_jump:
            return Doubt(new.value, before, True)
        first = self._market.inputs.first_margin_parameter(self._today) or old
        is_alike = first.unit == old.unit == new.unit
        if not is_alike or is_too_small(first, self._board.product, level):
            return None
        return _crossing(self._thresholds.factor, first.value, before, new.value)

    def _volatility(self, message: m.Volatility) -> Doubt | None:
        inputs, factor = self._market.inputs, self._thresholds.factor
        day = self._registry.day_of(message.product)
        inputs.check_volatility(message, day.date)
        days, own = volatility_days(day), volatility_key(message)
        for key in dict.fromkeys((own, f"{own.rpartition(':')[0]}:", f"{message.expiry}::")):
            if before := inputs.latest_volatility(days, key):
                is_alike = key == own or self._is_at_the_money(message, before)
                if differ_by(factor if is_alike else factor**2, message.value, before):
                    return Doubt(message.value, before, True)
                start = inputs.first_volatility(day.date, days, key) or before
                return _crossing(factor**2, start, before, message.value)
        return self._first_volatility(message) if message.strike is None else None

    def _is_at_the_money(self, message: m.Volatility, volatility: Decimal) -> bool:
        """Within one standard deviation, where a smile is small."""
        last_day, spots = self._board.expiries.get(message.expiry), self._good.of_underlying()
        if message.strike is None or last_day is None or not spots:
            return False
        years = Decimal((last_day - self._today).days) / DAYS_PER_YEAR
        return (message.strike - spots[0]) ** 2 <= (spots[0] * volatility / 100) ** 2 * years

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
        if doubt is None and new.dividends and (prices := self._good.of_underlying()):
            return dividend_doubt(new, old, prices[0], self._today, self._thresholds)
        return doubt


def _crossing(factor: Decimal, start: Decimal, reached: Decimal, value: Decimal) -> Doubt | None:
    """If it is the first to be a jump from the start or, once that is released, a further one."""
    if min(start, reached, value) <= 0 or not differ_by(factor, value, start):
        return None
    for bound in (factor**jumps for jumps in range(1, _MOST_JUMPS + 1)):
        if not differ_by(bound, reached, start):
            return Doubt(value, start, True) if differ_by(bound, value, start) else None
    return None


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
    is_far = (value - before) * 100 > abs(price) * thresholds.lone_percent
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
