"""A generated trading day, as the lines that `gateway replay` and `gateway send` read."""

import random
from dataclasses import dataclass
from decimal import Decimal

from gateway.messages.clock import parse_time
from gateway.messages.codec import encode
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.tools.local.facilities import block_variants, other_facilities
from gateway.tools.local.prices import BACK, FALL_PERCENT, FRONT, FUTURES, Line, Prices, at, line
from gateway.tools.local.script import AUTO_APPROVING, FIRMS, Script

_MINIMUM_BLOCKS = {"FDAX": 250, "FESX": 1000, "FGBL": 2000}
# Routine trades keep clear of the scenes, so that each scene reads in one piece.
_QUIET_SPELLS = (("09:10", "09:55"), ("12:10", "12:55"), ("15:40", "15:55"), ("16:20", "17:10"))
_PUTS, _PUT_STRIKE = 2000, 3450
# Further below the settlement than a fifth of the margin parameter, and above the day's low.
_LOW_PRICE = Decimal(11900)


@dataclass(frozen=True)
class SimulatedDay:
    # In the order of their times. Each has `sender` and `time`, and each request its own `id`.
    lines: list[Line]
    # What happens next, by the id of the request that opens the scene.
    captions: dict[str, str]

    def records(self) -> list[Record]:
        return [
            Record(each["sender"], parse_time(each["time"]), encode(each)) for each in self.lines
        ]

    def json_lines(self) -> bytes:
        return b"".join(encode(each) + b"\n" for each in self.lines)


def simulated_day(seed: int = 1, routine_trades: int = 12) -> SimulatedDay:
    """The seed changes prices and routine trades, and leaves the story as it is."""
    chance = random.Random(seed)
    prices = Prices(chance)
    script = Script(prices)
    _morning(script)
    _afternoon(script)
    _routine(script, chance, routine_trades)
    lines = [*_admissions(), *prices.feed(), *script.lines]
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

    script.scene("14:20", "A price far below the market")
    script.trade("ABCFR", "GHIPA", "FDAX", 400, price=_LOW_PRICE)
    script.scene("14:50", f"Equities have fallen {FALL_PERCENT}%, and the interval has followed")
    script.trade("ABCFR", "GHIPA", "FDAX", 400, price=_LOW_PRICE)

    script.scene("15:00", "CLRFR presses the stop button, and later releases it")
    waiting = script.trade("ABCFR", "DEFLO", "FESX", 5000)
    script.send("CLRFR", "stop", participant="ABCFR")
    script.trade("ABCFR", "GHIPA", "FDAX", 250)
    script.confirm("DEFLO", waiting)
    script.send("CLRFR", "release", participant="ABCFR")
    script.confirm("DEFLO", waiting)

    _margin_limit(script)

    script.scene("19:04", "Options have closed")
    script.trade("GHIPA", "JKLZH", "OESX", 1000, **script.series("OESX", 3400, "call"))


def _margin_limit(script: Script) -> None:
    script.scene("16:00", "One margin limit covers all that MNOAM holds, in every product")
    steps = {"currency": "EUR", "close_only_percent": 85}
    script.send("CLRLO", "limit", participant="MNOAM", max_margin="25000000", **steps)
    script.send(
        "CLRLO", "position", participant="MNOAM", product="FDAX", expiry=FRONT, quantity=250
    )
    for product, quantity in (("FGBL", 2000), ("FDAX", 600), ("FDAX", 380)):
        script.trade("MNOAM", "GHIPA", product, quantity)
    script.scene("16:10", "MNOAM is close-only, and trades back down")
    script.trade("MNOAM", "GHIPA", "FESX", 1000)
    script.confirm("MNOAM", script.trade("GHIPA", "MNOAM", "FDAX", 380), open_close="close")


def _routine(script: Script, chance: random.Random, count: int) -> None:
    for number in range(count):
        start, end = _QUIET_SPELLS[number % len(_QUIET_SPELLS)]
        script.now_ms = chance.randrange(at(start), at(end), 1000)
        product = chance.choice(list(FUTURES))
        buyer, seller = chance.sample(AUTO_APPROVING, 2)
        quantity = _MINIMUM_BLOCKS[product] + 50 * chance.randrange(10)
        script.trade(buyer, seller, product, quantity, expiry=chance.choice((FRONT, FRONT, BACK)))
