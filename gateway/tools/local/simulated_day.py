"""A generated trading day, as the lines that `gateway replay` and `gateway send` read."""

import random
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from gateway.messages.clock import parse_time
from gateway.messages.codec import encode
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR, plain
from gateway.tools.local.prices import (
    BACK,
    FALL_PERCENT,
    FALL_STARTS,
    FRONT,
    FUTURES,
    MONDAY,
    PREVIOUS,
    RAISED_MARGIN_PERCENT,
    Line,
    Prices,
    at,
    line,
)
from gateway.tools.local.script import AUTO_APPROVING, FIRMS, Script, side

_MINIMUM_BLOCKS = {"FDAX": 250, "FESX": 1000, "FGBL": 2000}
# Routine trades keep clear of the scenes, so that each scene reads in one piece.
_QUIET_SPELLS = (("09:10", "09:55"), ("12:10", "12:55"), ("15:40", "15:55"), ("16:20", "17:10"))
_PUTS, _PUT_STRIKE = 2000, 3450
# Further below the settlement than a fifth of the margin parameter, and above the day's low.
_LOW_PRICE = Decimal(11900)
_BUYER, _SELLER = "ABCFR", "DEFLO"
_CUSTODIAN = {"settlement_institution": "CBF"}
_BOND = {
    "kind": "bond",
    # Its check digit is right, and it is made up.
    "isin": "DE000XYZ0004",
    "nominal": 20_000_000,
    "price": "101.25",
    "currency": "EUR",
    "coupon": "0.5",
    "coupon_frequency": 1,
    "settlement_date": "2017-08-01",
    "maturity": "2027-02-15",
    "hedge": {"method": "nominal"},
}
_SWAP = {
    "kind": "interest_swap",
    "nominal": 50_000_000,
    "currency": "EUR",
    "rate": "0.95",
    "start_date": "2017-08-01",
    "end_date": "2027-08-01",
    "master_agreement": "isda",
    "hedge": {"method": "duration", "cash_bpv": 48_000, "futures_bpv": 137},
}


@dataclass(frozen=True)
class SimulatedDay:
    # In the order of their times. Each has `sender` and `time`, and each request its own `id`.
    lines: list[Line]
    # What happens next, by the time at which the scene opens.
    captions: dict[int, str]

    def records(self) -> list[Record]:
        return [
            Record(each["sender"], parse_time(each["time"]), encode(each)) for each in self.lines
        ]

    def json_lines(self) -> bytes:
        return b"".join(encode(each) + b"\n" for each in self.lines)


def simulated_day(
    seed: int = 1, routine_trades: int = 12, *, with_monday: bool = False
) -> SimulatedDay:
    """The seed changes prices and routine trades, and leaves the story as it is."""
    chance = random.Random(seed)
    prices = Prices(chance)
    script = Script(prices)
    _morning(script)
    _afternoon(script)
    _routine(script, chance, routine_trades)
    feed = list(prices.feed())
    if with_monday:
        feed += prices.monday_feed()
        _monday(script)
    lines = [*_admissions(), *feed, *script.lines]
    return SimulatedDay(sorted(lines, key=lambda each: parse_time(each["time"])), script.captions)


def _admissions() -> list[Line]:
    return [
        line(at("07:00"), OPERATOR, "participant", participant=firm, clearing_member=clearer)
        | ({"auto_approve": ["*"]} if firm in AUTO_APPROVING else {})
        for firm, clearer in FIRMS.items()
    ]


def _morning(script: Script) -> None:
    script.scene("07:45", "The Clearing Members set limits")
    script.send("CLRFR", "limit", participant="ABCFR", product="FDAX", max_quantity=1000)
    script.send("CLRLO", "limit", participant="DEFLO", product="FGBL", max_long=10_000)

    script.scene("08:15", "The buyer enters a trade and the seller confirms, or has auto-approved")
    script.confirm("DEFLO", script.trade("ABCFR", "DEFLO", "FDAX", 250))
    reversed_ref = script.trade("ABCFR", "GHIPA", "FESX", 1200, expiry=BACK)

    script.scene("08:40", "A refusal lists every check that failed")
    script.trade("ABCFR", "GHIPA", "FDAX", 1500)
    script.trade("GHIPA", "JKLZH", "FGBL", 500, price=script.last("FGBL") + Decimal("2.005"))

    script.scene("09:05", "Options are judged against their model value; routine trades follow")
    puts = script.trade(
        "ABCFR", "DEFLO", "OESX", _PUTS, **script.series("OESX", _PUT_STRIKE, "put")
    )
    script.confirm("DEFLO", puts)

    script.scene("10:00", "Every kind of block trade")
    block_variants(script)
    script.scene("10:15", "The other facilities")
    other_facilities(script, puts, _PUTS, _PUT_STRIKE)

    script.scene("11:00", "Nobody confirms this one")
    script.trade("GHIPA", "DEFLO", "FESX", 1000)

    script.scene("11:45", "Both parties ask to reverse a trade")
    script.send("ABCFR", "cancel", trade_ref=reversed_ref)
    script.send("GHIPA", "cancel", trade_ref=reversed_ref)

    script.scene("12:00", "DEFLO buys its way towards its daily limit")
    for quantity in (4500, 4000, 2000):
        script.trade("DEFLO", "JKLZH", "FGBL", quantity)


def _afternoon(script: Script) -> None:
    script.scene("13:00", "A give-up needs the taker and both Clearing Members")
    given_up = script.trade("GHIPA", "JKLZH", "FDAX", 300)
    script.send("GHIPA", "give_up", trade_ref=given_up, to="DEFLO")
    script.send("DEFLO", "take_up", trade_ref=given_up, trader="TRD007", account="A1")
    for clearer in ("CLRFR", "CLRLO"):
        script.send(clearer, "approve_give_up", trade_ref=given_up)

    _margin_limit(script)

    script.scene("14:20", "A price far below the market")
    script.trade("ABCFR", "GHIPA", "FDAX", 400, price=_LOW_PRICE)
    script.scene(
        FALL_STARTS, f"Equities fall {FALL_PERCENT}%. MNOAM sends nothing, and its loss stops it"
    )
    script.scene("14:50", "The interval has followed the fall")
    script.trade("ABCFR", "GHIPA", "FDAX", 400, price=_LOW_PRICE)

    script.scene("15:00", "CLRFR presses the stop button, and later releases it")
    waiting = script.trade("ABCFR", "DEFLO", "FESX", 5000)
    script.send("CLRFR", "stop", participant="ABCFR")
    script.trade("ABCFR", "GHIPA", "FDAX", 250)
    script.confirm("DEFLO", waiting)
    script.send("CLRFR", "release", participant="ABCFR")
    script.confirm("DEFLO", waiting)

    script.scene("19:04", "Options have closed")
    script.trade("GHIPA", "JKLZH", "OESX", 1000, **script.series("OESX", 3400, "call"))


def _margin_limit(script: Script) -> None:
    script.scene("14:00", "One limit bounds MNOAM's margin plus the day's loss, over all products")
    amounts = {"max_margin": "15000000", "max_loss": "7000000", "currency": "EUR"}
    steps = {"warn_percent": 85, "close_only_percent": 90, "stop_percent": 100}
    script.send("CLRLO", "limit", participant="MNOAM", **amounts, **steps)
    held = [{"product": "FDAX", "expiry": FRONT, "quantity": 250}]
    script.send("CLRLO", "positions", participant="MNOAM", as_of=PREVIOUS, positions=held)
    for quantity in (400, 250):
        script.trade("MNOAM", "GHIPA", "FDAX", quantity)


def _monday(script: Script) -> None:
    raised = f"FDAX's margin parameter is up from 8% to {RAISED_MARGIN_PERCENT}%"
    script.scene("00:00", f"Monday: MNOAM's loss starts at 0 again, but {raised}", MONDAY)
    script.scene("09:00", "MNOAM still holds its 500 FDAX. Released, it may only close", MONDAY)
    script.send("CLRLO", "release", participant="MNOAM")
    script.trade("MNOAM", "GHIPA", "FESX", 1000)
    script.confirm("MNOAM", script.trade("GHIPA", "MNOAM", "FDAX", 500), open_close="close")


def _routine(script: Script, chance: random.Random, count: int) -> None:
    for number in range(count):
        start, end = _QUIET_SPELLS[number % len(_QUIET_SPELLS)]
        script.now_ms = chance.randrange(at(start), at(end), 1000)
        product = chance.choice(list(FUTURES))
        buyer, seller = chance.sample(AUTO_APPROVING, 2)
        quantity = _MINIMUM_BLOCKS[product] + 50 * chance.randrange(10)
        script.trade(buyer, seller, product, quantity, expiry=chance.choice((FRONT, FRONT, BACK)))


def block_variants(script: Script) -> None:
    _deal(script, "FESX", 1500)
    _deal(script, "ODAX", 500, **script.series("ODAX", 12000, "put"))
    _deal(script, "FDAX", 550, buyer=side(_BUYER, customer_orders=[250, 300]))

    sellers = [{"participant": _SELLER, "quantity": 1000}, side("JKLZH", quantity=2000)]
    parties = {"buyers": [side(_BUYER, quantity=3000)], "sellers": sellers}
    price = script.last("FESX")
    script.confirm(
        _SELLER, script.enter(_BUYER, "FESX", 3000, expiry=FRONT, price=price, **parties)
    )

    bought, sold = script.series("OESX", 3500, "call"), script.series("OESX", 3600, "call")
    legs = [
        {"side": action, "expiry": FRONT, "strike": series["strike"], "put_call": "call"}
        for action, series in (("buy", bought), ("sell", sold))
    ]
    _deal(script, "OESX", 1000, legs=legs, price=bought["price"] - sold["price"])

    hedge = {"side": "sell", "expiry": FRONT, "quantity": 900, "price": plain(script.last("FESX"))}
    _deal(script, "OESX", 2000, futures_leg=hedge, **script.series("OESX", 3500, "call"))

    shares = {"side": "buy", "quantity": 50, "price": plain(script.last("OXYZ"))}
    _deal(script, "OXYZ", 250, share_leg=shares, **script.series("OXYZ", 50, "put"))


def other_facilities(script: Script, puts_ref: str, puts: int, strike: int) -> None:
    """The Vola trade hedges an earlier trade, in which the buyer bought OESX puts."""
    _deal(script, "FGBL", 200, facility="efp", cash=_BOND, buyer=side(_BUYER, **_CUSTODIAN))

    basket = {
        "kind": "basket",
        "reference": "BASKET-1",
        "market_value": 7_000_000,
        "currency": "EUR",
        "index_components": 42,
        "index_value": 6_500_000,
        "all_eligible": True,
        "hedge_method": "nominal",
    }
    buyer = side(_BUYER, **_CUSTODIAN)
    entry = script.trade(_BUYER, _SELLER, "FESX", 200, facility="efpi", cash=basket, buyer=buyer)
    script.confirm(_SELLER, entry, **_CUSTODIAN)

    _deal(script, "FGBL", 350, facility="efs", cash=_SWAP)

    neutral = round(puts * script.prices.delta("OESX", strike, "put", script.now_ms))
    link = {"trade_ref": puts_ref, "quantity": puts}
    _deal(script, "FESX", neutral, facility="vola", option_trade=link)

    flexible = {"facility": "flexible", "expiry": "2017-08-31", "settlement_type": "cash"}
    _deal(script, "FDAX", 250, price=script.last("FDAX"), **flexible)


def _deal(script: Script, product: str, quantity: int, **fields: Any) -> None:
    script.confirm(_SELLER, script.trade(_BUYER, _SELLER, product, quantity, **fields))
