"""The guard on real prices. `pytest -s` prints the figures of docs/feed.md."""

import csv
import json
import os
import random
from collections import Counter, defaultdict
from decimal import Decimal

import pytest

from gateway.engine import Engine
from gateway.messages.clock import parse_time
from gateway.messages.codec import encode
from gateway.messages.records import Record
from gateway.tools import bars
from gateway.tools.files.tables import Dialect
from tests.support.kit import BLOCK, OPERATOR, TODAY, YESTERDAY, given, message, ms, restored

pytestmark = pytest.mark.slow

# In percent. The data has none, so these are of the size that Eurex Clearing sets in calm times.
MARGINS = {"FDAX": 8, "FESX": 8, "FSMI": 7, "FESB": 11, "FVS": 20, "FGBX": 5, "FGBS": "0.3"}
MARGINS |= {"FGBL": 2, "FGBM": 1}
ERRORS = int(os.environ.get("FEED_ERRORS", 1000))


def play(engine, time_ms, fields, sender=OPERATOR):
    outputs = engine.process([Record(sender, time_ms, json.dumps(fields).encode())])
    return [json.loads(each.body) for each in outputs if each.home not in ("settlements", "days")]


def read_day(folder, products=()):
    return bars.read_bars(bars.bar_files([str(folder)]), Dialect(), products, keep_unknown=True)


@pytest.mark.parametrize(("day", "least"), [("2017-07-28", 40_000), ("2020-11-24", 4000)])
def test_no_price_of_an_ordinary_day_is_held_or_refused(data_dir, day, least):
    """At the least reach, 3%, and with unknown products taken for flat: the tightest case."""
    reading = read_day(data_dir / f"eurex-{day}")
    kinds = {bar.product: "option" if bar.strike else "future" for bar in reading.bars}
    added = [
        message("product", product=name, kind=kinds[name], asset_class="index")
        for name in reading.unknown
    ]
    added += [message("margin_parameter", product=p, value=0, unit="percent") for p in kinds]
    records = [Record(OPERATOR, 0, encode(each)) for each in added]
    records += [
        Record(OPERATOR, parse_time(each.time), encode(each))
        for each in bars.messages(reading.bars)
    ]
    outputs = Engine().process(records)
    assert len(records) > least
    assert [each.body for each in outputs if each.home != "settlements"] == []


def held_in_crashes(rows, **settings):
    """Each close is sent as its day's settlement, and the operator releases one that is held."""
    engine, outputs = Engine(), []
    play(engine, 0, message("feed_guard", **settings))
    for product, value in MARGINS.items():
        play(engine, 0, message("margin_parameter", product=product, value=value, unit="percent"))
    for row in rows:
        price = {name: row[name] for name in ("product", "expiry", "price")}
        sent = message("market_trade", **price, quantity=1)
        if is_close := row["time"].endswith("23:00:00"):
            sent = message("settlement", **price, date=row["time"][:10])
        outputs += (said := play(engine, ms(row["time"]), sent))
        for each in said if is_close else ():
            if each.get("state") == "held":
                names = {name: each[name] for name in ("product", "held_id")}
                play(engine, ms(row["time"]), message("release_price", **names))
    assert not [each for each in outputs if each["type"] != "held_price"]
    return Counter(each["product"] for each in outputs if each["state"] == "held")


def test_at_most_one_in_a_hundred_prices_of_the_crashes_is_held(data_dir):
    with open(data_dir / "crashes-2018-2020.csv") as file:
        rows = list(csv.DictReader(file))
    held, at_half = held_in_crashes(rows), held_in_crashes(rows, margins="0.5")
    print(f"held: {held.total()} of {len(rows)}, {dict(held)}; at half: {at_half.total()}")
    assert 0 < held.total() <= len(rows) / 100 < at_half.total()


def mistyped(text, dice):
    """With one digit changed, or two neighbours swapped."""
    places = [at for at, each in enumerate(text) if each.isdigit()]
    while True:
        wrong, at = list(text), dice.randrange(len(places))
        if at and dice.random() < 0.3:
            one, other = places[at - 1 : at + 1]
            wrong[one], wrong[other] = wrong[other], wrong[one]
        else:
            wrong[places[at]] = dice.choice("0123456789")
        if Decimal("".join(wrong)) != Decimal(text):
            return "".join(wrong)


class RealDay:
    """One future's prints. The data lacks the rest, so its first prints stand for the settlements
    before, its last for those after, and the front month for the index."""

    def __init__(self, product, day):
        self.product, self.lines = product, []
        prints = [json.loads(encode(each)) for each in bars.messages(day)]
        first = {each["expiry"]: each["price"] for each in reversed(prints)}
        last = {each["expiry"]: each["price"] for each in prints}
        self.expiries, self.option = sorted(first), {"FDAX": "ODAX", "FESX": "OESX"}.get(product)
        self.level = Decimal(first[self.expiries[0]])
        self.add("01:00", "participant", participant="ABCFR", clearing_member="ABCFR", product=None)
        self.add("01:00", "margin_parameter", value=MARGINS[product], unit="percent")
        if self.option:
            self.add("01:00", "underlying_close", date=YESTERDAY, price=str(self.level))
            self.add("01:00", "volatility", product=self.option, expiry="2017-09", value=15)
            self.add("01:00", "carry", product=self.option, rate=0, dividend_yield=0)
            self.add("01:00", "quote_spread", product=self.option, bands=[{"spread": 5}])
        for expiry in self.expiries:
            self.add("01:00", "settlement", expiry=expiry, date=YESTERDAY, price=first[expiry])
        self.start = len(self.lines)
        for each in prints:
            self.lines.append((time_ms := parse_time(each.pop("time")), each))
            if self.option and each["expiry"] == self.expiries[0]:
                index = message("underlying_price", product=product, price=each["price"])
                self.lines.append((time_ms, index))
        for expiry in self.expiries:
            self.add("22:30", "settlement", expiry=expiry, date=TODAY, price=last[expiry])

    def add(self, time, kind, **fields):
        self.lines.append((ms(time), given(message(kind, **{"product": self.product} | fields))))

    def edges(self, engine, time_ms):
        """Of each future, and of a call so deep in the money that it follows the index."""
        terms = [{"product": self.product, "expiry": expiry} for expiry in self.expiries]
        if self.option:
            strike = int(self.level / 2000) * 1000
            terms.append({"product": self.option, "strike": strike, "put_call": "call"})
        asked = (message("check", id="C", **BLOCK | each) for each in terms)
        found = [play(engine, time_ms, each, "ABCFR")[-1].get("interval") for each in asked]
        return [each and Decimal(each[end]) for each in found for end in ("low", "high")]

    def outcome(self, engine, at, price):
        """Whether that line passed with that price, and the intervals that follow."""
        (time_ms, sent), engine = self.lines[at], restored(engine)
        said = play(engine, time_ms, sent | {"price": price})
        if sent["type"] == "settlement":
            for each in self.lines[at + 1 :]:
                play(engine, *each)
            time_ms = ms("2017-07-31 10:00")
        return not said, self.edges(engine, time_ms)


def test_no_mistyped_price_moves_an_interval_by_more_than_the_manual_says(data_dir):
    dice, by_product = random.Random(1), defaultdict(list)
    for bar in read_day(data_dir / "eurex-2017-07-28", MARGINS).bars:
        by_product[bar.product].append(bar)
    days, errors = [RealDay(*each) for each in sorted(by_product.items())], defaultdict(Counter)
    places = defaultdict(list)
    for day in days:
        for at, (_, sent) in enumerate(day.lines[day.start :], day.start):
            places[sent["type"]].append((day, at))
    for _ in range(ERRORS):
        day, at = dice.choice(places[dice.choice(sorted(places))])
        errors[day][at] += 1

    tried, caught, worst = Counter(), Counter(), defaultdict(Decimal)
    for day in days:
        engine, percent = Engine(), max(Decimal(MARGINS[day.product]), 3)
        for at, (time_ms, sent) in enumerate(day.lines):
            kind = sent["type"]
            right = day.outcome(engine, at, sent["price"])[1] if errors[day][at] else None
            for _ in range(errors[day][at]):
                passed, edges = day.outcome(engine, at, mistyped(sent["price"], dice))
                tried[kind] += 1
                caught[kind] += not passed
                move = max(
                    (abs(a - b) for a, b in zip(right, edges, strict=True) if a and b), default=0
                )
                reaches = move / (Decimal(sent["price"]) * percent / 100)
                worst[kind] = max(worst[kind], reaches * passed)
            assert play(engine, time_ms, sent) == []
    for kind in tried:
        print(f"{kind}: {caught[kind]} of {tried[kind]} caught; worst {worst[kind]:.2f} reaches")
    assert (len(tried), tried.total()) == (3, ERRORS)
    assert all(0 < worst[kind] <= Decimal("1.25") for kind in tried)
