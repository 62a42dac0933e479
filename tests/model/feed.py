"""Which prices are good, after docs/feed.md.

On these days every curve is flat, no price is negative, and no carry or quote spread is held.
"""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from tests.model.exchange import PRODUCTS, day_of, ms_of
from tests.model.prices import UNDERLYING, Prices, Tick, points

GUARDED = {
    "market_trade", "underlying_price", "market_correction", "settlement", "underlying_close",
    "margin_parameter", "volatility",
}  # fmt: skip
_DEFAULTS = {"margins": 3, "percent": 10, "factor": 2, "confirmations": 3, "max_age_seconds": 0}


@dataclass(eq=False)
class Held:
    """A price that counts for nothing until `count` is called."""

    product: str
    count: object
    tick: Tick | None = None


class Feed:
    def __init__(self, exchange):
        self.exchange = exchange
        self.prices = defaultdict(Prices)
        self.guards = {}
        # By product: held prices under the gateway's names for them, and runs by expiry.
        self.named, self.runs = {}, {}
        self.held_ticks = {}
        # How often a price that counted has been taken back or replaced.
        self.corrections = 0
        self.seen = Counter()

    def end_day(self, day):
        for prices in self.prices.values():
            prices.end_day(day)
        self.runs, self.held_ticks = {}, {}

    def apply(self, message, time_ms):
        """Returns the price as `Held` if the message leaves it so."""
        handler = getattr(self, f"_on_{message['type']}", None)
        if handler and not self.is_impossible(message, time_ms):
            return handler(message, message.get("product"), time_ms)
        return None

    def is_impossible(self, message, time_ms):
        if message["type"] not in GUARDED:
            return False
        value, today = Decimal(message.get("price", message.get("value"))), self.exchange.today
        traded_ms = ms_of(message["traded_at"]) if "traded_at" in message else time_ms
        is_tick = message["type"] in ("market_trade", "underlying_price")
        return (
            (value < 0 if message["type"] == "margin_parameter" else value <= 0)
            or (message.get("unit") == "percent" and value > 100)
            or message.get("date", "") > str(today)
            or (is_tick and (day_of(traded_ms) < today or traded_ms > time_ms + 60_000))
        )

    def setting(self, product, name):
        scopes = (product, PRODUCTS[product].asset_class, None)
        given = [self.guards[s][name] for s in scopes if name in self.guards.get(s, ())]
        return Decimal(given[0] if given else _DEFAULTS[name])

    def _is_jump(self, product, price, references, power=1):
        factor = self.setting(product, "factor") ** power
        return bool(references) and all(max(price, r) >= factor * min(price, r) for r in references)

    def _passes(self, product, price, references):
        margin = self.prices[product].margin or self.prices[PRODUCTS[product].future].margin

        def is_near(reference):
            room = self.setting(product, "percent") * reference / 100
            if margin:
                room = max(room, self.setting(product, "margins") * points(margin, reference))
            return abs(price - reference) <= room and not self._is_jump(product, price, [reference])

        return not references or any(map(is_near, references))

    def _unless(self, passes, product, count):
        return count() if passes else Held(product, count)

    def _on_market_trade(self, message, product, time_ms):
        prints, name = self.prices[product].prints, message.get("print_id")
        if PRODUCTS[product].is_option:
            return None
        if name in prints:
            self.seen["print sent again or after its bust"] += 1
            return None
        tick = Tick(message["expiry"], Decimal(message["price"]))
        if name:
            prints[name] = tick
        return self._offer(product, tick, time_ms)

    def _on_underlying_price(self, message, product, time_ms):
        return self._offer(product, Tick(UNDERLYING, Decimal(message["price"])), time_ms)

    def _references(self, product, expiry, price):
        prices = self.prices[product]
        if own := prices.last_good(expiry, price):
            return own
        if expiry == UNDERLYING:
            return prices.nearest_future()
        return prices.neighbours(expiry, prices.last_good) or prices.last_good(UNDERLYING)

    def _follows_curve(self, product, expiry, price, references):
        """Whether an expiry without a print today has moved with a neighbour."""
        prices = self.prices[product]
        if (
            expiry == UNDERLYING
            or prices.range(expiry)
            or self._is_jump(product, price, references)
        ):
            return False
        prints = prices.neighbours(expiry, prices.last_today)
        return bool(prints) and self._passes(product, price, prints)

    def _offer(self, product, tick, time_ms):
        references = self._references(product, tick.expiry, tick.price)
        held = self.held_ticks[tick] = Held(
            product, partial(self._count, product, tick, time_ms), tick
        )
        follows = self._follows_curve(product, tick.expiry, tick.price, references)
        if follows or self._passes(product, tick.price, references):
            return held.count()
        if self._is_jump(product, tick.price, references):
            return held
        run = self.runs.get((product, tick.expiry), [])
        joins = run and self._passes(product, tick.price, [run[-1].price])
        run = self.runs[product, tick.expiry] = [*run, tick] if joins else [tick]
        if len(run) <= self.setting(product, "confirmations"):
            return held
        self.seen["move confirmed"] += 1
        for each in run:
            self.held_ticks[each].count()
        return None

    def _count(self, product, tick, time_ms):
        if self.held_ticks.pop(tick, None):
            self.prices[product].count(tick, time_ms)
            self.runs.pop((product, tick.expiry), None)

    def _forget(self, product, tick):
        if tick in self.runs.get((product, tick.expiry), ()):
            del self.runs[product, tick.expiry]
        return self.held_ticks.pop(tick, None)

    def _on_market_bust(self, message, product, _):
        prices = self.prices[product]
        tick, prices.prints[message["print_id"]] = prices.prints.get(message["print_id"]), None
        if tick and not self._forget(product, tick):
            prices.bust(tick)
            self.corrections += 1

    def _on_market_correction(self, message, product, time_ms):
        prices, price = self.prices[product], Decimal(message["price"])
        if not (tick := prices.prints.get(message["print_id"])):
            return None
        if self._forget(product, tick):
            tick = prices.prints[message["print_id"]] = Tick(tick.expiry, price)
            return self._offer(product, tick, time_ms)

        def count():
            if tick in prices.ticks[tick.expiry]:
                prices.correct(tick, price)
                self.corrections += 1

        references = [tick.price, *prices.last_good(tick.expiry, price), *prices.close(tick.expiry)]
        return self._unless(self._passes(product, price, references), product, count)

    def _on_settlement(self, message, product, _):
        prices, expiry = self.prices[product], message.get("expiry", UNDERLYING)
        day, price = dt.date.fromisoformat(message["date"]), Decimal(message["price"])

        def of_day(by_day):
            return [by_day[day]] if day in by_day else []

        def count():
            self.corrections += prices.official[expiry].get(day, price) != price
            prices.official[expiry][day] = price

        own = of_day(prices.official[expiry]) + prices.close(expiry, before=day)
        is_today = day == self.exchange.today
        own += prices.last_today(expiry) if is_today else of_day(prices.final[expiry])
        if expiry == UNDERLYING:
            passes = self._passes(product, price, own or self._references(product, expiry, price))
        elif curve := prices.neighbours(expiry, lambda other: of_day(prices.official[other])):
            passes = self._passes(product, price, curve) and not self._is_jump(product, price, own)
        else:
            references = own or self._references(product, expiry, price)
            follows = self._follows_curve(product, expiry, price, references)
            passes = follows or self._passes(product, price, references)
        return self._unless(passes, product, count)

    _on_underlying_close = _on_settlement

    def _on_margin_parameter(self, message, product, _):
        prices = self.prices[product]
        old, new = prices.margin, (Decimal(message["value"]), message["unit"])

        def count():
            self.corrections += prices.margin not in (None, new)
            prices.margin = new

        if not old or not old[0]:
            return count()
        levels = [1] if old[1] == new[1] else prices.nearest_future()
        is_jump = any(self._is_jump(product, points(new, at), [points(old, at)]) for at in levels)
        return self._unless(not is_jump, product, count)

    def _on_volatility(self, message, product, _):
        known, value = self.prices[product].volatilities, Decimal(message["value"])
        strike = Decimal(message["strike"]) if "strike" in message else None
        key, day = (message["expiry"], strike, message.get("put_call")), self.exchange.today

        def count():
            known[key] = day, value

        def release():
            self.corrections += 1
            count()

        for other in (key, (*key[:2], None), (key[0], None, None)):
            if other in known and known[other][0] >= self.exchange.previous:
                if self._is_jump(product, value, [known[other][1]], 1 if other == key else 2):
                    return Held(product, release)
                break
        return count()

    def _on_carry(self, message, product, _):
        self.corrections += self.prices[product].carry is not None
        self.prices[product].carry = message

    def _on_quote_spread(self, message, product, _):
        self.corrections += self.prices[product].bands is not None
        self.prices[product].bands = message["bands"]

    def _on_feed_guard(self, message, product, _):
        self.guards[product or message.get("asset_class")] = message

    def _on_release_price(self, message, product, _):
        if held := self.named.pop((product, message["held_id"]), None):
            self.seen["price released"] += 1
            held.count()

    def _on_drop_price(self, message, product, _):
        if held := self.named.pop((product, message["held_id"]), None):
            self.seen["price dropped"] += 1
            if held.tick and self._forget(product, held.tick):
                prices = self.prices[product]
                prices.prints = {n: t for n, t in prices.prints.items() if t is not held.tick}

    def _on_reset_range(self, message, product, _):
        expiry = message.get("expiry", UNDERLYING)
        edges = [Decimal(message[edge]) for edge in ("low", "high") if edge in message]
        self.prices[product].reset(expiry, edges)
        self.runs.pop((product, expiry), None)
        self.corrections += 1
