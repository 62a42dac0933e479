"""The margin of random portfolios against a recomputation with QuantLib and nothing of ours."""

import datetime as dt
import random

import pytest

from tests.margin.desk import Desk
from tests.margin.formula import ENDS, POINT, SHARES, family_margin
from tests.support.kit import DEC, SEP, YESTERDAY

TODAY = dt.date(2017, 7, 28)
STRIKES = {"ODAX": range(9000, 15001, 200), "OGBL": range(152, 173)}


@pytest.mark.parametrize("seed", range(8))
def test_the_margin_follows_positions_and_inputs(seed):
    chance, desk, book = random.Random(seed), Desk(), {}
    percents, shares = {"DAX": 8, "GBL": 2}, SHARES
    volatilities = {("ODAX", SEP): 15, ("ODAX", DEC): 17, ("OGBL", SEP): 5}
    desk.set("settlement", product="FDAX", expiry=DEC, date=YESTERDAY, price=12190)
    desk.set("underlying_close", product="FDAX", date=YESTERDAY, price=12212)
    desk.set("carry", product="ODAX", rate=1, dividend_yield="0.5")
    for (product, expiry), value in volatilities.items():
        desk.set("volatility", product=product, expiry=expiry, value=value)
    desk.limit(10**11)
    for step in range(40):
        product, expiry = chance.choice([*ENDS, *ENDS, ("FDAX", SEP), ("FDAX", DEC), ("FGBL", SEP)])
        series = {}
        if product in STRIKES:
            strike, put_call = chance.choice(STRIKES[product]), chance.choice(("put", "call"))
            series = {"strike": strike, "put_call": put_call}
        key = product, expiry, series.get("strike"), series.get("put_call")
        book[key] = chance.randint(-500, 500)
        desk.hold(book[key], product, expiry, **series)
        if series and chance.random() < 0.3:
            named = chance.choice(({}, {"strike": strike}))
            value = volatilities[product, expiry, *named.values()] = volatilities[key[:2]] + 1
            desk.set("volatility", product=product, expiry=expiry, value=value, **named)
        if step == 20:
            percents["DAX"] = 9
            desk.set("margin_parameter", product="FDAX", value=9, unit="percent")
        if step == 30:
            shares = (0.6, 0.3, 0.9)
            chosen = zip(("extreme", "spread", "short_option"), (60, 30, 90), strict=True)
            desk.set("settings", **{f"margin_{name}_percent": value for name, value in chosen})
        expected = sum(
            family_margin(TODAY, f, book, p, volatilities, shares) for f, p in percents.items()
        )
        # The engine keeps six places of an option's value and delta.
        slack = 0.01 + sum(abs(quantity) * POINT[k[0]] for k, quantity in book.items()) * 1e-6
        assert desk.figures()[0] == pytest.approx(expected, abs=slack, rel=1e-6)
    margin = desk.standing()["margin"]
    desk.restart()
    assert desk.standing()["margin"] == margin


def test_options_far_out_of_the_money_meet_the_short_option_minimum():
    desk = Desk()
    desk.limit(10**9)
    desk.hold(-100, "ODAX", strike=20_000, put_call="call")
    assert desk.margin() == str(100 * 976 * 5 * 2 // 100)
