"""The entry intervals of both rulebooks, on each limit and one tick outside."""

from decimal import Decimal

import pytest

from tests.rules.clause import clause
from tests.rules.quantlib import black, edges
from tests.support.kit import (
    COMBINATION,
    DEC,
    FUTURES_LEG,
    OPTION,
    SEP,
    SHARE_LEG,
    STRATEGY,
    VOLATILITY_STRATEGY,
    YESTERDAY,
    Venue,
    leg,
)

OLD = "otc-2009"


def spot(venue, product, low, high, close=None):
    for price in (low, high):
        venue.set("underlying_price", product=product, price=price)
    if close is not None:
        venue.set("underlying_close", product=product, date=YESTERDAY, price=close)


@clause("t7-interval", passes=["11981", "12419.5"], fails=["11980.5", "12420"])
def test_t7_interval(venue, price):
    return venue.enter(price=price)


@clause("t7-inputs", passes=[(YESTERDAY, True)], fails=[("2017-07-26", True), (YESTERDAY, False)])
def test_t7_inputs(venue, case):
    date, has_margin = case
    venue.set("settlement", product="FESX", expiry=SEP, date=date, price=3500)
    venue.print(3500, product="FESX")
    if has_margin:
        venue.set("margin_parameter", product="FESX", value=8, unit="percent")
    return venue.enter(product="FESX", price=3500, quantity=1000)


@clause(
    "override",
    passes=[("10:00", "11900"), ("13:59:59.999", "12500")],
    fails=[("10:00", "11899.5"), ("10:00", "12500.5"), ("14:00", "12500")],
)
def test_override(venue, case):
    time, price = case
    until = "2017-07-28T14:00:00+02:00"
    venue.set("interval_override", product="FDAX", expiry=SEP, low=11900, high=12500, until=until)
    return venue.at(time).enter(price=price)


# December's 103 stands for 103 + 100 - 101 in September.
@clause("2009-general", rulebook=OLD, **edges("99", "102", "0.01"))
def test_2009_general(venue, price):
    terms = venue.list_future("FXYZ", asset_class="money_market")
    venue.set("settlement", product="FXYZ", expiry=DEC, date=YESTERDAY, price=101)
    venue.print(99, product="FXYZ")
    venue.print(103, DEC, product="FXYZ")
    return venue.enter(terms, price=price)


# With a basis of 100 - 98: 95 * 0.998 and 105 * 1.002.
@clause("2009-underlying", rulebook=OLD, **edges("94.81", "105.21", "0.01"))
def test_2009_underlying(venue, price):
    terms = venue.list_future("FXYZ", group="DE01")
    spot(venue, "FXYZ", 93, 103, close=98)
    return venue.enter(terms, price=price)


@clause("2009-us-shares", rulebook=OLD, **edges("90.25", "110.25", "0.01"))
def test_2009_us_shares(venue, price):
    terms = venue.list_future("FXYZ", group="US01")
    spot(venue, "FXYZ", 93, 103, close=98)
    return venue.enter(terms, price=price)


@clause("2009-bonds", rulebook=OLD, **edges("161.42", "162.58", "0.01"))
def test_2009_bonds(venue, price):
    venue.print("161.5", product="FGBL")
    venue.print("162.5", product="FGBL")
    return venue.enter(product="FGBL", price=price, quantity=2000)


# With a basis of 1260 - 1250: 1240 * 0.95 and 1280 * 1.05.
@clause("2009-metals", rulebook=OLD, **edges("1178", "1344", "0.01"))
def test_2009_metals(venue, price):
    terms = venue.list_future("FGFX", 1260)
    venue.set("feed_guard", product="FGFX", percent=5)
    spot(venue, "FGFX", 1230, 1270, close=1250)
    return venue.enter(terms, price=price)


@clause("2009-commodities", rulebook=OLD, **edges("104.5", "126", "0.01"))
def test_2009_commodities(venue, price):
    terms = venue.list_future("FCCO")
    venue.print(110, product="FCCO")
    venue.print(120, product="FCCO")
    return venue.enter(terms, price=price)


# (100 - 2) * 0.9001 and 110 * 1.0999.
@clause("2009-hurricanes", rulebook=OLD, **edges("88.2098", "120.989", "0.0001"))
def test_2009_hurricanes(venue, price):
    terms = venue.list_future("HF17", asset_class="hurricane", tick="0.0001")
    venue.print(110, product="HF17")
    return venue.enter(terms, price=price)


@clause("2009-inputs", rulebook=OLD, passes=["FGBL"], fails=["FGBM"])
def test_2009_inputs(venue, traded):
    venue.print(162, product=traded)
    return venue.enter(product="FGBL", price=162, quantity=2000)


@pytest.mark.parametrize(
    ("product", "fields", "limits"),
    [
        ("FXYZ", {"group": "US01"}, ("95", "105")),
        ("FXYZ", {"group": "US02"}, ("95", "105")),
        ("FCCO", {}, ("95", "105")),
        ("HF17", {"asset_class": "hurricane"}, ("88.2098", "112.1898")),
    ],
)
def test_2009_falls_back_on_the_settlement_price(product, fields, limits):
    venue = Venue(OLD)
    assert venue.enter(venue.list_future(product, **fields)).limits == limits


@pytest.mark.parametrize(
    "fields",
    [
        {"group": "CA01"},
        *({"asset_class": c} for c in ("index", "msci_index", "agricultural_index")),
    ],
)
def test_2009_shares_and_indices_follow_the_underlying_alone(fields):
    venue = Venue(OLD)
    terms = venue.list_future("FXYZ", **fields)
    venue.print(150, product="FXYZ")
    assert "a price of the underlying today" in venue.enter(terms).text
    spot(venue, "FXYZ", 93, 103)
    assert f"the underlying's close of {YESTERDAY}" in venue.enter(terms).text
    spot(venue, "FXYZ", 93, 103, close=98)
    assert venue.enter(terms).limits == ("94.81", "105.21")


@pytest.mark.parametrize(
    ("product", "points"),
    {"FGBS": "0.02", "FGBM": "0.05", "FGBL": "0.08", "FGBX": "0.3", "FBTP": "0.08", "CONF": "0.25"}
    .items(),
)  # fmt: skip
def test_2009_bond_futures_have_their_own_margins(product, points):
    venue = Venue(OLD)
    venue.print(160, product=product)
    limits = venue.enter(product=product, price=160, quantity=4000).limits
    assert [Decimal(limit) - 160 for limit in limits] == [-Decimal(points), Decimal(points)]


def call_limits(strike):
    """The underlying has ranged from 12100 to 12200, and the quote spread is 10."""
    return black("call", 12100, strike) - 5, black("call", 12200, strike) + 5


@clause("option-interval", **edges(*call_limits(12200)))
def test_option_interval(venue, price):
    return venue.enter(OPTION, price=price)


# Only the inner value is left: 100 to 200, and the whole spread on each side.
@clause("option-expiry-day", **edges("90", "210"))
def test_option_expiry_day(venue, price):
    venue.open_day("2017-09-15 10:00", "2017-09-14")
    return venue.enter(OPTION, strike=12000, price=price)


@clause("option-inputs", passes=[None], fails=range(4))
def test_option_inputs(venue, missing):
    inputs = [
        {"type": "underlying_price", "price": 3500},
        {"type": "volatility", "expiry": SEP, "value": 15},
        {"type": "carry", "rate": 0, "dividend_yield": 0},
        {"type": "quote_spread", "bands": [{"spread": 10}]},
    ]
    for index, each in enumerate(inputs):
        if index != missing:
            venue.set(each | {"product": "OESX"})
    return venue.enter(OPTION, product="OESX", strike=3500, price=77, quantity=1000)


_BOUGHT, _SOLD = call_limits(12200), call_limits(12400)


@clause("strategy-interval", **edges(_BOUGHT[0] - 2 * _SOLD[1], _BOUGHT[1] - 2 * _SOLD[0]))
def test_strategy_interval(venue, price):
    return venue.enter(STRATEGY, legs=[leg("buy", 12200), leg("sell", 12400, ratio=2)], price=price)


@clause("strategy-worth", passes=["-10", "60"], fails=["-10.1", "60.1"])
def test_strategy_worth(venue, price):
    venue.set("underlying_price", product="FDAX", price=12400)
    return venue.enter(STRATEGY, legs=[leg("buy", 12200), leg("sell", 12250)], price=price)


@clause("futures-leg-price", passes=["11981", "12419.5"], fails=["11980.5", "12420"])
def test_futures_leg_price(venue, price):
    return venue.enter(VOLATILITY_STRATEGY, futures_leg=FUTURES_LEG | {"price": price})


# 114 * 0.998 and 116 * 1.002.
@clause("share-price", **edges("113.772", "116.232", "0.001"))
def test_share_price(venue, price):
    return venue.enter(COMBINATION, share_leg=SHARE_LEG | {"price": price})
