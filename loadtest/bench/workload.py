"""A seeded day whose right answers are known without the engine.

Prices are either well inside every interval that the day's prints can make or well outside it,
so each answer holds in whatever order a contender reads the topics.
"""

import datetime as dt
import json
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import Calendar

MAX_QUANTITY = 5000
MIN_BLOCK = 100
# The two parties and their two Clearing Members.
REPORTS_PER_TRADE = 4
TRADES_PER_PRINT = 4

_OPTION_SHARE = 0.3
_VOLATILITY = 0.2
_DAYS_TO_EXPIRY = (60, 150)
_STRIKE_SHARES = (0.96, 0.98, 1, 1.02, 1.04)
# About a tenth of the trades have one of these.
_FAULTS = {None: 90, "price": 4, "limit": 3, "size": 1.5, "tick": 1, "stopped": 0.5}


class Line(NamedTuple):
    sender: str
    channel: str
    value: bytes
    # For a trade.
    id: str = ""
    accepted: bool = False


@dataclass(frozen=True)
class Size:
    firms: int = 50
    products: int = 200
    options: bool = True


class Workload:
    def __init__(self, size: Size, day: dt.date, seed: int = 1) -> None:
        self.size = size
        self.day = day
        self._random = random.Random(seed)
        self._count = 0
        self.clearers = [f"CM{n:03}" for n in range(size.firms // 10)]
        traders = [f"NC{n:03}" for n in range(size.firms - len(self.clearers))]
        self.firms = self.clearers + traders
        self.clearer_of = {f: self.clearers[n % len(self.clearers)] for n, f in enumerate(traders)}
        # One firm is stopped all day, and one never trades, so that it can be stopped at will.
        self.stopped, self.idle, *self._active = traders
        families = size.products // 2 if size.options else size.products
        self._settlements = {f"B{n:04}": 1000 + 50 * (n % 100) for n in range(families)}
        self._families = list(self._settlements)
        self._levels = dict(self._settlements)
        last_days = [day + dt.timedelta(days) for days in _DAYS_TO_EXPIRY]
        self._expiries = {f"{last:%Y-%m}": last for last in last_days}

    def setup(self) -> Iterator[Line]:
        """Every kind of limit is set, so that every check runs."""
        yield _operator("holiday", date=str(self.day), open=True)
        yield _operator("settings", max_messages_per_second=100_000_000, require_limits=True)
        for firm in self.firms:
            clearer = self.clearer_of.get(firm, firm)
            yield _operator(
                "participant", participant=firm, clearing_member=clearer, auto_approve="*"
            )
        for family in self._families:
            yield from self._future(family)
            if self.size.options:
                yield from self._option(family)
        for firm, clearer in self.clearer_of.items():
            figures = {"max_value": "900000000000", "max_long": 10**8, "max_short": 10**8}
            yield _line(
                clearer,
                "control",
                "limit",
                id=firm,
                participant=firm,
                max_quantity=MAX_QUANTITY,
                **figures,
            )
        yield _line(
            self.clearer_of[self.stopped], "control", "stop", id="S", participant=self.stopped
        )

    def lines(self, trades: int) -> Iterator[Line]:
        """The next trades of the day, with market data between them."""
        for fault in self._random.choices(list(_FAULTS), list(_FAULTS.values()), k=trades):
            self._count += 1
            if self._count % TRADES_PER_PRINT == 0:
                yield self._print()
            yield self._trade(fault)

    def _product(self, product: str, kind: str, **fields: object) -> Iterator[Line]:
        common = {"asset_class": "index", "currency": "EUR", "point_value": "10"}
        yield _operator(
            "product",
            product=product,
            kind=kind,
            min_block=MIN_BLOCK,
            hours="00:00-24:00",
            **common,
            **fields,
        )
        yield _operator(
            "fee", facility="block", product=product, currency="EUR", per_contract="0.45"
        )
        for expiry, last_day in self._expiries.items():
            yield _operator(
                "contract", product=product, expiry=expiry, last_trading_day=str(last_day)
            )

    def _future(self, family: str) -> Iterator[Line]:
        product, price = f"F{family}", str(self._settlements[family])
        yield from self._product(product, "future", tick="0.5")
        yield _market("margin_parameter", product=product, value="8", unit="percent")
        yield _market("underlying_price", product=product, price=price)
        previous = str(Calendar().previous(self.day))
        for expiry in self._expiries:
            yield _market("settlement", product=product, expiry=expiry, date=previous, price=price)

    def _option(self, family: str) -> Iterator[Line]:
        product = f"O{family}"
        yield from self._product(
            product, "option", tick="0.1", exercise="european", future=f"F{family}"
        )
        yield _market("carry", product=product, rate="0", dividend_yield="0")
        yield _market("quote_spread", product=product, bands=[{"spread": "2"}])
        for expiry in self._expiries:
            yield _market(
                "volatility", product=product, expiry=expiry, value=str(_VOLATILITY * 100)
            )

    def _print(self) -> Line:
        """A random walk that stays within 2% of the settlement."""
        pick = self._random.choice
        family = pick(self._families)
        reach, centre = self._settlements[family] // 50, self._settlements[family]
        level = min(max(self._levels[family] + pick((-1, 0, 1)), centre - reach), centre + reach)
        self._levels[family] = level
        if self.size.options and pick((True, False)):
            return _market("underlying_price", product=f"F{family}", price=str(level))
        expiry, print_id = pick(list(self._expiries)), str(self._count)
        return _market(
            "market_trade",
            product=f"F{family}",
            expiry=expiry,
            price=str(level),
            quantity=5,
            print_id=print_id,
        )

    def _trade(self, fault: str | None) -> Line:
        rand = self._random
        buyer = rand.choice(self._active)
        seller = self.stopped if fault == "stopped" else buyer
        while self.clearer_of[seller] == self.clearer_of[buyer]:
            if fault == "stopped":
                buyer = rand.choice(self._active)
            else:
                seller = rand.choice(self._active)
        contract, cents = self._contract()
        cents += {"price": 100_000, "tick": 3}.get(fault or "", 0)
        quantity = rand.randrange(MIN_BLOCK, MAX_QUANTITY + 1)
        quantity = {"limit": MAX_QUANTITY + quantity, "size": MIN_BLOCK - 1}.get(
            fault or "", quantity
        )
        trade_id = f"T{self._count}"
        value = (
            f'{{"type":"trade","id":"{trade_id}","facility":"block",{contract},'
            f'"price":"{cents // 100}.{cents % 100:02}","quantity":{quantity},'
            f'"buyer":{self._side(buyer)},"seller":{self._side(seller)}}}'
        )
        return Line(buyer, "entries", value.encode(), trade_id, fault is None)

    def _contract(self) -> tuple[str, int]:
        """The contract's fields, and a fair price in cents."""
        rand = self._random
        family, expiry = rand.choice(self._families), rand.choice(list(self._expiries))
        settlement = self._settlements[family]
        if not self.size.options or rand.random() >= _OPTION_SHARE:
            cents = settlement * 100 + 50 * rand.randint(-20, 20)
            return f'"product":"F{family}","expiry":"{expiry}"', cents
        strike, put_call = (
            round(settlement * rand.choice(_STRIKE_SHARES)),
            rand.choice(("put", "call")),
        )
        years = (self._expiries[expiry] - self.day).days / 365
        value = _black(settlement, strike, years) + (strike - settlement) * (put_call == "put")
        fields = (
            f'"product":"O{family}","expiry":"{expiry}","strike":"{strike}","put_call":"{put_call}"'
        )
        return fields, round(value * 10) * 10

    def _side(self, firm: str) -> str:
        trader, account = self._random.randrange(20), self._random.choice(("A1", "P1", "M1"))
        who = f'"participant":"{firm}","trader":"TRD{trader:03}"'
        return f'{{{who},"account":"{account}","open_close":"open"}}'


def _black(forward: float, strike: float, years: float) -> float:
    """An undiscounted call."""
    deviation = _VOLATILITY * math.sqrt(years)
    high = math.log(forward / strike) / deviation + deviation / 2
    return (
        forward * math.erfc(-high / 2**0.5) - strike * math.erfc((deviation - high) / 2**0.5)
    ) / 2


def _line(sender: str, channel: str, message_type: str, /, **fields: object) -> Line:
    value = json.dumps({"type": message_type, **fields}, separators=(",", ":"))
    return Line(sender, channel, value.encode())


def _operator(message_type: str, /, **fields: object) -> Line:
    return _line(OPERATOR, "control", message_type, **fields)


def _market(message_type: str, /, **fields: object) -> Line:
    return _line(OPERATOR, "market", message_type, **fields)
