"""The simulated day's market. Every price here is made up."""

import datetime as dt
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

from gateway.market import models
from gateway.messages.clock import format_time, local_ms
from gateway.messages.scalars import OPERATOR, plain

Line = dict[str, Any]

# A Friday in the past, so that the demo works at any hour.
DATE, MONDAY = dt.date(2017, 7, 28), dt.date(2017, 7, 31)
FRONT, BACK = "2017-09", "2017-12"
OPEN, CLOSE = "08:00", "19:05"
FALL_STARTS, FALL_MINUTES, FALL_PERCENT = "14:30", 15, 3
MINUTE_MS = 60_000
PREVIOUS = "2017-07-27"
# FDAX's margin parameter after the fall.
RAISED_MARGIN_PERCENT = Decimal("9.5")

_EQUITIES_SETTLE, _MONDAY_ENDS = "17:30", "09:30"
_FRONT_LAST_DAY = "2017-09-15"
_YEARS_TO_FRONT = (dt.date.fromisoformat(_FRONT_LAST_DAY) - DATE).days / 365
_RATE_PERCENT = 0
_BACK_PRINTS_EVERY_MINUTES = 20


@dataclass(frozen=True)
class Instrument:
    settlement: Decimal
    tick: Decimal
    # The most that a minute moves it.
    move_ticks: int
    is_equity: bool
    margin_percent: int = 0
    # The back month less the front month.
    spread: Decimal = Decimal(0)


FUTURES = {
    "FDAX": Instrument(Decimal(12200), Decimal("0.5"), 6, True, 8, Decimal(-10)),
    "FESX": Instrument(Decimal(3480), Decimal(1), 1, True, 8, Decimal(-12)),
    "FGBL": Instrument(Decimal(162), Decimal("0.01"), 2, False, 2, Decimal("-2.8")),
}
# XYZ is no real company. Its share is quoted under the ID of its option.
INSTRUMENTS = {**FUTURES, "OXYZ": Instrument(Decimal(50), Decimal("0.01"), 2, True)}
_STRIKE_SPACING = 100
# The option's underlying, its tick and its volatility in percent.
_OPTIONS = {
    "ODAX": ("FDAX", Decimal("0.1"), 14),
    "OESX": ("FESX", Decimal("0.1"), 15),
    "OXYZ": ("OXYZ", Decimal("0.01"), 25),
}


def at(clock: str, date: dt.date = DATE) -> int:
    return local_ms(date, clock)


def line(time_ms: int, sender: str, kind: str, /, **fields: Any) -> Line:
    texts = {k: plain(v) if isinstance(v, Decimal) else v for k, v in fields.items()}
    return {"type": kind, "sender": sender, "time": format_time(time_ms), **texts}


class Prices:
    """A random walk per instrument, and a sharp fall in equities in the afternoon."""

    def __init__(self, chance: random.Random) -> None:
        self._paths = {name: list(_walk(each, chance)) for name, each in INSTRUMENTS.items()}
        self._sizes = random.Random(chance.random())

    def last(self, product: str, time_ms: int, expiry: str = FRONT) -> Decimal:
        # Monday goes on from Friday's settlement, with the prices of Friday evening.
        if time_ms >= at(OPEN, MONDAY):
            time_ms += at(_EQUITIES_SETTLE) - at(OPEN, MONDAY)
        price = self._paths[product][(time_ms - at(OPEN)) // MINUTE_MS]
        return price if expiry == FRONT else price + INSTRUMENTS[product].spread

    def premium(self, option: str, strike: int, put_call: str, time_ms: int) -> Decimal:
        tick = _OPTIONS[option][1]
        value = models.value(**self._terms(option, strike, put_call, time_ms))
        return round(Decimal(value) / tick) * tick

    def delta(self, option: str, strike: int, put_call: str, time_ms: int) -> float:
        return abs(models.delta(**self._terms(option, strike, put_call, time_ms)))

    def feed(self) -> Iterator[Line]:
        yield from _before_the_open(at("07:30"))
        yield from self._session(at(OPEN), at(CLOSE))
        for product, future in FUTURES.items():
            book = {"bid": future.spread - future.tick, "ask": future.spread + future.tick}
            spread = {"product": product, "expiry": BACK, "near": FRONT}
            yield line(at("17:14"), OPERATOR, "quote", **spread, **book)

    def monday_feed(self) -> Iterator[Line]:
        send = partial(line, at("07:30", MONDAY), OPERATOR)
        yield send("margin_parameter", product="FDAX", value=RAISED_MARGIN_PERCENT, unit="percent")
        yield send("settings", allow_derived_settlements=True)
        for product, instrument in INSTRUMENTS.items():
            if instrument.is_equity:
                price = self.last(product, at(_EQUITIES_SETTLE))
                yield send("underlying_close", product=product, date=str(DATE), price=price)
        yield from self._session(at(OPEN, MONDAY), at(_MONDAY_ENDS, MONDAY))

    def _session(self, start_ms: int, end_ms: int) -> Iterator[Line]:
        for minute, time_ms in enumerate(range(start_ms, end_ms, MINUTE_MS)):
            expiries = [FRONT] if minute % _BACK_PRINTS_EVERY_MINUTES else [FRONT, BACK]
            for product, instrument in INSTRUMENTS.items():
                if instrument.is_equity:
                    price = self.last(product, time_ms)
                    yield line(time_ms, OPERATOR, "underlying_price", product=product, price=price)
                for expiry in expiries if product in FUTURES else ():
                    yield self._print(product, expiry, time_ms)

    def _print(self, product: str, expiry: str, time_ms: int) -> Line:
        terms = {
            "price": self.last(product, time_ms, expiry),
            "quantity": self._sizes.randint(1, 60),
        }
        return line(time_ms, OPERATOR, "market_trade", product=product, expiry=expiry, **terms)

    def _terms(self, option: str, strike: int, put_call: str, time_ms: int) -> dict[str, Any]:
        underlying, _, volatility_percent = _OPTIONS[option]
        return {
            "call": put_call == "call",
            "american": False,
            "spot": float(self.last(underlying, time_ms)),
            "strike": strike,
            "years": _YEARS_TO_FRONT,
            "volatility": volatility_percent / 100,
            "rate": _RATE_PERCENT / 100,
            "carry": _RATE_PERCENT / 100,
        }


def _walk(instrument: Instrument, chance: random.Random) -> Iterator[Decimal]:
    ticks = level = int(instrument.settlement / instrument.tick)
    fall_ticks = ticks * FALL_PERCENT // 100 // FALL_MINUTES if instrument.is_equity else 0
    for time_ms in range(at(OPEN), at(CLOSE) + MINUTE_MS, MINUTE_MS):
        yield ticks * instrument.tick
        if 0 <= time_ms - at(FALL_STARTS) < FALL_MINUTES * MINUTE_MS:
            ticks, level = ticks - fall_ticks, level - fall_ticks
        # The pull towards `level` keeps the day's story true whatever the seed.
        pull = int((level - ticks) / (8 * instrument.move_ticks))
        ticks += chance.randint(-instrument.move_ticks, instrument.move_ticks) + pull


def _before_the_open(time_ms: int) -> Iterator[Line]:
    def send(kind: str, product: str, /, **fields: Any) -> Line:
        return line(time_ms, OPERATOR, kind, product=product, **fields)

    share_option = {"kind": "option", "name": "XYZ (made up)", "group": "DE11", "currency": "EUR"}
    yield send("product", "OXYZ", **share_option, tick="0.01", point_value=100, exercise="american")
    yield send("contract", "OXYZ", expiry=FRONT, last_trading_day=_FRONT_LAST_DAY)
    for product, future in FUTURES.items():
        yield send("margin_parameter", product, value=future.margin_percent, unit="percent")
        for expiry, price in (FRONT, future.settlement), (BACK, future.settlement + future.spread):
            yield send("settlement", product, expiry=expiry, date=PREVIOUS, price=price)
        if future.is_equity:
            yield send("underlying_close", product, date=PREVIOUS, price=future.settlement)
    for option in _OPTIONS:
        yield from option_terms(time_ms, option, [FRONT])


def strike_volatilities(time_ms: int, option: str, expiries: Iterable[str]) -> Iterator[Line]:
    """Around the money. Only a strike with a volatility of its own has its interval published."""
    future, _, value = _OPTIONS[option]
    middle = round(FUTURES[future].settlement / _STRIKE_SPACING)
    for expiry in expiries:
        for place in range(middle - 2, middle + 3):
            series = {"product": option, "expiry": expiry, "strike": place * _STRIKE_SPACING}
            yield line(time_ms, OPERATOR, "volatility", **series, value=value)


def option_terms(time_ms: int, option: str, expiries: Iterable[str]) -> Iterator[Line]:
    send = partial(line, time_ms, OPERATOR, product=option)
    _, tick, volatility_percent = _OPTIONS[option]
    for expiry in expiries:
        yield send("volatility", expiry=expiry, value=volatility_percent)
    yield send("carry", rate=_RATE_PERCENT, dividend_yield=0)
    narrow = {"up_to": plain(150 * tick), "spread": plain(15 * tick)}
    yield send("quote_spread", bands=[narrow, {"spread": 10, "unit": "percent"}])
