"""What the settlement prices of one expiry imply: a forward, a rate and each series' volatility.

A strike has two prices and gives two figures. The series that is out of the money gives the
volatility. The other gives a shift of the underlying, which makes up for what the expiry's one
forward leaves out, such as the dates of dividends.
"""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterable
from math import exp, log, pi, sqrt
from statistics import median

from msgspec import Struct

from gateway.market import models
from gateway.messages.listing import ListedSeries
from gateway.messages.scalars import Price, parse_price
from gateway.reference.listings import Chain
from gateway.reference.product import Product

_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 0.001, 10.0
_MAX_RATE = 0.25
# How far the forward may lie from the close, as a logarithm: at once, and for each year.
_MAX_BASIS, _MAX_BASIS_PER_YEAR = 0.25, 0.15
# The largest shift, as a share of the close: at once, and for each year. Parity binds a European
# pair, and only roughly an American one.
_MAX_SHIFT = {False: (0.005, 0.005), True: (0.02, 0.02)}
# A price within so many ticks of another says little.
_NOISE_TICKS = 5
_ITERATIONS = 40
# Until then, an option near the money is worth more than a tick.
_LAST_DAYS = 30
# Stands in for a tick that the product lacks. Its trades are refused for that anyway.
_FINE_TICK = 0.0001
DAYS_PER_YEAR = 365

# A strike and a version.
_Rung = tuple[float, int]


class Style(Struct, frozen=True, gc=False):
    """What the product says about how its options are valued."""

    american: bool
    futures_style: bool
    on_future: bool
    tick: float


class Implied(Struct, frozen=True, gc=False):
    """A series is valued with this volatility, a fraction, at the underlying plus `shift`."""

    volatility: float
    shift: float = 0.0


class Smile:
    """Raises ValueError if the prices give no plausible forward. A strike is solved when asked."""

    def __init__(
        self, series: Iterable[ListedSeries], close: float, years: float, style: Style
    ) -> None:
        self.years, self._style = years, style
        self._prices: dict[_Rung, dict[bool, float]] = {}
        for each in series:
            if each.strike is not None and each.settlement is not None:
                pair = self._prices.setdefault((float(each.strike), each.version), {})
                pair[each.put_call == "call"] = float(each.settlement)
        if not self._prices or years <= 0:
            raise ValueError("it has no settlement price with time to run")
        self._rungs = sorted(self._prices)
        self._volatilities: dict[_Rung, float] = {}
        self._shifts: dict[tuple[_Rung, bool], float] = {}

        self.forward, self.rate = self._parity(close)
        reach = _MAX_BASIS + _MAX_BASIS_PER_YEAR * years
        if not close * exp(-reach) <= self.forward <= close * exp(reach):
            raise ValueError("its forward is too far from the underlying's close")
        self.spot = self.forward if style.on_future else close
        self.carry = log(self.forward / self.spot) / years
        if style.american:
            # A forward above the close is interest, and one below it is dividends.
            self.rate = min(max(self.carry, 0.0), _MAX_RATE)

    def at_the_money(self) -> float:
        """The middle one of the nearest three, so that one wrong price does not set it."""
        index = self._nearest(self.forward)
        near = self._rungs[max(index - 1, 0) : index + 2]
        return median(self._solve(rung, american=False) for rung in near)

    def is_bare(self) -> bool:
        """Whether no option on a share or an index has been given any time value."""
        prices = (self._prices[rung][self._source(rung)] - self._gain(rung) for rung in self._rungs)
        return not self._style.on_future and all(price <= self._style.tick for price in prices)

    def _gain(self, rung: _Rung) -> float:
        return max((self.spot - rung[0]) * (1 if self._source(rung) else -1), 0.0)

    def implied(self, strike: float, call: bool, version: int, factor: float) -> Implied | None:
        """None if the price is implausible. Without a price, the nearest strike's volatility."""
        rung = strike, version
        price = self._prices.get(rung, {}).get(call)
        index = self._nearest(strike) if price is None else bisect_left(self._rungs, rung)
        rung = self._rungs[index]
        if self._is_jump(index, factor):
            return None
        volatility = self._volatility(rung)
        if price is None or call == self._source(rung):
            return Implied(volatility)
        if (rung, call) not in self._shifts:
            self._shifts[rung, call] = self._shift(strike, call, volatility, price)
        shift = self._shifts[rung, call]
        at_once, yearly = _MAX_SHIFT[self._style.american]
        most = self.spot * (at_once + yearly * self.years) + _NOISE_TICKS * self._style.tick
        return Implied(volatility, shift) if abs(shift) <= most else None

    def _parity(self, close: float) -> tuple[float, float]:
        """The forward and the rate, by medians: a call less a put is the discounted difference."""
        pairs = [
            (rung[0], prices[True] - prices[False])
            for rung in self._rungs
            if len(prices := self._prices[rung]) == 2
        ]
        if not pairs:
            return close, 0.0
        discount = 1.0
        if not (self._style.american or self._style.futures_style):
            apart = zip(pairs, pairs[len(pairs) // 2 :], strict=False)
            slopes = [(a[1] - b[1]) / (b[0] - a[0]) for a, b in apart if b[0] > a[0]]
            bound = exp(_MAX_RATE * self.years)
            discount = min(max(median(slopes or [1.0]), 1 / bound), bound)
        near = sorted(pairs, key=lambda pair: abs(pair[1]))[:5]
        forward = median(strike + difference / discount for strike, difference in near)
        return forward, -log(discount) / self.years

    def _nearest(self, strike: float) -> int:
        after = bisect_left(self._rungs, (strike, 0))
        around = range(max(after - 1, 0), min(after + 1, len(self._rungs)))
        return min(around, key=lambda index: abs(self._rungs[index][0] - strike))

    def _source(self, rung: _Rung) -> bool:
        """Whether the call gives the strike's volatility, rather than the put."""
        call = rung[0] >= self.forward
        return call if call in self._prices[rung] else not call

    def _is_jump(self, index: int, factor: float) -> bool:
        """From both neighbours: in volatility, and by more than rounding in price."""
        rung = self._rungs[index]
        own, call = self._volatility(rung), self._source(rung)
        beside = [self._rungs[at] for at in (index - 1, index + 1) if 0 <= at < len(self._rungs)]
        for other in map(self._volatility, beside):
            if max(own, other) < factor * min(own, other):
                return False
            value = self._value(rung[0], call, other, self.spot, self._style.american)
            if abs(value - self._prices[rung][call]) <= _NOISE_TICKS * self._style.tick:
                return False
        return bool(beside)

    def _volatility(self, rung: _Rung) -> float:
        if rung not in self._volatilities:
            self._volatilities[rung] = self._solve(rung, self._style.american)
        return self._volatilities[rung]

    def _solve(self, rung: _Rung, american: bool) -> float:
        """Newton's method with the European vega, kept inside a shrinking bracket."""
        strike, call, tick = rung[0], self._source(rung), self._style.tick
        price = self._prices[rung][call]
        if price <= tick:
            # No price is below a tick, so this one only says that the value is less.
            price = min(tick, strike) / 10
        root, distance = sqrt(self.years), log(self.forward / strike)
        low, high = _LOWEST_VOLATILITY, _HIGHEST_VOLATILITY
        start = max(abs(distance) / 2, sqrt(2 * pi) * price / self.forward) / root
        volatility = min(max(start, low), high)
        for _ in range(_ITERATIONS):
            gap = self._value(strike, call, volatility, self.spot, american) - price
            if abs(gap) < tick / 100 or high - low < 1e-6:
                break
            low, high = (volatility, high) if gap < 0 else (low, volatility)
            d1 = distance / (volatility * root) + volatility * root / 2
            vega = self.forward * exp(-self.rate * self.years - d1 * d1 / 2) * root / sqrt(2 * pi)
            better = volatility - gap / vega if vega > 1e-12 else 0.0
            volatility = better if low < better < high else sqrt(low * high)
        return volatility

    def _shift(self, strike: float, call: bool, volatility: float, price: float) -> float:
        """By the secant method. In the money, the value is close to a line in the underlying."""
        spot, slope, american = self.spot, 1.0 if call else -1.0, self._style.american
        gap = self._value(strike, call, volatility, spot, american) - price
        for _ in range(_ITERATIONS):
            step = -gap / slope
            if abs(gap) < self._style.tick / 100:
                break
            if not self.spot / 2 < spot + step < self.spot * 2:
                return self.spot
            spot, before = spot + step, gap
            gap = self._value(strike, call, volatility, spot, american) - price
            slope = (gap - before) / step or slope
        return spot - self.spot

    def _value(
        self, strike: float, call: bool, volatility: float, spot: float, american: bool
    ) -> float:
        return models.value(
            call=call,
            american=american,
            spot=spot,
            strike=strike,
            years=self.years,
            volatility=volatility,
            rate=self.rate,
            carry=self.carry,
        )


def volatility_at_the_money(
    product: Product, chain: Chain, series: Iterable[ListedSeries], date: dt.date
) -> Price | None:
    """In percent. None if the prices imply none."""
    smile = fit(chain, series, date, style_of(product))
    if smile is None or (smile.is_bare() and (chain.final_day - date).days > _LAST_DAYS):
        return None
    return parse_price(f"{smile.at_the_money() * 100:.2f}")


def style_of(product: Product) -> Style:
    return Style(
        american=product.exercise == "american" and not product.futures_style,
        futures_style=product.futures_style,
        on_future=product.futures_style or product.is_on_future,
        tick=float(product.tick or _FINE_TICK),
    )


def fit(chain: Chain, series: Iterable[ListedSeries], date: dt.date, style: Style) -> Smile | None:
    if chain.underlying is None or chain.underlying <= 0:
        return None
    years = (chain.final_day - date).days / DAYS_PER_YEAR
    try:
        return Smile(series, float(chain.underlying), years, style)
    except ValueError:
        return None
