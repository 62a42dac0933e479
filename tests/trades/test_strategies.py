import csv
import re
from collections import defaultdict
from datetime import date

import msgspec
import pytest

from gateway.messages.scalars import decode_price
from gateway.messages.trading import Trade
from gateway.reference.board import Board, BusinessDay
from gateway.reference.calendar import Calendar
from gateway.reference.catalogue import catalogue
from gateway.trades.strategies import strategy_of
from tests.support.kit import BLOCK, DEC, STRATEGY, VOLATILITY_STRATEGY, Venue, given, leg


def named(legs, underlying=None, board=None):
    fields = BLOCK | {"id": "T", "expiry": None, "legs": legs}
    if len(legs) == 1:
        fields |= given(legs[0] | {"side": None, "ratio": None}) | {"legs": None}
    if underlying:
        fields["futures_leg"] = {"side": underlying, "expiry": DEC, "quantity": 1, "price": 1}
    found = strategy_of(msgspec.convert(fields, Trade, dec_hook=decode_price), board)
    return found and (found.code, found.side)


@pytest.fixture(scope="module")
def definitions(data_dir):
    """Eurex's own, by type and code, without those over several products."""
    found = defaultdict(lambda: defaultdict(list))
    with open(data_dir / "eurex-2022-09-30" / "20220930_instrumentSubTypes.csv") as file:
        for row in csv.DictReader(file, delimiter=";"):
            if row["Market"] == "EUREX" and row["InstrumentType"] != "INTER_PRODUCT_SPREAD":
                found[row["InstrumentType"] == "PACK_AND_BUNDLE"][row["ShortName"]].append(row)
    return found


def example(rows):
    """Legs that follow the rows, with no two distances equal by chance."""
    legs, month, strikes = [], 6, [1000]
    for number, row in enumerate(rows):
        month += {"GT": 1, "NE": -1}.get(row["ExpiryRule"], 0)
        rule, last, gap = row["StrikeRule"], strikes[-1], 10 + number
        if rule == "AS_TWO":
            strikes.append(last + strikes[1] - strikes[0])
        elif number:
            moved = {"EQ": last, "GT": last + gap, "LT": last - gap, "EQ_ONE": strikes[0]}
            strikes.append(moved.get(rule, last - 100 * number))
        legs.append(
            {
                "side": row["LegBuySell"].lower(),
                "ratio": int(row["Ratio"]),
                "expiry": f"2018-{month:02}",
            }
        )
        if row["CallPut"]:
            legs[-1] |= {
                "strike": strikes[-1],
                "put_call": {"C": "call", "P": "put"}[row["CallPut"]],
            }
    return legs


def test_each_of_the_exchanges_definitions_is_named_whatever_the_order(definitions):
    differing = {}
    for code, rows in definitions[False].items():
        legs, underlying = example(rows), rows[0]["UnderlyingBuySell"].lower()
        for order in (legs, legs[::-1]):
            if (found := named(order, underlying)) != (code, "buy"):
                differing[code] = found
    assert len(definitions[False]) == 52 + 92 + 4
    # It has the legs of a calendar spread.
    assert differing == {"BSPD": ("SPD", "buy")}


def test_packs_and_bundles_are_named_by_where_they_start(definitions):
    day = BusinessDay(date(2018, 1, 2), Calendar())
    board = Board(catalogue()["FEU3"], (), day)
    quarters = [f"{year}-{month:02}" for year in range(2018, 2030) for month in (3, 6, 9, 12)]
    board.expiries = dict.fromkeys(["2018-01", *quarters])
    assert len(definitions[True]) == 14
    for code, rows in definitions[True].items():
        words = re.search(r"between the (\w+)", rows[0]["SubTypeDefinition (BuyPerspective)"])[1]
        first = 1 if words == "first" else int(words[:-2])
        for start in (first - 1, first + 2):
            legs = [{"side": "sell", "expiry": each} for each in quarters[start:][: len(rows)]]
            assert named(legs, board=board) == (code, "sell")
            assert named([*legs[:-1], legs[-1] | {"expiry": "2029-12"}], board=board) is None


@pytest.mark.parametrize(
    ("legs", "underlying", "expected"),
    [
        ([leg("sell", 100), leg("buy", 110)], None, ("BUL", "sell")),
        ([leg("sell", 100), leg("buy", 110)], "buy", ("BUL-U", "sell")),
        ([leg("buy", 100), leg("sell", 110)], "buy", None),
        ([leg("buy", 100), leg("buy", 110)], None, None),
        ([leg("buy", 100), leg("sell", 110, ratio=2), leg("buy", 125)], None, None),
        ([leg("buy", 100), leg("buy", 100, "put", expiry=DEC)], None, None),
    ],
)
def test_sold_strategies_and_near_misses(legs, underlying, expected):
    assert named(legs, underlying) == expected


def test_the_decision_carries_the_name():
    venue = Venue()
    assert venue.enter(STRATEGY)["strategy"] == {
        "code": "BUL",
        "name": "Call spread",
        "side": "buy",
    }
    assert venue.accepted(VOLATILITY_STRATEGY)["strategy"]["code"] == "CALL-U"
    assert "strategy" not in venue.enter()
