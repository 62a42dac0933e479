"""Seeded days whose right answers are known without the engine.

Prices are either well inside every interval that the day's prints can make or well outside it,
so each answer holds in whatever order a contender reads the topics.
"""

import datetime as dt
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

from gateway.reference.calendar import Calendar
from loadtest.bench.lines import Line, line, market, operator

MAX_QUANTITY = 5000
MIN_BLOCK = 100

_TRADES_PER_PRINT = 4
_OPTION_SHARE = 0.3
_VOLATILITY_PERCENT = 20.0
_STRIKE_SHARES = (0.96, 0.98, 1, 1.02, 1.04)
# About a tenth of the trades have one of these.
_FAULTS = {None: 90, "price": 4, "limit": 3, "size": 1.5, "tick": 1, "stopped": 0.5}


@dataclass(frozen=True)
class Size:
    firms: int = 50
    products: int = 200
    options: bool = True
    margin_limits: bool = False


class Workload:
    """The plain day: nearly all trades, each agreed in one message."""

    days_to_expiry: tuple[int, ...] = (60, 150)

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
        self.stopped, self.idle, *self.active = traders
        families = size.products // 2 if size.options else size.products
        self._settlements = {f"B{n:04}": self._settlement(n) for n in range(families)}
        self._families = list(self._settlements)
        self._levels = dict(self._settlements)
        last_days = [day + dt.timedelta(days) for days in self.days_to_expiry]
        self._expiries = {f"{last:%Y-%m}": last for last in last_days}

    def setup(self) -> Iterator[Line]:
        """Every firm has size, value, daily and rate limits. Only the size limit is reached."""
        yield operator("holiday", date=str(self.day), open=True)
        yield operator("settings", max_messages_per_second=100_000_000, require_limits=True)
        yield from map(self.participant, self.firms)
        for family in self._families:
            yield from self._future(family)
            if self.size.options:
                yield from self._option(family)
        for firm, clearer in self.clearer_of.items():
            figures = {"max_value": "900000000000", "max_long": 10**8, "max_short": 10**8}
            yield line(
                clearer,
                "control",
                "limit",
                id=firm,
                participant=firm,
                max_quantity=MAX_QUANTITY,
                **figures,
            )
        if self.size.margin_limits:
            yield operator("limit", max_margin="900000000000", currency="EUR")
        yield line(
            self.clearer_of[self.stopped], "control", "stop", id="S", participant=self.stopped
        )

    def lines(self, trades: int) -> Iterator[Line]:
        """The next trades of the day, with market data between them."""
        for _ in range(trades):
            self._count += 1
            if self._count % _TRADES_PER_PRINT == 0:
                yield self._print()
            yield self.trade(f"T{self._count}", self._fault())

    def participant(self, firm: str, **fields: object) -> Line:
        usual = {"clearing_member": self.clearer_of.get(firm, firm), "auto_approve": "*"}
        return operator("participant", participant=firm, **usual, **fields)

    def first_future(self) -> tuple[str, str, int]:
        """Its product, expiry and settlement price."""
        family = self._families[0]
        return f"F{family}", next(iter(self._expiries)), self._settlements[family]

    def _settlement(self, number: int) -> int:
        return 1000 + 50 * (number % 100)

    def _fault(self) -> str | None:
        return self._random.choices(list(_FAULTS), list(_FAULTS.values()))[0]

    def _product(self, product: str, kind: str, **fields: object) -> Iterator[Line]:
        common = {"asset_class": "index", "currency": "EUR", "point_value": "10"}
        yield operator(
            "product",
            product=product,
            kind=kind,
            min_block=MIN_BLOCK,
            hours="00:00-24:00",
            **common,
            **fields,
        )
        yield operator(
            "fee", facility="block", product=product, currency="EUR", per_contract="0.45"
        )
        for expiry, last_day in self._expiries.items():
            yield operator(
                "contract", product=product, expiry=expiry, last_trading_day=str(last_day)
            )

    def _future(self, family: str) -> Iterator[Line]:
        product, price = f"F{family}", str(self._settlements[family])
        yield from self._product(product, "future", tick="0.5")
        yield market("margin_parameter", product=product, value="8", unit="percent")
        yield market("underlying_price", product=product, price=price)
        previous = str(Calendar().previous(self.day))
        for expiry in self._expiries:
            yield market("settlement", product=product, expiry=expiry, date=previous, price=price)

    def _option(self, family: str) -> Iterator[Line]:
        product = f"O{family}"
        yield from self._product(
            product, "option", tick="0.1", exercise="european", future=f"F{family}"
        )
        yield market("carry", product=product, rate="0", dividend_yield="0")
        yield market("quote_spread", product=product, bands=[{"spread": "2"}])
        for expiry in self._expiries:
            yield market(
                "volatility", product=product, expiry=expiry, value=str(_VOLATILITY_PERCENT)
            )

    def _print(self) -> Line:
        """A random walk that stays within 2% of the settlement."""
        pick = self._random.choice
        family = pick(self._families)
        reach, centre = self._settlements[family] // 50, self._settlements[family]
        level = min(max(self._levels[family] + pick((-1, 0, 1)), centre - reach), centre + reach)
        self._levels[family] = level
        if self.size.options and pick((True, False)):
            return market("underlying_price", product=f"F{family}", price=str(level))
        expiry, print_id = pick(list(self._expiries)), str(self._count)
        return market(
            "market_trade",
            product=f"F{family}",
            expiry=expiry,
            price=str(level),
            quantity=5,
            print_id=print_id,
        )

    def parties(self, fault: str | None = None) -> tuple[str, str]:
        """A buyer and a seller with different Clearing Members."""
        while True:
            buyer = self._random.choice(self.active)
            seller = self.stopped if fault == "stopped" else self._random.choice(self.active)
            if self.clearer_of[seller] != self.clearer_of[buyer]:
                return buyer, seller

    def trade(
        self,
        trade_id: str,
        fault: str | None = None,
        parties: tuple[str, str] | None = None,
        *,
        pending: bool = False,
    ) -> Line:
        """The buyer enters it. It is left pending by naming no more of the seller than the firm."""
        rand = self._random
        buyer, seller = parties or self.parties(fault)
        contract, cents = self._contract()
        cents += {"price": 100_000, "tick": 3}.get(fault or "", 0)
        quantity = rand.randrange(MIN_BLOCK, MAX_QUANTITY + 1)
        quantity = {"limit": MAX_QUANTITY + quantity, "size": MIN_BLOCK - 1}.get(
            fault or "", quantity
        )
        sold = f'{{"participant":"{seller}"}}' if pending else self._side(seller)
        value = (
            f'{{"type":"trade","id":"{trade_id}","facility":"block",{contract},'
            f'"price":"{cents // 100}.{cents % 100:02}","quantity":{quantity},'
            f'"buyer":{self._side(buyer)},"seller":{sold}}}'
        )
        status = "rejected" if fault else "pending" if pending else "accepted"
        return Line(buyer, "entries", value.encode(), trade_id, status)

    def _contract(self) -> tuple[str, int]:
        """The contract's fields, and a fair price in cents."""
        rand = self._random
        family, expiry = rand.choice(self._families), rand.choice(list(self._expiries))
        settlement = self._settlements[family]
        if not self.size.options or rand.random() >= _OPTION_SHARE:
            cents = settlement * 100 + 50 * rand.randint(-20, 20)
            return f'"product":"F{family}","expiry":"{expiry}"', cents
        return self._option_contract(family, expiry)

    def _option_contract(self, family: str, expiry: str) -> tuple[str, int]:
        settlement = self._settlements[family]
        strike, volatility_percent = self._strike(settlement)
        put_call = self._random.choice(("put", "call"))
        years = (self._expiries[expiry] - self.day).days / 365
        value = _black(settlement, strike, volatility_percent / 100 * math.sqrt(years))
        value += (strike - settlement) * (put_call == "put")
        fields = (
            f'"product":"O{family}","expiry":"{expiry}","strike":"{strike}","put_call":"{put_call}"'
        )
        return fields, round(value * 10) * 10

    def _strike(self, settlement: int) -> tuple[int, float]:
        """A strike to trade, and its volatility in percent."""
        return round(settlement * self._random.choice(_STRIKE_SHARES)), _VOLATILITY_PERCENT

    def _side(self, firm: str) -> str:
        trader, account = self._random.randrange(20), self._random.choice(("A1", "P1", "M1"))
        who = f'"participant":"{firm}","trader":"TRD{trader:03}"'
        return f'{{{who},"account":"{account}","open_close":"open"}}'


def _black(forward: float, strike: float, deviation: float) -> float:
    """An undiscounted call."""
    high = math.log(forward / strike) / deviation + deviation / 2
    return (
        forward * math.erfc(-high / 2**0.5) - strike * math.erfc((deviation - high) / 2**0.5)
    ) / 2
