"""The intervals that the good prices give, after docs/rules.md. None stands for no interval."""

from collections import namedtuple
from decimal import Decimal
from functools import cache

import QuantLib as ql

from tests.model import disputes
from tests.model.exchange import PRODUCTS, ms_of
from tests.model.prices import UNDERLYING, points
from tests.rules.quantlib import black

# `doubt` is how far two right implementations of an option model may differ.
Interval = namedtuple("Interval", "low high doubt", defaults=[0])
_DOUBT = {"european": Decimal("0.00001"), "american": Decimal("0.002")}


@cache
def _value(exercise, put_call, spot, strike, days, volatility, rate, dividend_yield):
    spot, strike = float(spot), float(strike)
    volatility, rate, paid = (float(each) / 100 for each in (volatility, rate, dividend_yield))
    if exercise == "european":
        inputs = {"days": days, "volatility": volatility, "rate": rate, "carry": rate - paid}
        return Decimal(black(put_call, spot, strike, **inputs))
    today, year = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, year)) for r in (paid, rate)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility, year)
        ),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if put_call == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.BaroneAdesiWhaleyApproximationEngine(process))
    return Decimal(option.NPV())


def _widened(low, high):
    share = Decimal("0.002")
    return Interval(low - abs(low) * share, high + abs(high) * share)


def _half_spread(bands, value):
    band = next(each for each in bands if value <= Decimal(each.get("up_to", "Infinity")))
    return points((Decimal(band["spread"]), band.get("unit")), value) / 2


class Intervals:
    def __init__(self, exchange, feed):
        self.exchange, self.feed, self.prices = exchange, feed, feed.prices
        self.overrides = {}

    def apply(self, message):
        if message["type"] == "interval_override":
            self.overrides[message["product"], message["expiry"]] = message

    def of(self, trade):
        """By name, each price in the trade with its interval."""
        product = trade["product"]
        if PRODUCTS[product].is_option:
            found = {"option": (trade, self._strategy(product, trade))}
        else:
            found = {"future": (trade, self._future(product, trade["expiry"]))}
        if leg := trade.get("futures_leg"):
            found["futures leg"] = leg, self._future(PRODUCTS[product].future, leg["expiry"])
        if leg := trade.get("share_leg"):
            edges = self.prices[product].range(UNDERLYING)
            found["share leg"] = leg, edges and _widened(*edges)
        return {name: (Decimal(part["price"]), each) for name, (part, each) in found.items()}

    def is_silent(self, trade):
        product, terms = trade["product"], PRODUCTS[trade["product"]]
        age_ms = self.feed.setting(product, "max_age_seconds") * 1000
        if not age_ms or (not terms.is_option and self._override(product, trade["expiry"])):
            return False
        heard = self.prices[terms.future or product].heard_ms
        times = [heard.get(UNDERLYING, 0)] if terms.is_option else heard.values()
        return self.exchange.now_ms - max(times, default=0) > age_ms

    def is_in_dispute(self, trade):
        product, terms = trade["product"], PRODUCTS[trade["product"]]
        futures = [] if terms.is_option else [(product, trade["expiry"])]
        if leg := trade.get("futures_leg"):
            futures.append((terms.future, leg["expiry"]))
        is_old = self.exchange.rulebook != "t7"
        for series in trade.get("legs", [trade]) if terms.is_option else ():
            if disputes.has_held_volatilities(
                self.feed, product, series["expiry"], Decimal(series["strike"])
            ):
                return True
        return (
            terms.is_option and disputes.is_in_dispute(self.feed, product, UNDERLYING, True)
        ) or any(
            disputes.is_in_dispute(self.feed, name, self.exchange.listed(expiry), is_old)
            for name, expiry in futures
            if not self._override(name, expiry)
        )

    def _override(self, product, expiry):
        override = self.overrides.get((product, self.exchange.listed(expiry)))
        if override and self.exchange.now_ms < ms_of(override["until"]):
            return Interval(Decimal(override["low"]), Decimal(override["high"]))
        return None

    def _settlement(self, prices, expiry):
        day = self.exchange.previous
        derived = prices.derived.get((expiry, str(day))) if self.exchange.allows_derived else None
        return prices.official[expiry].get(day, derived)

    def _traded(self, prices, expiry):
        """The lows and highs of all expiries, each moved by its spread to this one."""
        found = []
        for other in prices.expiries():
            pair = [prices.official[each].get(self.exchange.today) for each in (expiry, other)]
            if None in pair:
                pair = [self._settlement(prices, each) for each in (expiry, other)]
            if other == expiry or None not in pair:
                spread = 0 if other == expiry else pair[0] - pair[1]
                found += [edge + spread for edge in prices.range(other) or ()]
        return found

    def _future(self, product, expiry):
        if override := self._override(product, expiry):
            return override
        prices, expiry = self.prices[product], self.exchange.listed(expiry)
        settlement, traded = self._settlement(prices, expiry), self._traded(prices, expiry)
        if self.exchange.rulebook == "t7":
            if settlement is None or prices.margin is None:
                return None
            room = points(prices.margin, settlement) / 5
            traded += [settlement - room, settlement + room]
            return _widened(min(traded), max(traded))
        if product == "FGBL":
            room = Decimal("0.08")
            return Interval(min(traded) - room, max(traded) + room) if traded else None
        close = prices.official[UNDERLYING].get(self.exchange.previous)
        if None in (settlement, close, edges := prices.range(UNDERLYING)):
            return None
        return _widened(*(edge + settlement - close for edge in edges))

    def _strategy(self, product, trade):
        low = high = doubt = 0
        for leg in trade.get("legs") or [trade]:
            if not (each := self._option(product, leg)):
                return None
            ratio = leg.get("ratio", 1) * (-1 if leg.get("side") == "sell" else 1)
            ends = each.low * ratio, each.high * ratio
            low, high, doubt = low + min(ends), high + max(ends), doubt + each.doubt * abs(ratio)
        if trade.get("legs"):
            low, high = self._worth(product, trade["legs"], low, high)
        return Interval(low, high, doubt)

    def _worth(self, product, legs, low, high):
        """The strategies of these days are European, in one expiry, and at a rate above zero."""

        def payoff(spot):
            total = 0
            for leg in legs:
                gain = (spot - Decimal(leg["strike"])) * (1 if leg["put_call"] == "call" else -1)
                total += max(gain, 0) * leg.get("ratio", 1) * (1 if leg["side"] == "buy" else -1)
            return Decimal(total)

        payoffs = [payoff(spot) for spot in (*range(0, 30_000, 50), 10**9)]
        least, most, bands = min(payoffs), max(payoffs), self.prices[product].bands
        return (
            max(low, least - 2 * _half_spread(bands, abs(least))),
            min(high, most + 2 * _half_spread(bands, abs(most))),
        )

    def _option(self, product, series):
        own, future = self.prices[product], self.prices[PRODUCTS[product].future]
        expiry, strike = self.exchange.listed(series["expiry"]), Decimal(series["strike"])
        keys = (expiry, strike, series["put_call"]), (expiry, strike, None), (expiry, None, None)
        sent = [own.volatilities[key] for key in keys if key in own.volatilities]
        day, volatility = max(sent, key=lambda each: each[0], default=(None, None))
        edges, carry = own.range(UNDERLYING) or future.range(UNDERLYING), own.carry or future.carry
        if not (day and day >= self.exchange.previous and edges and carry and own.bands):
            return None
        exercise = series.get("exercise", PRODUCTS[product].exercise)
        days = (self.exchange.last_day(series["expiry"]) - self.exchange.today).days
        inputs = strike, days, volatility, carry["rate"], carry.get("dividend_yield", 0)
        low, high = sorted(_value(exercise, series["put_call"], spot, *inputs) for spot in edges)
        low, high = low - _half_spread(own.bands, low), high + _half_spread(own.bands, high)
        return Interval(max(low, 0), high, _DOUBT[exercise])
