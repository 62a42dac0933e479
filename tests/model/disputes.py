"""When held or contradicting prices refuse a trade, after docs/feed.md."""

from collections import Counter

from tests.model.exchange import PRODUCTS
from tests.model.feed import of_day
from tests.model.prices import UNDERLYING


def is_in_dispute(feed, product, expiry, on_underlying):
    """An option gives `UNDERLYING` as its expiry."""
    fed = {product, PRODUCTS[product].future or product}
    is_fed = any(any(feed.prices[each].ticks.values()) for each in fed)
    sources = {expiry, UNDERLYING} if on_underlying else {expiry}
    for each in fed:
        own = Counter(tick.expiry for tick in feed.latest[each] if tick.expiry in sources)
        if max([len(feed.unanswered[each]), *own.values()]) >= 3:
            return True
        previous = feed.exchange.previous
        is_corrected = (each, expiry, previous) in feed.held_settlements
        is_corrected &= previous in feed.prices[each].official.get(expiry, ())
        if not is_fed and (feed.unanswered[each] or is_corrected):
            return True
    return _is_apart(feed, product, expiry)


def has_held_volatilities(feed, product, expiry, strike):
    held = (key for key, count in feed.held_volatilities.items() if count >= 3)
    return any(key[:2] == (product, expiry) and key[2] in (None, strike) for key in held)


def _is_apart(feed, product, expiry):
    """Whether good prices contradict each other. An option gives `UNDERLYING` as its expiry."""
    future = PRODUCTS[product].future or product
    prices, today, previous = feed.prices[future], feed.exchange.today, feed.exchange.previous
    if expiry != UNDERLYING and (edges := prices.range(expiry)):
        settled = of_day(prices.official[expiry], previous)
        if all(feed.is_jump(future, edge, settled, 2) for edge in edges):
            return True
    source = feed.prices[product] if UNDERLYING in feed.prices[product].last else prices
    closes = {each: close for each in prices.expiries() for close in prices.close(each, today)}
    if UNDERLYING not in source.last or not closes or PRODUCTS[future].is_option:
        return False
    spot, close = source.last[UNDERLYING], closes[min(closes)]
    prints = [
        (prices.last_ms.get(e, 0), prices.last[e], closes[e]) for e in closes if e in prices.last
    ]
    printed_ms, last, before = max(prints, default=(0, close, close))
    level, spot_close = close + last - before, source.official[UNDERLYING].get(previous)
    if spot_close:
        agree = feed.passes(future, spot + close - spot_close, [level])
    else:
        agree = abs(spot - level) <= level / 10
    if agree or feed.passes(future, spot, [level]):
        return False
    if abs(last - before) > abs(spot - (spot_close or close)):
        return expiry == UNDERLYING and not feed.passes(future, last, [before])
    is_later = source.last_ms.get(UNDERLYING, 0) >= printed_ms
    is_behind = is_later and not feed.passes(future, spot, [close])
    return is_behind and expiry != UNDERLYING and feed.exchange.rulebook == "t7"
