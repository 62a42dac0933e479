"""Drives an engine as its users do: JSON in, JSON out.

The standard venue stands at 10:00 in Frankfurt on Friday, 28 July 2017. CLRFR clears ABCFR,
CLRLO clears DEFLO, and CLRPA clears GHIPA.
"""

import datetime as dt
import json
from itertools import count
from zoneinfo import ZoneInfo

import simplefix

from gateway.engine import Engine
from gateway.messages.records import Record

OPERATOR = "OPERATOR"
YESTERDAY, TODAY, MONDAY = "2017-07-27", "2017-07-28", "2017-07-31"
SEP, DEC = "2017-09", "2017-12"
CLEARERS = {"ABCFR": "CLRFR", "DEFLO": "CLRLO", "GHIPA": "CLRPA"}
CLEARERS |= {clearer: clearer for clearer in CLEARERS.values()}


def ms(time):
    """Frankfurt time, as "10:00" on the standard day or as "2017-07-31 10:00"."""
    local = dt.datetime.fromisoformat(time if "-" in time else f"{TODAY} {time}")
    return round(local.replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp() * 1000)


def side(firm, **fields):
    """Given in full."""
    full = {"participant": firm, "trader": f"{firm}-1", "account": "A1", "open_close": "open"}
    return given(full | fields)


def named(firm, **fields):
    return {"participant": firm, **fields}


def given(fields):
    return {name: value for name, value in fields.items() if value is not None}


def leg(buy_sell, strike, put_call="call", **fields):
    return {"side": buy_sell, "expiry": SEP, "strike": strike, "put_call": put_call, **fields}


def with_cash(terms, **changes):
    return terms | {"cash": given(terms["cash"] | changes)}


# Terms that pass on the standard venue. Each is a set of changes to BLOCK.
BLOCK = {
    "facility": "block", "product": "FDAX", "expiry": SEP, "price": "12200", "quantity": 250,
    "buyer": side("ABCFR"), "seller": named("DEFLO"),
}  # fmt: skip
BUND = {"product": "FGBL", "price": "162", "quantity": 2000}
OPTION = {"product": "ODAX", "strike": 12200, "put_call": "call", "price": "250", "quantity": 500}
# Its delta is 1, so 500 options of EUR 5 a point equal 100 futures of EUR 25.
DEEP_CALL = OPTION | {"strike": 6000, "price": "6150"}
STRATEGY = {
    "product": "ODAX", "expiry": None, "price": "90", "quantity": 500,
    "legs": [leg("buy", 12200), leg("sell", 12400)],
}  # fmt: skip
FUTURES_LEG = {"side": "sell", "expiry": SEP, "quantity": 50, "price": "12200"}
VOLATILITY_STRATEGY = OPTION | {"futures_leg": FUTURES_LEG}
SHARE_LEG = {"side": "sell", "quantity": 50, "price": "115"}
COMBINATION = {
    "product": "SIE", "strike": 115, "put_call": "call", "price": "3.5", "share_leg": SHARE_LEG,
}  # fmt: skip
MULTILATERAL = {
    "quantity": 600, "buyer": None, "seller": None, "buyers": [side("ABCFR", quantity=600)],
    "sellers": [named("DEFLO", quantity=350), named("GHIPA", quantity=250)],
}  # fmt: skip
_SETTLING_BUYER = side("ABCFR", settlement_institution="CBF")
DURATION = {"method": "duration", "cash_bpv": 12_000, "futures_bpv": 120}
EFP = BUND | {
    "facility": "efp", "quantity": 100, "buyer": _SETTLING_BUYER,
    "cash": {
        "kind": "bond", "isin": "US0378331005", "nominal": 10_000_000, "price": "99.5",
        "currency": "EUR", "coupon": "0.5", "coupon_frequency": 1,
        "settlement_date": "2017-08-01", "maturity": "2027-08-15", "hedge": {"method": "nominal"},
    },
}  # fmt: skip
# 100 futures at 12200 and EUR 25 a point.
_SHARES = {
    "market_value": 30_500_000, "currency": "EUR", "index_components": 30,
    "index_value": 20_000_000, "all_eligible": True,
}  # fmt: skip
EFPI = {
    "facility": "efpi", "quantity": 100, "buyer": _SETTLING_BUYER,
    "cash": {"kind": "basket", "reference": "B-1", "hedge_method": "nominal", **_SHARES},
}  # fmt: skip
_SWAP = {
    "nominal": 10_000_000, "currency": "EUR", "rate": "0.9", "start_date": "2017-08-01",
    "end_date": "2027-08-01", "master_agreement": "isda",
}  # fmt: skip
EFS = BUND | {
    "facility": "efs", "quantity": 100,
    "cash": {"kind": "interest_swap", "hedge": DURATION, **_SWAP},
}  # fmt: skip
EQUITY_EFS = {
    "facility": "efs", "quantity": 100,
    "cash": _SWAP | _SHARES | {
        "kind": "equity_swap", "rate_term": "3M", "payment_frequency": 4,
        "settlement_date": "2017-08-01",
    },
}  # fmt: skip
# ABCFR sold the deep calls on the book, so it buys the futures.
VOLA = {
    "facility": "vola", "quantity": 100,
    "option_trade": {"product": "ODAX", "print_id": "P1", "quantity": 500},
}  # fmt: skip
FLEXIBLE = {"facility": "flexible", "expiry": "2017-08-23", "settlement_type": "cash"}
FLEXIBLE_OPTION = OPTION | FLEXIBLE | {"expiry": "2017-09-13", "exercise": "european"}
EVERY_KIND = {
    "block": {}, "bund": BUND, "option": OPTION, "strategy": STRATEGY, "combination": COMBINATION,
    "volatility strategy": VOLATILITY_STRATEGY, "multilateral": MULTILATERAL, "efp": EFP,
    "efpi": EFPI, "efs": EFS, "equity efs": EQUITY_EFS, "vola": VOLA, "flexible": FLEXIBLE,
    "flexible option": FLEXIBLE_OPTION,
}  # fmt: skip


def message(kind, /, **fields):
    return {"type": kind, **fields}


def fix_report(name, pairs, sides, first=1, notes=()):
    """A TradeCaptureReport. `first` is the first side's Side (54), and full sides get `notes`."""
    pairs = [(8, "FIX.4.4"), (35, "AE"), (571, name), *pairs, (552, len(sides))]
    for number, each in enumerate(sides, first):
        pairs += [(54, number), (453, 1 + ("trader" in each)), (448, each["participant"]), (452, 1)]
        if "trader" in each:
            pairs += [(448, each["trader"]), (452, 12), (1, each["account"]), (77, "O"), *notes]
    report = simplefix.FixMessage()
    for tag, value in pairs:
        report.append_pair(tag, value)
    return report.encode()


def market_data(previous=YESTERDAY):
    """What the feed sends each morning."""
    return [
        message("margin_parameter", product="FDAX", value=8, unit="percent"),
        message("settlement", product="FDAX", expiry=SEP, date=previous, price=12200),
        message("settlement", product="FDAX", expiry=DEC, date=previous, price=12190),
        message("margin_parameter", product="FGBL", value=2, unit="points"),
        message("settlement", product="FGBL", expiry=SEP, date=previous, price=162),
        *(message("underlying_price", product="FDAX", price=p) for p in (12100, 12200, 12150)),
        message("volatility", product="ODAX", expiry=SEP, value=15),
        message("carry", product="ODAX", rate=1, dividend_yield=0),
        message("quote_spread", product="ODAX", bands=[{"spread": 10}]),
        message(
            "market_trade", product="ODAX", expiry=SEP, strike=6000, put_call="call", price=6150,
            quantity=1000, print_id="P1", buyer="DEFLO", seller="ABCFR",
        ),
        *(message("underlying_price", product="SIE", price=p) for p in (114, 116)),
        message("volatility", product="SIE", expiry=SEP, value=20),
        message("carry", product="SIE", rate=1, dividends=[]),
        message("quote_spread", product="SIE", bands=[{"spread": "0.2"}]),
    ]  # fmt: skip


REFERENCE_DATA = [
    *(message("participant", participant=f, clearing_member=c) for f, c in CLEARERS.items()),
    message(
        "product", product="SIE", kind="option", group="DE11", currency="EUR", tick="0.01",
        point_value=100, exercise="american", cycle="12_months",
    ),
    message("product", product="ODAX", max_flexible_strike=30_000),
]  # fmt: skip


class Answer(dict):
    """One output in full, with each reader's view of it."""

    def __init__(self, output):
        super().__init__(json.loads(output.body))
        self.home = output.home
        self.reports = {reader: json.loads(view) for reader, view in output.reports}
        self.status, self.ref = self.get("status"), self.get("trade_ref")
        self.codes = codes(self)
        self.text = " | ".join(reason["message"] for reason in self.get("reasons", ()))

    @property
    def limits(self):
        return self["interval"]["low"], self["interval"]["high"]


def codes(decision):
    return [reason["code"] for reason in decision.get("reasons", ())]


def restored(engine, pieces=None):
    fresh = Engine(engine.rulebook, shard=engine.shard, shards=engine.shards)
    for piece in engine.snapshot() if pieces is None else pieces:
        fresh.load(piece)
    return fresh


class Venue:
    def __init__(self, rulebook="t7", *, time="10:00", previous=YESTERDAY):
        self.engine = Engine(rulebook)
        self.time_ms = ms(time)
        # Every output so far.
        self.log = []
        # Whether the engine is restored from its state before each record.
        self.restarting = False
        self.id_prefix = "N"
        self._numbers = count(1)
        for each in REFERENCE_DATA:
            self.set(each)
        self.open_day(time, previous)

    def open_day(self, time, previous):
        self.at(time)
        for each in market_data(previous):
            # Far from the standard day, the guard refuses some of these dates and contracts.
            if ms("2017-01-01 00:00") < self.time_ms < ms("2017-09-08 00:00"):
                self.set(each)
            else:
                self.send(OPERATOR, each)

    def at(self, time):
        self.time_ms = ms(time)
        return self

    def wait(self, time):
        """Lets time pass without input."""
        return self._logged(self.engine.advance(self.at(time).time_ms))

    def restart(self):
        self.engine = restored(self.engine)

    def send(self, sender, value, **record):
        """Every output of one record. The close of an earlier day is only in the log."""
        if self.restarting:
            self.restart()
        if isinstance(value, dict):
            value = json.dumps(value).encode()
        record = {"time_ms": self.time_ms, "offset": next(self._numbers)} | record
        answers = self._logged(self.engine.process([Record(sender, value=value, **record)]))
        return [each for each in answers if each.home != "days"]

    def set(self, kind, /, **fields):
        """A message of the operator or the feed, which must not be refused."""
        outputs = self.send(OPERATOR, kind if isinstance(kind, dict) else message(kind, **fields))
        assert [each.text for each in outputs if each.status == "rejected"] == []
        return outputs

    def ask(self, sender, kind, /, **fields):
        """The one decision on a request."""
        request = message(kind, id=f"{self.id_prefix}{next(self._numbers)}") | fields
        (answer,) = (each for each in self.send(sender, request) if each.get("id") == request["id"])
        return answer

    def control(self, sender, kind, /, **fields):
        """A control request, which must be applied."""
        answer = self.ask(sender, kind, **fields)
        assert answer.status == "applied", answer.text
        return answer

    def enter(self, terms=None, /, *, kind="trade", **changes):
        """ABCFR enters it, unless `by` names another firm."""
        fields = given(BLOCK | (terms or {}) | changes)
        return self.ask(fields.pop("by", "ABCFR"), kind, **fields)

    def check(self, terms=None, /, **changes):
        return self.enter(terms, kind="check", **changes)

    def attempt(self, terms=None, /, **changes):
        """An entry that is withdrawn again. Unlike a check, it meets every party's controls."""
        entry = self.enter(terms, **changes)
        if entry.status == "pending":
            self.ask(entry["sender"], "cancel", trade_ref=entry.ref)
        return entry

    def pending(self, terms=None, /, **changes):
        entry = self.enter(terms, **changes)
        assert entry.status == "pending", entry.text
        return entry.ref

    def confirm(self, ref, /, *, by="DEFLO", **changes):
        own = side(by, participant=None, settlement_institution="CBL")
        return self.ask(by, "confirm", trade_ref=ref, **given(own | changes))

    def accepted(self, terms=None, /, **changes):
        """Enters a trade and has every other party confirm it."""
        answer = self.enter(terms, **changes)
        for firm in answer.get("awaiting", ()):
            answer = self.confirm(answer.ref, by=firm)
        assert answer.status == "accepted", answer.text
        return answer

    def print(self, price, expiry=SEP, product="FDAX", quantity=1, **fields):
        fields |= {"product": product, "expiry": expiry, "price": price, "quantity": quantity}
        return self.set("market_trade", **fields)

    def list_future(self, product, settlement=100, **fields):
        """Adds or completes a future. 20% of its margin parameter is 2 points."""
        usual = {"kind": "future", "tick": "0.01", "point_value": 100, "currency": "EUR"}
        usual |= {"min_block": 1, "hours": "08:00-22:00"}
        self.set("product", product=product, **usual | fields)
        self.set("contract", product=product, expiry=SEP, last_trading_day="2017-09-15")
        self.set("settlement", product=product, expiry=SEP, date=YESTERDAY, price=settlement)
        self.set("margin_parameter", product=product, value=10, unit="points")
        return {"product": product, "price": settlement}

    def usage(self, firm, product="FDAX"):
        standing = self.control(OPERATOR, "query", participant=firm, product=product)["standing"]
        return standing["long"], standing["short"]

    def _logged(self, outputs):
        answers = [Answer(output) for output in outputs]
        self.log += answers
        return answers
