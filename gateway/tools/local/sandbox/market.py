"""The sandbox's days and prices. A price follows from the time alone, so a restart is no jump."""

import datetime as dt
import math
import random
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache

from gateway.messages.clock import local_date
from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import DAY, Calendar
from gateway.reference.catalogue import catalogue
from gateway.reference.expiries import expiries_on
from gateway.tools.local.prices import FUTURES, Line, line, option_terms, strike_volatilities

OPTIONS = ("ODAX", "OESX")
# Listed beside the real expiries, so that the examples in the manual do not age.
LASTING_PRODUCT, LASTING_EXPIRY, _LASTING_LAST_DAY = "FDAX", "2039-12", "2039-12-16"

# Waves of so many seconds and percent. Together they stay well within every interval.
_WAVES = ((7200, 0.15), (660, 0.06), (70, 0.02))
_TRADED_EXPIRIES = 2
# Opened this far ahead, a day needs nothing at midnight. Last trading days are counted over both.
_OPEN_DAYS = range(-10, 11)
_ALL_DAY = {"hours": "00:00-24:00", "post_trading_end": "24:00"}


def opening(time_ms: int) -> Iterator[Line]:
    """All that today needs. Tomorrow can begin on it, and sending it again changes nothing."""

    def send(kind: str, /, **fields: object) -> Line:
        return line(time_ms, OPERATOR, kind, **fields)

    today = local_date(time_ms)
    for day in _opened(today):
        yield send("holiday", date=day.isoformat(), open=True)
    for product in (*FUTURES, *OPTIONS):
        yield send("product", product=product, **_ALL_DAY)
    # Programs written for the sandbox trade at half points, as Eurex did until 2020.
    yield send("product", product=LASTING_PRODUCT, tick=FUTURES[LASTING_PRODUCT].tick)
    lasting = {"product": LASTING_PRODUCT, "expiry": LASTING_EXPIRY}
    yield send("contract", **lasting, last_trading_day=_LASTING_LAST_DAY)
    for product, future in FUTURES.items():
        yield send("margin_parameter", product=product, value=future.margin_percent, unit="percent")
        for date in ((today - DAY).isoformat(), today.isoformat()):
            for expiry, price in _settlements(product, today).items():
                yield send("settlement", product=product, expiry=expiry, date=date, price=price)
            if future.is_equity:
                yield send("underlying_close", product=product, date=date, price=future.settlement)
    for option in OPTIONS:
        yield from option_terms(time_ms, option, _expiries(option, today))
        yield from strike_volatilities(time_ms, option, traded(option, time_ms)[:1])


def tick(time_ms: int) -> Iterator[Line]:
    """A print in one of each future's nearest expiries, and its underlying's price."""
    chance = random.Random(time_ms)
    for product, future in FUTURES.items():
        expiry = chance.choice(traded(product, time_ms))
        terms = {"price": last(product, expiry, time_ms), "quantity": chance.randint(1, 60)}
        yield line(time_ms, OPERATOR, "market_trade", product=product, expiry=expiry, **terms)
        if future.is_equity:
            price = future.settlement + _move(product, time_ms)
            yield line(time_ms, OPERATOR, "underlying_price", product=product, price=price)


def traded(product: str, time_ms: int) -> list[str]:
    """The nearest expiries that last beyond today."""
    today = local_date(time_ms)
    lasting = [expiry for expiry, end in _expiries(product, today).items() if end > today]
    return lasting[:_TRADED_EXPIRIES]


def last(product: str, expiry: str, time_ms: int) -> Decimal:
    return _settlements(product, local_date(time_ms))[expiry] + _move(product, time_ms)


def _move(product: str, time_ms: int) -> Decimal:
    future, phase = FUTURES[product], list(FUTURES).index(product)
    percent = sum(
        size * math.sin(math.tau * time_ms / 1000 / seconds + phase) for seconds, size in _WAVES
    )
    return round(percent / 100 * int(future.settlement / future.tick)) * future.tick


def _settlements(product: str, today: dt.date) -> dict[str, Decimal]:
    """The same every day and in every expiry, so that a roll moves nothing."""
    expiries = [*_expiries(product, today), *[LASTING_EXPIRY] * (product == LASTING_PRODUCT)]
    return dict.fromkeys(expiries, FUTURES[product].settlement)


@lru_cache(maxsize=16)
def _expiries(product: str, today: dt.date) -> dict[str, dt.date]:
    return expiries_on(catalogue()[product], today, Calendar(opened=_opened(today)))


def _opened(today: dt.date) -> list[dt.date]:
    days = (today + offset * DAY for offset in _OPEN_DAYS)
    return [day for day in days if not Calendar().is_exchange_day(day)]
