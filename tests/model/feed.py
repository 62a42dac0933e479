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
_MENDS = ("settlement", "underlying_close", "market_bust", "market_correction", "release_price")
_ABOUT = ("type", "product", "expiry", "date", "strike", "put_call", "print_id")
_DEFAULTS = {"margins": 1, "percent": 3, "factor": 2, "confirmations": 3, "max_age_seconds": 0}


@dataclass(eq=False)
class Held:
    """A price that counts for nothing until `count` is called."""

    product: str
    count: object
    tick: Tick | None = None
    # Whether it would pass now, if the guard looks at it again.
    passes: object = None
    is_jump: bool = False
    # Of a settlement: its expiry and date.
    subject: tuple = ()
    price: Decimal | None = None
    # What a later message must be about to replace it.
    about: tuple = ()


def of_day(by_day, day):
    return [by_day[day]] if day in by_day else []


def _traded_ms(message, time_ms):
    return min(time_ms, ms_of(message["traded_at"])) if "traded_at" in message else time_ms


class Feed:
    def __init__(self, exchange):
        self.exchange = exchange
        self.prices = defaultdict(Prices)
        self.guards = {}
        # Held prices under the gateway's names for them.
        self.named = {}
        self.held_ticks, self.held_settlements = {}, {}
        # By product, the ticks held since their own last good one, and since any good print.
        self.latest, self.unanswered = defaultdict(list), defaultdict(list)
        # How often a price that counted has been taken back or replaced.
        self.corrections = 0
        self.seen = Counter()
        self.first_margins = {}
        # By product, expiry, strike and put or call: how many in a row are held.
        self.held_volatilities = Counter()

    def end_day(self, day):
        for prices in self.prices.values():
            prices.end_day(day)
        self.held_ticks, self.first_margins = {}, {}
        self.latest.clear()
        self.unanswered.clear()

    def apply(self, message, time_ms):
        """Returns the price as `Held` if the message leaves it so."""
        handler = getattr(self, f"_on_{message['type']}", None)
        if handler and not self.is_impossible(message, time_ms):
            about = tuple(message.get(name) for name in _ABOUT)
            self.named = {n: h for n, h in self.named.items() if h.tick or h.about != about}
            if held := handler(message, message.get("product"), time_ms):
                held.about = about
            if message["type"] in _MENDS:
                self._look_again(message["product"])
            return held
        return None

    def _look_again(self, product):
        settlements = [each for each in self.held_settlements.values() if each.product == product]
        for held in (*settlements, *(self.held_ticks[tick] for tick in self.latest[product])):
            if held.passes():
                self.seen["passed on a second look"] += 1
                held.count()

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

    def setting(self, product, name, default=None):
        scopes = (product, PRODUCTS[product].asset_class, None)
        given = [self.guards[s][name] for s in scopes if name in self.guards.get(s, ())]
        return Decimal(given[0] if given else default or _DEFAULTS[name])

    def is_jump(self, product, price, references, power=1):
        factor = self.setting(product, "factor") ** power
        return bool(references) and all(max(price, r) >= factor * min(price, r) for r in references)

    def passes(self, product, price, references):
        margin = self.prices[product].margin or self.prices[PRODUCTS[product].future].margin

        def is_near(reference):
            room = self.setting(product, "percent", None if margin else 10) * reference / 100
            if margin:
                room = self._room(product, reference)
                room = max(room, self.setting(product, "margins") * points(margin, reference))
            return abs(price - reference) <= room and not self.is_jump(product, price, [reference])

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
        price = self.prices[product].early.get(name, Decimal(message["price"]))
        self.seen["print after its correction"] += name in self.prices[product].early
        tick = Tick(message["expiry"], price, _traded_ms(message, time_ms))
        if name:
            prints[name] = tick
        return self._offer(product, tick)

    def _on_underlying_price(self, message, product, time_ms):
        tick = Tick(UNDERLYING, Decimal(message["price"]), _traded_ms(message, time_ms))
        return self._offer(product, tick)

    def _references(self, product, expiry, price):
        prices = self.prices[product]
        if own := prices.last_good(expiry, price):
            return own
        if expiry == UNDERLYING:
            return prices.nearest_future()
        beside = [price for _, price in prices.neighbours(expiry, prices.last_good)]
        return beside or prices.last_good(UNDERLYING)

    def _keeps_spread(self, product, price, expected):
        return any(abs(price - each) <= self._room(product, each) for each in expected)

    def _room(self, product, price):
        room, margin = self.setting(product, "percent") * price / 100, self.prices[product].margin
        is_set = self.setting(product, "percent", -1) > 0
        least = price * Decimal("0.0005" if product == "FGBL" else "0.01")
        if is_set or not margin or points(margin, price) < least:
            return room
        return min(room, 3 * points(margin, price))

    def _follows_curve(self, product, expiry, price, day):
        prices, is_today = self.prices[product], day == self.exchange.today
        has_own = is_today and prices.range(expiry)

        def last(other):
            if not is_today:
                return of_day(prices.final[other], day)
            if has_own and prices.last_ms.get(other, 0) <= prices.last_ms.get(expiry, 0):
                return []
            return [prices.last[other]] if other in prices.last else []

        moved = prices.neighbours(expiry, last)
        if not has_own:
            spots = of_day(prices.official[UNDERLYING], day) + last(UNDERLYING)
            moved += [(UNDERLYING, each) for each in spots[:1]]
        expected = []
        for other, now in moved:
            own, theirs = prices.close(expiry, before=day), prices.close(other, before=day)
            expected.append(now + own[0] - theirs[0] if own and theirs else now)
        return not PRODUCTS[product].is_option and self._keeps_spread(product, price, expected)

    def _has_walked(self, product, expiry, price):
        """The days never go a second jump beyond one that is released."""
        prices = self.prices[product]
        if not (edges := prices.range(expiry)) or edges[0] <= price <= edges[1]:
            return False
        other, reached = edges if price > edges[1] else edges[::-1]
        start = prices.close(expiry, before=self.exchange.today) or [other]
        return self.is_jump(product, price, start) and not self.is_jump(product, reached, start)

    def _verdict(self, product, tick):
        expiry, price = tick.expiry, tick.price
        references = self._references(product, expiry, price)
        if self._has_walked(product, expiry, price):
            return "jump"
        follows = self._follows_curve(product, expiry, price, self.exchange.today)
        if follows or self.passes(product, price, references):
            return "near"
        return "jump" if self.is_jump(product, price, references) else "far"

    def _is_alone(self, product, tick):
        future = PRODUCTS[product].future or product
        prices, today = self.prices[future], self.exchange.today
        leaders = [
            expiry
            for expiry in prices.expiries()
            if (tick.expiry == UNDERLYING or expiry < tick.expiry)
            and prices.range(expiry)
            and prices.last_ms.get(expiry, 0) >= tick.time_ms - 300_000
            and not any(each.expiry == expiry for each in self.latest[future])
        ]
        if not leaders or leaders[0] not in prices.last:
            return False
        own = self.prices[product].close(tick.expiry, today)
        theirs, now = prices.close(leaders[0], today), prices.last[leaders[0]]
        return not self.passes(
            product, tick.price, [now + own[0] - theirs[0] if own and theirs else now]
        )

    def _offer(self, product, tick):
        verdict = self._verdict(product, tick)
        held = self.held_ticks[tick] = Held(
            product,
            partial(self._count, product, tick),
            tick,
            lambda: self._verdict(product, tick) == "near",
            verdict == "jump",
        )
        if verdict == "near":
            return held.count()
        self.latest[product].append(tick)
        self.unanswered[product].append(tick)
        run = []
        for each in self.latest[product]:
            if each.expiry == tick.expiry and not self.held_ticks[each].is_jump:
                joins = run and self.passes(product, each.price, [run[-1].price])
                run = [*run, each] if joins else [each]
        if held.is_jump or len({each.price for each in run}) <= self.setting(
            product, "confirmations"
        ):
            self.seen["repeat that confirms nothing"] += len(run) > 3
            return held
        if self._is_alone(product, tick):
            return held
        self.seen["move confirmed"] += 1
        for each in run:
            self.held_ticks[each].count()
        return None

    def _count(self, product, tick):
        if tick not in self.held_ticks:
            return
        order = list(self.held_ticks)
        before = [each for each in order[: order.index(tick)] if each.time_ms <= tick.time_ms]
        own = [each for each in before if each.expiry == tick.expiry]
        answered = own if tick.expiry == UNDERLYING else before
        self.latest[product] = [each for each in self.latest[product] if each not in own]
        self.unanswered[product] = [e for e in self.unanswered[product] if e not in answered]
        self._forget(product, tick)
        self.prices[product].count(tick, tick.time_ms)

    def _forget(self, product, tick):
        for ticks in (self.latest[product], self.unanswered[product]):
            if tick in ticks:
                ticks.remove(tick)
        return self.held_ticks.pop(tick, None)

    def _on_market_bust(self, message, product, _):
        prices = self.prices[product]
        tick, prices.prints[message["print_id"]] = prices.prints.get(message["print_id"]), None
        if tick and not self._forget(product, tick):
            prices.bust(tick)
            self.corrections += 1

    def _on_market_correction(self, message, product, _):
        prices, price = self.prices[product], Decimal(message["price"])
        if message["print_id"] not in prices.prints:
            prices.early[message["print_id"]] = price
        if not (tick := prices.prints.get(message["print_id"])):
            return None
        if self._forget(product, tick):
            tick = prices.prints[message["print_id"]] = Tick(tick.expiry, price, tick.time_ms)
            return self._offer(product, tick)

        def count():
            if tick in prices.ticks[tick.expiry]:
                prices.correct(tick, price)
                self.corrections += 1

        references = [tick.price, *prices.last_good(tick.expiry, price), *prices.close(tick.expiry)]
        has_walked = self._has_walked(product, tick.expiry, price)
        passes = self.passes(product, price, references) and not has_walked
        return self._unless(passes, product, count)

    def _on_settlement(self, message, product, _):
        prices, expiry = self.prices[product], message.get("expiry", UNDERLYING)
        day, price = dt.date.fromisoformat(message["date"]), Decimal(message["price"])

        subject = product, expiry, day
        self.held_settlements.pop(subject, None)

        def count():
            self.held_settlements.pop(subject, None)
            self.corrections += prices.official[expiry].get(day, price) != price
            prices.official[expiry][day] = price

        passes = partial(self._settles, product, expiry, day, price)
        if passes():
            return count()
        if expiry == UNDERLYING:
            return Held(product, count)
        held = self.held_settlements[subject] = Held(product, count, None, passes, subject=subject)
        held.price = price
        return held

    def _settles(self, product, expiry, day, price):
        prices, is_today = self.prices[product], day == self.exchange.today
        if (old := of_day(prices.official[expiry], day)) == [price]:
            return True
        around = prices.last_today(expiry) if is_today else of_day(prices.final[expiry], day)
        around += prices.close(expiry, before=day)
        live = of_day(prices.last, expiry) if expiry != UNDERLYING else []
        own = around or old + live or prices.last_good(expiry, price)
        references = own or self._references(product, expiry, price)
        follows = self._follows_curve(product, expiry, price, day)
        if self.is_jump(product, price, references) and not follows:
            return False
        is_near = follows or self.passes(product, price, references)
        settled = prices.neighbours(expiry, lambda other: of_day(prices.official[other], day))
        levels = [each for _, each in settled]
        if expiry == UNDERLYING:
            return is_near or self._keeps_spread(product, price, levels)
        expected = []
        for other, now in settled:
            ours, theirs = prices.official[expiry], prices.official[other]
            if days := [each for each in ours.keys() & theirs if each < day]:
                expected.append(now + ours[max(days)] - theirs[max(days)])
        if expected:
            return self._keeps_spread(product, price, expected)
        if (
            around
            and is_near
            and not (settled or follows or self._keeps_spread(product, price, around))
        ):
            return self._is_seconded(product, expiry, day, price)
        if not settled or (around and is_near):
            return is_near
        # The expiries of these days are a quarter apart.
        fits = not own and any(abs(price - each) <= each / 8 for each in levels)
        return fits or self.passes(product, price, levels + old)

    def _is_seconded(self, product, expiry, day, price):
        prices = self.prices[product]
        last_day = max((each for each in prices.official[expiry] if each < day), default=None)
        if not prices.neighbours(expiry, lambda other: of_day(prices.official[other], last_day)):
            return True
        moves = [
            held.price - before
            for (name, other, date), held in self.held_settlements.items()
            if (name, date) == (product, day) and other != expiry
            for before in prices.close(other, day)
        ]
        start = prices.close(expiry, day)[0]
        return self._keeps_spread(product, price, [start + each for each in moves])

    _on_underlying_close = _on_settlement

    def _on_margin_parameter(self, message, product, _):
        prices = self.prices[product]
        old, new = prices.margin, (Decimal(message["value"]), message["unit"])

        def count():
            if prices.margin not in (None, new):
                self.corrections += 1
                self.first_margins.setdefault(product, prices.margin)
            prices.margin = new

        # Below 1% of an index, one is too small to be right.
        if not old or not old[0] or (old[1] == "percent" and product == "FDAX" and old[0] < 1):
            return count()
        levels = [1] if old[1] == new[1] else prices.nearest_future()
        is_jump = any(self.is_jump(product, points(new, at), [points(old, at)]) for at in levels)
        first = self.first_margins.get(product, old)
        if first[1] == old[1] == new[1] and first[0] >= (
            product == "FDAX" and first[1] == "percent"
        ):
            has_crossed = self.is_jump(product, old[0], [first[0]])
            is_jump |= self.is_jump(product, new[0], [first[0]]) and not has_crossed
        return self._unless(not is_jump, product, count)

    def _on_volatility(self, message, product, _):
        known, value = self.prices[product].volatilities, Decimal(message["value"])
        strike = Decimal(message["strike"]) if "strike" in message else None
        key, day = (message["expiry"], strike, message.get("put_call")), self.exchange.today

        def count():
            known[key] = day, value
            self.held_volatilities.pop((product, *key), None)

        def release():
            self.corrections += 1
            count()

        for other in (key, (*key[:2], None), (key[0], None, None)):
            if other in known and known[other][0] >= self.exchange.previous:
                is_alike = other == key or self._is_at_the_money(product, key, known[other][1])
                if self.is_jump(product, value, [known[other][1]], 1 if is_alike else 2):
                    self.held_volatilities[product, *key] += 1
                    return Held(product, release, subject=(product, *key))
                break
        return count()

    def _is_at_the_money(self, product, key, volatility):
        fed = (product, PRODUCTS[product].future or product)
        spots = [price for each in fed for price in self.prices[each].last_good(UNDERLYING)]
        years = Decimal((self.exchange.last_day(key[0]) - self.exchange.today).days) / 365
        return spots and abs(key[1] - spots[0]) <= spots[0] * volatility / 100 * years.sqrt()

    def _on_carry(self, message, product, _):
        self.corrections += self.prices[product].carry is not None
        self.prices[product].carry = message

    def _on_quote_spread(self, message, product, _):
        self.corrections += self.prices[product].bands is not None
        self.prices[product].bands = message["bands"]

    def _on_feed_guard(self, message, product, _):
        self.guards[product or message.get("asset_class")] = message

    def _chosen(self, message, product):
        names = [name for name in self.named if name[0] == product]
        last = product, message.get("held_id")
        if last in names:
            names = names[: names.index(last) + 1] if message.get("all") else [last]
        elif last[1]:
            return []
        self.seen["all held prices at once"] += bool(message.get("all"))
        return [self.named.pop(name) for name in names]

    def _on_release_price(self, message, product, _):
        chosen = [each for each in self._chosen(message, product) if self._is_still_held(each)]
        strays = [each for each in chosen if self._is_stray(each, chosen)]
        for held in chosen:
            self.seen["price released"] += 1
            (self._drop if held in strays and strays != chosen else lambda each: each.count())(held)

    def _is_still_held(self, held):
        if held.price is not None:
            return self.held_settlements.get(held.subject) is held
        return not held.tick or held.tick in self.held_ticks

    def _is_stray(self, held, chosen):
        product, tick = held.product, held.tick
        if tick not in self.latest[product]:
            return tick is not None
        own = [
            e.tick
            for e in chosen
            if e.tick in self.latest[product] and e.tick.expiry == tick.expiry
        ]

        def has_company(one):
            return any(self.passes(product, one.price, [e.price]) for e in own if e is not one)

        return not has_company(tick) and any(map(has_company, own))

    def _on_drop_price(self, message, product, _):
        for held in self._chosen(message, product):
            self.seen["price dropped"] += 1
            self._drop(held)

    def _drop(self, held):
        self.held_volatilities.pop(held.subject, None)
        if self.held_settlements.get(held.subject) is held:
            del self.held_settlements[held.subject]
        if held.tick and self._forget(held.product, held.tick):
            prices = self.prices[held.product]
            prices.prints = {n: t for n, t in prices.prints.items() if t is not held.tick}

    def _on_reset_range(self, message, product, _):
        expiry, prices = message.get("expiry", UNDERLYING), self.prices[product]
        edges = [Decimal(message[edge]) for edge in ("low", "high") if edge in message]
        heard = [*(prices.range(expiry) or ()), *prices.close(expiry)]
        heard += [each.price for each in self.held_ticks if each.expiry == expiry]
        if any(self.is_jump(product, edge, heard) for edge in edges):
            return
        prices.reset(expiry, edges)
        self.corrections += 1
